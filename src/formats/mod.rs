//! Files: captures, clouds, images and text.

mod capture;
mod clouds;
mod image;
mod output;
mod text;

pub use capture::{Capture, Packet};
pub use clouds::read_cloud;
pub use image::{Image, Rgb};
pub use output::write_whole;
pub use text::read_text;

//! Files: captures, clouds, images and text.

mod capture;
mod clouds;
mod csv;
mod image;
mod output;
mod text;

pub use capture::{Capture, Packet};
pub use clouds::{
    CloudFormat, CloudHeader, CloudLayout, CloudPoint, CloudSink, CoordinateSystem, Encoding, full_intensity,
    read_cloud, read_cloud_from, scan_cloud, write_cloud,
};
pub use csv::{Column, Table};
pub use image::{Image, Rgb};
pub use output::write_whole;
pub use text::read_text;

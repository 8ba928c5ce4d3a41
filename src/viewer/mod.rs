//! Shows what the datagrams say.

mod http;
mod overhead;
mod picture;
mod receiver;
mod server;
mod snapshot;
mod streams;

pub use overhead::Overhead;
pub use picture::draw;
pub use receiver::Receiver;
pub use server::{Ask, Viewer};
pub use snapshot::Snapshot;

//! Shows what the datagrams say.

mod http;
mod picture;
mod receiver;
mod server;
mod snapshot;
mod streams;

pub use picture::draw;
pub use receiver::Receiver;
pub use server::{Ask, Viewer};
pub use snapshot::Snapshot;

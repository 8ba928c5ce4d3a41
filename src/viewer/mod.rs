//! Shows what the datagrams say.

mod picture;
mod snapshot;

pub use picture::draw;
pub use snapshot::Snapshot;

//! Each stage as a node: a function that wires it in, and the step that it repeats.

mod accumulate;
mod colour;
mod control;
mod density;
mod health;
mod inbox;
mod indoor;
mod map_loop;
mod occupancy;
mod odometry;
mod output;
mod pacer;
mod plan;
mod pose;
mod survey;
mod terrain;
mod tracking;

pub use accumulate::accumulate;
pub use colour::colour;
pub use control::control;
pub use density::density;
pub use indoor::indoor;
pub use occupancy::occupancy;
pub use odometry::odometry;
pub use output::{Outbox, Outgoing, Transmit, health_and_output};
pub use plan::plan;
pub use pose::pose;
pub use survey::{Surveyed, survey};
pub use terrain::terrain;
pub use tracking::tracking;

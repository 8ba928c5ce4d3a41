//! Wires drivers and stages together, live on threads or in lockstep, and watches their health.

mod cameras;
mod client;
mod doorman;
mod driver;
mod guard;
mod link_loop;
mod live;
mod lockstep;
mod node;
mod pipeline;
mod port;
mod probe;
mod recorder;
mod ring;
mod shared;
mod stages;
mod status;

pub use cameras::Camera;
pub use client::{ask, ask_run, parse_run_id};
pub use live::Live;
pub use lockstep::Lockstep;
pub use probe::probe;
pub use shared::Run;
pub use stages::{Surveyed, Transmit};

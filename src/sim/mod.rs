//! Simulated scenes and device emulators. They know the truth; the pipeline gets only their bytes.

#[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "only tests and benchmarks run it"))]
mod bench;
mod body;
pub mod devices;
mod mission;
mod motion;
mod noise;
mod photograph;
mod pilot;
pub mod placement;
mod rig;
pub mod scenes;
mod score;
mod socket;
mod wheels;
mod world;

#[cfg(feature = "internals")]
pub use bench::Bench;
pub use mission::{Mission, Verdict};
pub use motion::{Motion, Scripted};
pub use noise::Noise;
pub use rig::Rig;
pub use scenes::Scene;
pub use score::Score;
pub use world::{Solid, Surface, World};

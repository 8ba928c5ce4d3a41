//! Finds and tracks moving things in the sweeps, by geometry alone.

mod objects;

pub use objects::{MOST_OBJECTS, TrackedObject, TrackedObjects};

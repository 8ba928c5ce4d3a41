//! Finds and tracks moving things in the sweeps, by geometry alone. `docs/tracking.md` describes the method.

mod association;
mod clusters;
mod detection;
mod ground;
mod heading;
mod history;
mod lifetime;
mod message;
mod objects;
mod range_image;
mod registration;
mod samples;
mod shape;
mod track;
mod tracker;

pub use message::{MOST_PARTS, empty_message};
pub use objects::{MOST_OBJECTS, TrackedObject, TrackedObjects};
pub use tracker::Tracker;

use crate::setting::settings;

settings! {
    /// Finding and tracking moving things.
    pub struct TrackingSettings {
        /// Whether moving things are tracked. Without it the planner avoids them only where they are.
        enabled: bool = true;
        /// Things are looked for up to this far from the vehicle.
        range_m: f64 = 40.0, range(2, 100);
        /// How long a track is carried on while something hides it.
        occlusion_s: f64 = 2.0, range(0.2, 30), live;
        /// How long a thing that went into the blind zone round the vehicle is taken to be there, unless it is seen to leave.
        blind_hold_s: f64 = 20.0, range(0, 3600), live;
    }
}

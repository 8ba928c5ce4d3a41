//! Placing points by pose, and filtering them.

mod accumulator;
mod body_mask;
mod clusters;
mod filter;
mod fixed_parts;
mod joint;
mod self_filter;
mod sparse_filter;
mod sweep;

pub use accumulator::{Accumulator, CloudSettings};
pub use body_mask::BodyMask;
pub use filter::{CloudFilter, FilterRule};
pub use fixed_parts::Protrusion;
pub use joint::{Joint, JointSettings};
pub use self_filter::SelfFilter;
pub use sweep::Sweep;

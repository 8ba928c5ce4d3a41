//! Placing points by pose, and filtering them.

mod accumulator;
mod body_mask;
mod clusters;
mod coverage;
mod field_of_view;
mod filter;
mod fixed_parts;
mod joint;
mod lone_returns;
mod self_filter;
mod sparse_filter;
mod sweep;

pub use accumulator::{Accumulator, CloudSettings};
pub use body_mask::BodyMask;
pub use coverage::Coverage;
pub use field_of_view::FieldOfView;
pub use filter::{CloudFilter, FilterRule};
pub use fixed_parts::Protrusion;
pub use joint::{Joint, JointSettings};
pub use lone_returns::LoneReturns;
pub use self_filter::SelfFilter;
pub use sweep::Sweep;

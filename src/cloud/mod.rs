//! Placing points by pose, and filtering them.

mod accumulator;
mod filter;
mod joint;
mod sparse_filter;
mod sweep;

pub use accumulator::{Accumulator, CloudSettings};
pub use filter::{CloudFilter, FilterRule};
pub use joint::{Joint, JointSettings};
pub use sweep::Sweep;

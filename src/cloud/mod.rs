//! Placing points by pose, and filtering them.

mod accumulator;
mod filter;
mod sparse_filter;
mod sweep;

pub use accumulator::{Accumulator, CloudSettings};
pub use filter::{CloudFilter, FilterRule};
pub use sweep::Sweep;

//! Placing points by pose, and filtering them.

mod accumulator;
mod sweep;

pub use accumulator::{Accumulator, CloudSettings};
pub use sweep::Sweep;

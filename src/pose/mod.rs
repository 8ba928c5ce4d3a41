//! Clock mapping, the pose estimator and the pose history.

mod clock;
mod estimate;
mod gnss_only;
mod history;

pub use clock::SensorClock;
pub use estimate::PoseEstimate;
pub use gnss_only::{Estimator, PoseSettings};
pub use history::PoseHistory;

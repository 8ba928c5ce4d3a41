//! Clock mapping, the pose estimator and the pose history.

mod clock;
mod estimate;
mod estimator;
mod filter;
mod frozen;
mod gap;
mod history;
mod input;
mod settings;

pub use clock::{SensorClock, Setback};
pub use estimate::PoseEstimate;
pub use estimator::Estimator;
pub use gap::{LONGEST_POSE_GAP_S, PoseGap, Transition};
pub use history::PoseHistory;
pub use input::{Axis, ScanMatch};
pub use settings::PoseSettings;

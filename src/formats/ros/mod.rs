//! ROS messages: the sensor messages that are read, and the results that are written.

mod camera;
mod cdr;
mod cloud;
mod input;
mod results;
mod types;

pub use camera::{RosImage, RosLens};
pub use input::{RosBody, RosKind, Transform, decode_ros};
pub use results::RosResults;

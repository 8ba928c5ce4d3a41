//! Cameras: calibration, input, colour and reconstruction.

mod calibration;
mod colour;
mod files;
mod input;
pub mod reconstruct;
mod room;
mod ros;

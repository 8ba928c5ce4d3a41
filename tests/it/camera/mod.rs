//! Cameras: calibration, input, colour and reconstruction.

mod calibration;
mod files;
mod room;

//! Cameras: calibration, input, colour and reconstruction.

mod calibration;
mod colour;
mod files;
mod input;
mod reconstruct;
mod room;
mod ros;

//! The 3D map, the planners and the closed loop.

mod closed_loop;
mod course;
mod files;
mod goals;
mod hazards;
mod traffic;
mod warm;
mod yielding;

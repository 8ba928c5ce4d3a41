//! The 3D map, the planners and the closed loop.

mod closed_loop;
mod files;
mod goals;
mod warm;

//! Clearway turns a vehicle's raw sensor bytes into a pose, a map and a path, and sends them over UDP.
//!
//! Client programs need only [`protocol`]. The other modules are private; each imports only from those above it.

mod setting;

mod geometry;

pub mod protocol;

mod sensors;

mod pose;

mod cloud;

mod camera;
mod occupancy;
mod odometry;
mod terrain;
mod tracking;

mod planning;

mod formats;
mod system;

mod config;

mod runtime;

mod sim;
mod viewer;

mod cli;

/// For the executable only. It is not part of the stable API.
#[doc(hidden)]
pub use cli::main;

/// The private modules, for this package's own tests and benchmarks. They change without notice.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($module:ident),+) => {$(
            pub mod $module {
                pub use crate::$module::*;
            }
        )+};
    }
    open!(
        geometry, sensors, pose, cloud, camera, occupancy, odometry, terrain, tracking, planning, formats, system,
        config, runtime, sim, viewer, cli
    );
}

//! What users can tell the estimator.

use crate::setting::{choice, settings};

choice! {
    /// What the roll, pitch and height of `odom` are measured from.
    pub enum Level {
        Gravity = "gravity",
        /// The road under the vehicle, by the inclinometer: hills are flattened.
        Road = "road",
    }
}

settings! {
    /// The pose estimator.
    pub struct PoseSettings {
        /// The origin of `map`: latitude, longitude and ellipsoidal height. The first good fix if left out.
        origin: Option<[f64; 3]> = None, range(-12_000, 100_000);
        /// The most pose messages a second.
        rate_hz: f64 = 100.0, range(0.1, 2000), live;
        /// What `odom` is level with. With `road`, roll, pitch and height come from the inclinometer alone.
        level: Level = Level::Gravity;
        /// Whether to use that a ground vehicle neither slides sideways nor leaves the ground.
        no_slip: bool = true, live;
        /// With a velocity less certain than this (one sigma), the maps hold single sweeps.
        max_drift_mps: f64 = 0.5, range(0.01, 100), live;
        /// The gyros' noise density at rest, in rad/s/√Hz. Vibration is measured, and added.
        gyro_noise: f64 = 0.0001, range(0.000001, 0.1), live;
        /// The accelerometers' noise density at rest, in m/s²/√Hz. Vibration is measured, and added.
        accel_noise: f64 = 0.003, range(0.00001, 1), live;
        /// One sigma of the gyros' bias at power-on.
        gyro_bias_radps: f64 = 0.005, range(0.000001, 0.5);
        /// One sigma of the accelerometers' bias at power-on.
        accel_bias_mps2: f64 = 0.1, range(0.0001, 2);
    }
}

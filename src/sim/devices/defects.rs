//! What can go wrong inside an emulated device. What goes wrong on its wire is done to its bytes, from outside.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

use super::LidarFaults;

#[derive(Clone, Default)]
pub struct Defects {
    pub switches: Arc<Switches>,
    pub lidar: LidarFaults,
}

/// Switches that a test may throw while the device runs.
#[derive(Default)]
pub struct Switches {
    /// It gives one measurement again and again, each time with a new stamp.
    pub is_stuck: AtomicBool,
    /// How far its clock has been set forward.
    pub clock_ahead_s: AtomicI64,
}

impl std::ops::Deref for Defects {
    type Target = Switches;

    fn deref(&self) -> &Switches {
        &self.switches
    }
}

impl super::Placement {
    /// The time of what it measures at `t_s`. While it is stuck that stands still, and the noise repeats.
    pub fn sensed_s(&mut self, t_s: f64) -> f64 {
        if !self.defects.is_stuck.load(Relaxed) {
            self.stuck_s = None;
            return t_s;
        }
        self.noise = crate::sim::Noise::new(0);
        *self.stuck_s.get_or_insert(t_s)
    }

    /// What its clock makes of a time of the scene.
    pub fn clock_s(&self, t_s: f64) -> f64 {
        t_s + self.defects.clock_ahead_s.load(Relaxed) as f64
    }
}

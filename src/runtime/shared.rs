//! What every thread of a run can see.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering};

use arc_swap::{ArcSwap, ArcSwapOption};

use crate::config::Config;
use crate::geometry::Stamp;
use crate::protocol::Goal;

/// What sets one run apart in its datagrams.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub id: u64,
    pub start: Stamp,
    pub is_replay: bool,
}

const NO_UTC: i64 = i64::MIN;

pub struct Shared {
    pub run: Run,
    /// The goal in force.
    pub goal: ArcSwapOption<Goal>,
    config: ArcSwap<Config>,
    revision: AtomicU32,
    utc_minus_host_ns: AtomicI64,
}

impl Shared {
    pub fn new(config: Config, run: Run) -> Arc<Self> {
        let goal = ArcSwapOption::from_pointee(config.plan.first_goal().unwrap_or_default());
        let config = ArcSwap::from_pointee(config);
        Arc::new(Self { run, goal, config, revision: AtomicU32::new(0), utc_minus_host_ns: AtomicI64::new(NO_UTC) })
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    pub fn revision(&self) -> u32 {
        self.revision.load(Ordering::Acquire)
    }

    pub fn swap_config(&self, config: Config) {
        self.config.store(Arc::new(config));
        self.revision.fetch_add(1, Ordering::Release);
    }

    pub fn set_utc(&self, time: Stamp, utc_ns: i64) {
        self.utc_minus_host_ns.store(utc_ns.saturating_sub(time.0), Ordering::Relaxed);
    }

    pub fn utc_ns(&self, time: Stamp) -> Option<i64> {
        let offset_ns = self.utc_minus_host_ns.load(Ordering::Relaxed);
        (offset_ns != NO_UTC).then(|| time.0.saturating_add(offset_ns))
    }
}

/// A node's own hold on the settings, which change for it only between steps.
pub struct Settings {
    pub shared: Arc<Shared>,
    pub config: Arc<Config>,
    revision: u32,
}

impl Settings {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self { revision: shared.revision(), config: shared.config(), shared: Arc::clone(shared) }
    }

    /// Takes up new settings, and says whether there were any.
    pub fn refresh(&mut self) -> bool {
        let has_changed = self.revision != self.shared.revision();
        if has_changed {
            *self = Self::new(&self.shared);
        }
        has_changed
    }
}

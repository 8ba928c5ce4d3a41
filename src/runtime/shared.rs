//! What every thread of a run can see.

use std::sync::atomic::{AtomicI64, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arc_swap::{ArcSwap, ArcSwapOption};

use super::recorder::Note;
use crate::config::Config;
use crate::geometry::Stamp;
use crate::protocol::{Goal, Outcome};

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
    /// The way to the recorder, if there is one, for threads that may wait.
    pub notes: OnceLock<crossbeam_channel::Sender<(Stamp, Note)>>,
    config: ArcSwap<Config>,
    /// Held while the settings are changed, so that a command and a reload cannot undo each other. Readers never take it.
    tuning: Mutex<()>,
    revision: AtomicU32,
    utc_minus_host_ns: AtomicI64,
}

impl Shared {
    pub fn new(config: Config, run: Run) -> Arc<Self> {
        let goal = ArcSwapOption::from_pointee(config.plan.first_goal().unwrap_or_default());
        let config = ArcSwap::from_pointee(config);
        let (notes, tuning, revision) = Default::default();
        Arc::new(Self { run, goal, notes, config, tuning, revision, utc_minus_host_ns: AtomicI64::new(NO_UTC) })
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    pub fn revision(&self) -> u32 {
        self.revision.load(Ordering::Acquire)
    }

    /// Swaps the settings whole for what `change` makes of them, or not at all. Says whether anything differed.
    pub fn retune(
        &self,
        now: Stamp,
        change: impl FnOnce(&Config) -> Result<Config, String>,
    ) -> Result<bool, (Outcome, String)> {
        let _turn = self.tuning.lock().unwrap_or_else(PoisonError::into_inner);
        let old = self.config();
        let new = Arc::new(change(&old).map_err(|reason| (Outcome::Refused, reason))?);
        if let Some(key) = old.needs_restart_for(&new) {
            let text = format!("{key} cannot change while running; set it in the config and restart");
            return Err((Outcome::NeedsRestart, text));
        }
        let has_changed = new != old;
        if has_changed {
            self.config.store(Arc::clone(&new));
            self.revision.fetch_add(1, Ordering::Release);
            self.note(now, Note::Settings(new));
        }
        Ok(has_changed)
    }

    pub fn note(&self, now: Stamp, note: Note) {
        // The queue fills only if the disk has hung, which the recorder reports.
        let _ = self.notes.get().map(|notes| notes.try_send((now, note)).is_ok());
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

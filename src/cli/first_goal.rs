//! Lets `run` take up `plan.goal` on a first start, and not when it comes back.
//!
//! A restart has a new `odom`, and knows nothing of a cancel or of what stood in the blind zone. So a file records that
//! the goal has been taken up, and only a run that a person starts and ends removes that file.

use std::env;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use crate::config::Config;

pub struct FirstGoal {
    record: PathBuf,
    /// A service is also stopped and started by its watchdog, by upgrades and by reboots, so its record stays.
    is_service: bool,
    /// Whether this run leaves the goal alone.
    pub is_withheld: bool,
}

impl FirstGoal {
    /// `None` if the config has no goal.
    pub fn claim(config: &Config, is_service: bool) -> Option<Self> {
        let identity = format!("{:?} {:?} {:?}", config.plan.goal.as_ref()?, config.plan.goal_frame, config.output.to);
        let name = format!("clearway-goal-{:08x}", crc32fast::hash(identity.as_bytes()));
        let record = folder().join(name);
        // The record must be on the disk before the vehicle moves, in case the power fails.
        let written: io::Result<()> = File::create_new(&record).and_then(|file| file.sync_all());
        let (path, advice) = (record.display(), "give a goal with `clearway send --goal`");
        let is_withheld = match written {
            Ok(()) => false,
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                tracing::warn!(
                    "plan.goal is not taken up again after a restart; {advice}, or remove {path} and restart"
                );
                true
            }
            Err(error) if is_service => {
                tracing::warn!("plan.goal is not taken up, because {path} cannot record that: {error}; {advice}");
                true
            }
            Err(error) => {
                tracing::warn!("a restart would take up plan.goal again, because {path} cannot be written: {error}");
                false
            }
        };
        Some(Self { record, is_service, is_withheld })
    }

    /// The run has ended as it was asked to, so the next one is a first start.
    pub fn release(self) {
        if !self.is_service {
            // A record that stays only withholds the goal.
            let _ = fs::remove_file(&self.record);
        }
    }
}

/// The service's state folder, or else the one for temporary files.
fn folder() -> PathBuf {
    let state = env::var_os("STATE_DIRECTORY").and_then(|folders| env::split_paths(&folders).next());
    state.unwrap_or_else(env::temp_dir)
}

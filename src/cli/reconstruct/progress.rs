//! A line that says how far the work is, and the place where an interruption is noticed.

use std::io::{IsTerminal, Write, stderr};

use anyhow::{Result, ensure};

use crate::geometry::Stamp;
use crate::system::{Signals, now};

pub struct Progress {
    signals: Signals,
    due: Stamp,
    is_terminal: bool,
}

impl Progress {
    pub fn new(is_quiet: bool) -> Result<Self> {
        let due = if is_quiet { Stamp::NEVER } else { now() };
        Ok(Self { signals: Signals::install()?, due, is_terminal: stderr().is_terminal() && !is_quiet })
    }

    pub fn show(&mut self, line: std::fmt::Arguments) -> Result<()> {
        ensure!(!self.signals.should_stop(), "interrupted; nothing was written");
        if now() >= self.due {
            let (period_s, before, after) = if self.is_terminal { (0.2, "\x1b[K", "\r") } else { (5.0, "", "\n") };
            let _ = write!(stderr(), "{before}{line}{after}");
            self.due = now().plus_s(period_s);
        }
        Ok(())
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_terminal {
            let _ = write!(stderr(), "\x1b[K");
        }
    }
}

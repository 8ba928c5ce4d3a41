//! A stage with its rings attached: the unit that a thread, or the lockstep loop, runs.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use crate::geometry::Stamp;
use crate::system::{self, Urgency};

#[derive(Clone, Copy)]
pub enum Clock {
    Host,
    /// In lockstep, where work takes no time.
    Stopped(Stamp),
}

impl Clock {
    pub fn now(self) -> Stamp {
        match self {
            Self::Host => system::now(),
            Self::Stopped(now) => now,
        }
    }
}

pub trait Node: Send {
    /// Deals with all waiting input, and says when to be stepped again if no more comes.
    fn step(&mut self, clock: Clock) -> Stamp;

    /// The recording has ended: hand on what is held back.
    fn finish(&mut self, _clock: Clock) {}
}

/// Tells a node that it has input, without a lock.
#[derive(Clone, Default)]
pub struct Waker(Arc<(AtomicBool, OnceLock<Thread>)>);

impl Waker {
    pub fn wake(&self) {
        let (is_pending, thread) = &*self.0;
        is_pending.store(true, Ordering::SeqCst);
        if let Some(thread) = thread.get() {
            thread.unpark();
        }
    }

    /// Whether it was woken since this was last asked.
    pub fn take(&self) -> bool {
        self.0.0.swap(false, Ordering::SeqCst)
    }

    pub fn attach_this_thread(&self) {
        self.0.1.get_or_init(std::thread::current);
    }
}

/// When a thread last came round its loop.
#[derive(Clone, Default)]
pub struct Pulse(Arc<AtomicI64>);

impl Pulse {
    pub fn beat(&self, now: Stamp) {
        self.0.store(now.0, Ordering::Relaxed);
    }

    pub fn last(&self) -> Stamp {
        Stamp(self.0.load(Ordering::Relaxed))
    }
}

pub struct Task {
    pub name: &'static str,
    pub urgency: Urgency,
    pub waker: Waker,
    pub node: Box<dyn Node>,
}

/// Holds something to a rate, on average, without skipping inputs that come at that rate with some jitter.
#[derive(Default)]
pub struct RateLimit {
    due: Stamp,
}

impl RateLimit {
    /// When the next input is expected.
    pub fn due(&self) -> Stamp {
        self.due
    }

    pub fn allows(&mut self, time: Stamp, rate_hz: f64) -> bool {
        let period_s = 1.0 / rate_hz;
        let early_s = self.due.since(time);
        if (0.25 * period_s..2.0 * period_s).contains(&early_s) {
            return false;
        }
        self.due = if early_s.abs() < period_s { self.due } else { time }.plus_s(period_s);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_limit_thins_fast_input_and_passes_jittery_input_at_its_own_rate() {
        let passed = |rate_hz: f64| {
            let mut limit = RateLimit::default();
            let time = |step: i32| Stamp::from_s(50.0 + 0.1 * f64::from(step) + 0.004 * f64::from(step % 3));
            (0..100).filter(|&step| limit.allows(time(step), rate_hz)).count()
        };
        assert_eq!([passed(20.0), passed(10.0)], [100, 100]);
        assert!((40..=41).contains(&passed(4.0)));
    }
}

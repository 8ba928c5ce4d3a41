//! The host's clocks.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use crate::geometry::{NS_PER_S, Stamp};

pub(super) fn read_ns(clock: ClockId) -> i64 {
    clock_gettime(clock).map_or(0, |time| time.tv_sec() * NS_PER_S + time.tv_nsec())
}

/// `CLOCK_MONOTONIC`, which a consumer on the same host can compare with the times in our datagrams.
pub fn now() -> Stamp {
    Stamp(read_ns(ClockId::CLOCK_MONOTONIC))
}

/// What turns a time of [`now`] into a date, by the host's idea of that.
pub fn unix_minus_host_ns() -> i64 {
    read_ns(ClockId::CLOCK_REALTIME) - now().0
}

pub fn sleep_until(time: Stamp) {
    std::thread::sleep(Duration::from_secs_f64(time.since(now()).max(0.0)));
}

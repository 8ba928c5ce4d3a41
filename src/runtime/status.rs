//! What one sensor or stage tells the health stage, and the verdict drawn from it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU32};

use arc_swap::{ArcSwap, ArcSwapOption};

use crate::geometry::Stamp;
use crate::protocol::{Component, Role, State};

/// How long a passing fault stays in health, so that a consumer cannot miss it.
const LINGER_S: f64 = 1.5;
const LONGEST_DETAIL_BYTES: usize = 200;

/// One kind of event: how often, when last, and why.
#[derive(Default)]
struct Events {
    count: AtomicU32,
    last_ns: AtomicI64,
    cause: ArcSwap<String>,
}

impl Events {
    /// Allocates only when the cause changes.
    fn note(&self, now: Stamp, count: u32, cause: &str) {
        if self.cause.load().as_str() != cause {
            self.cause.store(Arc::new(cause.to_owned()));
        }
        self.last_ns.store(now.0, Relaxed);
        self.count.fetch_add(count, Relaxed);
    }

    fn within(&self, seconds: f64, now: Stamp) -> bool {
        self.count.load(Relaxed) != 0 && now.since(Stamp(self.last_ns.load(Relaxed))) <= seconds
    }
}

pub struct Status {
    pub name: String,
    pub role: Role,
    /// Longer than this without a result is a fault. Infinite for a stage that works only when asked.
    silence_s: f64,
    /// What to suspect when it is silent.
    silence_advice: String,
    good: Events,
    wrong: Events,
    stale: Events,
    dropped: Events,
    warned: Events,
    /// When bytes last came, of use or not.
    heard_ns: AtomicI64,
    latency_us: AtomicU32,
    link_error: ArcSwapOption<String>,
}

impl Status {
    pub fn new(name: &str, role: Role, silence_s: f64, silence_advice: &str) -> Self {
        let [good, wrong, stale, dropped, warned] = Default::default();
        let (name, silence_advice) = (name.to_owned(), silence_advice.to_owned());
        let (heard_ns, latency_us, link_error) = Default::default();
        Self {
            name,
            role,
            silence_s,
            silence_advice,
            good,
            wrong,
            stale,
            dropped,
            warned,
            heard_ns,
            latency_us,
            link_error,
        }
    }

    /// A result, made from data of `time`.
    pub fn good(&self, now: Stamp, time: Stamp) {
        self.good.last_ns.store(now.0, Relaxed);
        self.good.count.fetch_add(1, Relaxed);
        self.latency_us.store((now.since(time) * 1e6) as u32, Relaxed);
    }

    pub fn heard(&self, now: Stamp) {
        self.heard_ns.store(now.0, Relaxed);
    }

    pub fn wrong(&self, now: Stamp, cause: &str) {
        self.wrong.note(now, 1, cause);
    }

    pub fn stale(&self, now: Stamp, cause: &str) {
        self.stale.note(now, 1, cause);
    }

    pub fn dropped(&self, now: Stamp, count: u32) {
        if count > 0 {
            self.dropped.note(now, count, "data is being shed; the computer is not keeping up");
        }
    }

    /// A limit that holds for as long as this is repeated.
    pub fn warn(&self, now: Stamp, cause: &str) {
        self.warned.note(now, 1, cause);
    }

    /// Makes a warning of why inputs are being rejected, unless there is another.
    pub fn warn_of_rejects(&self, now: Stamp) {
        let latest = [&self.wrong, &self.stale].into_iter().max_by_key(|events| events.last_ns.load(Relaxed));
        if let Some(events) = latest.filter(|_| !self.warned.within(LINGER_S / 2.0, now)) {
            self.warn(now, &events.cause.load());
        }
    }

    pub fn set_link_error(&self, error: Option<String>) {
        self.link_error.store(error.map(Arc::new));
    }

    /// Writes the counts, the state and its cause into `report`.
    pub fn assess(&self, now: Stamp, report: &mut Component) {
        [report.good, report.wrong, report.stale, report.dropped] =
            [&self.good, &self.wrong, &self.stale, &self.dropped].map(|events| events.count.load(Relaxed));
        report.latency_us = self.latency_us.load(Relaxed);
        let is_silent = self.silence_s.is_finite() && !self.good.within(self.silence_s, now);
        let mut conclude = |state: State, cause: &str| {
            report.state = state;
            report.detail.clear();
            report.detail.push_str(&cause[..cause.floor_char_boundary(LONGEST_DETAIL_BYTES)]);
        };
        if let Some(error) = &*self.link_error.load() {
            return conclude(State::Disconnected, error);
        }
        // Some wrong bytes among good data are only counted, until `warn_of_rejects`.
        let suspects: &[_] = match is_silent {
            true => &[
                (&self.stale, State::Stale),
                (&self.warned, State::NoData),
                (&self.wrong, State::WrongData),
                (&self.dropped, State::Stale),
            ],
            false => &[(&self.warned, State::Degraded), (&self.dropped, State::Degraded)],
        };
        match suspects.iter().find(|(events, _)| events.within(LINGER_S, now)) {
            Some((events, state)) => conclude(*state, &events.cause.load()),
            None if !is_silent => conclude(State::Ok, ""),
            None if self.good.count.load(Relaxed) == 0 => conclude(State::NoData, self.cause_of_silence(now)),
            None => conclude(State::Stale, self.cause_of_silence(now)),
        }
    }

    fn cause_of_silence(&self, now: Stamp) -> &str {
        let [heard, good] = [&self.heard_ns, &self.good.last_ns].map(|ns| Stamp(ns.load(Relaxed)));
        // The last bytes before a cable is pulled may trail the last result a little.
        let is_talking = now.since(heard) < self.silence_s && heard.since(good) > self.silence_s / 2.0;
        match is_talking {
            true => "it sends, but no new measurements; check what it is set to give, or power-cycle it",
            false => &self.silence_advice,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_data_wrong_data_and_stale_data_are_told_apart() {
        let status = Status::new("lidar", Role::Sensor, 0.5, "check its power");
        let verdict = |t_s: f64| {
            let mut report = Component::default();
            status.assess(Stamp::from_s(t_s), &mut report);
            (report.state, report.detail)
        };
        assert_eq!(verdict(0.0), (State::NoData, "check its power".into()));
        status.wrong(Stamp::from_s(1.0), "check the baud rate");
        assert_eq!(verdict(1.1), (State::WrongData, "check the baud rate".into()));
        status.good(Stamp::from_s(1.2), Stamp::from_s(1.2));
        assert_eq!(verdict(1.3), (State::Ok, String::new()));
        assert_eq!(verdict(4.0).0, State::Stale);
    }
}

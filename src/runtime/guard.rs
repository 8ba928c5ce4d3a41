//! With a shared key, lets through only commands that are signed, for this run, fresh and new.

use std::collections::VecDeque;

use super::status::Status;
use crate::geometry::Stamp;
use crate::protocol::{Command, Key, Message, Request, decode};

/// How far `target_time_ns` may lie before and after the present.
const OLDEST_S: f64 = 5.0;
const EARLIEST_S: f64 = 0.5;
const REMEMBERED: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Forged,
    /// For another run, or too old.
    Expired,
    Repeated,
}

impl Refusal {
    pub fn text(self) -> &'static str {
        match self {
            Self::Forged => "not signed with the key of commands.key_file",
            Self::Expired => "expired; check target_run_id and target_time_ns",
            Self::Repeated => "this was received before",
        }
    }

    pub fn count(self, status: &Status, now: Stamp) {
        if self == Self::Forged { status.wrong(now, self.text()) } else { status.stale(now, self.text()) }
    }
}

pub struct Guard {
    key: Key,
    run_id: u64,
    /// The start of the tag, and the target time, of each command that was let through.
    seen: VecDeque<(u128, Stamp)>,
    /// The latest target time that has been forgotten. Nothing as old is taken, so forgetting lets no repeat in.
    forgotten: Stamp,
}

impl Guard {
    pub fn new(key: Key, run_id: u64) -> Self {
        Self { key, run_id, seen: VecDeque::with_capacity(REMEMBERED), forgotten: Stamp(i64::MIN) }
    }

    /// For a sensor's port. Nothing is decoded until the tag is known to be right.
    pub fn admit_datagram(&mut self, datagram: &[u8], now: Stamp) -> Result<(), Refusal> {
        match self.key.has_signed(datagram).then(|| decode(datagram)) {
            Some(Ok((_, Message::Command(command)))) => self.admit_signed(&command, now),
            _ => Err(Refusal::Forged),
        }
    }

    pub fn admit(&mut self, datagram: &[u8], command: &Command, now: Stamp) -> Result<(), Refusal> {
        match command.request {
            _ if !self.key.has_signed(datagram) => Err(Refusal::Forged),
            // A ping changes nothing, and is how a client learns the run and its time.
            Request::Ping => Ok(()),
            _ => self.admit_signed(command, now),
        }
    }

    fn admit_signed(&mut self, command: &Command, now: Stamp) -> Result<(), Refusal> {
        let (mark, time) = (u128::from_le_bytes(command.tag.as_chunks().0[0]), Stamp(command.target_time_ns));
        let is_fresh = (-EARLIEST_S..OLDEST_S).contains(&now.since(time)) && time > self.forgotten;
        if command.target_run_id != self.run_id || !is_fresh {
            return Err(Refusal::Expired);
        }
        if self.seen.iter().any(|&(seen, _)| seen == mark) {
            return Err(Refusal::Repeated);
        }
        if self.seen.len() == REMEMBERED {
            self.forgotten = self.seen.pop_front().map_or(self.forgotten, |(_, time)| time.max(self.forgotten));
        }
        self.seen.push_back((mark, time));
        Ok(())
    }
}

/// Allows so many events a second, and as many at once.
pub struct Allowance {
    rate_hz: f64,
    left: f64,
    last: Stamp,
}

impl Allowance {
    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, left: rate_hz.max(1.0), last: Stamp::default() }
    }

    pub fn take(&mut self, now: Stamp) -> bool {
        let earned = self.rate_hz * now.since(std::mem::replace(&mut self.last, now)).max(0.0);
        self.left = (self.left + earned).min(self.rate_hz.max(1.0));
        let is_allowed = self.left >= 1.0;
        self.left -= f64::from(u8::from(is_allowed));
        is_allowed
    }
}

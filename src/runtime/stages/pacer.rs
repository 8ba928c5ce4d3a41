//! Decides when a map is sent: no more often than its rate, and with no LiDAR's news left waiting.

use crate::cloud::Sweep;
use crate::geometry::Stamp;
use crate::protocol::Frame;
use crate::runtime::node::RateLimit;

#[derive(Default)]
pub struct Pacer {
    limit: RateLimit,
    /// The LiDAR whose sweep the last map followed.
    last_sensor: usize,
    /// Whether another LiDAR has had news since.
    is_other_waiting: bool,
    held: Option<Held>,
}

/// News that came too soon after another LiDAR's, and is sent as soon as the rate allows.
#[derive(Clone, Copy)]
struct Held {
    sensor: usize,
    time: Stamp,
    release_at: Stamp,
}

impl Pacer {
    /// Whether to send the map that this sweep has just updated.
    pub fn allows(&mut self, sweep: &Sweep, rate_hz: f64, now: Stamp) -> bool {
        let is_other = sweep.sensor != self.last_sensor;
        // Without a pose each sweep is mapped alone, so the LiDARs must take turns.
        let is_out_of_turn = sweep.frame != Frame::Odom && !is_other && std::mem::take(&mut self.is_other_waiting);
        if !is_out_of_turn && self.limit.allows(sweep.end, rate_hz) {
            self.note_sent(sweep.sensor);
            return true;
        }
        self.is_other_waiting |= is_other;
        let release_at = now.plus_s(self.limit.due().since(sweep.end));
        self.held = self.is_other_waiting.then_some(Held { sensor: sweep.sensor, time: sweep.end, release_at });
        false
    }

    /// The time of the map, if one was held back and is to be sent now.
    pub fn release(&mut self, rate_hz: f64, now: Stamp) -> Option<Stamp> {
        let held = self.held.take_if(|held| held.release_at <= now)?;
        self.limit.allows(self.limit.due(), rate_hz);
        self.note_sent(held.sensor);
        Some(held.time)
    }

    pub fn next_release(&self) -> Stamp {
        self.held.map_or(Stamp::NEVER, |held| held.release_at)
    }

    /// The map is no longer the one that was held back.
    pub fn drop_held(&mut self) {
        self.held = None;
    }

    fn note_sent(&mut self, sensor: usize) {
        (self.last_sensor, self.is_other_waiting, self.held) = (sensor, false, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two LiDARs at 10 Hz, the second 5 ms after the first, for 10 s. Gives how many maps followed each.
    fn maps_sent(frame: Frame, rate_hz: f64) -> [u32; 2] {
        let (mut pacer, mut sent, mut newest) = (Pacer::default(), [0; 2], 0);
        for ms in 0..10_000 {
            let now = Stamp::from_s(50.0 + f64::from(ms) / 1000.0);
            if let Some(sensor) = [0, 5].iter().position(|&phase_ms| ms % 100 == phase_ms) {
                newest = sensor;
                let sweep = Sweep { sensor, frame, end: now, ..Sweep::default() };
                sent[sensor] += u32::from(pacer.allows(&sweep, rate_hz, now));
            }
            sent[newest] += u32::from(pacer.release(rate_hz, now).is_some());
        }
        sent
    }

    #[test]
    fn a_lidar_that_always_comes_just_after_another_is_not_starved_and_the_rate_holds() {
        assert_eq!(maps_sent(Frame::Odom, 20.0), [100, 100]);
        for rate_hz in [2.0, 10.0, 20.0] {
            let [first, second] = maps_sent(Frame::Body, rate_hz).map(f64::from);
            assert!(first.min(second) >= 3.0 * rate_hz, "{rate_hz} Hz: {first} and {second}");
            let total = maps_sent(Frame::Odom, rate_hz).into_iter().map(f64::from).sum::<f64>();
            assert!([total, first + second].iter().all(|maps| (maps - 10.0 * rate_hz).abs() <= 1.0), "{total}");
        }
    }
}

//! Turns a Velodyne's microseconds past the hour into a counter that does not wrap.

use super::model::HOUR_US;
use crate::geometry::Stamp;

/// Packets this far behind the newest are taken to be reordered or repeated.
const REORDER_US: i64 = 100_000;
/// A stamp this much further on than the host's clock has gone is a stray, or a step.
const AHEAD_US: i64 = 500_000;
/// This many advancing stamps in a row, all behind the newest, mean that the clock itself stepped back.
const STEP_BACK_PACKETS: u32 = 8;

#[derive(Default)]
pub struct HourClock {
    newest: Option<(i64, Stamp)>,
    /// The last stamp that did not fit, and how many before it agreed with it.
    odd: Option<(i64, u32)>,
}

impl HourClock {
    /// The counter nearest to the newest packet's that reads `past_hour_us`.
    pub fn nearest_us(&self, past_hour_us: u32) -> i64 {
        let raw_us = i64::from(past_hour_us);
        let Some((newest_us, _)) = self.newest else { return raw_us };
        newest_us + (raw_us - newest_us + HOUR_US / 2).rem_euclid(HOUR_US) - HOUR_US / 2
    }

    /// The time of a data packet, or `None` if it is old.
    pub fn advance_us(&mut self, past_hour_us: u32, now: Stamp) -> Option<i64> {
        let counter_us = self.nearest_us(past_hour_us);
        if let Some((newest_us, arrived)) = self.newest {
            let (step_us, elapsed_us) = (counter_us - newest_us, (now.since(arrived).clamp(0.0, 1e6) * 1e6) as i64);
            if !(1..elapsed_us + AHEAD_US).contains(&step_us) {
                let agreeing = match self.odd {
                    Some((odd_us, count)) if (1..REORDER_US).contains(&(counter_us - odd_us)) => count + 1,
                    _ => 0,
                };
                self.odd = Some((counter_us, agreeing));
                let is_old = (-REORDER_US..=0).contains(&step_us);
                if is_old && agreeing < STEP_BACK_PACKETS {
                    return None;
                }
                if agreeing == 0 {
                    // One stray stamp, as is seen at the top of the hour: its points are good.
                    return Some(newest_us + elapsed_us);
                }
            }
        }
        (self.newest, self.odd) = (Some((counter_us, now)), None);
        Some(counter_us)
    }
}

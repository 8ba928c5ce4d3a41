//! Which kinds of measurement are in use, and when the estimate gives way to one that it keeps refusing.

use super::state::Residual;
use super::{FRESH_S, Filter};
use crate::geometry::Stamp;

/// How long a source is refused before the estimate gives way: without an IMU, with one, and for fixes that jump.
const PATIENCE_S: f64 = 0.15;
const PATIENCE_WITH_IMU_S: f64 = 1.9;
const PATIENCE_WITH_JUMPS_S: f64 = 4.0;
/// After a longer outage, a fix that is far off is no jump.
const LATELY_S: f64 = 10.0;
/// A source that is refused for this long is named in health.
pub const DISAGREEING_S: f64 = 0.5;

/// The kinds of measurement, each of which is accepted or refused on its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Gnss,
    Velocity,
    Heading,
    Tilt,
    Attitude,
    Ins,
    Wheels,
    Lidar,
    External,
    Ride,
}

#[derive(Clone, Copy, Default)]
pub struct Record {
    pub used: Option<Stamp>,
    /// When the present run of refusals began.
    refused: Option<Stamp>,
}

impl Filter {
    pub(super) fn is_fresh(&self, source: Source) -> bool {
        self.is_fresh_within(source, FRESH_S)
    }

    /// Records whether a measurement was used, and gives that back.
    pub(super) fn mark(&mut self, source: Source, is_used: bool) -> bool {
        let record = &mut self.sources[source as usize];
        *record = match is_used {
            true => Record { used: Some(self.now), refused: None },
            false => Record { refused: record.refused.or(Some(self.now)), ..*record },
        };
        is_used
    }

    pub(super) fn is_long_refused(&self, source: Source, seconds: f64) -> bool {
        self.sources[source as usize].refused.is_some_and(|since| self.now.since(since) >= seconds)
    }

    /// How long a source is refused before the estimate is taken to be the thing at fault.
    pub(super) fn patience_s(&self) -> f64 {
        if self.imu.is_some() { PATIENCE_WITH_IMU_S } else { PATIENCE_S }
    }

    /// Applies a measurement. If its source has long been refused, `doubt` first widens the estimate by how far off it is.
    pub(super) fn update_or_recover(
        &mut self,
        source: Source,
        residuals: &[Option<Residual>],
        doubt: impl Fn(&mut Self, f64),
    ) -> bool {
        let mut is_used = self.state.update(residuals);
        // Fixes that jump while the velocity agrees are more likely at fault than the estimate.
        let patience_s = if source == Source::Gnss
            && self.is_fresh(Source::Velocity)
            && self.is_fresh_within(Source::Gnss, LATELY_S)
        {
            PATIENCE_WITH_JUMPS_S
        } else {
            self.patience_s()
        };
        if !is_used && self.is_long_refused(source, patience_s) {
            doubt(self, residuals.iter().flatten().map(|residual| residual.value.abs()).fold(0.0, f64::max));
            is_used = self.state.update(residuals);
        }
        self.mark(source, is_used)
    }

    pub(super) fn is_fresh_within(&self, source: Source, seconds: f64) -> bool {
        self.sources[source as usize].used.is_some_and(|used| self.now.since(used) <= seconds)
    }
}

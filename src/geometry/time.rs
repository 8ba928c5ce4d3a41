//! The one clock that everything is mapped to.

pub const NS_PER_S: i64 = 1_000_000_000;

/// Nanoseconds on the host's monotonic clock; in replay, on the recording's clock.
///
/// The arithmetic saturates, because a corrupt recording can hold any time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub i64);

impl Stamp {
    /// Later than any real time.
    pub const NEVER: Self = Self(i64::MAX);

    pub fn from_s(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as i64)
    }

    pub fn as_s(self) -> f64 {
        self.0 as f64 * 1e-9
    }

    pub fn plus_s(self, seconds: f64) -> Self {
        Self(self.0.saturating_add(Self::from_s(seconds).0))
    }

    /// Seconds from `earlier` to this; negative if it is not earlier.
    pub fn since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 * 1e-9
    }
}

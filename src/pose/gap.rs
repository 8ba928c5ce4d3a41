//! What a map makes of a time without a pose.

use crate::geometry::Stamp;
use crate::protocol::Frame;

/// Over a longer gap the vehicle may have moved in ways that `odom` missed, and anything may have come up to it unseen.
pub const LONGEST_POSE_GAP_S: f64 = 3.0;

/// What a map is to do before it takes in a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    /// The sweep adds to the map in `odom`.
    Continue,
    /// The pose has been lost. The map in `odom` is set aside, and the sweep stands alone.
    SetAside,
    /// The pose is still lost, so this sweep stands alone too.
    StandAlone,
    /// The pose is back, and so is the map. After a long gap it keeps what is solid and forgets what was free.
    Resume { was_long: bool },
}

/// Follows the frames of a map's sweeps.
#[derive(Default)]
pub struct PoseGap {
    /// The end of the last sweep in `odom`.
    placed: Stamp,
    is_open: bool,
}

impl PoseGap {
    pub fn transition(&mut self, frame: Frame, time: Stamp) -> Transition {
        let was_open = std::mem::replace(&mut self.is_open, frame != Frame::Odom);
        let was_long = time.since(self.placed) > LONGEST_POSE_GAP_S;
        self.placed = if self.is_open { self.placed } else { time };
        match (was_open, self.is_open) {
            (false, false) => Transition::Continue,
            (false, true) => Transition::SetAside,
            (true, true) => Transition::StandAlone,
            (true, false) => Transition::Resume { was_long },
        }
    }
}

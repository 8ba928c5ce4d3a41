//! The record of what has been measured in one cell, and how each new measurement changes it.

use super::evidence::{Evidence, Obstacle};

/// One sweep counts for at most this many returns, since the returns of one beam share its error.
const MOST_NEW_RETURNS: u8 = 6;
/// Earlier sweeps count for at most this many returns, so that the height follows a change.
const MOST_RETURNS: u8 = 30;
/// A height that differs from the record's by more than this is not noise: something has come or gone.
const CHANGE_M: f32 = 0.04;

/// The part of the vehicle that has passed over a cell.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum CrossedBy {
    Nothing,
    Body,
    Wheel,
}

/// What is known of the space just above a cell's ground. Each answer overrules those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Above {
    /// No beam has been aimed through it.
    Untried,
    /// Every beam that was aimed through it stopped short, so the ground was seen from under something.
    Screened,
    /// A beam has passed through it.
    Open,
}

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    /// The mean height of the ground's returns, in the map's frame. It means nothing while `returns` is 0.
    pub ground_m: f32,
    /// How far those returns reach above or below their mean.
    pub spread_m: f32,
    /// How many returns the height rests on.
    pub returns: u8,
    /// Whether the cell lies in a gap between measured ground that is short enough to count as seen.
    pub is_filled: bool,
    pub crossed_by: CrossedBy,
    /// That a step or a slope beyond the vehicle's limits was measured here.
    pub step: Evidence,
    /// That the ground lies above or below the road's surface, which implies a curb even where none was measured.
    pub off_road: Evidence,
    /// Whether that is still in doubt. From afar, a speed bump cannot be told from a curb.
    pub needs_a_closer_look: bool,
    /// That the vehicle has room to get here.
    pub reachable: Evidence,
    /// That beams went down into the ground here, or did not come back.
    pub hole: Evidence,
    pub obstacle: Obstacle,
    pub above: Above,
    /// The height above the ground of the lowest thing that was seen overhead. It is infinite if there was none.
    pub overhead_m: f32,
    /// How long ago a sensor last kept watch over the cell.
    pub unseen_s: f32,
    /// Whether it was then in the blind zone, and guarded by the beams round it.
    pub was_in_blind_zone: bool,
}

/// The ground that one sweep found in a cell.
#[derive(Clone, Copy, Debug)]
pub struct GroundSample {
    pub mean_m: f32,
    pub spread_m: f32,
    pub returns: u32,
}

impl Cell {
    pub const UNSEEN: Self = Self {
        ground_m: 0.0,
        spread_m: 0.0,
        returns: 0,
        is_filled: false,
        crossed_by: CrossedBy::Nothing,
        step: Evidence::NONE,
        off_road: Evidence::NONE,
        needs_a_closer_look: false,
        reachable: Evidence::NONE,
        hole: Evidence::NONE,
        obstacle: Obstacle::NONE,
        above: Above::Untried,
        overhead_m: f32::INFINITY,
        unseen_s: 0.0,
        was_in_blind_zone: false,
    };

    #[inline]
    pub fn is_measured(&self) -> bool {
        self.returns > 0
    }

    #[inline]
    pub fn rests_on_one_sweep(&self) -> bool {
        self.returns <= MOST_NEW_RETURNS
    }

    /// Drops the ground's height and all that was concluded from it.
    #[inline]
    pub fn forget_ground(&mut self) {
        self.returns = 0;
        self.crossed_by = CrossedBy::Nothing;
        self.forget_votes();
    }

    /// Lets the next votes on its ground decide, as when something that stood beside it has gone.
    #[inline]
    pub fn forget_votes(&mut self) {
        self.step = Evidence::NONE;
        self.off_road = Evidence::NONE;
        self.reachable.forget_votes_against();
    }

    /// Averages a sample of the ground into the record.
    #[inline]
    pub fn add_ground(&mut self, sample: GroundSample) {
        let new_returns = sample.returns.min(MOST_NEW_RETURNS.into()) as u8;
        if !self.is_measured() {
            (self.ground_m, self.spread_m, self.returns) = (sample.mean_m, sample.spread_m, new_returns);
            return;
        }
        let has_changed = (sample.mean_m - self.ground_m).abs() > CHANGE_M;
        if has_changed && self.rests_on_one_sweep() {
            self.forget_ground();
        } else if has_changed {
            // A cell that holds a curb's face gives both heights in turn, so the old one keeps some weight.
            self.returns = new_returns / 2;
            self.crossed_by = CrossedBy::Nothing;
            self.step.forget_votes_against();
            self.off_road.forget_votes_against();
        }
        let share = f32::from(new_returns) / f32::from(self.returns + new_returns);
        self.ground_m += share * (sample.mean_m - self.ground_m);
        self.spread_m += share * (sample.spread_m - self.spread_m);
        self.returns = (self.returns + new_returns).min(MOST_RETURNS);
    }
}

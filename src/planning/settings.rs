//! The planner's settings.

use super::{GoalFrame, goal_from};
use crate::protocol::Goal;
use crate::setting::{choice, settings};

choice! {
    /// How a route through 3D space is found.
    pub enum Planner {
        /// A search over the free cells of an octree, from both ends.
        Cells = "cells",
        Prm = "prm",
        Gprm = "gprm",
        Pprm = "pprm",
    }
}

settings! {
    /// The way to a goal.
    pub struct PlanSettings {
        /// Whether goals are taken. A drone plans on the 3D map; others on the terrain grid, or else the indoor one.
        enabled: bool = true;
        /// A goal to start with: x, y and z, or latitude, longitude and height. Without the third, the vehicle keeps its height. A restart does not take it up again.
        goal: Option<Vec<f64>> = None;
        /// The coordinates of that goal. `body` is from where the vehicle starts.
        goal_frame: GoalFrame = GoalFrame::Odom;
        /// This near the goal, the vehicle has arrived.
        arrive_m: f64 = 0.5, range(0.1, 50), live;
        /// The least room kept round the vehicle. Routes keep three times as much where they can.
        clearance_m: f64 = 0.1, range(0, 2), live;
        /// How far round its start what no sensor has seen is taken as free. It must cover the blind zone, or the vehicle cannot leave.
        assume_free_m: f64 = 0.0, range(0, 20);
        /// How far above and below a drone's start that holds.
        assume_free_height_m: f64 = 1.0, range(0, 20);
        /// The highest speed that a path allows.
        max_speed_mps: f64 = 3.0, range(0.05, 40), live;
        /// The most sideways acceleration that a path asks of a car. It slows down ahead of a bend.
        max_sideways_mps2: f64 = 2.5, range(0.1, 20), live;
        /// How hard the vehicle can surely brake.
        braking_mps2: f64 = 2.0, range(0.1, 20), live;
        /// From a sweep to the brakes taking hold.
        reaction_s: f64 = 0.4, range(0, 5), live;
        /// The tightest circle of a car's body origin.
        turning_radius_m: f64 = 5.0, range(0.2, 50);
        /// Whether a ground vehicle may back up.
        reverse: bool = true;
        /// How far a drone may stray above or below the heights between its start and its goal.
        climb_m: f64 = 2.0, range(0.1, 100), live;
        /// The most search steps for each map. A search that needs more goes on with the next.
        work: u32 = 40_000, range(100, 10_000_000), live;
        /// A drone's planner: a search over free cells, or one of three published roadmaps.
        planner: Planner = Planner::Cells;
        /// The samples of a prm or a pprm. Each failure doubles them, up to 16 times as many.
        samples: usize = 400, range(10, 20_000);
        /// How many of its nearest a sample is joined to.
        neighbours: usize = 15, range(2, 100);
        /// The side of a gprm's cells, which hold a sample each.
        gprm_cell_m: f64 = 1.0, range(0.05, 100);
        /// The side of its grid, which doubles while it leads into a dead end.
        gprm_grid_m: f64 = 12.0, range(0.5, 1000);
        /// The points of a pprm's paths that are more probable than this are kept for the next cycle.
        pprm_threshold: f64 = 0.25, range(0, 1);
        /// The seed of the roadmaps' samples.
        seed: u32 = 1;
    }
}

/// A stop: the vehicle keeps its speed for a while, and then slows evenly.
#[derive(Clone, Copy)]
pub struct Braking {
    pub lag_s: f64,
    pub mps2: f64,
}

impl Braking {
    pub fn distance_m(self, speed_mps: f64) -> f64 {
        speed_mps * (self.lag_s + speed_mps / (2.0 * self.mps2))
    }

    /// The highest speed from which it stops within `room_m`.
    pub fn speed_within(self, room_m: f64) -> f64 {
        self.speed_to_slow_to(0.0, room_m)
    }

    /// The highest speed from which it is down to `end_mps` within `room_m`.
    pub fn speed_to_slow_to(self, end_mps: f64, room_m: f64) -> f64 {
        let lag_mps = self.mps2 * self.lag_s;
        ((lag_mps * lag_mps + end_mps * end_mps + 2.0 * self.mps2 * room_m).sqrt() - lag_mps).max(end_mps)
    }

    pub fn time_s(self, speed_mps: f64) -> f64 {
        self.lag_s + speed_mps / self.mps2
    }

    /// The highest speed from which it stands within `time_s`.
    pub fn speed_to_stand_in(self, time_s: f64) -> f64 {
        self.mps2 * (time_s - self.lag_s).max(0.0)
    }
}

impl PlanSettings {
    pub fn braking(&self) -> Braking {
        Braking { lag_s: self.reaction_s, mps2: self.braking_mps2 }
    }

    pub fn first_goal(&self) -> Result<Option<Goal>, &'static str> {
        self.goal.as_ref().map(|numbers| goal_from(numbers, self.goal_frame, 0)).transpose()
    }
}

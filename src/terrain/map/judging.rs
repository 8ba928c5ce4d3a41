//! Votes on each cell's steps, its place on the road and its reachability, and gives the classes.
//!
//! The votes are cast anew from the gathered heights in every update, so a changed limit judges them afresh.

use super::{Map, mark};
use crate::protocol::Class;
use crate::terrain::cell::{Cell, CrossedBy};
use crate::terrain::evidence::{Evidence, Patience};
use crate::terrain::findings::{Findings, finding};
use crate::terrain::limits::Limits;
use crate::terrain::reach::{Reach, flag};

/// A step is believed sooner than it is given up. One that is plainly too high is believed at once.
const STEP_PATIENCE: Patience = Patience { to_believe: 2, to_give_up: 5 };
const OFF_ROAD_PATIENCE: Patience = Patience { to_believe: 5, to_give_up: 6 };
/// No hazard rests on this vote, so it can afford to be steady.
const REACH_PATIENCE: Patience = Patience { to_believe: 8, to_give_up: 8 };

impl Map {
    pub fn judge_ground(&mut self, findings: &Findings, limits: &Limits) {
        self.flags.fill(0);
        for (index, place, cell) in self.records.iter_mut() {
            cell.is_filled = self.filled.get(place);
            if cell.has_ground() & !cell.obstacle.is_believed() {
                vote_on_ground(cell, findings.bits[index]);
            }
            let is_doubtful = cell.is_measured() & cell.rests_on_one_sweep() & cell.is_barred();
            self.marks[index] = self.marks[index] & !mark::DOUBTFUL | if is_doubtful { mark::DOUBTFUL } else { 0 };
            self.flags[index] = flag_for_reach(cell, limits);
        }
    }

    pub fn classify(&mut self, reach: &Reach, limits: &Limits, classes: &mut [Class]) {
        classes.fill(Class::Unknown);
        for (index, place, cell) in self.records.iter_mut() {
            // A gap next to a curb may hold the curb's face.
            let is_unsafe_gap = !cell.is_measured() & !reach.passable.get(place);
            if (self.flags[index] == flag::WALL) | cell.is_barred() | is_unsafe_gap {
                // What the cell holds says nothing of the way to it, so the first vote after that has gone decides.
                cell.reachable = Evidence::NONE;
            } else {
                cell.reachable.vote(reach.reachable.get(place), REACH_PATIENCE);
            }
            classes[index] = cell.class(limits);
        }
    }
}

#[inline(always)]
fn vote_on_ground(cell: &mut Cell, findings: u8) {
    let found = |finding: u8| findings & finding != 0;
    cell.step.vote(found(finding::STEP), STEP_PATIENCE);
    if found(finding::HIGH_STEP) {
        cell.step.prove(STEP_PATIENCE);
    }
    if cell.is_measured() {
        cell.off_road.vote(found(finding::OFF_ROAD), OFF_ROAD_PATIENCE);
        // The doubt lasts while a vote that the cell is off the road is being overturned.
        let is_still_in_doubt = cell.needs_a_closer_look & !found(finding::OFF_ROAD) & cell.off_road.is_believed();
        cell.needs_a_closer_look = found(finding::NEEDS_A_CLOSER_LOOK) | is_still_in_doubt;
    }
}

#[inline(always)]
fn flag_for_reach(cell: &Cell, limits: &Limits) -> u8 {
    // Traffic on the road does not end the road, and the planner keeps clear of it in any case.
    let is_on_the_road = cell.is_measured() & cell.reachable.is_believed();
    if cell.is_obstructed(limits) & !is_on_the_road {
        flag::WALL
    } else if !cell.is_measured() & (cell.crossed_by == CrossedBy::Nothing) {
        0
    } else if cell.is_barred() {
        flag::BARRED
    } else {
        flag::PASSABLE
    }
}

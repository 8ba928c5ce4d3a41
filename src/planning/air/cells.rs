//! A search over the free cells of the octree, from both ends at once.
//!
//! Cells are convex, so a way from face to face needs no collision check. Open space is crossed in a few large cells,
//! and a passage one voxel wide is still found. Whichever end is shut in runs out of cells first, which proves it.

use std::collections::BinaryHeap;
use std::task::Poll;

use nalgebra::Vector3;

use super::space::{Cell, Space};
use crate::geometry::Vec3;
use crate::planning::course::{Table, ranked};
use crate::planning::hull::voxel_at;
use crate::protocol::PathReason;

type Vec3f = Vector3<f32>;

/// How much more the way still to go counts than the way come.
const GREED: f32 = 1.6;
/// Points keep this far inside their cells.
const INSET: f32 = 0.02;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Visit {
    cell: Cell,
    /// Where it is entered, on a face, and that face's axis and the way through it.
    entry: Vec3f,
    axis: u8,
    is_up: bool,
    is_closed: bool,
    cost: f32,
    rank: f32,
    parent: u32,
}

pub struct CellSearch {
    /// It gives up past this many visits.
    most: usize,
    ends: [Vec3; 2],
    visits: Vec<Visit>,
    /// For each cell, its visit from each end.
    seen: Table<[u32; 2]>,
    open: [BinaryHeap<u64>; 2],
    effort: [usize; 2],
    reserved: usize,
}

impl CellSearch {
    pub fn new(reserved: usize, most: usize) -> Self {
        // The last step may go past the limit by the cells round one.
        let room = reserved + reserved / 8;
        Self {
            most,
            ends: Default::default(),
            visits: Vec::with_capacity(room),
            seen: Table::with_capacity_and_hasher(room, Default::default()),
            open: std::array::from_fn(|_| BinaryHeap::with_capacity(room)),
            effort: [0; 2],
            reserved: room,
        }
    }

    /// Both ends must be free.
    pub fn begin(&mut self, space: &Space, ends: [Vec3; 2]) {
        (self.ends, self.effort) = (ends, [0; 2]);
        self.visits.clear();
        self.seen.clear();
        self.seen.shrink_to(self.reserved);
        for (side, end) in ends.iter().enumerate() {
            let cell = space.widen(Cell { level: 0, at: voxel_at(end) });
            self.seen.entry(cell.key()).or_insert([NONE; 2])[side] = side as u32;
            self.visits.push(Visit {
                cell,
                entry: end.cast(),
                axis: 0,
                is_up: false,
                is_closed: false,
                cost: 0.0,
                rank: 0.0,
                parent: NONE,
            });
            self.open[side].clear();
            self.open[side].push(ranked(0.0, side as u32));
        }
    }

    pub fn resume(&mut self, space: &Space, work: &mut i64, path: &mut Vec<Vec3>) -> Poll<Result<(), PathReason>> {
        while *work > 0 {
            let side = usize::from(self.effort[1] < self.effort[0]);
            let Some(index) = self.open[side].pop().map(|entry| entry as u32) else {
                return Poll::Ready(Err(PathReason::Unreachable));
            };
            let visit = self.visits[index as usize];
            if visit.is_closed {
                continue;
            }
            let pair = self.seen[&visit.cell.key()];
            if pair[1 - side] != NONE {
                self.trace(pair, path);
                return Poll::Ready(Ok(()));
            }
            if self.visits.len().max(self.open[side].len()) > self.most {
                return Poll::Ready(Err(PathReason::Searching));
            }
            let before = self.visits.len();
            self.expand(space, side, index);
            let steps = 1 + self.visits.len() - before;
            self.effort[side] += steps;
            *work -= steps as i64;
        }
        Poll::Pending
    }

    fn expand(&mut self, space: &Space, side: usize, index: u32) {
        self.visits[index as usize].is_closed = true;
        let Visit { cell, entry: from, cost, .. } = self.visits[index as usize];
        let (target, [low, high]) = (self.ends[1 - side].cast::<f32>(), space.bounds(cell));
        for (axis, is_up) in [(0, false), (0, true), (1, false), (1, true), (2, false), (2, true)] {
            let plane = if is_up { high[axis] } else { low[axis] } as f32;
            // Where the shortest way to the target touches the plane, through it or off it as from a mirror.
            let (near, far) = ((plane - from[axis]).abs(), (plane - target[axis]).abs());
            let aim = from + (target - from) * (near / (near + far + 1e-6));
            space.across(cell, axis, is_up, &mut |next: Cell| {
                let slot = &mut self.seen.entry(next.key()).or_insert([NONE; 2])[side];
                let held = self.visits.get(*slot as usize);
                if held.is_some_and(|held| held.is_closed) {
                    return;
                }
                let [first, past] = space.bounds(next);
                let within = |axis: usize| {
                    aim[axis]
                        .max(low[axis].max(first[axis]) as f32 + INSET)
                        .min(high[axis].min(past[axis]) as f32 - INSET)
                };
                let mut entry = Vec3f::new(within(0), within(1), within(2));
                entry[axis] = plane;
                let cost = cost + (entry - from).norm();
                let rank = cost + GREED * (target - entry).norm();
                let visit =
                    Visit { cell: next, entry, axis: axis as u8, is_up, is_closed: false, cost, rank, parent: index };
                match held {
                    Some(held) if held.rank <= rank => return,
                    Some(_) => self.visits[*slot as usize] = visit,
                    None => {
                        *slot = self.visits.len() as u32;
                        self.visits.push(visit);
                    }
                }
                self.open[side].push(ranked(rank, *slot));
            });
        }
    }

    /// Each face is passed by two points, one on each side, so that every leg lies within free cells.
    fn trace(&self, meeting: [u32; 2], path: &mut Vec<Vec3>) {
        path.clear();
        for (side, mut index) in meeting.into_iter().enumerate() {
            while let Some(visit) = self.visits.get(index as usize).filter(|visit| visit.parent != NONE) {
                let inward = Vec3::ith(visit.axis.into(), f64::from(if visit.is_up { INSET } else { -INSET }));
                path.extend([visit.entry.cast() + inward, visit.entry.cast() - inward]);
                index = visit.parent;
            }
            path.push(self.ends[side]);
            if side == 0 {
                path.reverse();
            }
        }
    }
}

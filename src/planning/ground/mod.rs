//! Routes for a vehicle on wheels: a hybrid A* over arcs that it can drive, with its footprint checked along each.

mod guide;

use std::collections::BinaryHeap;
use std::f64::consts::TAU;
use std::task::Poll;

use self::guide::Guide;
use super::course::{Table, ranked};
use super::hull::floor;
use super::{Course, Hull, PlanSettings, Query, Waypoint};
use crate::geometry::{Vec3, Vehicle, VehicleKind};
use crate::occupancy::VoxelGrid;
use crate::protocol::{Class, PathReason};
use crate::terrain::TerrainGrid;

/// How much more the way still to go counts than the way come.
const GREED: f32 = 1.3;
/// States share a bin within one of so many headings, and a square of this share of a move.
const HEADINGS: f64 = 72.0;
const BIN_SHARE: f64 = 0.6;
/// Poses that are checked along each move.
const POSES: u32 = 3;
/// Routes turn less tightly than the vehicle can, which leaves it some steering to correct with.
const TURN_SHARE: f64 = 0.85;
const SPOT_TURN_RAD: f64 = TAU / 24.0;
/// Costs, in moves ahead: a turn on the spot, backing up, changing gear, a full lock, and a change from straight to one.
const SPOT_TURN: f32 = 0.5;
const REVERSE: f32 = 2.5;
const GEAR: f32 = 5.0;
const LOCK: f32 = 0.15;
const STEERING: f32 = 0.2;
/// A route that does not reach the goal gives up this many of its last moves.
const SPARE_MOVES: u32 = 3;
/// A vehicle that starts within its margin of something has this far to get clear.
pub(super) const LEEWAY_M: f64 = 1.5;

/// Makes a grid one voxel high of a level one. Only drivable cells are free.
pub fn flatten(level: &TerrainGrid, grid: &mut VoxelGrid) {
    let [columns, rows] = level.window.size;
    (grid.time, grid.frame, grid.frame_from_body) = (level.time, level.frame, level.frame_from_body);
    (grid.voxel_m, grid.first) =
        (level.window.cell_m[0], [level.window.first[0] as i32, level.window.first[1] as i32, 0]);
    for (bits, wanted) in
        [(&mut grid.free, [Class::Drivable; 2]), (&mut grid.occupied, [Class::Ground, Class::Obstacle])]
    {
        bits.reset([columns as i32, rows as i32, 1]);
        for (y, classes) in (0..).zip(level.class.chunks(columns)) {
            for (word, classes) in bits.row_mut(y, 0).iter_mut().zip(classes.chunks(64)) {
                *word = classes.iter().rev().fold(0, |word, class| word << 1 | u64::from(wanted.contains(class)));
            }
        }
    }
}

/// How a state is reached.
#[derive(Clone, Copy)]
struct Move {
    /// 1 ahead, -1 back, and 0 for a turn on the spot.
    way: f32,
    /// The share of a full turn of the wheel, to the left.
    lock: f32,
}

const fn going(way: f32, lock: f32) -> Move {
    Move { way, lock }
}

#[derive(Clone, Copy)]
struct State {
    pose: Waypoint,
    by: Move,
    cost: f32,
    parent: u32,
}

pub struct Ground {
    moves: &'static [Move],
    curvature: f64,
    hull: Hull,
    margin_m: f64,
    /// The margin near the start.
    first_margin_m: f64,
    step_m: f64,
    query: Query,
    guide: Guide,
    most: usize,
    states: Vec<State>,
    /// The cheapest state in each bin of position and heading.
    cheapest: Table<u32>,
    open: BinaryHeap<u64>,
    /// The least cost still to go from any state, and that state.
    best: (f32, u32),
}

impl Ground {
    /// Memory is kept for searches of `reserved` states, and one of more than `most` is given up.
    pub fn new(settings: &PlanSettings, vehicle: &Vehicle, reserved: usize, most: usize) -> Self {
        // Those in reverse come last.
        const CAR: [Move; 8] = [
            going(1.0, 0.0),
            going(1.0, 0.5),
            going(1.0, -0.5),
            going(1.0, 1.0),
            going(1.0, -1.0),
            going(-1.0, 0.0),
            going(-1.0, 1.0),
            going(-1.0, -1.0),
        ];
        const ROVER: [Move; 4] = [going(1.0, 0.0), going(0.0, 1.0), going(0.0, -1.0), going(-1.0, 0.0)];
        Self {
            moves: match vehicle.kind {
                VehicleKind::Car if settings.reverse => &CAR,
                VehicleKind::Car => &CAR[..5],
                _ if settings.reverse => &ROVER,
                _ => &ROVER[..3],
            },
            curvature: TURN_SHARE / settings.turning_radius_m,
            hull: Hull::of(vehicle),
            margin_m: 0.0,
            first_margin_m: 0.0,
            step_m: 0.0,
            query: Query::default(),
            guide: Guide::default(),
            most,
            states: Vec::with_capacity(reserved + CAR.len()),
            cheapest: Table::with_capacity_and_hasher(reserved + CAR.len(), Default::default()),
            open: BinaryHeap::with_capacity(reserved + CAR.len()),
            best: (f32::INFINITY, 0),
        }
    }

    fn poses(&self, from: Waypoint, Move { way, lock }: Move) -> impl DoubleEndedIterator<Item = Waypoint> + use<> {
        let (distance_m, curvature) = (f64::from(way) * self.step_m, f64::from(lock) * self.curvature);
        (1..=POSES).map(|pose| f64::from(pose) / f64::from(POSES)).map(move |share| match way {
            0.0 => Waypoint {
                heading_rad: from.heading_rad + share * f64::from(lock) * SPOT_TURN_RAD,
                is_reverse: false,
                ..from
            },
            _ => from.driven(share * distance_m, curvature),
        })
    }

    fn bin(&self, pose: &Waypoint) -> u64 {
        let offset = (pose.at_m - self.query.from.at_m) / (BIN_SHARE * self.step_m);
        let heading = floor((pose.heading_rad / TAU).rem_euclid(1.0) * HEADINGS);
        [floor(offset.x), floor(offset.y), heading].iter().fold(0, |key, &part| key << 21 | (part as u64 & 0x1F_FFFF))
    }

    fn has_arrived(&self, pose: &Waypoint) -> bool {
        (pose.at_m - self.query.to_m).xy().norm() <= self.query.tolerance_m
    }

    fn expand(&mut self, grid: &VoxelGrid, index: u32) {
        let from = self.states[index as usize];
        for &by in self.moves {
            let Some(pose) = self.poses(from.pose, by).next_back() else { continue };
            let Some((toll, to_go_m)) = Guide::index(grid, &pose.at_m).and_then(|cell| self.guide.at(cell)) else {
                continue;
            };
            let effort = match by.way {
                0.0 => SPOT_TURN,
                way => {
                    toll * if way < 0.0 { REVERSE } else { 1.0 }
                        + LOCK * by.lock.abs()
                        + STEERING * (by.lock - from.by.lock).abs()
                }
            };
            let cost = from.cost + self.step_m as f32 * (effort + if by.way * from.by.way < 0.0 { GEAR } else { 0.0 });

            let bin = self.bin(&pose);
            if self.cheapest.get(&bin).is_some_and(|&held| self.states[held as usize].cost <= cost) {
                continue;
            }
            let touches = |pose: Waypoint| {
                let is_near_start = (pose.at_m - self.query.from.at_m).norm() < LEEWAY_M;
                self.hull.grown(if is_near_start { self.first_margin_m } else { self.margin_m }).touches(grid, &pose)
            };
            if !self.poses(from.pose, by).rev().any(touches) {
                if to_go_m < self.best.0 {
                    self.best = (to_go_m, self.states.len() as u32);
                }
                self.cheapest.insert(bin, self.states.len() as u32);
                self.open.push(ranked(cost + GREED * to_go_m, self.states.len() as u32));
                self.states.push(State { pose, by, cost, parent: index });
            }
        }
    }

    fn trace(&self, mut index: u32, route: &mut Vec<Waypoint>) {
        route.clear();
        while index != 0 {
            let State { by, parent, .. } = self.states[index as usize];
            route.extend(self.poses(self.states[parent as usize].pose, by).rev());
            index = parent;
        }
        route.push(Waypoint { is_reverse: route.last().is_some_and(|first| first.is_reverse), ..self.query.from });
        route.reverse();
    }
}

impl Course for Ground {
    fn prepare(&mut self, grid: &VoxelGrid, hull: Hull, margin_m: f64, _heights_m: [f64; 2]) {
        (self.hull, self.margin_m, self.step_m) = (hull, margin_m, (hull.reach_m() / 4.0).max(1.5 * grid.voxel_m));
        self.guide.prepare(grid, hull.grown(margin_m));
    }

    fn begin(&mut self, grid: &VoxelGrid, accessibility: &[u8], query: &Query) -> Result<(), PathReason> {
        self.query = Query { tolerance_m: query.tolerance_m.max(self.step_m / 3.0), ..*query };
        self.guide.begin(grid, accessibility, &self.query, self.hull.grown(self.margin_m))?;
        let margins_m = [1.0, 0.7, 0.4, 0.0].map(|share| share * self.margin_m);
        let fitting = margins_m.into_iter().find(|&margin_m| !self.hull.grown(margin_m).touches(grid, &query.from));
        self.first_margin_m = fitting.ok_or(PathReason::StartInObstacle)?;

        self.best = (f32::INFINITY, 0);
        self.states.clear();
        self.cheapest.clear();
        self.open.clear();
        self.states.push(State {
            pose: query.from,
            by: going(if query.from.is_reverse { -1.0 } else { 1.0 }, 0.0),
            cost: 0.0,
            parent: 0,
        });
        self.cheapest.insert(self.bin(&query.from), 0);
        self.open.push(ranked(0.0, 0));
        Ok(())
    }

    fn resume(&mut self, grid: &VoxelGrid, work: &mut i64, route: &mut Vec<Waypoint>) -> Poll<Result<(), PathReason>> {
        if !self.guide.flood(grid, work) {
            return Poll::Pending;
        }
        while *work > 0 {
            let Some(index) = self.open.pop().filter(|_| self.guide.reaches_start()).map(|entry| entry as u32) else {
                return Poll::Ready(Err(PathReason::Unreachable));
            };
            let pose = self.states[index as usize].pose;
            if self.has_arrived(&pose) {
                self.trace(index, route);
                return Poll::Ready(Ok(()));
            } else if self.states.len() > self.most {
                return Poll::Ready(Err(PathReason::Searching));
            } else if self.cheapest[&self.bin(&pose)] == index {
                self.expand(grid, index);
                *work -= i64::from(POSES) * self.moves.len() as i64;
            }
        }
        Poll::Pending
    }

    /// It ends a few moves early, so that the vehicle keeps room to turn.
    fn best_so_far(&self, route: &mut Vec<Waypoint>) -> bool {
        self.trace((0..SPARE_MOVES).fold(self.best.1, |index, _| self.states[index as usize].parent), route);
        self.best.0.is_finite()
    }

    fn nearest_reachable(&mut self, grid: &VoxelGrid) -> Option<Vec3> {
        self.guide.nearest_reachable(grid, &self.query.to_m)
    }
}

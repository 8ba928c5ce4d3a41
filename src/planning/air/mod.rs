//! Routes for a body that can move any way: a drone, or a round robot on a level map.

mod cells;
mod roadmap;
mod shorten;
mod space;

use std::task::{Poll, ready};

use self::cells::CellSearch;
use self::roadmap::Roadmap;
use self::space::Space;
use super::hull::{centre_of, floor, voxel_at};
use super::{Course, Hull, PlanSettings, Planner, Query, Waypoint};
use crate::geometry::Vec3;
use crate::occupancy::VoxelGrid;
use crate::protocol::PathReason;

const RESERVED_POINTS: usize = 8192;
/// How far round a start or a goal that is not free a free place is looked for.
const FARTHEST_FOOTHOLD_VOXELS: i32 = 24;

pub struct Air {
    hull: Hull,
    margin_m: f64,
    space: Space,
    /// Where the space starts in the grid, in voxels.
    offset: Vec3,
    query: Query,
    /// The ends of the search, which are the query's unless those are too near an obstacle.
    ends: [Vec3; 2],
    does_reach_goal: bool,
    cells: CellSearch,
    roadmap: Option<Roadmap>,
    path: Vec<Vec3>,
    spare: Vec<Vec3>,
    row: Vec<u64>,
}

impl Air {
    /// Memory is kept for searches of `reserved` cells, and one of more than `most` is given up.
    pub fn new(settings: &PlanSettings, reserved: usize, most: usize) -> Self {
        Self {
            hull: Hull::Ball { radius_m: 0.0 },
            margin_m: 0.0,
            space: Space::default(),
            offset: Vec3::zeros(),
            query: Query::default(),
            ends: Default::default(),
            does_reach_goal: false,
            cells: CellSearch::new(reserved, most),
            roadmap: (settings.planner != Planner::Cells).then(|| Roadmap::new(settings)),
            path: Vec::with_capacity(RESERVED_POINTS),
            spare: Vec::with_capacity(RESERVED_POINTS),
            row: Vec::with_capacity(RESERVED_POINTS),
        }
    }

    fn to_metres(&self, grid: &VoxelGrid, place: &Vec3) -> Vec3 {
        grid.corner_m() + (place + self.offset) * grid.voxel_m
    }

    /// A place itself if it is free. Or else the nearest free one that lies within `tolerance_m`; with no tolerance,
    /// the nearest that the bare hull can go to in a straight line. Also gives whether the route includes the place.
    fn foothold(&self, grid: &VoxelGrid, place_m: &Vec3, tolerance_m: f64) -> Option<(Vec3, bool)> {
        let place = grid.to_voxels(place_m) - self.offset;
        let home = voxel_at(&place);
        if self.space.is_free(home) {
            return Some((place, true));
        }

        let is_clear = |at_m: Vec3| {
            !grid.occupied.get(voxel_at(&grid.to_voxels(&at_m))) && !self.hull.touches(grid, &Waypoint::at(at_m))
        };
        let can_leave = tolerance_m == 0.0 && is_clear(*place_m);
        let way_out_m = if can_leave { 2.0 * self.margin_m + 3.0 * grid.voxel_m } else { 0.0 };
        let (reach, mut best) = (
            ((tolerance_m.max(way_out_m) / grid.voxel_m).ceil() as i32).min(FARTHEST_FOOTHOLD_VOXELS),
            (f64::INFINITY, None),
        );
        let around = |axis: usize| home[axis].saturating_sub(reach)..=home[axis].saturating_add(reach);
        for voxel in around(2).flat_map(|z| around(1).flat_map(move |y| around(0).map(move |x| [x, y, z]))) {
            let distance = (centre_of(voxel) - place).norm();
            if distance < best.0 && self.space.is_free(voxel) {
                let (to_m, steps) = (self.to_metres(grid, &centre_of(voxel)), (4.0 * distance).ceil());
                let is_joined =
                    can_leave && (1..=steps as u32).all(|step| is_clear(place_m.lerp(&to_m, f64::from(step) / steps)));
                if is_joined || distance * grid.voxel_m <= tolerance_m {
                    best = (distance, Some((centre_of(voxel), is_joined)));
                }
            }
        }
        best.1
    }
}

impl Course for Air {
    fn prepare(&mut self, grid: &VoxelGrid, hull: Hull, margin_m: f64, heights_m: [f64; 2]) {
        let [columns, rows, layers] = grid.occupied.size();
        let [low, high] = heights_m.map(|z_m| floor((z_m - grid.corner_m().z) / grid.voxel_m).clamp(0, layers - 1));
        (self.hull, self.margin_m, self.offset) = (hull, margin_m, Vec3::z() * f64::from(low));
        self.space.rebuild([columns, rows, high - low + 1], |out| {
            hull.grown(margin_m).spread(grid, true, low, out, &mut self.row)
        });
    }

    fn begin(&mut self, grid: &VoxelGrid, _accessibility: &[u8], query: &Query) -> Result<(), PathReason> {
        let (goal, does_reach_goal) =
            self.foothold(grid, &query.to_m, query.tolerance_m).ok_or(PathReason::GoalInObstacle)?;
        let (start, _) = self.foothold(grid, &query.from.at_m, 0.0).ok_or(PathReason::StartInObstacle)?;
        let is_same_goal = (query.to_m - self.query.to_m).norm() <= query.tolerance_m;
        (self.query, self.ends, self.does_reach_goal) = (*query, [start, goal], does_reach_goal);
        match &mut self.roadmap {
            Some(roadmap) => roadmap.begin(self.ends, grid.voxel_m, is_same_goal),
            None => self.cells.begin(&self.space, self.ends),
        }
        Ok(())
    }

    fn resume(&mut self, grid: &VoxelGrid, work: &mut i64, route: &mut Vec<Waypoint>) -> Poll<Result<(), PathReason>> {
        if let Some(roadmap) = &mut self.roadmap {
            if let Err(reason) = ready!(roadmap.resume(&self.space, work, &mut self.path)) {
                // Samples can never prove that there is no way, and the cells can.
                self.cells.begin(&self.space, self.ends);
                let proof = self.cells.resume(&self.space, &mut { i64::MAX }, &mut self.path);
                return if matches!(proof, Poll::Ready(Err(_))) { proof } else { Poll::Ready(Err(reason)) };
            }
        } else if self.space.is_clear(&self.ends[0], &self.ends[1]) {
            self.path.clear();
            self.path.extend(self.ends);
        } else {
            ready!(self.cells.resume(&self.space, work, &mut self.path))?;
            shorten::shorten(&self.space, &mut self.path, &mut self.spare);
        }

        route.clear();
        route.push(self.query.from);
        for at_m in self
            .path
            .iter()
            .map(|place| self.to_metres(grid, place))
            .chain(self.does_reach_goal.then_some(self.query.to_m))
        {
            let way = at_m - route[route.len() - 1].at_m;
            if way.norm() > 1e-6 {
                route.push(Waypoint { at_m, heading_rad: way.y.atan2(way.x), is_reverse: false });
            }
        }
        Poll::Ready(Ok(()))
    }

    /// On the straight line to the goal, a hull's width short of where that is first blocked.
    fn nearest_reachable(&mut self, grid: &VoxelGrid) -> Option<Vec3> {
        let [start, goal] = self.ends;
        let step = (goal - start).try_normalize(1e-9)?;
        let line = (0..(goal - start).norm() as u32).map(|steps| start + step * f64::from(steps));
        let open = line.clone().take_while(|place| self.space.is_free(voxel_at(place))).count();
        let short = open.saturating_sub((2.0 * self.hull.reach_m() / grid.voxel_m) as usize);
        let places_m = line.take(short).map(|place| self.to_metres(grid, &place));
        places_m.rev().find(|place_m| grid.free.get(voxel_at(&grid.to_voxels(place_m))))
    }
}

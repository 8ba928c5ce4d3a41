//! The map that rolls with the vehicle, in fixed memory.

use super::sky::Sky;
use super::{BLOCK, Bits, OccupancySettings, Rays, Reach, Voxel, VoxelGrid, VoxelMap};
use crate::cloud::{FieldOfView, LoneReturns, Sweep};
use crate::geometry::{Stamp, Trail, Vec3};
use crate::pose::{PoseGap, Transition};

/// A return with no other within about this distance is taken for rain or dust.
const LONE_M: f64 = 0.15;

pub struct Occupancy {
    map: VoxelMap,
    /// The map in `odom` while the pose is lost, and otherwise a spare for lone sweeps.
    aside: VoxelMap,
    gap: PoseGap,
    rays: Rays,
    sky: Sky,
    lone_returns: LoneReturns,
    view: FieldOfView,
    /// When the free voxels were last aged.
    aged: Stamp,
    /// As of the last sweep.
    pub grid: VoxelGrid,
}

impl Occupancy {
    pub fn new(settings: &OccupancySettings, sweep_points: usize, sensors: usize) -> Self {
        let size = settings.voxels();
        let (voxels, size) = (size.iter().product(), size.map(|voxels| voxels as i32));
        let mut lone_returns = LoneReturns::new(LONE_M, sensors);
        lone_returns.reserve(sweep_points);
        Self {
            lone_returns,
            view: FieldOfView::new(sensors),
            aged: Stamp::default(),
            map: VoxelMap::ageing(settings, voxels / BLOCK.pow(3)),
            aside: VoxelMap::ageing(settings, voxels / BLOCK.pow(3)),
            gap: PoseGap::default(),
            rays: Rays::new(settings.voxel_m, sweep_points.max(Sky::MOST_RAYS), voxels),
            sky: Sky::default(),
            grid: VoxelGrid { sky: Bits::new(size), ..VoxelGrid::unknown(settings.voxel_m, [0; 3], size) },
        }
    }

    /// Starts afresh with the next sweep, as when what was seen was placed by another mount.
    pub fn forget(&mut self) {
        self.map.clear();
        self.aside.clear();
        self.view.forget();
    }

    pub fn erase(&mut self, trail: &Trail) {
        self.map.erase(trail);
    }

    /// Without a pose each sweep stands alone, and the map in `odom` waits for the pose to come back.
    fn choose_map(&mut self, sweep: &Sweep) {
        let transition = self.gap.transition(sweep.frame, sweep.end);
        if matches!(transition, Transition::SetAside | Transition::Resume { .. }) {
            std::mem::swap(&mut self.map, &mut self.aside);
        }
        match transition {
            Transition::SetAside | Transition::StandAlone => self.map.clear(),
            Transition::Resume { was_long: true } => self.map.forget_free(),
            Transition::Resume { was_long: false } | Transition::Continue => {}
        }
    }

    /// `top_deg` is the highest beam of a LiDAR that spins with a fan of them, and 0 for any other.
    pub fn update(&mut self, sweep: &Sweep, top_deg: f64, settings: &OccupancySettings) -> Result<(), &'static str> {
        let (blocks, sensor_m) = (settings.reach_blocks(), sweep.frame_from_sensor.translation.vector);
        let centre = sensor_m.map(|along_m| (along_m / settings.voxel_m / BLOCK as f64).floor() as i32);
        let is_near = |place: [i32; 3]| (0..3).all(|axis| place[axis].abs_diff(centre[axis]) <= blocks[axis] as u32);
        self.choose_map(sweep);
        self.map.retain(is_near);

        let reach = Reach { range_m: settings.range_m, height_m: settings.height_m, do_far_points_clear: true };
        let sweep = self.lone_returns.filter(sweep, |_| true);
        self.rays.cast(sweep, &reach)?;
        if self.rays.is_empty() {
            // The old map must not go out under this sweep's time.
            return Err("a LiDAR sees nothing beyond the vehicle's own body; is it covered?");
        }
        self.map.retune(settings);
        self.map.believe_hits();
        self.map.absorb(&mut self.rays);
        if settings.sky_m > 0.0 && top_deg > 0.0 {
            self.rays.cast(self.sky.find(sweep, settings.sky_m, top_deg), &reach)?;
            self.map.absorb_sky(&mut self.rays);
        }

        self.view.add(sweep);
        let (time, frame, frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        self.age(time, centre.map(|block| block * BLOCK as i32).into(), settings);

        let grid = &mut self.grid;
        self.map.draw([0, 1, 2].map(|axis| (centre[axis] - blocks[axis]) * BLOCK as i32), grid);
        (grid.time, grid.frame, grid.frame_from_body) = (time, frame, frame_from_body);
        Ok(())
    }

    /// Voxels are aged twice in the greatest age, so one goes when it has been unseen for between half and all of that.
    /// `near` is a voxel close to the vehicle.
    fn age(&mut self, time: Stamp, near: Voxel, settings: &OccupancySettings) {
        let period_s = settings.max_age_s.map_or(self.view.revisit_s(), |max_age_s| max_age_s / 2.0);
        if time.since(self.aged).abs() < period_s {
            return;
        }
        let (since, voxel_m) = (std::mem::replace(&mut self.aged, time), settings.voxel_m);
        let is_lost = self.view.lost_since(since, Vec3::from(near.map(f64::from)) * voxel_m);
        let centre_m = |voxel: Voxel| [0, 1, 2].map(|axis| ((voxel[axis] - near[axis]) as f32 + 0.5) * voxel_m as f32);
        self.map.age(self.view.has_lost_any(since).then_some(|voxel| is_lost(centre_m(voxel))));
    }
}

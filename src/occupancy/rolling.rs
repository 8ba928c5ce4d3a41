//! The map that rolls with the vehicle, in fixed memory.

use super::sky::Sky;
use super::{BLOCK, OccupancySettings, Rays, Reach, VoxelGrid, VoxelMap};
use crate::cloud::Sweep;
use crate::geometry::{Vehicle, VehicleKind};
use crate::protocol::Frame;

pub struct Occupancy {
    map: VoxelMap,
    rays: Rays,
    sky: Sky,
    /// As of the last sweep.
    pub grid: VoxelGrid,
}

impl Occupancy {
    pub fn new(settings: &OccupancySettings, sweep_points: usize) -> Self {
        let size = settings.voxels();
        let voxels = size.iter().product();
        Self {
            map: VoxelMap::new(settings, voxels / BLOCK.pow(3)),
            rays: Rays::new(settings.voxel_m, sweep_points + Sky::MOST_RAYS, voxels),
            sky: Sky::default(),
            grid: VoxelGrid::unknown(settings.voxel_m, [0; 3], size.map(|voxels| voxels as i32)),
        }
    }

    /// `top_deg` is the highest beam of a LiDAR that spins with a fan of them, and 0 for any other.
    pub fn update(
        &mut self,
        sweep: &Sweep,
        top_deg: f64,
        settings: &OccupancySettings,
        vehicle: &Vehicle,
    ) -> Result<(), &'static str> {
        let reach = Reach {
            // A drone's LiDAR sees its arms and legs.
            min_m: if vehicle.kind == VehicleKind::Drone { vehicle.length_m.min(vehicle.width_m) / 2.0 } else { 0.0 },
            range_m: settings.range_m,
            height_m: settings.height_m,
            do_far_points_clear: true,
        };
        self.rays.cast(sweep, self.sky.find(sweep, settings.sky_m, top_deg), &reach)?;
        let (blocks, sensor_m) = (settings.reach_blocks(), sweep.frame_from_sensor.translation.vector);
        let centre = sensor_m.map(|along_m| (along_m / settings.voxel_m / BLOCK as f64).floor() as i32);
        // Without a pose, each sweep stands alone.
        let is_same_frame = sweep.frame == Frame::Odom && self.grid.frame == Frame::Odom;
        self.map.retain(|place| is_same_frame && (0..3).all(|axis| (place[axis] - centre[axis]).abs() <= blocks[axis]));
        self.map.retune(settings);
        self.map.absorb(&mut self.rays);

        let (grid, first) = (&mut self.grid, [0, 1, 2].map(|axis| (centre[axis] - blocks[axis]) * BLOCK as i32));
        self.map.draw(first, grid);
        (grid.time, grid.frame, grid.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        // A voxel that was long free takes three hits to fill, and what has just flown in must not wait for them.
        for voxel in self.rays.hits().map(|hit| [0, 1, 2].map(|axis| hit[axis] - first[axis])) {
            grid.occupied.put(voxel, true);
            grid.free.put(voxel, false);
        }
        Ok(())
    }
}

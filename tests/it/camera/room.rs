//! A room in which a board is held up to a camera and a LiDAR.

use std::path::Path;

use clearway::internals::camera::{Board, Intrinsics, Pixel, mount_from_optical};
use clearway::internals::formats::{CloudLayout, CloudPoint, Image, intrinsics_toml, write_cloud};
use clearway::internals::geometry::{Pose, Rotation, Vec3, pose_from};
use clearway::internals::sim::{Noise, Solid, Surface, World};

pub struct Room {
    pub camera: Intrinsics,
    pub lidar_from_camera: Pose,
    pub board: Board,
    pub size_m: [f64; 2],
    pub elevations_deg: Vec<f64>,
    pub range_noise_m: f64,
    pub noise: Noise,
    /// Through the corners of the pixels.
    rays: Vec<Vec3>,
}

impl Room {
    /// From the LiDAR.
    pub const FLOOR_M: f64 = -1.3;

    /// With a 16-beam LiDAR.
    pub fn new(camera: Intrinsics, seed: u64) -> Self {
        let mount = pose_from(Vec3::new(0.1, -0.15, -0.2), Rotation::from_euler_angles(0.02, -0.04, 0.05));
        let corners = (0..=camera.height).flat_map(|y| (0..=camera.width).map(move |x| Pixel::new(x as f64, y as f64)));
        Self {
            camera,
            lidar_from_camera: mount * mount_from_optical(),
            board: Board { corners: [7, 5], square_m: 0.11 },
            size_m: [1.0, 0.76],
            elevations_deg: (0..16).map(|beam| 2.0 * f64::from(beam) - 15.0).collect(),
            range_noise_m: 0.03,
            noise: Noise::new(seed),
            rays: corners.map(|corner| camera.ray(&corner.add_scalar(-0.5)).unwrap_or_default()).collect(),
        }
    }

    /// `lidar_from_board` for a board at a bearing, turned away by a yaw and a pitch, and spun in its own plane.
    pub fn held(range_m: f64, [bearing, yaw, pitch, spin]: [f64; 4]) -> Pose {
        let turn = |roll: f64, pitch: f64, yaw: f64| {
            Rotation::from_euler_angles(roll.to_radians(), pitch.to_radians(), yaw.to_radians())
        };
        pose_from(turn(0.0, 0.0, bearing) * Vec3::x() * range_m, turn(spin, pitch, bearing + yaw))
            * mount_from_optical()
    }

    /// Poses as the manual asks for them.
    pub fn poses(&mut self, count: usize) -> Vec<Pose> {
        let mut between = |low: f64, high: f64| low + (high - low) * self.noise.0.f64();
        let pose = |index: usize| {
            let (sin, cos) = (2.4 * index as f64 + between(0.0, 0.5)).sin_cos();
            let bearing = 18.0 * (index % 3) as f64 - 18.0 + between(-3.0, 3.0);
            Self::held(between(2.2, 3.6), [bearing, 30.0 * cos, 30.0 * sin, between(30.0, 60.0)])
        };
        (0..count).map(pose).collect()
    }

    pub fn photo(&mut self, lidar_from_board: &Pose) -> Image {
        let board_from_camera = lidar_from_board.inverse() * self.lidar_from_camera;
        let (eye, turn) = (board_from_camera.translation.vector, board_from_camera.rotation.to_rotation_matrix());
        let on_board = |ray: &Vec3| {
            let ray = turn * ray;
            (ray.z > 0.01).then(|| (eye.x - ray.x * eye.z / ray.z, eye.y - ray.y * eye.z / ray.z))
        };
        let places: Vec<_> = self.rays.iter().map(on_board).collect();
        let [columns, rows] = self.board.corners.map(|corners| corners as f64 + 1.0);
        let shade = |x: f64, y: f64| {
            let (column, row) = (x / self.board.square_m + columns / 2.0, y / self.board.square_m + rows / 2.0);
            let is_pattern = (0.0..columns).contains(&column) && (0.0..rows).contains(&row);
            match is_pattern && (column as u32 + row as u32).is_multiple_of(2) {
                true => 30.0,
                _ if x.abs() < self.size_m[0] / 2.0 && y.abs() < self.size_m[1] / 2.0 => 220.0,
                _ => 100.0,
            }
        };
        let (width, mut image) = (self.camera.width, Image::filled(self.camera.width, self.camera.height, [100; 3]));
        for (index, pixel) in image.pixels.iter_mut().enumerate() {
            let at = index + index / width;
            let (Some(a), Some(b), Some(c)) = (places[at], places[at + 1], places[at + width + 1]) else { continue };
            if a.0.abs().max(a.1.abs()) < self.size_m[0] {
                // A lattice in which no two samples share a row or a column.
                let sample = |n: u32| {
                    let (u, v) = ((f64::from(n) + 0.5) / 13.0, (f64::from(n * 5 % 13) + 0.5) / 13.0);
                    shade(a.0 + u * (b.0 - a.0) + v * (c.0 - a.0), a.1 + u * (b.1 - a.1) + v * (c.1 - a.1))
                };
                *pixel = [((0..13).map(sample).sum::<f64>() / 13.0 + self.noise.normal(2.0)) as u8; 3];
            }
        }
        image
    }

    /// The whole room: walls, a panel of the board's own size, a cabinet, and someone behind the board on its stand.
    pub fn cloud(&mut self, lidar_from_board: &Pose) -> Vec<Vec3> {
        let thing = |low: [f64; 3], high: [f64; 3]| Solid::between(Surface::Thing, low, high);
        let (at, [long_m, wide_m]) = (lidar_from_board.translation.vector, self.size_m);
        let behind = at + lidar_from_board.rotation * Vec3::z() * 0.06;
        let world = World::new(vec![
            Solid {
                world_from_solid: lidar_from_board * Pose::translation(0.0, 0.0, 0.002),
                ..thing([0.0; 3], [long_m, wide_m, 0.004])
            },
            thing([behind.x, behind.y - 0.02, Self::FLOOR_M], [behind.x + 0.04, behind.y + 0.02, behind.z - 0.1]),
            thing([at.x + 0.55, at.y - 0.1, Self::FLOOR_M], [at.x + 0.8, at.y + 0.4, 0.5]),
            thing([-0.5, 2.5, -0.4], [long_m - 0.5, 2.52, wide_m - 0.4]),
            thing([-3.0, -2.0, Self::FLOOR_M], [-2.4, -1.1, 0.3]),
            thing([-9.0, -9.0, -1.4], [9.0, 9.0, Self::FLOOR_M]),
            thing([7.5, -9.0, -2.0], [7.6, 9.0, 3.0]),
            thing([-4.1, -9.0, -2.0], [-4.0, 9.0, 3.0]),
            thing([-9.0, 4.0, -2.0], [9.0, 4.1, 3.0]),
            thing([-9.0, -4.1, -2.0], [9.0, -4.0, 3.0]),
        ]);
        let mut points = Vec::new();
        for elevation_deg in &self.elevations_deg {
            let phase = self.noise.0.f64();
            for step in 0..1800 {
                let (pitch, yaw) = (-elevation_deg.to_radians(), (0.2 * (f64::from(step) + phase)).to_radians());
                let ray = Rotation::from_euler_angles(0.0, pitch, yaw) * Vec3::x();
                let hit = world.cast(&Vec3::zeros(), &ray, 100.0, 0.0);
                points.extend(hit.map(|hit| ray * (f64::from(hit.range_m) + self.noise.normal(self.range_noise_m))));
            }
        }
        points
    }

    /// Saves `camera.toml`, and `photoN.png` and `vlp16_00N.pcd` for each pose.
    pub fn record(&mut self, poses: &[Pose], folder: &Path) {
        std::fs::write(folder.join("camera.toml"), intrinsics_toml(&self.camera).unwrap()).unwrap();
        for (index, pose) in poses.iter().enumerate() {
            self.photo(pose).save_png(&folder.join(format!("photo{index}.png"))).unwrap();
            let points = self.cloud(pose);
            write_cloud(&folder.join(format!("vlp16_{index:03}.pcd")), &CloudLayout::default(), |sink| {
                points.iter().try_for_each(|&at| sink(&CloudPoint { xyz_m: at.into(), ..CloudPoint::default() }))
            })
            .unwrap();
        }
    }
}

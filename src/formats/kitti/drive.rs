//! The clouds and the INS solutions of a KITTI folder.

use std::f32::consts::TAU;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::calibration::Calibration;
use super::times::timed_files;
use super::{MOST_NUMBER_BYTES, PERIOD_S, numbers};
use crate::formats::{files_in, read_cloud, read_text};
use crate::geometry::{Geodetic, Points, Pose, Rotation, Stamp, Vec3};
use crate::sensors::{Attitude, InsSolution};

const INS_CALIBRATION: &str = "calib_imu_to_velo.txt";
/// Where the data set's car has its LiDAR, and where that has the INS.
const LIDAR_M: [f64; 3] = [0.76, 0.0, 1.73];
const INS_FROM_LIDAR_M: [f64; 3] = [-0.81, 0.32, -0.80];

pub struct KittiDrive {
    /// Each with the time at which the LiDAR faced forward.
    pub clouds: Vec<(Stamp, PathBuf)>,
    pub solutions: Vec<(Stamp, PathBuf)>,
    pub body_from_lidar: Pose,
    pub body_from_ins: Pose,
    /// A raw drive's clouds still have the vehicle's motion in them; an odometry sequence's do not.
    is_raw: bool,
}

impl KittiDrive {
    /// `None` if the folder has no clouds.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let layouts =
            [("velodyne_points/data", "velodyne_points/timestamps.txt"), ("velodyne", "times.txt"), ("", "times.txt")];
        let Some((data, times)) = layouts.into_iter().find(|(data, _)| !files_in(&folder.join(data), "bin").is_empty())
        else {
            return Ok(None);
        };
        let oxts_times = folder.join("oxts/timestamps.txt");
        let oxts = if oxts_times.is_file() { files_in(&folder.join("oxts/data"), "txt") } else { Vec::new() };
        let lidar_from_ins = match Calibration::find(folder, INS_CALIBRATION) {
            Some(_) => Calibration::read(folder, INS_CALIBRATION)?.pose()?,
            None => Pose::from(INS_FROM_LIDAR_M),
        };
        let body_from_lidar = Pose::from(LIDAR_M);
        Ok(Some(Self {
            clouds: timed_files(files_in(&folder.join(data), "bin"), &folder.join(times))?,
            solutions: timed_files(oxts, &oxts_times)?,
            body_from_lidar,
            body_from_ins: body_from_lidar * lidar_from_ins,
            is_raw: data == layouts[0].0,
        }))
    }

    /// How long a cloud took to measure.
    pub fn sweep_s(&self) -> f64 {
        if self.is_raw { PERIOD_S } else { 0.0 }
    }

    /// The LiDAR turns clockwise from the back, which gives each point its time.
    pub fn read_cloud(&self, path: &Path, points: &mut Points) -> Result<()> {
        read_cloud(path, points)?;
        for ((t_s, x), y) in points.t_s.iter_mut().zip(&points.x).zip(&points.y) {
            *t_s = (self.sweep_s() as f32 * (0.5 - y.atan2(*x) / TAU)).max(0.0);
        }
        Ok(())
    }

    pub fn read_solution(path: &Path) -> Result<InsSolution> {
        let values = numbers(&read_text(path, MOST_NUMBER_BYTES)?);
        let Some(&[lat_deg, lon_deg, height_m, roll, pitch, yaw, north, east, _, _, up, .., sigma_m]) =
            values.get(..24)
        else {
            bail!("{} is not a line of 30 OXTS numbers", path.display());
        };
        Ok(InsSolution {
            usable: true,
            status: "oxts",
            position: Geodetic { lat_deg, lon_deg, height_m },
            is_height_above_sea: true,
            position_sigma_m: Some(Vec3::repeat(sigma_m)),
            velocity_enu_mps: Some(Vec3::new(east, north, up)),
            attitude: Some(Attitude {
                enu_from_sensor: Rotation::from_euler_angles(roll, pitch, yaw),
                sigma_rad: None,
            }),
        })
    }
}

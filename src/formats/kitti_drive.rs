//! KITTI folders: a synchronised raw drive, an odometry sequence, or `.bin` clouds alone.

use std::f32::consts::TAU;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use chrono::NaiveDateTime;
use nalgebra::Matrix3;

use super::{files_in, read_cloud, read_text};
use crate::geometry::{Geodetic, Points, Pose, Rotation, Stamp, Vec3, pose_from};
use crate::sensors::{Attitude, InsSolution};

const MOST_TEXT_BYTES: u64 = 50_000_000;
const PERIOD_S: f64 = 0.1;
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
        let calibration = ["", ".."].map(|up| folder.join(up).join("calib_imu_to_velo.txt"));
        let lidar_from_ins = calibration.iter().find(|path| path.is_file()).map(|path| read_calibration(path));
        let body_from_lidar = Pose::from(LIDAR_M);
        Ok(Some(Self {
            clouds: timed_files(files_in(&folder.join(data), "bin"), &folder.join(times))?,
            solutions: timed_files(oxts, &oxts_times)?,
            body_from_lidar,
            body_from_ins: body_from_lidar * lidar_from_ins.transpose()?.unwrap_or(Pose::from(INS_FROM_LIDAR_M)),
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
        let values = numbers(&read_text(path, MOST_TEXT_BYTES)?);
        let Some(&[lat_deg, lon_deg, height_m, roll, pitch, yaw, north, east, _, _, up, .., sigma_m]) =
            values.get(..24)
        else {
            return Err(anyhow!("{} is not a line of 30 OXTS numbers", path.display()));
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

pub(super) fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().map_while(|word| word.parse().ok()).collect()
}

/// Gives file number n the time on line n + 1; without a list of times, they come at 10 Hz.
pub fn timed_files(files: Vec<PathBuf>, list: &Path) -> Result<Vec<(Stamp, PathBuf)>> {
    let text = list.is_file().then(|| read_text(list, MOST_TEXT_BYTES)).transpose()?;
    let lines: Option<Vec<_>> = text.as_ref().map(|text| text.lines().map(str::trim).collect());
    let timed = |(place, path): (usize, PathBuf)| {
        let Some(lines) = &lines else { return Ok((Stamp::from_s(PERIOD_S * place as f64), path)) };
        let number = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok()).unwrap_or(place);
        let time = lines.get(number).and_then(|line| time(line)).with_context(|| {
            let (list, line, path) = (list.display(), number.saturating_add(1), path.display());
            format!("{list}:{line}: no time for {path}; write seconds, or 2011-09-26 13:04:41.65")
        })?;
        Ok((time, path))
    };
    files.into_iter().enumerate().map(timed).collect()
}

fn time(line: &str) -> Option<Stamp> {
    match NaiveDateTime::parse_from_str(line, "%Y-%m-%d %H:%M:%S%.f") {
        Ok(time) => time.and_utc().timestamp_nanos_opt().map(Stamp),
        Err(_) => line.parse().ok().filter(|seconds| (0.0..4e9).contains(seconds)).map(Stamp::from_s),
    }
}

fn read_calibration(path: &Path) -> Result<Pose> {
    let text = read_text(path, MOST_TEXT_BYTES)?;
    let row = |key: &str| text.lines().find_map(|line| line.trim().strip_prefix(key)).map(numbers).unwrap_or_default();
    let (turn, shift) = (row("R:"), row("T:"));
    if turn.len() != 9 || shift.len() != 3 || !turn.iter().chain(&shift).all(|value| value.abs() < 20.0) {
        return Err(anyhow!("{} needs a line `R:` of nine numbers and a line `T:` of three", path.display()));
    }
    let rotation = nalgebra::Rotation3::from_matrix_unchecked(Matrix3::from_row_slice(&turn));
    Ok(pose_from(Vec3::from_row_slice(&shift), Rotation::new_normalize(*Rotation::from(rotation).quaternion())))
}

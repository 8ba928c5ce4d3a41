//! The left colour camera of a KITTI folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nalgebra::{Matrix3, Rotation3};

use super::kitti_drive::{numbers, timed_files};
use super::{files_in, read_text};
use crate::camera::{Intrinsics, Lens};
use crate::geometry::{Pose, Rotation, Stamp, Vec3, pose_from};

const MOST_BYTES: u64 = 1_000_000;

pub struct KittiCamera {
    pub intrinsics: Intrinsics,
    pub lidar_from_optical: Pose,
    pub images: Vec<(Stamp, PathBuf)>,
}

/// A line of a calibration file, which is in the drive's folder or in the day's above it.
fn row<const N: usize>(folder: &Path, file: &str, key: &str) -> Result<[f64; N]> {
    let above = folder.join("..").join(file);
    let path = if above.is_file() && !folder.join(file).is_file() { above } else { folder.join(file) };
    let values = read_text(&path, MOST_BYTES)?.lines().find_map(|line| line.trim().strip_prefix(key).map(numbers));
    let values = values.filter(|values| values.iter().all(|value| value.is_finite()));
    values
        .and_then(|values| values.try_into().ok())
        .with_context(|| format!("{} needs a line `{key}` of {N} numbers", path.display()))
}

fn rigid(turn: [f64; 9], shift: [f64; 3]) -> Pose {
    let rotation = Rotation::from(Rotation3::from_matrix_unchecked(Matrix3::from_row_slice(&turn)));
    pose_from(shift.into(), Rotation::new_normalize(*rotation.quaternion()))
}

impl KittiCamera {
    /// `None` if the folder has no colour images.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let (raw, odometry) =
            (files_in(&folder.join("image_02/data"), "png"), files_in(&folder.join("image_2"), "png"));
        let (images, projection, rectified_from_lidar) = if !raw.is_empty() {
            let (cameras, lidar) = ("calib_cam_to_cam.txt", "calib_velo_to_cam.txt");
            let rectified = rigid(row(folder, cameras, "R_rect_00:")?, [0.0; 3])
                * rigid(row(folder, lidar, "R:")?, row(folder, lidar, "T:")?);
            (timed_files(raw, &folder.join("image_02/timestamps.txt"))?, row(folder, cameras, "P_rect_02:")?, rectified)
        } else if !odometry.is_empty() {
            let [a, b, c, x, d, e, f, y, g, h, i, z] = row(folder, "calib.txt", "Tr:")?;
            let rectified = rigid([a, b, c, d, e, f, g, h, i], [x, y, z]);
            (timed_files(odometry, &folder.join("times.txt"))?, row(folder, "calib.txt", "P2:")?, rectified)
        } else {
            return Ok(None);
        };
        let [fx, _, cx, x, _, fy, cy, y, _, _, _, z] = projection;
        // The projection's last column is the offset from the first camera, in pixels times metres.
        let offset = Vec3::new((x - cx * z) / fx, (y - cy * z) / fy, z);
        Ok(Some(Self {
            intrinsics: Intrinsics { fy, cx, cy, ..Intrinsics::ideal(Lens::Pinhole, 0, 0, fx) },
            lidar_from_optical: (Pose::from(offset) * rectified_from_lidar).inverse(),
            images,
        }))
    }
}

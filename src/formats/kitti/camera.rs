//! The left colour camera of a KITTI folder.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::calibration::Calibration;
use super::times::timed_files;
use crate::camera::{Intrinsics, Lens};
use crate::formats::files_in;
use crate::formats::intrinsics::MOST_PIXELS;
use crate::geometry::{Pose, Stamp, Vec3};

pub struct KittiCamera {
    pub intrinsics: Intrinsics,
    pub lidar_from_optical: Pose,
    pub images: Vec<(Stamp, PathBuf)>,
}

impl KittiCamera {
    /// `None` if the folder has no colour images.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let (raw, odometry) =
            (files_in(&folder.join("image_02/data"), "png"), files_in(&folder.join("image_2"), "png"));
        let (images, cameras, key, rectified_from_lidar) = if !raw.is_empty() {
            let cameras = Calibration::read(folder, "calib_cam_to_cam.txt")?;
            let rectified = cameras.rigid(cameras.row("R_rect_00:")?, [0.0; 3])?
                * Calibration::read(folder, "calib_velo_to_cam.txt")?.pose()?;
            (timed_files(raw, &folder.join("image_02/timestamps.txt"))?, cameras, "P_rect_02:", rectified)
        } else if !odometry.is_empty() {
            let cameras = Calibration::read(folder, "calib.txt")?;
            let [a, b, c, x, d, e, f, y, g, h, i, z] = cameras.row("Tr:")?;
            let rectified = cameras.rigid([a, b, c, d, e, f, g, h, i], [x, y, z])?;
            (timed_files(odometry, &folder.join("times.txt"))?, cameras, "P2:", rectified)
        } else {
            return Ok(None);
        };
        let projection = cameras.row(key)?;
        let [fx, _, cx, x, _, fy, cy, y, _, _, _, z] = projection;
        let is_in_pixels = fx.min(fy) >= 1.0 && projection.iter().all(|value| value.abs() < MOST_PIXELS);
        ensure!(is_in_pixels, "{}: `{key}` is not a projection in pixels", cameras.path.display());
        // The projection's last column is the offset from the first camera, in pixels times metres.
        let offset = Vec3::new((x - cx * z) / fx, (y - cy * z) / fy, z);
        Ok(Some(Self {
            intrinsics: Intrinsics { fy, cx, cy, ..Intrinsics::ideal(Lens::Pinhole, 0, 0, fx) },
            lidar_from_optical: (Pose::from(offset) * rectified_from_lidar).inverse(),
            images,
        }))
    }
}

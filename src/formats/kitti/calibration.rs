//! KITTI's calibration files: a line for each matrix, after its name.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nalgebra::{Matrix3, Rotation3};

use super::{MOST_NUMBER_BYTES, numbers};
use crate::formats::read_text;
use crate::geometry::{Pose, Rotation, pose_from};

/// Sensors on one vehicle are no farther apart.
const FARTHEST_M: f64 = 15.0;
/// Allows for matrices that are printed with three decimals.
const ROTATION_TOLERANCE: f64 = 0.01;

pub struct Calibration {
    pub path: PathBuf,
    text: String,
}

impl Calibration {
    /// A file is in the drive's folder, or in the day's above it.
    pub fn find(folder: &Path, name: &str) -> Option<PathBuf> {
        [folder.join(name), folder.join("..").join(name)].into_iter().find(|path| path.is_file())
    }

    pub fn read(folder: &Path, name: &str) -> Result<Self> {
        let path = Self::find(folder, name).unwrap_or(folder.join(name));
        Ok(Self { text: read_text(&path, MOST_NUMBER_BYTES)?, path })
    }

    pub fn row<const N: usize>(&self, key: &str) -> Result<[f64; N]> {
        let values = self.text.lines().find_map(|line| line.trim().strip_prefix(key).map(numbers));
        values
            .and_then(|values| values.try_into().ok())
            .with_context(|| format!("{} needs a line `{key}` of {N} numbers", self.path.display()))
    }

    /// From a rotation, row by row, and a shift.
    pub fn rigid(&self, turn: [f64; 9], shift_m: [f64; 3]) -> Result<Pose> {
        let (turn, path) = (Matrix3::from_row_slice(&turn), self.path.display());
        let skew = (turn * turn.transpose() - Matrix3::identity()).norm();
        ensure!(skew < ROTATION_TOLERANCE && turn.determinant() > 0.0, "{path}: a matrix is not a rotation");
        ensure!(shift_m.iter().all(|along_m| along_m.abs() < FARTHEST_M), "{path}: a shift is not in metres");
        let rotation = Rotation::from(Rotation3::from_matrix_unchecked(turn));
        Ok(pose_from(shift_m.into(), Rotation::new_normalize(*rotation.quaternion())))
    }

    /// That of a file with the lines `R:` and `T:`.
    pub fn pose(&self) -> Result<Pose> {
        self.rigid(self.row("R:")?, self.row("T:")?)
    }
}

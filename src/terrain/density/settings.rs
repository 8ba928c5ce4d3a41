//! The settings of the density filter, and the published rules for its radius and count.

use std::f64::consts::PI;

use crate::setting::{choice, settings};

choice! {
    /// When returns have piled up enough to be a boundary.
    pub enum DensityMode {
        /// Counts scans instead of points, so that speed, range and side do not matter.
        Scans = "scans",
        /// `min_neighbours` within `radius_m`.
        Static = "static",
        /// Fewer neighbours within `radius_m` as the speed rises.
        FixedRadius = "fixed-radius",
        /// A radius, and a count, that grow with the speed.
        VariableRadius = "variable-radius",
    }
}

settings! {
    /// Road boundaries from a low LiDAR whose layers graze the road.
    pub struct DensitySettings {
        /// Whether they are found.
        enabled: bool = false;
        /// When returns have piled up enough: after two `scans`, or by the published rules for neighbours.
        mode: DensityMode = DensityMode::Scans, live;
        /// Whether returns must also lie on a step up or down from the road. Without it, density alone decides.
        check_shape: bool = true, live;
        /// The side of the voxels to whose centroids the returns are thinned.
        voxel_m: f64 = 0.05, range(0.02, 0.2);
        /// How near a neighbour is, in the modes `static` and `fixed-radius`.
        radius_m: f64 = 0.2, range(0.05, 1), live;
        /// How many neighbours a centroid needs, in the mode `static`.
        min_neighbours: usize = 15, range(1, 1000), live;
        /// The LiDAR's scans a second, for the mode `variable-radius`.
        scan_hz: f64 = 50.0, range(5, 200), live;
        /// How many layers are used, counted from the lowest. The published filter uses 3.
        layers: u8 = 4, range(1, 128), live;
        /// The nearest and the farthest return that may mark a boundary.
        crop_m: [f64; 2] = [1.0, 35.0], range(0, 50), live;
        /// How far behind the body origin boundaries are remembered.
        behind_m: f64 = 10.0, range(0, 50), live;
    }
}

impl DensitySettings {
    /// The key that does not go with the others, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if self.crop_m[0] >= self.crop_m[1] {
            return Err(("density.crop_m", "give the nearest range first, such as [1, 35]"));
        }
        if !self.check_shape && self.mode == DensityMode::Scans {
            return Err(("density.check_shape", "the mode `scans` needs it; choose another density.mode"));
        }
        Ok(())
    }

    /// The radius, and how many neighbours must lie within it; `None` in the mode that counts scans.
    pub fn rule(&self, speed_mps: f64) -> Option<(f64, usize)> {
        match self.mode {
            DensityMode::Scans => None,
            DensityMode::Static => Some((self.radius_m, self.min_neighbours)),
            DensityMode::FixedRadius => {
                Some((self.radius_m, (1513.0 / speed_mps * PI * self.radius_m.powi(2)).clamp(6.0, 42.0) as usize))
            }
            DensityMode::VariableRadius => {
                let radius_m = (speed_mps / self.scan_hz + speed_mps / 350.0).clamp(0.09, 2.0);
                Some((radius_m, ((87.5 * radius_m) as usize).max(6)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rules_are_the_published_ones() {
        let rule = |mode, speed_mps| DensitySettings { mode, ..Default::default() }.rule(speed_mps).unwrap();
        assert_eq!(rule(DensityMode::Static, 9.0), (0.2, 15));
        assert_eq!([0.0, 10.0, 40.0].map(|speed| rule(DensityMode::FixedRadius, speed).1), [42, 19, 6]);
        assert_eq!(rule(DensityMode::VariableRadius, 0.0), (0.09, 7));
        let (radius_m, count) = rule(DensityMode::VariableRadius, 14.2);
        assert!((radius_m - 0.3246).abs() < 1e-4 && count == 28);
    }
}

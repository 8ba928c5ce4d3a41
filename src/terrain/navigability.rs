//! How navigable a trajectory is: the vehicle's body is laid over the cells that it would sweep.

use super::{FULL_ACCESSIBILITY, TerrainGrid};
use crate::geometry::Vehicle;
use crate::protocol::{Class, Grid};

/// Far longer than any grid is wide; it bounds the work that a command can ask for.
const LONGEST_M: f64 = 500.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub struct Navigability {
    pub length_m: f32,
    /// How far the vehicle can go before it sweeps a cell that is not drivable.
    pub clear_m: f32,
    /// The share of the swept cells that are drivable and accessible.
    pub navigable_share: f32,
    pub unknown_share: f32,
    /// Of the swept cells that have one; NaN if none has.
    pub mean_accessibility: f32,
    pub least_accessibility: f32,
}

impl Navigability {
    /// `points_m` is the track of the body origin in the grid's frame. Cells under the vehicle now are left out.
    pub fn of(
        points_m: &[[f64; 2]],
        grid: &TerrainGrid,
        vehicle: &Vehicle,
        accessible_above: f64,
    ) -> Result<Self, String> {
        let legs: Vec<_> = points_m
            .windows(2)
            .map(|pair| [pair[0], pair[1]].map(nalgebra::Vector2::from))
            .filter(|[a, b]| a != b)
            .collect();
        let length_m: f64 = legs.iter().map(|[a, b]| (b - a).norm()).sum();
        if !(length_m > 0.0 && length_m <= LONGEST_M) {
            return Err(format!(
                "a trajectory needs two or more different points, and may be up to {LONGEST_M} m long"
            ));
        }
        let (step_m, along_m) =
            (grid.window.cell_m[0] / 2.0, -vehicle.rear_overhang_m..=vehicle.length_m - vehicle.rear_overhang_m);
        let spread = |from_m: f64, to_m: f64| {
            let parts = ((to_m - from_m) / step_m).ceil();
            (0..=parts as u32).map(move |part| from_m + (to_m - from_m) * f64::from(part) / parts)
        };
        let (mut result, mut swept, mut start_m) = (Self::default(), std::collections::BTreeSet::new(), 0.0);
        let (mut clear_m, mut rated) = (length_m, Vec::new());
        for [from, to] in legs {
            let (ahead, leg_m) = ((to - from).normalize(), (to - from).norm());
            for x_m in spread(*along_m.start(), leg_m + along_m.end()) {
                for y_m in spread(-vehicle.width_m / 2.0, vehicle.width_m / 2.0) {
                    let at_m = [from.x + ahead.x * x_m - ahead.y * y_m, from.y + ahead.y * x_m + ahead.x * y_m];
                    let in_body = grid
                        .frame_from_body
                        .inverse_transform_point(&[at_m[0], at_m[1], grid.frame_from_body.translation.z].into());
                    let is_under =
                        along_m.contains(&(in_body.x * 0.999)) && in_body.y.abs() <= vehicle.width_m / 2.0 + 1e-6;
                    if is_under || !swept.insert(at_m.map(|metres| (metres / grid.window.cell_m[0]).floor() as i64)) {
                        continue;
                    }
                    let cell = grid.window.index_at(at_m);
                    let class = cell.map_or(Class::Unknown, |cell| grid.class[cell]);
                    let value =
                        cell.map(|cell| grid.accessibility[cell]).filter(|&value| value != Grid::NO_ACCESSIBILITY);
                    let value = value.map(|value| f32::from(value) / FULL_ACCESSIBILITY);
                    if class != Class::Drivable {
                        clear_m = clear_m.min(start_m + (x_m - along_m.end()).max(0.0));
                    }
                    result.navigable_share += f32::from(
                        class == Class::Drivable && value.is_none_or(|value| f64::from(value) > accessible_above),
                    );
                    result.unknown_share += f32::from(class == Class::Unknown);
                    rated.extend(value);
                }
            }
            start_m += leg_m;
        }
        let cells = swept.len().max(1) as f32;
        Ok(Self {
            length_m: length_m as f32,
            clear_m: clear_m as f32,
            navigable_share: result.navigable_share / cells,
            unknown_share: result.unknown_share / cells,
            mean_accessibility: rated.iter().sum::<f32>() / rated.len() as f32,
            least_accessibility: rated.into_iter().fold(f32::NAN, f32::min),
        })
    }

    /// In the order of a reply's `values`.
    pub fn values(&self) -> Vec<f32> {
        vec![
            self.length_m,
            self.clear_m,
            self.navigable_share,
            self.unknown_share,
            self.mean_accessibility,
            self.least_accessibility,
        ]
    }
}

impl std::fmt::Display for Navigability {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "clear for {:.1} of {:.1} m; ", self.clear_m, self.length_m)?;
        write!(
            f,
            "{:.0}% of the swept cells navigable, {:.0}% unknown; ",
            100.0 * self.navigable_share,
            100.0 * self.unknown_share
        )?;
        write!(f, "accessibility {:.2} on average, {:.2} at least", self.mean_accessibility, self.least_accessibility)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::GridWindow;

    #[test]
    fn the_whole_body_counts_and_unknown_is_not_clear() {
        let mut grid = TerrainGrid::unknown(GridWindow::covering(20.0, [0.2; 2]));
        grid.class.fill(Class::Drivable);
        grid.accessibility.fill(254);
        let post = grid.window.index_at([10.1, 0.7]).unwrap();
        (grid.class[post], grid.accessibility[post]) = (Class::Obstacle, 0);
        let judge = |points_m: &[[f64; 2]]| Navigability::of(points_m, &grid, &Vehicle::default(), 0.25);

        let at_the_post = judge(&[[0.0, 0.0], [12.0, 0.0]]).unwrap();
        assert!(
            (at_the_post.clear_m - (10.0 - 3.4)).abs() < 0.11 && at_the_post.least_accessibility == 0.0,
            "{at_the_post}"
        );
        let beside_it = judge(&[[0.0, -0.4], [12.0, -0.4]]).unwrap();
        assert_eq!((beside_it.clear_m, beside_it.navigable_share), (12.0, 1.0));
        let off_the_map = judge(&[[0.0, -0.4], [60.0, -0.4]]).unwrap();
        assert!(off_the_map.clear_m < 22.0 && off_the_map.unknown_share > 0.5);
        assert!(judge(&[[0.0, 0.0], [f64::NAN, 0.0]]).is_err() && judge(&[[1.0, 1.0]]).is_err());
    }
}

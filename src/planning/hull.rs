//! The vehicle's shape, and the voxels that it touches.

use super::Waypoint;
use crate::geometry::{Vec3, Vehicle, VehicleKind};
use crate::occupancy::{Bits, Voxel, VoxelGrid};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hull {
    Ball {
        radius_m: f64,
    },
    /// An upright cylinder, so that the heading does not matter.
    Drum {
        radius_m: f64,
        half_height_m: f64,
    },
    /// A footprint on a grid that is one voxel high.
    Slab {
        tail_m: f64,
        nose_m: f64,
        half_width_m: f64,
    },
}

impl Hull {
    pub fn of(vehicle: &Vehicle) -> Self {
        let Vehicle { length_m, width_m, height_m, rear_overhang_m: tail_m, .. } = *vehicle;
        match vehicle.kind {
            VehicleKind::Drone => Self::Drum { radius_m: length_m.max(width_m) / 2.0, half_height_m: height_m / 2.0 },
            _ => Self::Slab { tail_m, nose_m: length_m - tail_m, half_width_m: width_m / 2.0 },
        }
    }

    pub fn grown(self, by_m: f64) -> Self {
        match self {
            Self::Ball { radius_m } => Self::Ball { radius_m: radius_m + by_m },
            Self::Drum { radius_m, half_height_m } => {
                Self::Drum { radius_m: radius_m + by_m, half_height_m: half_height_m + by_m }
            }
            Self::Slab { tail_m, nose_m, half_width_m } => {
                Self::Slab { tail_m: tail_m + by_m, nose_m: nose_m + by_m, half_width_m: half_width_m + by_m }
            }
        }
    }

    /// How far it reaches from the body origin, level.
    pub fn reach_m(self) -> f64 {
        match self {
            Self::Ball { radius_m } | Self::Drum { radius_m, .. } => radius_m,
            Self::Slab { tail_m, nose_m, half_width_m } => tail_m.max(nose_m).hypot(half_width_m),
        }
    }

    /// The radius of its section, or of the circle that fits a footprint's width, at a height from its middle.
    fn radius_m(self, height_m: f64) -> Option<f64> {
        match self {
            Self::Ball { radius_m } => {
                (height_m < radius_m).then(|| (radius_m * radius_m - height_m * height_m).sqrt())
            }
            Self::Drum { radius_m, half_height_m } => (height_m < half_height_m).then_some(radius_m),
            Self::Slab { half_width_m, .. } => (height_m == 0.0).then_some(half_width_m),
        }
    }

    pub fn contains(self, in_body_m: &Vec3) -> bool {
        match self {
            Self::Slab { tail_m, nose_m, half_width_m } => {
                (-tail_m..=nose_m).contains(&in_body_m.x) && in_body_m.y.abs() <= half_width_m
            }
            _ => self.radius_m(in_body_m.z.abs()).is_some_and(|radius_m| in_body_m.xy().norm() <= radius_m),
        }
    }

    /// Whether `test` holds for any run, of up to 64 voxels along x, that the hull touches at this pose.
    #[inline]
    pub fn any_run(self, grid: &VoxelGrid, pose: &Waypoint, mut test: impl FnMut(Voxel, i32) -> bool) -> bool {
        let (centre, voxel_m) = (grid.to_voxels(&pose.at_m), grid.voxel_m);
        let mut row = |[low, high]: [f64; 2], y: i32, z: i32| {
            let (first, last) = (floor(low), floor(high));
            (first..=last).step_by(64).any(|x| test([x, y, z], (last - x + 1).min(64)))
        };
        if let Self::Slab { tail_m, nose_m, half_width_m: side_m } = self {
            let (sin, cos) = pose.heading_rad.sin_cos();
            let corners = [[-tail_m, -side_m], [nose_m, -side_m], [nose_m, side_m], [-tail_m, side_m]]
                .map(|[x, y]| [centre.x + (cos * x - sin * y) / voxel_m, centre.y + (sin * x + cos * y) / voxel_m]);
            return any_span(corners, |span, y| row(span, y, 0));
        }

        let gap = |voxel: i32, centre: f64| (f64::from(voxel) - centre).max(centre - f64::from(voxel + 1)).max(0.0);
        let across = |centre: f64, reach: f64| floor(centre - reach)..=floor(centre + reach);
        let tall_m = if let Self::Drum { half_height_m, .. } = self { half_height_m } else { self.reach_m() };
        across(centre.z, tall_m / voxel_m).any(|z| {
            let Some(radius) = self.radius_m(gap(z, centre.z) * voxel_m).map(|radius_m| radius_m / voxel_m) else {
                return false;
            };
            across(centre.y, radius).any(|y| {
                let half = (radius * radius - gap(y, centre.y).powi(2)).max(0.0).sqrt();
                row([centre.x - half, centre.x + half], y, z)
            })
        })
    }

    pub fn touches(self, grid: &VoxelGrid, pose: &Waypoint) -> bool {
        self.any_run(grid, pose, |start, len| grid.occupied.run(start, len) != 0)
    }

    /// Sets in `out`, whose layers start at `first_z`, the occupied voxels and those from which the hull touches one:
    /// from anywhere in them if `is_strict`, or else from everywhere. `row` is scratch.
    pub fn spread(self, grid: &VoxelGrid, is_strict: bool, first_z: i32, out: &mut Bits, row: &mut Vec<u64>) {
        let gap_m = |voxels: i32| f64::from((voxels.abs() - i32::from(is_strict)).max(0)) * grid.voxel_m + 1e-9;
        let level_m = |dz: i32| if dz == 0 { 0.0 } else { gap_m(dz) };
        // How far along x it spreads into a row so far off, if at all.
        let along = |dy: i32, dz: i32| {
            let squared = self.radius_m(level_m(dz)).map_or(-1.0, |radius_m| radius_m * radius_m - gap_m(dy).powi(2));
            let spread =
                (squared > 0.0).then(|| (squared.sqrt() / grid.voxel_m - 1e-9) as usize + usize::from(is_strict));
            spread.or((dy == 0 && dz == 0).then_some(0))
        };
        let ([_, rows, layers], widest) = (grid.occupied.size(), along(0, 0).unwrap_or(0));
        let tallest = (0..layers).take_while(|&dz| along(0, dz).is_some()).count() as i32 - 1;
        let (words, side) = (grid.occupied.row(0, 0).len(), widest + 1);

        // First how far each row round a voxel is spread, and then room for a row at each spread.
        row.clear();
        row.extend(
            (0..=tallest).flat_map(|dz| (0..side as i32).map(move |dy| along(dy, dz).map_or(u64::MAX, |by| by as u64))),
        );
        let table = row.len();
        row.resize(table + side * words, 0);
        let (table, spreads) = row.split_at_mut(table);

        for (y, z) in
            (first_z - tallest..first_z + out.size()[2] + tallest).flat_map(|z| (0..rows).map(move |y| (y, z)))
        {
            let source = grid.occupied.row(y, z);
            if source.iter().all(|&word| word == 0) {
                continue;
            }
            // Each spread is the last, widened by a voxel to either side.
            spreads[..words].copy_from_slice(source);
            for at in words..side * words {
                let (word, index) = (spreads[at - words], at % words);
                let before = if index > 0 { spreads[at - words - 1] >> 63 } else { 0 };
                let after = if index + 1 < words { spreads[at - words + 1] << 63 } else { 0 };
                spreads[at] = word | word << 1 | word >> 1 | before | after;
            }
            for (dy, dz) in
                (-tallest..=tallest).flat_map(|dz| (-(widest as i32)..=widest as i32).map(move |dy| (dy, dz)))
            {
                let by = table[dz.unsigned_abs() as usize * side + dy.unsigned_abs() as usize];
                if by != u64::MAX {
                    let target = out.row_mut(y + dy, z + dz - first_z);
                    target.iter_mut().zip(&spreads[by as usize * words..]).for_each(|(word, spread)| *word |= spread);
                }
            }
        }
        out.trim();
    }
}

/// Whether `test` holds for any row that a convex figure touches, given the figure's least and greatest x in that row.
#[inline]
fn any_span(corners: [[f64; 2]; 4], mut test: impl FnMut([f64; 2], i32) -> bool) -> bool {
    let edges = [0, 1, 2, 3].map(|edge| {
        let (a, b) = (corners[edge], corners[(edge + 1) % 4]);
        let (low, high) = if a[1] < b[1] { (a, b) } else { (b, a) };
        (low, high[1], (high[0] - low[0]) / (high[1] - low[1]).max(1e-12))
    });
    let (bottom, top) = corners.iter().fold((f64::MAX, f64::MIN), |(low, high), [_, y]| (low.min(*y), high.max(*y)));
    (floor(bottom)..=floor(top)).any(|y| {
        let mut span = [f64::MAX, f64::MIN];
        for ([x0, y0], y1, slope) in edges {
            let (from, to) = (y0.max(f64::from(y)), y1.min(f64::from(y + 1)));
            if from <= to {
                let (a, b) = (x0 + (from - y0) * slope, x0 + (to - y0) * slope);
                span = [span[0].min(a.min(b)), span[1].max(a.max(b))];
            }
        }
        test(span, y)
    })
}

/// Without the library call that `f64::floor` is on plain x86-64.
#[inline(always)]
pub fn floor(value: f64) -> i32 {
    let whole = value as i32;
    whole.saturating_sub(i32::from(f64::from(whole) > value))
}

#[inline(always)]
pub fn voxel_at(place: &Vec3) -> Voxel {
    [floor(place.x), floor(place.y), floor(place.z)]
}

pub fn centre_of(voxel: Voxel) -> Vec3 {
    voxel.map(|along| f64::from(along) + 0.5).into()
}

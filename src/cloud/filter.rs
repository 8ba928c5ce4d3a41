//! Thins a cloud to the centroids of its voxels, then keeps those that have enough neighbours.
//!
//! One counting sort serves both steps. It puts the points into upright columns a radius wide. Within a column a small
//! table finds each point's voxel, and the centroids come out in column order, so that all neighbours of one lie in three
//! runs of memory.

use super::sparse_filter;
use crate::geometry::lanes::*;
use crate::geometry::{Points, Simd, vectorised};

/// The most columns, and the most voxels in one. Whole numbers up to this are exact in `f32`, with room for a half.
const MOST_CELLS: f32 = 4e6;
/// This many centroids on either side in memory are tried first, which settles most that are kept.
const NEARBY: usize = LANES;

#[derive(Clone, Copy, Debug)]
pub struct FilterRule {
    /// Points farther from the origin are dropped first.
    pub max_range_m: f32,
    pub voxel_m: f32,
    pub radius_m: f32,
    /// Not counting the centroid itself.
    pub min_neighbours: usize,
}

impl FilterRule {
    /// False for NaN.
    #[inline(always)]
    pub(super) fn admits(&self, [x, y, z]: [f32; 3]) -> bool {
        x * x + y * y + z * z <= self.limit_m2()
    }

    #[inline(always)]
    fn limit_m2(&self) -> f32 {
        (self.max_range_m * self.max_range_m).min(f32::MAX)
    }

    #[inline(always)]
    pub(super) fn voxel(&self, value_m: f32) -> f32 {
        (value_m * (1.0 / self.voxel_m)).floor()
    }
}

/// The columns that cover a cloud, with an empty one all round.
#[derive(Clone, Copy)]
struct Layout {
    first_voxel: [f32; 3],
    /// Voxels along a column's side.
    side: f32,
    per_row: usize,
    columns: usize,
    voxels_per_column: usize,
}

impl Layout {
    /// `None` if the cloud is empty, or too wide for tables.
    fn new([low_m, high_m]: [[f32; 3]; 2], rule: &FilterRule) -> Option<Self> {
        let side = (rule.radius_m / rule.voxel_m - 1e-5).ceil().max(1.0);
        let first_voxel = low_m.map(|value_m| rule.voxel(value_m));
        let span = [0, 1, 2].map(|axis| rule.voxel(high_m[axis]) - first_voxel[axis] + 1.0);
        let [per_row, rows] = [0, 1].map(|axis| (span[axis] / side).ceil() + 2.0);
        let (columns, voxels) = (per_row * rows, side * side * span[2]);
        [span[0], span[1], columns, voxels].iter().all(|count| (1.0..MOST_CELLS).contains(count)).then_some(Self {
            first_voxel,
            side,
            per_row: per_row as usize,
            columns: columns as usize,
            voxels_per_column: voxels as usize,
        })
    }
}

/// Buffers that serve one cloud after another.
pub struct CloudFilter {
    simd: Simd,
    /// Each point's column, and its voxel within that.
    column_of: Vec<u32>,
    voxel_of: Vec<u32>,
    /// Where each column starts: among the sorted points, and later among the centroids.
    starts: Vec<u32>,
    sorted: Vec<u32>,
    /// For each voxel of a column, the last column that had it and its centroid there.
    seen: Vec<[u32; 2]>,
    /// x, y, z and the count.
    sums: Vec<[f32; 4]>,
    centroid_column: Vec<u32>,
    /// With `NEARBY` NaNs before and after.
    centroids: [Vec<f32>; 3],
    is_kept: Vec<bool>,
    count: usize,
}

/// Makes room without clearing: the stale contents are never read.
fn grow<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        *buffer = vec![T::default(); len + len / 4];
    }
    &mut buffer[..len]
}

fn zeroed<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    let buffer = grow(buffer, len);
    buffer.fill(T::default());
    buffer
}

impl Default for CloudFilter {
    fn default() -> Self {
        let (column_of, voxel_of, starts, sorted, seen, sums, centroid_column, centroids, is_kept) = Default::default();
        let simd = Simd::detect();
        Self { simd, column_of, voxel_of, starts, sorted, seen, sums, centroid_column, centroids, is_kept, count: 0 }
    }
}

impl CloudFilter {
    /// Gives how many voxels there are, and how many of their centroids are kept.
    pub fn run(&mut self, points: &Points, rule: &FilterRule) -> (usize, usize) {
        let bounds_m = vectorised!(self.simd, |set| bounds(set, points, rule));
        if let Some(layout) = Layout::new(bounds_m, rule) {
            let admitted = self.sort(points, rule, &layout);
            self.thin(points, admitted, &layout);
            vectorised!(self.simd, |set| self.judge(set, rule, layout.per_row));
        } else {
            let judged = sparse_filter::run(points, rule);
            self.count = judged.len();
            self.is_kept = judged.iter().map(|&(_, is_kept)| is_kept).collect();
            let column =
                |axis: usize| [0.0; NEARBY].into_iter().chain(judged.iter().map(|(xyz, _)| xyz[axis])).collect();
            self.centroids = [0, 1, 2].map(column);
        }
        (self.count, self.is_kept[..self.count].iter().filter(|&&is_kept| is_kept).count())
    }

    /// The centroids that the last run kept.
    pub fn kept(&self) -> impl Iterator<Item = [f32; 3]> {
        let centroid = |index: usize| self.centroids.each_ref().map(|values| values[NEARBY + index]);
        (0..self.count).filter(|&index| self.is_kept[index]).map(centroid)
    }

    /// Gives how many points are admitted. The rest are sorted last.
    fn sort(&mut self, points: &Points, rule: &FilterRule, layout: &Layout) -> usize {
        let (column_of, voxel_of) = (grow(&mut self.column_of, points.len()), grow(&mut self.voxel_of, points.len()));
        vectorised!(self.simd, locate(points, *rule, *layout, column_of, voxel_of));
        let starts = zeroed(&mut self.starts, layout.columns + 1);
        column_of.iter().for_each(|&column| starts[column as usize] += 1);
        counts_to_starts(starts);
        let (admitted, sorted) = (starts[layout.columns], grow(&mut self.sorted, points.len()));
        for (point, &column) in column_of.iter().enumerate() {
            let next = &mut starts[column as usize];
            sorted[*next as usize] = point as u32;
            *next += 1;
        }
        admitted as usize
    }

    fn thin(&mut self, points: &Points, admitted: usize, layout: &Layout) {
        let (seen, sums) = (zeroed(&mut self.seen, layout.voxels_per_column), grow(&mut self.sums, admitted + 1));
        let (centroid_column, len) = (grow(&mut self.centroid_column, admitted), points.len());
        let (x, y, z) = (&points.x[..len], &points.y[..len], &points.z[..len]);
        let (column_of, voxel_of, mut count) = (&self.column_of[..len], &self.voxel_of[..len], 0);
        sums[0] = [0.0; 4];
        // Without a branch, since whether a voxel is new cannot be predicted.
        for point in self.sorted[..admitted].iter().map(|&point| point as usize) {
            let (column, entry) = (column_of[point], &mut seen[voxel_of[point] as usize]);
            let is_new = entry[0] != column;
            let centroid = std::hint::select_unpredictable(is_new, count as u32, entry[1]);
            *entry = [column, centroid];
            centroid_column[count] = column;
            count += usize::from(is_new);
            sums[count] = [0.0; 4];
            let (sum, term) = (&mut sums[centroid as usize], [x[point], y[point], z[point], 1.0]);
            *sum = [sum[0] + term[0], sum[1] + term[1], sum[2] + term[2], sum[3] + term[3]];
        }
        let starts = zeroed(&mut self.starts, layout.columns + 1);
        centroid_column[..count].iter().for_each(|&column| starts[column as usize] += 1);
        counts_to_starts(starts);
        let [x, y, z] = self.centroids.each_mut().map(|values| {
            let values = grow(values, count + 2 * NEARBY);
            values[..NEARBY].fill(f32::NAN);
            values[NEARBY + count..].fill(f32::NAN);
            &mut values[NEARBY..]
        });
        vectorised!(self.simd, divide(&sums[..count], x, y, z));
        self.count = count;
    }

    #[inline(always)]
    fn judge<S: Set>(&mut self, set: S, rule: &FilterRule, per_row: usize) {
        let padded = self.count + 2 * NEARBY;
        let [x, y, z] = &self.centroids;
        let search = Search { set, xyz: [&x[..padded], &y[..padded], &z[..padded]], limit_m2: rule.radius_m.powi(2) };
        let (is_kept, open, mut open_count) = (grow(&mut self.is_kept, self.count), &mut self.sorted[..], 0);
        for (index, is_kept) in is_kept.iter_mut().enumerate() {
            let own = NEARBY + index;
            let near = search.within(own, own - NEARBY).count_ones() + search.within(own, own).count_ones();
            *is_kept = near as usize > rule.min_neighbours;
            open[open_count] = index as u32;
            open_count += usize::from(!*is_kept);
        }
        // Centroids of one column share their runs, so the branches here repeat.
        for index in open[..open_count].iter().map(|&index| index as usize) {
            let (column, own) = (self.centroid_column[index] as usize, NEARBY + index);
            let run = |middle: usize| {
                (self.starts[middle - 1] as usize, (self.starts[middle + 2] - self.starts[middle - 1]) as usize)
            };
            let runs = [run(column - per_row), run(column), run(column + per_row)];
            if runs[0].1 + runs[1].1 + runs[2].1 <= rule.min_neighbours {
                continue;
            }
            let (longest, mut done, mut near) = (runs[0].1.max(runs[1].1).max(runs[2].1), 0, 0);
            while done < longest && near <= rule.min_neighbours {
                for (first, len) in runs {
                    let skipped = done.min(len);
                    let in_run = (1 << (len - skipped).min(LANES)) - 1;
                    near += (search.within(own, NEARBY + first + skipped) & in_run).count_ones() as usize;
                }
                done += LANES;
            }
            is_kept[index] = near > rule.min_neighbours;
        }
    }
}

struct Search<'a, S> {
    set: S,
    xyz: [&'a [f32]; 3],
    limit_m2: f32,
}

impl<S: Set> Search<'_, S> {
    /// A bit for each of the `LANES` centroids from `first` on that is within the radius of `own`.
    #[inline(always)]
    fn within(&self, own: usize, first: usize) -> u64 {
        let [x, y, z] = self.xyz;
        let dx = Floats::from_slice(self.set, &x[first..first + LANES]) - x[own];
        let dy = Floats::from_slice(self.set, &y[first..first + LANES]) - y[own];
        let dz = Floats::from_slice(self.set, &z[first..first + LANES]) - z[own];
        (dx * dx + dy * dy + dz * dz).simd_le(self.limit_m2).to_bitmask()
    }
}

fn counts_to_starts(counts: &mut [u32]) {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
}

/// The low and high corners of the admitted points.
#[inline(always)]
fn bounds<S: Set>(set: S, points: &Points, rule: &FilterRule) -> [[f32; 3]; 2] {
    let (mut low, mut high) = ([Floats::splat(set, f32::MAX); 3], [Floats::splat(set, f32::MIN); 3]);
    let columns = [&points.x, &points.y, &points.z].map(|values| values.as_chunks::<LANES>());
    let tails = columns.map(|(_, tail)| std::array::from_fn(|lane| tail.get(lane).copied().unwrap_or(f32::NAN)));
    for index in 0..=columns[0].0.len() {
        let mut xyz = low;
        for axis in 0..3 {
            xyz[axis] = Floats::from_slice(set, columns[axis].0.get(index).unwrap_or(&tails[axis]));
        }
        let is_admitted = (xyz[0] * xyz[0] + xyz[1] * xyz[1] + xyz[2] * xyz[2]).simd_le(rule.limit_m2());
        for axis in 0..3 {
            low[axis] = is_admitted.select(low[axis].min(xyz[axis]), low[axis]);
            high[axis] = is_admitted.select(high[axis].max(xyz[axis]), high[axis]);
        }
    }
    let low = low.map(|values| values.as_slice().iter().copied().fold(f32::MAX, f32::min));
    [low, high.map(|values| values.as_slice().iter().copied().fold(f32::MIN, f32::max))]
}

#[inline(always)]
fn locate(points: &Points, rule: FilterRule, layout: Layout, column_of: &mut [u32], voxel_of: &mut [u32]) {
    // Adding 2^23 leaves a whole number in the low bits. A cast would not vectorise.
    let whole = |value: f32| (value + 8_388_608.0).to_bits() & 0x7F_FFFF;
    let (Layout { first_voxel, side, .. }, per_row) = (layout, layout.per_row as f32);
    for ((((&x, &y), &z), column), voxel) in points.x.iter().zip(&points.y).zip(&points.z).zip(column_of).zip(voxel_of)
    {
        let (i, j, k) =
            (rule.voxel(x) - first_voxel[0], rule.voxel(y) - first_voxel[1], rule.voxel(z) - first_voxel[2]);
        let (across, along) = (((i + 0.5) * (1.0 / side)).floor(), ((j + 0.5) * (1.0 / side)).floor());
        *column =
            if rule.admits([x, y, z]) { whole((along + 1.0) * per_row + across + 1.0) } else { layout.columns as u32 };
        *voxel = whole((k * side + (j - along * side)) * side + (i - across * side));
    }
}

#[inline(always)]
fn divide(sums: &[[f32; 4]], x: &mut [f32], y: &mut [f32], z: &mut [f32]) {
    for (((sum, x), y), z) in sums.iter().zip(x).zip(y).zip(z) {
        (*x, *y, *z) = (sum[0] / sum[3], sum[1] / sum[3], sum[2] / sum[3]);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::geometry::Point;

    /// The rule as it is stated.
    fn by_definition(points: &Points, rule: &FilterRule) -> Vec<[u32; 3]> {
        let mut voxels = BTreeMap::<_, Vec<_>>::new();
        for xyz in (0..points.len()).map(|index| points.xyz(index)).filter(|&xyz| rule.admits(xyz)) {
            voxels.entry(xyz.map(|value| rule.voxel(value) as i64)).or_default().push(xyz);
        }
        let mean = |group: &Vec<[f32; 3]>| {
            [0, 1, 2].map(|axis| group.iter().map(|xyz| xyz[axis]).sum::<f32>() / group.len() as f32)
        };
        let centroids: Vec<_> = voxels.values().map(mean).collect();
        let is_near = |a: &[f32; 3], b: &[f32; 3]| {
            (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f32>() <= rule.radius_m.powi(2)
        };
        let is_dense =
            |own: &&[f32; 3]| centroids.iter().filter(|other| is_near(own, other)).count() > rule.min_neighbours;
        in_order(centroids.iter().filter(is_dense).copied())
    }

    fn in_order(points: impl Iterator<Item = [f32; 3]>) -> Vec<[u32; 3]> {
        let mut bits: Vec<_> = points.map(|xyz| xyz.map(f32::to_bits)).collect();
        bits.sort_unstable();
        bits
    }

    #[test]
    fn it_keeps_exactly_what_the_rule_says_however_wide_the_cloud() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut filters =
            Vec::from_iter(Simd::all().into_iter().map(|simd| CloudFilter { simd, ..CloudFilter::default() }));
        for (voxel_m, radius_m, min_neighbours, stray_m) in
            [(0.05, 0.2, 15, 3.0), (0.07, 0.3, 40, 1e7), (0.2, 0.15, 1, f32::NAN), (0.03, 0.1, 3, f32::INFINITY)]
        {
            let mut points = Points::default();
            points.push(Point { xyz: [stray_m, -stray_m, 0.0], ..Point::default() });
            for _ in 0..3000 {
                points.push(Point {
                    xyz: [2.0, 2.0, 0.5].map(|size| (rng.f32() - rng.f32()) * size),
                    ..Point::default()
                });
            }
            for max_range_m in [1.5, f32::INFINITY] {
                let rule = FilterRule { max_range_m, voxel_m, radius_m, min_neighbours };
                let expected = by_definition(&points, &rule);
                assert!((20..2900).contains(&expected.len()), "{}", expected.len());
                for filter in &mut filters {
                    assert_eq!(filter.run(&points, &rule).1, expected.len());
                    assert_eq!(in_order(filter.kept()), expected);
                    assert_eq!(filter.run(&Points::default(), &rule), (0, 0));
                }
            }
        }
    }
}

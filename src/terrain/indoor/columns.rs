//! What the indoor maps are drawn from: for each cell, a column of slabs with the box round the returns in each.
//!
//! A ray counts against a box only if it goes through it or close by, not whenever it crosses the cell. So a table's
//! leg or a wall stays, although most rays through its cell miss it.

use crate::geometry::lanes::set_bits;
use crate::geometry::{GridWindow, Stamp, Trail, Vec3};

const SLABS: usize = 32;
const SLAB_M: f32 = 0.125;
/// The slab whose middle is at the vehicle's wheels.
const FLOOR_SLAB: usize = 4;
/// Rays are recorded in this many slices of a slab.
const SLICES: u32 = 4;
/// Each sweep that hits a box adds `HIT` to its evidence. Each other takes off `THROUGH` for a ray through it, or 1 for
/// one close by.
const HIT: u8 = 4;
const MOST_EVIDENCE: u8 = 8;
const THROUGH: u8 = 4;
/// How far outside a box a ray is through it, and close by it: across and up.
const THROUGH_M: [f32; 2] = [0.01, 0.015];
const CLOSE_M: [f32; 2] = [0.06, 0.025];
const SKIM_M: f32 = 0.004;
/// The last part of a ray proves nothing: it may be grazing what it hits.
const SHORT_M: f32 = 0.25;
/// A ray that crosses a cell higher than this above the floor would pass over a child.
const WATCHED_HEIGHT_M: f32 = 1.0;

#[derive(Clone, Copy, Default)]
struct Slab {
    /// The box, in 255ths of the slab.
    low: [u8; 3],
    high: [u8; 3],
    evidence: u8,
    /// The least range of its returns.
    range_dm: u8,
    /// The sweep that last changed the evidence.
    sweep: u8,
}

/// What is known of a column.
#[derive(Clone, Copy, Default)]
pub struct Column {
    /// A bit for each slab that has a box, and for each slice that a ray has crossed.
    filled: u32,
    crossed: u128,
    /// Whether the floor is taken for granted: the vehicle stood here, or a level laser saw through.
    pub is_open: bool,
    /// When a ray last crossed it low enough to have met someone standing there, or the vehicle last stood on it.
    seen: Stamp,
    /// Whether it has since gone unseen for too long while it should have been in view. Then it is not free.
    pub is_stale: bool,
}

impl Column {
    pub fn renew(&mut self, time: Stamp) {
        (self.seen, self.is_stale) = (time, false);
    }
}

/// A box's low and high corners, from the window's corner in x and y, and in the frame in z.
pub type Bounds = [[f32; 3]; 2];

pub struct Columns {
    pub window: GridWindow,
    pub columns: Vec<Column>,
    slabs: Vec<[Slab; SLABS]>,
    /// The z of the lowest slab's bottom.
    base_m: f32,
    sweep: u8,
    time: Stamp,
}

/// A bit for each slice between two heights, which are in slabs.
fn slices(low: f32, high: f32) -> u128 {
    let [low, high] = [low, high].map(|level| ((level * SLICES as f32) as u32).min(u128::BITS - 1));
    (u128::MAX << low) & (u128::MAX >> (u128::BITS - 1 - high))
}

impl Columns {
    pub fn new(range_m: f64, cell_m: f64) -> Self {
        let window = GridWindow::covering(range_m, [cell_m; 2]);
        let (columns, slabs) = (vec![Column::default(); window.cells()], vec![Default::default(); window.cells()]);
        Self { window, columns, slabs, base_m: -(FLOOR_SLAB as f32 + 0.5) * SLAB_M, sweep: 0, time: Stamp::default() }
    }

    pub fn clear(&mut self) {
        self.columns.fill(Column::default());
    }

    /// Keeps the boxes, and takes no floor as free until it has been seen again.
    pub fn forget_free(&mut self) {
        self.columns.iter_mut().for_each(|column| column.is_stale = true);
    }

    /// Begins a sweep, and rolls along with the vehicle, up and down too.
    pub fn follow(&mut self, body_m: &Vec3, time: Stamp) {
        (self.sweep, self.time) = (self.sweep.wrapping_add(1), time);
        let (old, centred) = (self.window, self.window.centred_on([body_m.x, body_m.y]));
        if centred != old {
            self.window = centred;
            centred.roll_from(&old, &mut self.columns, Column::default());
            centred.roll_from(&old, &mut self.slabs, Default::default());
        }
        let risen = ((body_m.z as f32 - self.base_m) / SLAB_M - FLOOR_SLAB as f32 - 0.5).trunc();
        if risen.abs() >= 1.0 {
            self.base_m += risen * SLAB_M;
            let by = (risen.abs() as u32).min(SLABS as u32);
            for (column, slabs) in self.columns.iter_mut().zip(&mut self.slabs) {
                (column.filled, column.crossed) = match risen > 0.0 {
                    true => (column.filled.unbounded_shr(by), column.crossed.unbounded_shr(by * SLICES)),
                    false => (column.filled.unbounded_shl(by), column.crossed.unbounded_shl(by * SLICES)),
                };
                slabs.rotate_left(if risen > 0.0 { by as usize } else { SLABS - by as usize });
            }
        }
    }

    fn slab_m(&self) -> [f32; 3] {
        [self.window.cell_m[0] as f32, self.window.cell_m[1] as f32, SLAB_M]
    }

    /// A place in the frame, in the coordinates of [`Bounds`].
    pub fn local(&self, point_m: &Vec3) -> [f32; 3] {
        let [x, y] = self.window.corner_m();
        [(point_m.x - x) as f32, (point_m.y - y) as f32, point_m.z as f32]
    }

    /// The same in slabs.
    fn scaled(&self, [x, y, z]: [f32; 3]) -> [f32; 3] {
        let size_m = self.slab_m();
        [x / size_m[0], y / size_m[1], (z - self.base_m) / size_m[2]]
    }

    fn cell(&self, [x, y]: [i32; 2]) -> Option<usize> {
        let [columns, rows] = self.window.size;
        ((x as usize) < columns && (y as usize) < rows).then(|| y as usize * columns + x as usize)
    }

    fn bounds(&self, cell: usize, level: usize) -> Bounds {
        let (slab, size_m) = (&self.slabs[cell][level], self.slab_m());
        let first = [cell % self.window.size[0], cell / self.window.size[0], level];
        [slab.low, slab.high].map(|corner| {
            let [x, y, z] = [0, 1, 2].map(|axis| (first[axis] as f32 + f32::from(corner[axis]) / 255.0) * size_m[axis]);
            [x, y, z + self.base_m]
        })
    }

    /// The boxes of a cell from the lowest up, each with the least range that it was seen at.
    pub fn boxes(&self, cell: usize) -> impl Iterator<Item = (Bounds, f32)> {
        let range_m = move |level: usize| f32::from(self.slabs[cell][level].range_dm) / 10.0;
        set_bits(self.columns[cell].filled.into()).map(move |level| (self.bounds(cell, level), range_m(level)))
    }

    /// Whether rays have crossed a cell all the way between two heights, leaving no shadow for a table's top to hide in.
    pub fn is_seen_between(&self, cell: usize, low_m: f32, high_m: f32) -> bool {
        let [low, high] = [low_m, high_m].map(|z_m| (z_m - self.base_m) / SLAB_M);
        let unseen = slices(low, high) & !self.columns[cell].crossed;
        unseen & unseen >> 1 == 0
    }

    /// Adds a return. All of a sweep's come before its rays, so that what it hits it cannot also clear.
    pub fn hit(&mut self, point_m: [f32; 3], range_m: f32) {
        let at = self.scaled(point_m);
        let cell = self.cell([at[0].floor() as i32, at[1].floor() as i32]);
        let Some(cell) = cell.filter(|_| (0.0..SLABS as f32).contains(&at[2])) else { return };
        let (level, within) = (at[2] as usize, at.map(|value| (value.fract() * 255.0 + 0.5) as u8));
        let (column, slab) = (&mut self.columns[cell], &mut self.slabs[cell][level]);
        if column.filled & 1 << level == 0 {
            *slab = Slab { low: within, high: within, evidence: HIT, range_dm: u8::MAX, sweep: self.sweep };
        } else if slab.sweep != self.sweep {
            slab.evidence = MOST_EVIDENCE.min(slab.evidence + HIT);
        }
        column.filled |= 1 << level;
        (slab.sweep, slab.range_dm) = (self.sweep, slab.range_dm.min((range_m * 10.0) as u8));
        let heights = [slab.low[2], slab.high[2]];
        for (axis, within) in within.into_iter().enumerate() {
            (slab.low[axis], slab.high[axis]) = (slab.low[axis].min(within), slab.high[axis].max(within));
        }
        if level.abs_diff(FLOOR_SLAB) <= 1 {
            // The extremes of a much seen floor would be its noise, so they give way slowly.
            let eased = |old: u8, is_outside: bool| {
                let gap = i16::from(within[2]) - i16::from(old);
                (i16::from(old) + if is_outside { gap / 2 } else { gap / 24 }) as u8
            };
            (slab.low[2], slab.high[2]) =
                (eased(heights[0], within[2] < heights[0]), eased(heights[1], within[2] > heights[1]));
        }
    }

    /// Follows a ray cell by cell, and counts against the boxes that it sees through.
    pub fn cross(&mut self, from_m: [f32; 3], to_m: [f32; 3], opens: bool) {
        let (from, to) = (self.scaled(from_m), self.scaled(to_m));
        let along = [0, 1, 2].map(|axis| to[axis] - from[axis]);
        let length_m = (0..3).map(|axis| (to_m[axis] - from_m[axis]).powi(2)).sum::<f32>().sqrt();
        let ray = Ray { from_m, to_m, sure: 1.0 - SHORT_M / length_m };
        let mut at = [0, 1].map(|axis| from[axis].floor() as i32);
        // How far along the ray, from 0 to 1, each axis next enters a new cell.
        let each = [0, 1].map(|axis| 1.0 / along[axis].abs().max(1e-9));
        let mut next = [0, 1]
            .map(|axis| each[axis] * if along[axis] < 0.0 { from[axis].fract() } else { 1.0 - from[axis].fract() });
        let mut entered = 0.0;
        while let Some(cell) = self.cell(at).filter(|_| entered < 1.0) {
            let axis = usize::from(next[1] < next[0]);
            let [a, b] = [entered, next[axis].min(1.0)].map(|share: f32| from[2] + along[2] * share);
            let [low, high] = [a.min(b), a.max(b)].map(|level| (level as u32).min(SLABS as u32 - 1));
            let span = (u32::MAX << low) & (u32::MAX >> (SLABS as u32 - 1 - high));
            let column = &mut self.columns[cell];
            column.crossed |= slices(a.min(b), a.max(b));
            if opens || a.min(b) < FLOOR_SLAB as f32 + WATCHED_HEIGHT_M / SLAB_M {
                column.renew(self.time);
            }
            column.is_open |= opens && next[axis] < 1.0;
            for level in set_bits((column.filled & span).into()) {
                if self.slabs[cell][level].sweep != self.sweep {
                    self.doubt(cell, level, &ray);
                }
            }
            entered = next[axis];
            next[axis] += each[axis];
            at[axis] += if along[axis] < 0.0 { -1 } else { 1 };
        }
    }

    /// Marks as stale the columns that have not been seen since a time, where `is_lost` holds for their x and y.
    pub fn age(&mut self, since: Stamp, is_lost: impl Fn([f64; 2]) -> bool) {
        for (cell, column) in self.columns.iter_mut().enumerate() {
            let is_overdue = !column.is_stale && column.seen <= since && (column.is_open || column.crossed != 0);
            column.is_stale |= is_overdue && is_lost(self.window.centre_m(cell));
        }
    }

    /// Takes out the boxes above the floor that lie in a trail. Their columns are not free until a ray crosses them.
    pub fn erase(&mut self, trail: &Trail) {
        let [x_m, y_m] = self.window.corner_m();
        let [low, high] = trail.bounds_m().map(|corner_m| self.scaled(self.local(&corner_m)));
        let span = |axis: usize| low[axis] as usize..self.window.size[axis].min((high[axis] + 1.0) as usize);
        let (columns, width) = (span(0), self.window.size[0]);
        for cell in span(1).flat_map(|row| columns.clone().map(move |column| row * width + column)) {
            for level in set_bits(self.columns[cell].filled.into()).filter(|&level| level > FLOOR_SLAB) {
                let [low_m, high_m] = self.bounds(cell, level).map(|corner_m| Vec3::from(corner_m.map(f64::from)));
                if trail.holds(&((low_m + high_m) / 2.0 + Vec3::new(x_m, y_m, 0.0))) {
                    self.columns[cell].filled &= !(1 << level);
                    self.columns[cell].is_stale = true;
                }
            }
        }
    }

    fn doubt(&mut self, cell: usize, level: usize, ray: &Ray) {
        let bounds = self.bounds(cell, level);
        let is_level_with = |z_m: f32, by_m: f32| (bounds[0][2] - by_m..bounds[1][2] + by_m).contains(&z_m);
        // A ray that comes down on a floor, or up to a ceiling, skims the part before.
        if is_level_with(ray.to_m[2], 0.05) && !is_level_with(ray.from_m[2], 0.1) || !ray.meets(&bounds, CLOSE_M) {
            return;
        }
        let slab = &mut self.slabs[cell][level];
        slab.evidence = slab.evidence.saturating_sub(if ray.meets(&bounds, THROUGH_M) { THROUGH } else { 1 });
        slab.sweep = self.sweep;
        if slab.evidence == 0 {
            self.columns[cell].filled &= !(1 << level);
        }
    }
}

struct Ray {
    from_m: [f32; 3],
    to_m: [f32; 3],
    /// The share of it that went through empty space for sure.
    sure: f32,
}

impl Ray {
    /// Whether its sure part goes right through a box that is grown by a margin across and up.
    fn meets(&self, [low, high]: &Bounds, margin_m: [f32; 2]) -> bool {
        let (mut enters, mut leaves) = (0.0f32, f32::MAX);
        for axis in 0..3 {
            let (margin_m, per_m) = (margin_m[axis / 2], 1.0 / (self.to_m[axis] - self.from_m[axis]));
            let [a, b] =
                [low[axis] - margin_m, high[axis] + margin_m].map(|side_m| (side_m - self.from_m[axis]) * per_m);
            (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
        }
        // One that stays on its own side of a level surface has only skimmed it.
        let z_m = [self.from_m[2], self.from_m[2] + (self.to_m[2] - self.from_m[2]) * leaves];
        let skims = z_m.iter().all(|z_m| *z_m > high[2] + SKIM_M) || z_m.iter().all(|z_m| *z_m < low[2] - SKIM_M);
        enters <= leaves && leaves <= self.sure && !skims
    }
}

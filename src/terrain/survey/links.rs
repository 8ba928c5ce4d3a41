//! The steps that have pavement beside them, arranged for finding those near a place.

use std::ops::Range;

use super::Lattice;
use super::steps::{Grade, Step};
use crate::geometry::GridWindow;
use crate::geometry::lanes::*;

#[derive(Clone, Copy, Default)]
pub struct Link {
    pub at_m: [f32; 2],
    pub sample: u32,
    pub grade: Grade,
    /// Positive if the ground rises to the left as the sensor sees it, and zero if that is not known.
    pub rises_leftward: f32,
    /// Along the curb, once it is part of one.
    pub direction: Option<[f32; 2]>,
    /// How far the line has been carried on faint evidence to get here.
    pub carried_m: f32,
}

pub struct Links {
    /// In the order of their rows in the coarse grid.
    pub all: Vec<Link>,
    /// Their x, y and grades as columns, with a vector to spare.
    columns: [Vec<f32>; 3],
    /// Where each row's links start.
    starts: Vec<usize>,
}

impl Links {
    pub fn new(far: &GridWindow) -> Self {
        Self { all: Vec::new(), columns: Default::default(), starts: vec![0; far.size[1] + 1] }
    }

    pub fn reserve(&mut self, links: usize) {
        self.all.reserve(links);
        self.columns.iter_mut().for_each(|column| column.reserve(links + LANES));
    }

    fn row(&self, lattice: &Lattice, y_m: f32) -> usize {
        (lattice.in_coarse_cells([0.0, y_m])[1] as u32 as usize).min(self.starts.len() - 2)
    }

    /// A counting sort.
    pub fn take(&mut self, steps: &[Step], lattice: &Lattice) {
        let paved = || steps.iter().filter(|step| step.is_paved);
        self.starts.fill(0);
        for step in paved() {
            let row = self.row(lattice, step.at_m[1]);
            self.starts[row] += 1;
        }
        let total = self.starts.iter_mut().fold(0, |before, end| {
            *end += before;
            *end
        });
        self.all.resize(total, Link::default());
        self.columns.iter_mut().for_each(|column| column.resize(total + LANES, 0.0));
        for &Step { at_m, z_m, sample, grade, uphill, .. } in paved() {
            // A beam that points up a hill meets higher ground sooner, and so lower down.
            let rises_leftward = lattice.leftward(at_m, uphill) * (lattice.sensor_m[2] - z_m);
            let row = self.row(lattice, at_m[1]);
            self.starts[row] -= 1;
            let (index, [x, y, grades]) = (self.starts[row], &mut self.columns);
            self.all[index] = Link { at_m, sample, grade, rises_leftward, ..Link::default() };
            [x[index], y[index], grades[index]] = [at_m[0], at_m[1], f32::from(grade as u8)];
        }
    }

    /// The links that may lie within some distance along y of a place.
    #[inline(always)]
    pub fn band(&self, lattice: &Lattice, [_, y_m]: [f32; 2], reach_m: f32) -> Range<usize> {
        self.starts[self.row(lattice, y_m - reach_m)]..self.starts[self.row(lattice, y_m + reach_m) + 1]
    }

    /// The offsets from a place of a vector of links, and which of them come before `end` and have at least a grade.
    #[inline(always)]
    pub fn offsets_m<S: Set>(
        &self,
        set: S,
        Range { start, end }: Range<usize>,
        [x_m, y_m]: [f32; 2],
        least: Grade,
    ) -> ([Floats<S>; 2], Mask<S>) {
        let [x, y, grades] = &self.columns;
        let counts =
            counting(set, start).simd_lt(end as i32) & floats(set, grades, start).simd_ge(f32::from(least as u8));
        ([floats(set, x, start) - x_m, floats(set, y, start) - y_m], counts)
    }
}

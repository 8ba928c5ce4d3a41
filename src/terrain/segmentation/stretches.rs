//! The unbroken stretches of points whose runs pass some test.

use std::ops::Range;

use super::bins::Runs;
use crate::geometry::lanes::*;

#[derive(Default)]
pub struct Stretches {
    /// The points at which they begin and end, in turn.
    edges: Rows<1>,
}

impl Stretches {
    /// Empties it, and makes room for a sweep of so many runs.
    pub fn restart(&mut self, runs: usize) {
        self.edges.restart(runs + 1);
    }

    /// Takes a bit for each run of the vector that starts with the run `first`. Vectors come in order.
    #[inline(always)]
    pub fn add<S: Set>(&mut self, set: S, runs: Runs, first: usize, passed: u64) {
        let is_open = self.edges.count() as u64 % 2;
        self.edges.add([ints(set, runs.first, first)], Mask::from_bitmask(set, passed ^ (passed << 1 | is_open)));
    }

    pub fn finish(&mut self, runs: Runs) {
        self.edges.pad([runs.first[runs.len]]);
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        let pairs = &self.edges.padded()[0].as_chunks().0[..self.edges.count().div_ceil(2)];
        pairs.iter().map(|&[from, to]| from as usize..to as usize)
    }
}

//! The class of each point, from what was found in its cell.

use super::bins::Runs;
use super::heights::Heights;
use super::{Bins, Columns};
use crate::geometry::lanes::*;
use crate::geometry::{Simd, vectorised};
use crate::protocol::Class;

#[derive(Default)]
pub struct Labels {
    /// For each cell of the lattice, the class of the points that lie on its ground.
    on_ground: Vec<u8>,
}

impl Labels {
    /// `cell_classes` are those of the fine grid, and `floor_mm` is the ground model's.
    pub fn write(
        &mut self,
        (bins, columns, floor_mm): (&Bins, &Columns, &[i16]),
        cell_classes: &[Class],
        classes: &mut Vec<u8>,
        simd: Simd,
    ) {
        self.on_ground.resize(columns.seen.len(), Class::Ground as u8);
        classes.resize(bins.points + LANES, 0);
        vectorised!(simd, name_ground(cell_classes, &mut self.on_ground));
        vectorised!(simd, |set| self.name_runs(set, bins.runs(), &bins.z_mm, columns, floor_mm, classes));
        classes.truncate(bins.points);
    }

    /// Each run writes a whole vector of classes, and the next writes over what is too much.
    #[inline(always)]
    fn name_runs<S: Set>(&self, set: S, runs: Runs, z_mm: &[i16], columns: &Columns, floor_mm: &[i16], out: &mut [u8]) {
        for first in (0..runs.len).step_by(LANES) {
            let (cell, own) = (ints(set, runs.cell, first), Heights(ints(set, runs.heights, first)));
            let floor_mm = look_up(floor_mm, ints(set, runs.coarse, first));
            let is_used = cell.simd_ne(columns.seen.len() as i32 - 1);
            let bands = Bands {
                low_mm: is_used.select(floor_mm + columns.way_mm[0], Ints::splat(set, i32::MAX)),
                ground_mm: Heights(look_up(&columns.heights, cell)).low_mm(),
                top_mm: floor_mm + columns.way_mm[1],
                on_ground: look_up(&self.on_ground, cell),
            };
            let (lowest, highest) = (bands.class_of(own.low_mm()), bands.class_of(own.high_mm()));
            let fourfold = (lowest * 0x0101_0101).to_array();
            for (&point, fourfold) in runs.first[first..first + LANES].iter().zip(fourfold) {
                let sixteenfold = fearless_simd::i32x4::splat(set, fourfold).to_bytes();
                sixteenfold.store_slice(&mut out[point as usize..][..LANES]);
            }
            for lane in set_bits(lowest.simd_ne(highest).to_bitmask()) {
                let points = runs.points(first + lane);
                let found = bands.of_lane(lane).class_of(widened(set, z_mm, points.start)).to_array();
                for (class, found) in out[points].iter_mut().zip(found) {
                    *class = found as u8;
                }
            }
        }
    }
}

/// The heights that part a cell's points into classes.
#[derive(Clone, Copy)]
struct Bands<S: Set> {
    low_mm: Ints<S>,
    ground_mm: Ints<S>,
    top_mm: Ints<S>,
    on_ground: Ints<S>,
}

impl<S: Set> Bands<S> {
    #[inline(always)]
    fn class_of(&self, z_mm: Ints<S>) -> Ints<S> {
        let set = z_mm.simd;
        let class = z_mm.simd_gt(self.ground_mm).select(Ints::splat(set, Class::Obstacle as i32), self.on_ground);
        let class = z_mm.simd_gt(self.top_mm).select(Ints::splat(set, Class::Overhead as i32), class);
        z_mm.simd_lt(self.low_mm).select(Ints::splat(set, Class::Unknown as i32), class)
    }

    #[inline(always)]
    fn of_lane(&self, lane: usize) -> Self {
        let set = self.low_mm.simd;
        Self {
            low_mm: Ints::splat(set, self.low_mm[lane]),
            ground_mm: Ints::splat(set, self.ground_mm[lane]),
            top_mm: Ints::splat(set, self.top_mm[lane]),
            on_ground: Ints::splat(set, self.on_ground[lane]),
        }
    }
}

#[inline(always)]
fn name_ground(cell_classes: &[Class], on_ground: &mut [u8]) {
    for (own, &class) in on_ground.iter_mut().zip(cell_classes) {
        *own = if class == Class::Drivable { class } else { Class::Ground } as u8;
    }
}

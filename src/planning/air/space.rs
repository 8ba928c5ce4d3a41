//! Where the vehicle's centre may be, as an octree that is never built: a pyramid of bits, each set if any below it is.

use crate::geometry::Vec3;
use crate::occupancy::{Bits, Voxel};
use crate::planning::hull::{floor, voxel_at};

/// A cube of `2^level` voxels a side.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cell {
    pub level: u32,
    /// Counted in cells of its level.
    pub at: Voxel,
}

impl Cell {
    pub fn key(self) -> u64 {
        self.at.iter().fold(u64::from(self.level), |key, &along| key << 19 | along as u64)
    }
}

/// Places in it are in voxels from its low corner.
#[derive(Default)]
pub struct Space {
    levels: Vec<Bits>,
}

impl Space {
    /// `fill` sets the voxels that are blocked.
    pub fn rebuild(&mut self, size: Voxel, fill: impl FnOnce(&mut Bits)) {
        let count = size.iter().map(|&side| (side as u32).next_power_of_two().ilog2()).max().unwrap_or(0) + 1;
        self.levels.resize_with(self.levels.len().max(count as usize), Bits::default);
        self.levels[0].reset(size);
        fill(&mut self.levels[0]);
        for level in 1..self.levels.len() {
            let (finer, coarser) = self.levels.split_at_mut(level);
            coarser[0].halve_from(&finer[level - 1]);
        }
    }

    pub fn size(&self) -> Voxel {
        self.levels[0].size()
    }

    pub fn is_free(&self, voxel: Voxel) -> bool {
        self.levels[0].contains(voxel) && !self.levels[0].get(voxel)
    }

    /// A cell's first voxel, and the first past it.
    #[inline(always)]
    pub fn bounds(&self, cell: Cell) -> [Voxel; 2] {
        let size = self.size();
        [
            cell.at.map(|along| along << cell.level),
            [0, 1, 2].map(|axis| ((cell.at[axis] + 1) << cell.level).min(size[axis])),
        ]
    }

    /// The largest free cell that holds this free one.
    #[inline(always)]
    pub fn widen(&self, mut cell: Cell) -> Cell {
        while let Some(above) = self.levels.get(cell.level as usize + 1) {
            let at = cell.at.map(|along| along >> 1);
            if above.get(at) {
                break;
            }
            cell = Cell { level: cell.level + 1, at };
        }
        cell
    }

    /// Shows the free cells that touch one face of a cell.
    #[inline(always)]
    pub fn across(&self, mut cell: Cell, axis: usize, is_up: bool, visit: &mut impl FnMut(Cell)) {
        cell.at[axis] += if is_up { 1 } else { -1 };
        let bits = &self.levels[cell.level as usize];
        if bits.get(cell.at) {
            self.within(cell, axis, i32::from(!is_up), visit);
        } else if bits.contains(cell.at) {
            visit(self.widen(cell));
        }
    }

    fn within(&self, cell: Cell, axis: usize, side: i32, visit: &mut impl FnMut(Cell)) {
        let Some(level) = cell.level.checked_sub(1) else { return };
        let bits = &self.levels[level as usize];
        for quarter in 0..4 {
            let mut at = cell.at.map(|along| 2 * along);
            at[axis] += side;
            at[(axis + 1) % 3] += quarter & 1;
            at[(axis + 2) % 3] += quarter >> 1;
            if bits.get(at) {
                self.within(Cell { level, at }, axis, side, visit);
            } else if bits.contains(at) {
                visit(Cell { level, at });
            }
        }
    }

    /// Whether a segment meets no blocked voxel. It crosses each free cell in one step.
    pub fn is_clear(&self, from: &Vec3, to: &Vec3) -> bool {
        let (way, mut voxel, mut level) = (to - from, voxel_at(from), 0);
        let per_way = way.map(f64::recip);
        while self.levels[0].contains(voxel) {
            while self.levels[level as usize].get(voxel.map(|along| along >> level)) {
                let Some(finer) = u32::checked_sub(level, 1) else { return false };
                level = finer;
            }
            let cell = self.widen(Cell { level, at: voxel.map(|along| along >> level) });
            let [low, high] = self.bounds(cell);
            let (mut share, mut exit) = (f64::INFINITY, 0);
            for axis in (0..3).filter(|&axis| way[axis] != 0.0) {
                let leaves =
                    (f64::from(if way[axis] > 0.0 { high[axis] } else { low[axis] }) - from[axis]) * per_way[axis];
                (share, exit) = if leaves < share { (leaves, axis) } else { (share, exit) };
            }
            if share >= 1.0 {
                return true;
            }
            // Never back along any axis, which rounding could do for ever at an edge.
            voxel = [0, 1, 2].map(|axis| {
                let along = floor(from[axis] + way[axis] * share);
                match (axis == exit, way[axis] > 0.0) {
                    (true, true) => high[axis],
                    (true, false) => low[axis] - 1,
                    (false, true) => along.max(voxel[axis]).min(high[axis] - 1),
                    (false, false) => along.min(voxel[axis]).max(low[axis]),
                }
            });
            level = cell.level;
        }
        false
    }
}

//! Which ground a body of the vehicle's width can get to from where it stands: a flood fill in configuration space.

use super::bits::Bits;
use super::detours::Detours;
use super::limits::Limits;
use super::road::Road;
use super::segmentation::{COARSE_CELLS, Lattice};

/// What the flood fill needs to know of a cell, as bits.
pub mod flag {
    /// Measured ground that nothing bars.
    pub const PASSABLE: u8 = 1;
    /// A step, or ground that is off the road.
    pub const BARRED: u8 = 1 << 1;
    /// An obstacle that is not known to stand on the road.
    pub const WALL: u8 = 1 << 2;
}

/// The body's corners reach further than its side, and a cell with a curb in it keeps the body further off than the curb
/// itself would. So the ground that it covers is taken to reach this much further.
const EDGE_CELLS: usize = 5;

pub struct Reach {
    pub barred: Bits,
    pub walls: Bits,
    blocked: Bits,
    /// Passable ground, and the gaps in it that count as seen.
    pub passable: Bits,
    open: Bits,
    /// Where the vehicle's middle has room.
    roomy: Bits,
    scratch: Bits,
    detours: Detours,
    /// Ground that its body can cover.
    pub reachable: Bits,
}

impl Reach {
    pub fn new(size: [usize; 2]) -> Self {
        let [barred, walls, blocked, passable, open, roomy, scratch, reachable] = [size; 8].map(Bits::new);
        Self { barred, walls, blocked, passable, open, roomy, scratch, detours: Detours::new(size), reachable }
    }

    pub fn find(&mut self, flags: &[u8], road: &Road, lattice: &Lattice, limits: &Limits) {
        let Self { barred, walls, blocked, passable, open, roomy, scratch, detours, reachable } = self;
        barred.pack(flags, flag::BARRED);
        walls.pack(flags, flag::WALL);
        blocked.pack(flags, flag::BARRED | flag::WALL);
        passable.pack(flags, flag::PASSABLE);

        // The way may lead across the blind zone and between the scan lines, but not far into the unknown.
        passable.close(limits.fill_radius(lattice.cell_m), scratch);
        open.copy_from(passable);
        open.grow(false, scratch);
        for [column, row] in road.blocks_that_lead_on(lattice, limits) {
            (row..row + COARSE_CELLS).for_each(|row| open.set_run([column, row], COARSE_CELLS));
        }

        let radius = (limits.half_width_m / lattice.cell_m - 0.51).round() as usize;
        roomy.copy_from(blocked);
        // One bad cell must not cut the road. It stays barred itself, and the planner keeps clear of it.
        roomy.drop_lone(scratch);
        roomy.dilate(radius, scratch);
        roomy.combine(open, |tight, open| open & !tight);
        // The vehicle fits where it stands, however close the curb.
        centre_line(lattice, limits, reachable);
        roomy.combine(reachable, |roomy, under| roomy | under);
        if limits.keeps_to_the_road {
            detours.rule_out(roomy, reachable, lattice, limits);
        }
        reachable.flood(roomy);

        // The body covers ground only from places where its middle is on measured ground.
        reachable.combine(passable, |reached, passable| reached & passable);
        open.combine(blocked, |open, blocked| open & !blocked);
        for turn in 0..radius + EDGE_CELLS.min(radius + 1) {
            reachable.grow(turn % 2 == 1, scratch);
            reachable.combine(open, |reached, open| reached & open);
        }
        // A gap counts only between passable ground. Next to a curb, the curb's face may be in it.
        reachable.combine(passable, |reached, passable| reached & passable);
    }
}

/// The cells under the middle of the vehicle, from tail to nose.
fn centre_line(lattice: &Lattice, limits: &Limits, cells: &mut Bits) {
    cells.clear();
    let steps = (2.0 * (limits.nose_m - limits.tail_m) / lattice.cell_m) as u32;
    let along = (0..=steps).map(|step| lattice.place_m([limits.tail_m + step as f32 * lattice.cell_m / 2.0, 0.0]));
    for cell in along.chain([[lattice.sensor_m[0], lattice.sensor_m[1]]]).filter_map(|at_m| lattice.fine_cell(at_m)) {
        cells.set([cell % lattice.fine.size[0], cell / lattice.fine.size[0]]);
    }
}

//! Which ground a body of the vehicle's width can get to from where it stands.

use super::bits::Bits;
use super::limits::Limits;
use super::memory::state;
use super::survey::Lattice;

/// A cell with a curb in it keeps the body further off than the curb itself would, so it is given this much back.
const EDGE_CELLS: usize = 2;
/// Keeping to the road, the vehicle may go any way within this of where it stands.
const FIRST_CIRCLE_M: f32 = 7.0;
/// Each circle's radius over the last's, and the share of it that is well inside.
const CIRCLE_GROWTH: f32 = 1.35;
const WELL_INSIDE: f32 = 0.85;

pub struct Reach {
    blocked: Bits,
    open: Bits,
    /// Where the vehicle's middle has room.
    roomy: Bits,
    scratch: Bits,
    /// Ground that its body can cover.
    pub drivable: Bits,
}

impl Reach {
    pub fn new(size: [usize; 2]) -> Self {
        let [blocked, open, roomy, scratch, drivable] = [size; 5].map(Bits::new);
        Self { blocked, open, roomy, scratch, drivable }
    }

    pub fn find(&mut self, states: &[u8], lattice: &Lattice, limits: &Limits, has_memory: bool) {
        let Self { blocked, open, roomy, scratch, drivable } = self;
        blocked.pack(states, state::STEP | state::SOLID | state::HOLE | state::ROUGH);
        open.pack(states, state::OPEN);
        footprint(lattice, limits, drivable);
        open.combine(drivable, |open, under| open | under);
        // Far out, the rays that fill the gaps leave slivers between them.
        open.grow(false, scratch);
        open.combine(blocked, |open, blocked| open & !blocked);

        let radius = (limits.half_width_m / lattice.cell_m - 0.5).round() as usize;
        // In a lone sweep, the shadows of the vehicle's own fittings look like holes, and must not close the road.
        roomy.pack(states, state::STEP | state::SOLID | if has_memory { state::HOLE | state::DOUBTED } else { 0 });
        (0..radius).for_each(|turn| roomy.grow(turn % 2 == 1, scratch));
        roomy.combine(open, |tight, open| open & !tight);
        // The vehicle fits where it stands, however close the curb.
        roomy.combine(drivable, |roomy, under| roomy | under);
        roomy.combine(open, |roomy, open| roomy & open);
        if limits.keeps_to_the_road {
            rule_out_detours(lattice, roomy, drivable, scratch);
        }
        drivable.flood(roomy);

        for turn in 0..radius + EDGE_CELLS {
            drivable.grow(turn % 2 == 1 && turn < radius, scratch);
            drivable.combine(blocked, |reached, blocked| reached & !blocked);
            if has_memory {
                drivable.combine(open, |reached, open| reached & open);
            }
        }
        open.pack(states, state::GROUND);
        drivable.combine(open, |reached, ground| reached & ground);
    }
}

/// Floods ever wider circles. What lies well inside one, and cannot be reached within it, is taken from `roomy`.
fn rule_out_detours(lattice: &Lattice, roomy: &mut Bits, reached: &mut Bits, scratch: &mut Bits) {
    let (centre, mut radius) = (lattice.in_cells([0.0; 2]), FIRST_CIRCLE_M / lattice.cell_m);
    while radius < lattice.fine.size[0] as f32 / 2.0 {
        scratch.copy_disc(roomy, centre, radius);
        reached.flood(scratch);
        scratch.copy_disc(roomy, centre, WELL_INSIDE * radius);
        scratch.combine(reached, |inside, reached| inside & !reached);
        roomy.combine(scratch, |roomy, ruled_out| roomy & !ruled_out);
        radius *= CIRCLE_GROWTH;
    }
}

/// The cells under the middle of the vehicle, from tail to nose.
fn footprint(lattice: &Lattice, limits: &Limits, cells: &mut Bits) {
    cells.clear();
    let [ahead_x, ahead_y, ..] = lattice.body_from_points.0[0];
    let steps = (2.0 * (limits.nose_m - limits.tail_m) / lattice.cell_m) as u32;
    let along = (0..=steps)
        .map(|step| limits.tail_m + step as f32 * lattice.cell_m / 2.0)
        .map(|x_m| [ahead_x * x_m, ahead_y * x_m]);
    for cell in along.chain([[lattice.sensor_m[0], lattice.sensor_m[1]]]).filter_map(|at_m| lattice.fine_cell(at_m)) {
        cells.set([cell % lattice.fine.size[0], cell / lattice.fine.size[0]]);
    }
}

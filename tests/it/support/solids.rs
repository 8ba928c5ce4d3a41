//! Parts for the scenes that tests build.

use clearway::internals::sim::{Solid, Surface};

const ROAD_M: [[f64; 2]; 2] = [[-60.0, -60.0], [220.0, 60.0]];

pub fn thing(low_m: [f64; 3], high_m: [f64; 3]) -> Solid {
    Solid::between(Surface::Thing, low_m, high_m)
}

/// A level piece of ground between two corners.
pub fn ground(surface: Surface, [[x0, y0], [x1, y1]]: [[f64; 2]; 2], top_m: f64) -> Solid {
    Solid::between(surface, [x0, y0, top_m - 1.0], [x1, y1, top_m])
}

/// Wide, level road at height 0.
pub fn road() -> Solid {
    ground(Surface::Road, ROAD_M, 0.0)
}

/// The same with a hole between two corners. The hole's bottom is the last solid.
pub fn road_with_hole(corners_m: [[f64; 2]; 2], depth_m: f64) -> Vec<Solid> {
    let ([[x0, y0], [x1, y1]], [start, end]) = (corners_m, ROAD_M);
    let pieces = [[start, [x0, end[1]]], [[x1, start[1]], end], [[x0, start[1]], [x1, y0]], [[x0, y1], [x1, end[1]]]];
    let around = pieces.map(|piece| ground(Surface::Road, piece, 0.0));
    around.into_iter().chain([ground(Surface::Hole, corners_m, -depth_m)]).collect()
}

/// A speed bump across the way, in slices 5 mm thick, whose profile is one wave of a cosine.
#[derive(Clone, Copy)]
pub struct Bump {
    pub middle_m: f64,
    pub length_m: f64,
    pub height_m: f64,
}

impl Bump {
    pub fn slices(self) -> impl Iterator<Item = Solid> {
        let slices = (self.height_m / 0.005).round();
        (1..=slices as u32).map(move |slice| {
            let half_m = self.length_m * (2.0 * (f64::from(slice) - 0.5) / slices - 1.0).acos() / std::f64::consts::TAU;
            let corners_m = [[self.middle_m - half_m, ROAD_M[0][1]], [self.middle_m + half_m, ROAD_M[1][1]]];
            ground(Surface::Road, corners_m, self.height_m * f64::from(slice) / slices)
        })
    }
}

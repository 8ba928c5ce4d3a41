//! SemanticKITTI's labels, and the shares of the labelled points that a map calls drivable.

use std::collections::HashMap;
use std::path::Path;

use clearway::internals::geometry::Points;

const ROAD: [u16; 2] = [40, 60];
const SIDEWALK: u16 = 48;
const SOLID: [u16; 14] = [10, 11, 13, 15, 16, 18, 20, 30, 31, 32, 50, 51, 71, 80];
const FIRST_MOVING: u16 = 252;
pub const NEAR_M: f32 = 25.0;

/// A class for each point, from a plain or a gzipped file.
pub fn read_labels(path: &Path) -> Vec<u16> {
    let mut bytes = std::fs::read(path).unwrap();
    if path.extension().unwrap() == "gz" {
        let has_name = bytes[3] & 8 != 0;
        let name_len = if has_name { bytes[10..].iter().position(|&byte| byte == 0).unwrap() + 1 } else { 0 };
        bytes = miniz_oxide::inflate::decompress_to_vec(&bytes[10 + name_len..]).unwrap();
    }
    bytes.as_chunks::<4>().0.iter().map(|&[low, high, ..]| u16::from_le_bytes([low, high])).collect()
}

pub fn is_solid(label: u16) -> bool {
    SOLID.contains(&label) || label >= FIRST_MOVING
}

#[derive(Clone, Copy, Default)]
pub struct Share {
    hits: f64,
    all: f64,
}

impl Share {
    pub fn count(&mut self, is_hit: bool) {
        self.hits += f64::from(is_hit);
        self.all += 1.0;
    }

    /// NaN if nothing was counted.
    pub fn percent(self) -> f64 {
        100.0 * self.hits / self.all
    }
}

impl std::fmt::Debug for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:.2}", self.percent())
    }
}

/// Of the points within [`NEAR_M`].
#[derive(Debug, Default)]
pub struct Drivable {
    pub road: Share,
    pub sidewalk: Share,
    /// Sidewalk within a metre of the road, and 6 cm or more above all the road there.
    pub raised: Share,
    pub solid: Share,
}

impl Drivable {
    /// `is_drivable` gives `None` for a point that is not to be counted.
    pub fn add(&mut self, points: &Points, labels: &[u16], is_drivable: impl Fn(usize) -> Option<bool>) {
        assert_eq!(points.len(), labels.len());
        let square = |index: usize| [points.x[index], points.y[index]].map(|metres| (metres / 0.25).floor() as i32);
        let mut road_top_m = HashMap::new();
        for index in (0..labels.len()).filter(|&index| ROAD.contains(&labels[index])) {
            let top_m = road_top_m.entry(square(index)).or_insert(f32::MIN);
            *top_m = points.z[index].max(*top_m);
        }
        for (index, &label) in labels.iter().enumerate() {
            let is_near = points.x[index].hypot(points.y[index]) <= NEAR_M;
            let Some(is_drivable) = is_drivable(index).filter(|_| is_near) else { continue };
            if ROAD.contains(&label) {
                self.road.count(is_drivable);
            } else if is_solid(label) {
                self.solid.count(is_drivable);
            } else if label == SIDEWALK {
                self.sidewalk.count(is_drivable);
                let [x, y] = square(index);
                let around = (x - 4..=x + 4).flat_map(|x| (y - 4..=y + 4).map(move |y| [x, y]));
                let road_m = around.filter_map(|square| road_top_m.get(&square).copied()).reduce(f32::max);
                if road_m.is_some_and(|road_m| points.z[index] >= road_m + 0.06) {
                    self.raised.count(is_drivable);
                }
            }
        }
    }
}

//! Pulls a path taut.

use super::space::Space;
use crate::geometry::Vec3;

const MOST_ROUNDS: usize = 6;
/// A round that gains less than this share of the length is the last.
const LEAST_GAIN: f64 = 0.004;
/// A cut must gain this many voxels.
const LEAST_CUT: f64 = 0.02;
/// The shares of a corner's two legs that are tried. Uneven ones too, since an obstacle often lies against one leg only.
const CUTS: [[f64; 2]; 7] = [[0.5, 0.5], [0.9, 0.2], [0.2, 0.9], [0.25, 0.25], [0.5, 0.05], [0.05, 0.5], [0.08, 0.08]];

pub fn length(path: &[Vec3]) -> f64 {
    path.windows(2).map(|leg| (leg[1] - leg[0]).norm()).sum()
}

pub fn shorten(space: &Space, path: &mut Vec<Vec3>, spare: &mut Vec<Vec3>) {
    skip_points(space, path);
    for _ in 0..MOST_ROUNDS {
        let before = length(path);
        cut_corners(space, path, spare);
        path.reverse();
        skip_points(space, path);
        path.reverse();
        if before - length(path) <= LEAST_GAIN * before {
            break;
        }
    }
}

/// From each point that is kept, goes to a far one in sight, found by halving.
fn skip_points(space: &Space, path: &mut Vec<Vec3>) {
    let (mut kept, mut seen) = (0, 0);
    while seen + 1 < path.len() {
        let (mut hidden, mut probe) = (path.len(), path.len() - 1);
        seen += 1;
        while probe > seen {
            *(if space.is_clear(&path[kept], &path[probe]) { &mut seen } else { &mut hidden }) = probe;
            probe = (seen + hidden) / 2;
        }
        kept += 1;
        path[kept] = path[seen];
    }
    path.truncate(kept + 1);
}

fn cut_corners(space: &Space, path: &mut Vec<Vec3>, cut: &mut Vec<Vec3>) {
    cut.clear();
    cut.push(path[0]);
    for pair in path[1..].windows(2) {
        let (before, corner, after) = (cut[cut.len() - 1], pair[0], pair[1]);
        if space.is_clear(&before, &after) {
            continue;
        }
        let (whole, mut best) = (length(&[before, corner, after]), None);
        for shares in CUTS {
            let (a, b) = (corner.lerp(&before, shares[0]), corner.lerp(&after, shares[1]));
            if length(&[before, a, b, after]) < whole - LEAST_CUT && space.is_clear(&a, &b) {
                best = Some([a, b]);
                break;
            }
        }
        cut.extend_from_slice(best.as_ref().map_or(&pair[..1], |ends| ends));
    }
    cut.extend(path.last());
    std::mem::swap(path, cut);
}

//! The voxel and radius filter by sorting and searching, for clouds too wide for tables.

use super::FilterRule;
use crate::geometry::Points;

/// Each voxel's centroid, and whether it is kept.
pub fn run(points: &Points, rule: &FilterRule) -> Vec<([f32; 3], bool)> {
    let admitted = (0..points.len()).map(|index| points.xyz(index)).filter(|&xyz| rule.admits(xyz));
    let mut by_voxel: Vec<_> = admitted.map(|xyz| (xyz.map(|value_m| rule.voxel(value_m) as i64), xyz)).collect();
    by_voxel.sort_by_key(|&(voxel, _)| voxel);
    let cube_of = |xyz: [f32; 3]| {
        xyz.map(|value_m| (f64::from(value_m) / f64::from(rule.radius_m)).floor().clamp(-1e18, 1e18) as i64)
    };
    let centroids = by_voxel
        .chunk_by(|a, b| a.0 == b.0)
        .map(|group| [0, 1, 2].map(|axis| group.iter().map(|(_, xyz)| xyz[axis]).sum::<f32>() / group.len() as f32));
    let mut by_cube: Vec<_> = centroids.map(|xyz| (cube_of(xyz), xyz)).collect();
    by_cube.sort_by_key(|&(cube, _)| cube);

    // The cubes come in order, so each of the nine runs around one starts no earlier than it did for the last.
    let mut starts = [0; 9];
    let judge = |&([i, j, k], own): &([i64; 3], [f32; 3])| {
        let is_near = |(_, other): &&(_, [f32; 3])| {
            (0..3).map(|axis| (own[axis] - other[axis]).powi(2)).sum::<f32>() <= rule.radius_m.powi(2)
        };
        let mut near = 0;
        for (run, start) in (0..).zip(&mut starts) {
            let [first, last] = [k - 1, k + 1].map(|k| [i + run / 3 - 1, j + run % 3 - 1, k]);
            *start += by_cube[*start..].iter().take_while(|(cube, _)| *cube < first).count();
            near += by_cube[*start..].iter().take_while(|(cube, _)| *cube <= last).filter(is_near).count();
        }
        (own, near > rule.min_neighbours)
    };
    by_cube.iter().map(judge).collect()
}

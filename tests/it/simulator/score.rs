//! The scorer of maps, on tiles that are drawn for the purpose.

use clearway::internals::geometry::Pose;
use clearway::internals::sim::{Scene, Score, Solid, Surface, World};
use clearway::protocol::{Class, Frame, Grid, Layer};

use crate::support::solids::{road, road_with_hole, thing};

/// Scores two tiles of 0.2 m cells that cover x from 0 to 8 m and y from 0 to 4 m, and meet at x = 4 m. They are
/// drivable but for the cells with these centres.
fn score(solids: Vec<Solid>, obstacles_m: &[[f64; 2]]) -> Score {
    let (scene, mut score) = (Scene::new(World::new(solids), |_| Pose::identity(), 1.0), Score::default());
    for x_m in [0.0, 4.0] {
        let mut tile = Grid::default();
        (tile.layer, tile.frame, tile.origin_m) = (Layer::Terrain, Frame::Odom, [x_m, 0.0, 0.0]);
        (tile.columns, tile.rows, tile.cell_m) = (20, 20, [0.2; 2]);
        (tile.class, tile.height_mm) = (vec![0; 400], vec![0; 400]);
        let is_obstacle = |[x, y]: [f64; 2]| obstacles_m.iter().any(|at| (at[0] - x).hypot(at[1] - y) < 0.01);
        let class = |(centre_m, _)| if is_obstacle(centre_m) { Class::Obstacle } else { Class::Drivable };
        tile.class = tile.cells().map(|cell| class(cell) as u8).collect();
        score.add(&scene, &tile, &Pose::identity(), 0.5, 2.0);
    }
    score
}

/// How many of a surface's cells are drivable, and how many are obstacles.
fn counts(score: &Score, surface: Surface) -> [u32; 2] {
    [Class::Drivable, Class::Obstacle].map(|class| score.count(surface, class))
}

#[test]
fn a_pole_or_a_brick_counts_against_a_drivable_cell_and_for_an_obstacle() {
    for solid in [thing([2.02, 2.02, 0.0], [2.05, 2.05, 3.0]), thing([2.01, 2.03, 0.0], [2.19, 2.13, 0.12])] {
        let solids = vec![road(), solid];
        assert_eq!(counts(&score(solids.clone(), &[]), Surface::Thing), [1, 0]);
        assert_eq!(counts(&score(solids.clone(), &[[2.5, 2.1]]), Surface::Thing), [1, 0]);
        let marked = score(solids, &[[2.1, 2.1]]);
        assert_eq!(counts(&marked, Surface::Thing), [0, 1]);
        assert_eq!(marked.count(Surface::Road, Class::Obstacle), 0);
    }
}

#[test]
fn a_pole_between_two_tiles_counts_once_and_may_show_in_either() {
    let solids = vec![road(), thing([3.99, 2.08, 0.0], [4.03, 2.12, 3.0])];
    assert_eq!(counts(&score(solids.clone(), &[]), Surface::Thing), [1, 0]);
    for x_m in [3.9, 4.1] {
        assert_eq!(counts(&score(solids.clone(), &[[x_m, 2.1]]), Surface::Thing), [0, 1]);
    }
}

#[test]
fn a_chain_counts_along_its_length_unless_it_is_overhead_or_gone() {
    let chain = |z_m: f64| thing([2.09, 1.01, z_m], [2.11, 2.99, z_m + 0.02]);
    let count = |solid| counts(&score(vec![road(), solid], &[]), Surface::Thing);
    assert_eq!(count(chain(0.7)), [10, 0]);
    assert_eq!(count(chain(2.5)), [0, 0]);
    assert_eq!(count(Solid { during_s: 0.0..0.4, ..chain(0.7) }), [0, 0]);
}

#[test]
fn a_small_pothole_counts() {
    let solids = road_with_hole([[2.0, 2.0], [2.38, 2.3]], 0.1);
    assert_eq!(counts(&score(solids.clone(), &[]), Surface::Hole), [2, 0]);
    assert_eq!(counts(&score(solids, &[[2.1, 2.1], [2.3, 2.1]]), Surface::Hole), [0, 2]);
}

#[test]
fn open_road_counts_whole_and_a_wide_thing_without_its_border() {
    assert_eq!(counts(&score(vec![road()], &[]), Surface::Road), [800, 0]);
    let score = score(vec![road(), thing([1.0, 1.0, 0.0], [2.0, 2.0, 1.0])], &[]);
    assert_eq!([Surface::Thing, Surface::Road].map(|truth| score.count(truth, Class::Drivable)), [9, 800 - 49]);
}

//! The ring-free scan pattern, and the faults that a LiDAR can be given.

use std::collections::HashSet;
use std::sync::Arc;

use clearway::internals::geometry::{Points, Pose, Vec3};
use clearway::internals::sensors::velodyne::model::{BLOCK_BYTES, DATA_PACKET_BYTES};
use clearway::internals::sim::devices::{Defects, LidarFaults, Mid360, emulators_with, placements};
use clearway::internals::sim::{Bench, Scene, Solid, World};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Frame, State};

use crate::support::config;
use crate::support::solids::{road, thing};

/// From the start to each wall and to the ceiling.
const HALL_M: f64 = 15.0;

/// A closed hall, in which every beam returns.
fn hall(speed_mps: f64, things: &[Solid]) -> Arc<Scene> {
    let wall = |axis: usize, side: f64| {
        let (mut low_m, mut high_m) = ([-HALL_M - 1.0; 3], [HALL_M + 1.0; 3]);
        (low_m[axis], high_m[axis]) = (side * HALL_M, side * (HALL_M + 1.0));
        thing(low_m, high_m)
    };
    let walls = [wall(0, -1.0), wall(0, 1.0), wall(1, -1.0), wall(1, 1.0), wall(2, 1.0), road()];
    let motion = move |t_s: f64| Pose::translation(speed_mps * t_s, 0.0, 0.0);
    Arc::new(Scene::new(World::new([&walls, things].concat()), motion, 10.0))
}

/// On the car's roof, at x = 1 m and z = 1.9 m.
fn mid360(scene: &Arc<Scene>, lidar: LidarFaults) -> Mid360 {
    let defects = Defects { lidar, ..Defects::default() };
    Mid360::new(placements(&config("car", &[]), scene, 1, |_| defects.clone()).pop().unwrap())
}

fn places_m(points: &Points) -> impl Iterator<Item = Vec3> {
    (0..points.len()).map(|index| points.xyz(index).map(f64::from).into())
}

fn angles_deg(place_m: Vec3) -> [f64; 2] {
    [place_m.y.atan2(place_m.x), place_m.z.atan2(place_m.xy().norm())].map(f64::to_degrees)
}

#[test]
fn the_ring_free_pattern_has_the_rate_and_the_view_of_a_mid_360_and_fills_them_in() {
    let (mut lidar, mut seen, mut shares) =
        (mid360(&hall(0.0, &[]), LidarFaults::default()), HashSet::new(), Vec::new());
    for sweep in 0..10 {
        let (start_s, points) = lidar.next_sweep().unwrap();
        assert!((start_s - 0.1 * f64::from(sweep)).abs() < 1e-9 && points.len() == 20_000);
        assert!(points.t_s.is_sorted() && (0.0999..0.1).contains(&points.t_s[19_999]));
        assert!(points.ring.iter().all(|&ring| ring == 0));
        for [azimuth_deg, elevation_deg] in places_m(&points).map(angles_deg) {
            assert!((-7.001..52.001).contains(&elevation_deg), "{elevation_deg}");
            seen.insert([azimuth_deg, elevation_deg].map(|degrees| degrees.floor() as i32));
        }
        shares.push(seen.len() as f64 / (360.0 * 59.0));
    }
    // A pattern that repeated would reach no more square degrees than its first sweep did.
    assert!((0.4..0.8).contains(&shares[0]) && shares[9] > 0.98, "{shares:.3?}");
}

#[test]
fn each_ring_free_point_is_true_at_its_own_time_shuffled_or_not() {
    let scene = hall(20.0, &[]);
    for is_shuffled in [false, true] {
        let mut lidar = mid360(&scene, LidarFaults::default());
        lidar.is_shuffled = is_shuffled;
        lidar.next_sweep();
        let (start_s, points) = lidar.next_sweep().unwrap();
        assert_eq!((points.len(), points.t_s.is_sorted()), (20_000, !is_shuffled));
        for (place_m, &t_s) in places_m(&points).zip(&points.t_s) {
            let in_world_m = place_m + Vec3::new(1.0 + 20.0 * (start_s + f64::from(t_s)), 0.0, 1.9);
            assert!((in_world_m.amax() - HALL_M).abs().min(in_world_m.z.abs()) < 0.08, "{in_world_m:?}");
        }
    }
}

#[test]
fn ring_free_sweeps_go_through_the_pipeline() {
    let config = config("car", &[("sensors.lidar.kind", "recorded-lidar"), ("sensors.lidar.mount.pitch_deg", "25")]);
    let (mut bench, mut snapshot) = (Bench::new(&config, &hall(0.0, &[]), 1).unwrap(), Snapshot::default());
    bench.run_until(2.2, |header, message| snapshot.absorb(header, message));
    let lidar = snapshot.health.unwrap().components.into_iter().find(|own| own.name == "lidar").unwrap();
    assert_eq!((lidar.state, lidar.dropped), (State::Ok, 0), "{lidar:?}");
    assert!(snapshot.tiles.iter().all(|tile| tile.frame == Frame::Odom));
    let obstacles = snapshot.tiles.iter().flat_map(|tile| tile.cells()).filter(|(_, class)| *class == Class::Obstacle);
    let on_the_walls = obstacles.filter(|([x, y], _)| (x.abs().max(y.abs()) - HALL_M).abs() < 0.5).count();
    assert!(on_the_walls > 200, "{on_the_walls}");
}

#[test]
fn a_ring_free_lidar_has_the_faults_of_any_other() {
    let faults =
        LidarFaults { powered_s: 0.05..0.15, blind_s: 0.0..1.0, blind_sector_deg: 0.0..90.0, ..LidarFaults::default() };
    let mut lidar = mid360(&hall(0.0, &[]), faults);
    let [None, Some((_, points)), None] = [(); 3].map(|()| lidar.next_sweep()) else { panic!("one sweep is due") };
    assert!((7300..7700).contains(&points.len()), "{}", points.len());
    assert!(places_m(&points).all(|place_m| !(0.01..89.99).contains(&angles_deg(place_m)[0])));
}

/// One firing of an HDL-32E.
struct Firing {
    /// When its packet was sent.
    t_s: f64,
    /// Counter-clockwise, from -180.
    azimuth_deg: f64,
    /// Those of the beams that returned.
    ranges_m: Vec<f64>,
}

/// What the car's LiDAR sends in 0.4 s.
fn firings(scene: &Arc<Scene>, lidar: LidarFaults) -> Vec<Firing> {
    let defects = Defects { lidar, ..Defects::default() };
    let mut lidar = emulators_with(&config("car", &[]), scene, 1, |_| defects.clone()).unwrap().pop().unwrap();
    let (mut firings, number) = (Vec::new(), |bytes: &[u8]| f64::from(u16::from_le_bytes([bytes[0], bytes[1]])));
    while lidar.due_s() < 0.4 {
        let t_s = lidar.due_s();
        lidar.emit(&mut |_, packet| {
            firings.extend(packet.chunks_exact(BLOCK_BYTES).filter(|_| packet.len() == DATA_PACKET_BYTES).map(
                |block| {
                    let ranges_m =
                        block[4..].chunks(3).map(|slot| 0.002 * number(slot)).filter(|&range_m| range_m > 0.0);
                    let azimuth_deg = (180.0 - number(&block[2..]) / 100.0).rem_euclid(360.0) - 180.0;
                    Firing { t_s, azimuth_deg, ranges_m: ranges_m.collect() }
                },
            ));
        });
    }
    firings
}

#[test]
fn mud_blinds_its_sector_from_its_time_on() {
    let faults = LidarFaults { blind_s: 0.2..f64::INFINITY, blind_sector_deg: -10.0..50.0, ..LidarFaults::default() };
    for Firing { t_s, azimuth_deg, ranges_m } in firings(&hall(0.0, &[]), faults) {
        if t_s > 0.2 && (-9.8..49.8).contains(&azimuth_deg) {
            assert!(ranges_m.is_empty(), "{t_s} s, {azimuth_deg}°");
        } else if t_s < 0.2 || !(-10.2..50.2).contains(&azimuth_deg) {
            assert!(ranges_m.len() > 25, "{t_s} s, {azimuth_deg}°");
        }
    }
}

#[test]
fn a_lidar_sends_only_while_it_has_power() {
    let firings = firings(&hall(0.0, &[]), LidarFaults { powered_s: 0.1..0.3, ..LidarFaults::default() });
    let (first_s, last_s) = (firings[0].t_s, firings[firings.len() - 1].t_s);
    assert!((0.1..0.101).contains(&first_s) && (0.299..0.3).contains(&last_s), "{first_s} to {last_s} s");
}

#[test]
fn rain_returns_its_share_of_the_beams_from_short_range() {
    let sky = Arc::new(Scene::new(World::new(Vec::new()), |_| Pose::identity(), 1.0));
    let firings = firings(&sky, LidarFaults { clutter_share: 0.01, ..LidarFaults::default() });
    let drops_m: Vec<_> = firings.iter().flat_map(|firing| &firing.ranges_m).collect();
    let share = drops_m.len() as f64 / (32 * firings.len()) as f64;
    assert!((0.009..0.011).contains(&share) && drops_m.iter().all(|&range_m| (0.7..7.1).contains(range_m)), "{share}");
}

#[test]
fn a_phase_turns_the_head_and_leaves_the_scene_where_it_is() {
    let scene = hall(0.0, &[Solid { during_s: 0.1..0.3, ..thing([0.9, 2.0, 0.0], [1.1, 2.2, 3.0]) }]);
    for (phase_turns, first_deg) in [(0.0, 180.0), (0.4, 36.0), (-0.25, -90.0)] {
        let firings = firings(&scene, LidarFaults { phase_turns, ..LidarFaults::default() });
        assert!((firings[0].azimuth_deg - first_deg).abs() < 0.1, "{}", firings[0].azimuth_deg);
        // The post on the left is there for two turns, and is 5.7° wide.
        let on_post: Vec<_> =
            firings.iter().filter(|firing| firing.ranges_m.iter().any(|&range_m| range_m < 2.5)).collect();
        assert!((66..=74).contains(&on_post.len()), "{}", on_post.len());
        assert!(
            on_post.iter().all(|firing| (0.1..0.301).contains(&firing.t_s) && (firing.azimuth_deg - 90.0).abs() < 3.2)
        );
    }
}

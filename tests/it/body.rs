//! The vehicle's own body and the parts that stick out of it are hidden from the maps, and nothing else is.

use std::sync::Arc;

use clearway::internals::config::Override;
use clearway::internals::geometry::{Pose, Vec3};
use clearway::internals::sim::{Bench, Scene, Solid, Surface, World};
use clearway::protocol::Message;

use crate::support::config;

type Corners = [[f64; 3]; 2];

/// Whether the last clouds of a drive held anything but ground, and what health then said of the sweeps.
///
/// The car drives on open ground, with a box that is placed in `body` at time 0 and moves ahead at its own speed.
fn drive([low_m, high_m]: Corners, box_mps: f64, car_mps: f64, duration_s: f64) -> (bool, String) {
    let ground = Solid::between(Surface::Road, [-200.0, -200.0, -1.0], [200.0, 200.0, 0.0]);
    let thing = Solid { velocity_mps: Vec3::x() * box_mps, ..Solid::between(Surface::Thing, low_m, high_m) };
    let motion = move |t_s: f64| Pose::translation(car_mps * t_s, 0.0, 0.0);
    let scene = Arc::new(Scene::new(World::new(vec![ground, thing]), motion, duration_s));
    let settings = [
        ("sensors.gnss.enabled", "false"),
        ("sensors.imu.enabled", "false"),
        ("sensors.pose.kind", "external-pose"),
        ("odometry.enabled", "false"),
        ("terrain.enabled", "false"),
        ("colour.enabled", "true"),
        ("colour.most_points", "100000"),
    ];
    let mut bench = Bench::new(&config("car", &settings), &scene, 1).unwrap();
    let (mut heights_m, mut warning) = (Vec::new(), None);
    bench.run_until(duration_s - 1.1, |_, _| {});
    bench.run_until(duration_s, |_, message| match message {
        Message::Cloud(cloud) => {
            heights_m.extend(cloud.points.iter().map(|at| cloud.origin_m[2] as f32 + f32::from(at[2]) * cloud.unit_m));
        }
        Message::Health(health) => {
            warning = health.components.into_iter().find(|line| line.name == "accumulate").map(|line| line.detail);
        }
        _ => {}
    });
    assert!(heights_m.len() > 1000);
    (heights_m.iter().any(|&height_m| height_m > 0.3), warning.unwrap())
}

#[test]
fn the_bonnet_is_hidden_at_speed_and_a_child_at_the_bumper_is_not() {
    assert_eq!(drive([[2.0, -0.9, 0.3], [3.4, 0.9, 1.0]], 25.0, 25.0, 2.0), (false, String::new()));
    assert_eq!(drive([[3.6, -0.2, 0.0], [3.8, 0.2, 1.2]], 0.0, 0.0, 3.5), (true, String::new()));
}

#[test]
fn an_aerial_and_a_rack_are_masked_and_named_before_the_car_moves() {
    let parts = [
        ([[-0.6, 0.49, 1.5], [-0.58, 0.51, 2.8]], "at x -0.6, y 0.5, z 2.2 m"),
        ([[-1.25, -0.5, 1.2], [-0.8, 0.5, 1.4]], "at x -1.1, y 0.0, z 1.4 m"),
    ];
    for (corners_m, place) in parts {
        let (is_seen, warning) = drive(corners_m, 0.0, 0.0, 2.0);
        let is_named = warning.starts_with("lidar sees a fixed part") && warning.replace("-0.0", "0.0").contains(place);
        assert!(!is_seen && is_named, "{is_seen}: {warning}");
    }
}

#[test]
fn a_thin_whip_beside_the_car_is_a_post_until_it_comes_along() {
    let whip_m = [[2.0, 1.14, 0.0], [2.02, 1.16, 1.7]];
    assert_eq!(drive(whip_m, 0.0, 0.0, 3.5), (true, String::new()));
    let (is_seen, warning) = drive(whip_m, 2.0, 2.0, 2.0);
    assert!(!is_seen && warning.contains("a fixed part"), "{is_seen}: {warning}");
}

#[test]
fn nobody_who_stands_or_walks_beside_the_car_is_masked_nor_is_a_wall() {
    let (leaning_m, child_m) = ([[1.5, 0.95, 0.0], [1.9, 1.3, 1.75]], [[1.5, 1.1, 0.0], [1.7, 1.3, 1.3]]);
    let (is_seen, warning) = drive(leaning_m, 0.0, 0.0, 3.5);
    assert!(is_seen && warning.contains("something that touches the vehicle"), "{is_seen}: {warning}");
    assert!(drive(leaning_m, 1.8, 1.8, 8.0).0);
    assert!(drive(child_m, 0.0, 0.0, 2.0).0 && drive(child_m, 1.5, 1.5, 4.0).0);
    assert_eq!(drive([[-50.0, 1.07, 0.0], [100.0, 1.4, 1.5]], 0.0, 8.0, 3.0), (true, String::new()));
}

#[test]
fn the_margin_may_not_exceed_the_clearance() {
    let with_margin = |margin_m| config("car", &[]).with(&[Override::new("test", "cloud.body_margin_m", margin_m)]);
    assert!(with_margin("0.15").is_ok());
    assert!(with_margin("0.16").unwrap_err().to_string().contains("more than plan.clearance_m"));
}

//! Once warm, the 3D map, its faces and the default planners allocate nothing.

use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{Point, Pose, Stamp, Vec3};
use clearway::internals::occupancy::{Faces, Occupancy, VoxelGrid};
use clearway::internals::planning::{Navigator, Surroundings};
use clearway::internals::pose::PoseEstimate;
use clearway::internals::tracking::{TrackedObject, TrackedObjects};
use clearway::protocol::{Frame, PathStatus};

use crate::support::{allocations, config};

#[test]
fn a_long_flight_past_pillars_allocates_nothing() {
    let config = config("drone", &[("occupancy.range_m", "10"), ("occupancy.height_m", "3")]);
    let mut occupancy = Occupancy::new(&config.occupancy, 10_000, 1);
    let (mut faces, mut navigator) =
        (Faces::new(occupancy.grid.free.size()), Navigator::new(&config.plan, &config.vehicle));
    let mut sweep = Sweep { frame: Frame::Odom, ..Sweep::with_capacity(10_000) };
    let (mut before, mut followed) = (0, 0);
    for step in 0..150 {
        before = if step == 10 { allocations().count } else { before };
        let pose = Pose::translation(f64::from(step), 0.0, 0.0);
        (sweep.end, sweep.origin_m, sweep.frame_from_sensor) =
            (Stamp::from_s(f64::from(step)), pose.translation.vector, pose);
        sweep.points.clear();
        for (around, up) in (0..200).flat_map(|around| (-15..15).map(move |up| (around as f32 * 0.0314, up as f32))) {
            let range_m = if (0.0..0.2).contains(&around) { 6.0 } else { 30.0 };
            let xyz = [around.cos(), around.sin(), up * 0.05].map(|along| along * range_m);
            sweep.points.push(Point { xyz, ..Point::default() });
        }
        occupancy.update(&sweep, 15.0, &config.occupancy).unwrap();
        faces.find(&occupancy.grid, &config.occupancy.faces);
        faces.cut(&occupancy.grid, |_| {});
        let estimate = PoseEstimate { odom_from_body: pose, ..PoseEstimate::default() };
        navigator.update((&occupancy.grid).into(), &estimate, Vec3::x() * 500.0, &config.plan, &config.vehicle);
        followed += u32::from(navigator.message.status == PathStatus::Following);
    }
    assert_eq!(allocations().count, before);
    assert!(followed > 30, "{followed}");
}

#[test]
fn a_car_that_keeps_replanning_allocates_nothing() {
    let (config, mut grid) = (config("car", &[]), VoxelGrid::unknown(0.2, [-80, -80, 0], [160, 160, 1]));
    let (mut navigator, mut before) = (Navigator::new(&config.plan, &config.vehicle), 0);
    let mut objects = TrackedObjects::default();
    for step in 0..20 {
        before = if step == 2 { allocations().count } else { before };
        grid.time = Stamp::from_s(f64::from(step));
        grid.occupied.put([125, 70 + step, 0], true);
        grid.free.invert_from(&grid.occupied);
        // A walker comes into view once the planner is warm.
        let walker = TrackedObject {
            centre_m: Vec3::new(14.0, 30.0 - f64::from(step), 0.9),
            velocity_mps: -Vec3::y(),
            size_m: Vec3::new(0.5, 0.5, 1.8),
            ..TrackedObject::default()
        };
        objects.objects.clear();
        objects.objects.extend((step > 5).then_some(walker));
        let surroundings = Surroundings { objects: Some(&objects), ..Surroundings::from(&grid) };
        navigator.update(surroundings, &PoseEstimate::default(), Vec3::x() * 50.0, &config.plan, &config.vehicle);
    }
    assert_eq!((allocations().count, navigator.message.status), (before, PathStatus::Following));
}

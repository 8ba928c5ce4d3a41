//! Colouring: what is hidden, exposure, and the stage in the pipeline.

use std::sync::Arc;

use clearway::internals::camera::{Intrinsics, Lens, Painter, Shot, Tint, mount_from_optical};
use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{Point, Pose, Rgb, Rotation, Stamp, Vec3};
use clearway::internals::sim::{Bench, Noise, Solid, Surface, World};
use clearway::protocol::{Frame, Message};

use crate::support::{config, scene};

const POLE: usize = 0;
const LIDAR_M: Vec3 = Vec3::new(0.0, 0.0, 1.8);

fn pole_and_wall(pole_x_m: f64) -> World {
    World::new(vec![
        Solid::between(Surface::Thing, [pole_x_m, -0.15, 0.0], [pole_x_m + 0.3, 0.15, 9.0]),
        Solid::between(Surface::Road, [-40.0, -40.0, -1.0], [40.0, 40.0, 0.0]),
        Solid::between(Surface::Thing, [16.0, -40.0, 0.0], [17.0, 40.0, 12.0]),
    ])
}

/// A 16-beam sweep with 1.5 cm of noise, and the solid that each point is on.
fn swept(world: &World) -> (Sweep, Vec<usize>) {
    let (mut sweep, mut solids, mut noise) =
        (Sweep { frame_from_sensor: LIDAR_M.into(), ..Sweep::default() }, Vec::new(), Noise::new(1));
    for (step, ring) in (0..1800).flat_map(|step| (0..16).map(move |ring| (step, ring))) {
        let (pitch_deg, yaw_deg) = (15.0 - 2.0 * f64::from(ring), 0.2 * f64::from(step) + 0.07);
        let ray = Rotation::from_euler_angles(0.0, pitch_deg.to_radians(), yaw_deg.to_radians()) * Vec3::x();
        if let Some(hit) = world.cast(&LIDAR_M, &ray, 100.0, 0.0) {
            let at = LIDAR_M + ray * (f64::from(hit.range_m) + noise.normal(0.015));
            sweep.points.push(Point { xyz: at.cast::<f32>().into(), ring, ..Point::default() });
            solids.push(hit.solid);
        }
    }
    (sweep, solids)
}

fn shot(world: &World, eye_m: Vec3, time_s: f64, exposure: f32) -> Shot {
    let (intrinsics, pose) =
        (Intrinsics::ideal(Lens::Pinhole, 800, 400, 800.0), Pose::from(eye_m) * mount_from_optical());
    let mut image = world.photograph(&intrinsics, &pose, 0.0);
    image.pixels.as_flattened_mut().iter_mut().for_each(|value| *value = (f32::from(*value) * exposure) as u8);
    let (time, frame, picture) = (Stamp::from_s(time_s), Sweep::default().frame, Arc::new(image.into()));
    Shot { camera: 0, time, intrinsics, frame, frame_from_optical: pose, picture }
}

fn painted(painter: &mut Painter, sweep: &Sweep) -> Vec<Rgb> {
    let mut tints = Vec::new();
    painter.paint(sweep, 1.0, &mut tints);
    tints.iter().map(Tint::colour).collect()
}

/// Whether two colours are the same but for their exposure.
pub fn is_same_paint(a: Rgb, b: Rgb) -> bool {
    Vec3::from(a.map(f64::from)).angle(&Vec3::from(b.map(f64::from))) < 0.12
}

#[test]
fn points_behind_a_pole_do_not_take_its_colour_and_the_rest_get_their_own() {
    let (mut hidden, mut stained, mut visible, mut right) = (0, 0, 0, 0);
    for (pole_x_m, offset_m) in
        [(3.0, [0.1, 0.3, -0.25]), (6.0, [0.5, -0.6, 0.3]), (12.0, [-1.0, 1.0, 0.0]), (5.0, [1.5, 0.4, -0.1])]
    {
        let (world, eye_m) = (pole_and_wall(pole_x_m), LIDAR_M + Vec3::from(offset_m));
        let ((sweep, solids), shot, mut painter) = (swept(&world), shot(&world, eye_m, 0.0, 1.0), Painter::new(1000));
        painter.add(shot.clone());
        for (index, colour) in painted(&mut painter, &sweep).into_iter().enumerate() {
            let at = Vec3::from(sweep.points.xyz(index).map(f64::from));
            let seen = shot.frame_from_optical.inverse_transform_point(&at.into()).coords;
            let first = world.cast(&eye_m, &(at - eye_m).normalize(), 100.0, 0.0).map(|hit| hit.solid);
            if seen.z < 0.0 || shot.intrinsics.pixel_at(&shot.intrinsics.project(&seen)).is_none() {
                assert_eq!(colour, [0; 3]);
            } else if first == Some(POLE) && solids[index] != POLE {
                (hidden, stained) = (hidden + 1, stained + u32::from(colour == world.colour_of(POLE)));
            } else {
                (visible, right) = (visible + 1, right + u32::from(colour == world.colour_of(solids[index])));
            }
        }
    }
    println!("{stained} of {hidden} hidden points took the pole's colour; {right} of {visible} others got their own");
    assert!(hidden > 500 && 100 * stained < hidden && 100 * right > 95 * visible);
}

#[test]
fn a_second_view_fills_in_what_the_first_missed_at_the_first_one_s_exposure() {
    let (world, mut painter) = (pole_and_wall(4.0), Painter::new(1 << 16));
    let (sweep, solids) = swept(&world);
    painter.add(shot(&world, LIDAR_M + Vec3::y() * 0.5, 0.0, 1.0));
    let first = painted(&mut painter, &sweep);
    painter.add(shot(&world, LIDAR_M - Vec3::y() * 0.5, 0.1, 0.6));
    let both = painted(&mut painter, &sweep);
    let gained: Vec<_> = (0..both.len()).filter(|&index| first[index] == [0; 3] && both[index] != [0; 3]).collect();
    let is_true =
        |&&index: &&usize| (0..3).all(|part| both[index][part].abs_diff(world.colour_of(solids[index])[part]) < 6);
    assert!(gained.len() > 300 && 100 * gained.iter().filter(is_true).count() > 97 * gained.len());
}

#[test]
fn the_cloud_message_carries_true_colours_from_a_gige_camera_in_flight() {
    let (scene, settings) = (scene("village"), [("sensors.camera.enabled", "true"), ("occupancy.enabled", "false")]);
    let mut bench = Bench::new(&config("drone", &settings), &scene, 1).unwrap();
    let (mut world_from_odom, mut coloured, mut right) = (Pose::identity(), 0, 0);
    bench.run_until(5.0, |header, message| match message {
        Message::Pose(pose) => {
            let [x, y, z, w] = pose.orientation;
            let rotation = Rotation::from_quaternion(nalgebra::Quaternion::new(w, x, y, z));
            let odom_from_body = Pose::from_parts(pose.position_m.into(), rotation);
            world_from_odom = scene.motion.pose_at(Bench::scene_time_s(header)) * odom_from_body.inverse();
        }
        Message::Cloud(cloud) if cloud.frame == Frame::Odom && Bench::scene_time_s(header) > 3.0 => {
            let eye_m = scene.motion.pose_at(Bench::scene_time_s(header)).translation.vector;
            for (point, &colour) in cloud.points.iter().zip(&cloud.colour).filter(|(_, colour)| **colour != [0; 3]) {
                let at = Vec3::from(cloud.origin_m) + Vec3::from(point.map(f64::from)) * f64::from(cloud.unit_m);
                let ray = (world_from_odom.transform_point(&at.into()).coords - eye_m).normalize();
                let truth = scene.world.cast(&eye_m, &ray, 200.0, 0.0).map(|hit| scene.world.colour_of(hit.solid));
                (coloured, right) =
                    (coloured + 1, right + u32::from(truth.is_some_and(|truth| is_same_paint(truth, colour))));
            }
        }
        _ => {}
    });
    println!("{right} of {coloured} coloured points are right");
    assert!(coloured > 5000 && 100 * right > 85 * coloured);
    assert!(bench.devices.iter_mut().all(|device| device.take_complaints().is_empty()));
}

#[test]
fn without_a_camera_clouds_are_sent_only_if_asked_for_and_keep_to_their_limit() {
    for is_on in [false, true] {
        let settings = [("colour.most_points", "1000"), ("colour.enabled", "true")];
        let mut bench = Bench::new(&config("car", &settings[..1 + usize::from(is_on)]), &scene("street"), 1).unwrap();
        let mut points = 0;
        bench.run_until(0.6, |_, message| {
            if let Message::Cloud(cloud) = message {
                assert!(
                    cloud.colour.is_empty() && cloud.intensity.len() == cloud.points.len() && cloud.part < cloud.parts
                );
                points += if cloud.update == 2 { cloud.points.len() } else { 0 };
            }
        });
        assert_eq!(points, if is_on { 1000 } else { 0 });
    }
}

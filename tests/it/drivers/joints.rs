//! Lasers on joints, and the motor's limits.

use std::sync::Arc;

use clearway::internals::cloud::Joint;
use clearway::internals::geometry::{Pose, Stamp};
use clearway::internals::sensors::Reading;
use clearway::internals::sensors::epos2::wire::{Frame, Interface, REPLY, Wire};
use clearway::internals::sim::{Scene, Solid, Surface, World};

use super::{Pair, ns};
use crate::support::config;

/// The deviation of a flat floor's points within 25 m, and the share of the scans that could be used.
fn floor_spread_m(settings: &[(&str, &str)], seed: u64) -> (f64, f64) {
    let mut config = config("spinning-laser", settings);
    config.sensors.remove("ins");
    let floor = World::new(vec![Solid::between(Surface::Road, [-99.0, -99.0, -1.0], [99.0, 99.0, 0.0])]);
    let mut pairs = Pair::all(&config, &Arc::new(Scene::new(floor, |_| Pose::identity(), 20.0)), seed);
    pairs.iter_mut().for_each(|pair| pair.run(20.0).assert_no_complaints());
    let (laser, mut heights_m, mut used) = (&config.sensors["laser"], Vec::new(), 0);
    let (mut joint, mut angles) = (Joint::new(&laser.joint), pairs[1].log.readings.iter());
    for (time, mut scan) in pairs[0].log.scans.iter().map(|(time, scan)| (Stamp(ns(*time)), scan.clone())) {
        while !joint.has_passed(time, &scan)
            && let Some((time, Reading::Joint(angle))) = angles.next()
        {
            joint.push(Stamp(ns(*time)), angle.angle_rad);
        }
        if joint.straighten(time, &mut scan).is_some() {
            let points = scan.points().map(|point| point.xyz.map(f64::from).into());
            let near = points.filter(|point: &nalgebra::Point3<f64>| point.coords.norm() < 25.0);
            heights_m.extend(near.map(|point| laser.mount.body_from_sensor().transform_point(&point).z));
            used += 1;
        }
    }
    let mean_square = heights_m.iter().map(|height_m| height_m * height_m).sum::<f64>() / heights_m.len() as f64;
    (mean_square.sqrt(), f64::from(used) / pairs[0].log.scans.len() as f64)
}

#[test]
fn a_spinning_laser_sees_a_flat_floor_through_late_and_lost_angles() {
    for seed in 1..=5 {
        let (spread_m, used) = floor_spread_m(&[], seed);
        let (coarse_m, _) = floor_spread_m(&[("sensors.laser.joint.interpolate", "false")], seed);
        let (loose_m, _) = floor_spread_m(&[("sensors.laser.joint.synchronised", "false")], seed);
        println!(
            "seed {seed}: {spread_m:.4} m from {used:.3} of the scans; one angle a scan {coarse_m:.4} m; no sync {loose_m:.4} m"
        );
        assert!(spread_m <= 0.04 && spread_m < coarse_m / 2.0 && used > 0.98);
    }
}

fn angles_deg(pair: &Pair) -> Vec<f64> {
    let degrees = |(_, reading): &(_, Reading)| {
        if let Reading::Joint(joint) = reading { joint.angle_rad.to_degrees() } else { f64::NAN }
    };
    pair.log.readings.iter().map(degrees).collect()
}

/// Where a motor is, by the first reading that a new driver gets from it.
fn found_deg(pair: Pair) -> f64 {
    angles_deg(pair.restarted("epos2", "").run(0.5))[0]
}

#[test]
fn a_motor_sweeps_to_the_ends_of_each_mode_and_no_further() {
    for (settings, ends_deg) in [
        ("mode = \"limits\"", [-89.0, 89.0]),
        ("mode = \"limits\", limits_deg = [-10, 30], interface = \"rs232\"", [-9.0, 29.0]),
        ("mode = \"omni\"", [0.0, 360.0]),
        ("mode = \"vertical_window\"", [-65.1, 65.1]),
        ("mode = \"vertical_window\", limits_deg = [-40, 90]", [-39.0, 65.1]),
        ("mode = \"horizontal_window\"", [-26.6, 14.0]),
    ] {
        let mut pair = Pair::new("epos2", &format!("device = {{ {settings} }}"));
        pair.run(20.0).assert_no_complaints();
        let [least, most] = [f64::min, f64::max].map(|pick| angles_deg(&pair).into_iter().reduce(pick).unwrap());
        let short_deg = [least - ends_deg[0], ends_deg[1] - most];
        assert!(short_deg.iter().all(|short| (-0.1..0.6).contains(short)), "{settings}: {least} to {most}");
    }
}

#[test]
fn a_motor_ends_within_its_limits_when_its_link_is_lost_and_stops_on_exit() {
    let mut lost = Pair::new("epos2", "");
    lost.run(1.0).is_cut = true;
    lost.run(30.0);
    assert!((found_deg(lost) - 89.0).abs() < 0.01);

    for interface in ["usb", "rs232"] {
        let settings = format!("device.interface = {interface:?}");
        let mut pair = Pair::new("epos2", &settings);
        let last_deg = *angles_deg(pair.run(1.0)).last().unwrap();
        pair.codec.on_close(Stamp::from_s(pair.t_s), &mut pair.log);
        assert!(pair.codec.is_closing() && !pair.run(0.05).codec.is_closing());
        pair.run(5.0).assert_no_complaints();
        let mut next = pair.restarted("epos2", &settings);
        assert!((angles_deg(next.run(0.5))[0] - last_deg).abs() < 2.0);
    }
}

/// Answers the driver's next read of `object` in the controller's place.
fn misreport(pair: &mut Pair, object: [u8; 2], value: u32) {
    while !pair.log.sent.starts_with(&[0x90, 0x02, 0x10, 0x02, object[0], object[1]]) {
        pair.run(1e-6);
    }
    pair.log.sent.clear();
    Wire::new(Interface::Usb).send(Frame::new(REPLY, 0, Some(value)), &mut |bytes| pair.inject(bytes));
}

#[test]
fn a_motor_stays_stopped_after_a_fault_a_wrong_limit_or_a_power_cycle() {
    let mut misheard = Pair::new("epos2", "");
    misreport(misheard.run(1.0), [0x41, 0x60], 0x08);
    assert!(misheard.good_in(1.0) > 50, "one stray reply is no fault");

    let mut faulted = Pair::new("epos2", "");
    faulted.run(1.0);
    (0..2).for_each(|_| misreport(&mut faulted, [0x41, 0x60], 0x08));
    assert!(faulted.good_in(5.0) == 0 && faulted.log.warned("fault"));
    assert!((35.0..45.0).contains(&found_deg(faulted)));

    let mut forgetful = Pair::new("epos2", "");
    misreport(forgetful.run(0.004), [0x7D, 0x60], 5);
    assert!(forgetful.good_in(5.0) == 0 && forgetful.log.warned("did not keep its limits"));
    assert_eq!(found_deg(forgetful), 0.0);

    for keeps_position in [false, true] {
        let mut pair = Pair::new("epos2", &format!("device.keeps_position = {keeps_position}"));
        pair.run(1.0).is_cut = true;
        (pair.run(1.0).device, pair.is_cut) = (Pair::new("epos2", "").device, false);
        assert_eq!((pair.good_in(2.0) > 0, pair.log.warned("its zero")), (keeps_position, !keeps_position));
    }
}

#[test]
fn a_reply_that_comes_after_its_time_out_is_not_taken_for_another() {
    for late in [Frame::new(REPLY, 0, Some(0x08)), Frame::new(REPLY, 0, None)] {
        let mut pair = Pair::new("epos2", "");
        pair.run(1.0).is_cut = true;
        while pair.run(1e-6).t_s < 1.1 || pair.log.sent.is_empty() {}
        pair.is_cut = false;
        Wire::new(Interface::Usb).send(late, &mut |bytes| pair.inject(bytes));
        assert!(pair.good_in(1.0) > 50);
    }
}

#[test]
fn a_motors_limits_cannot_change_while_it_runs() {
    let wider = config("indoor-rover", &[("sensors.motor.device.limits_deg", "[-120, 120]")]);
    assert_eq!(config("indoor-rover", &[]).needs_restart_for(&wider).as_deref(), Some("sensors.motor.device"));
}

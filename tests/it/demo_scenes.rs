//! The scenes that a new user sees first, with their presets unchanged and scored as `demo` scores them.

use clearway::internals::sim::{Bench, Score, Surface};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, State};

use crate::support::{config, save_picture, scene, score_terrain};

/// Plays a scene to its end, and shows `judge` the time, the score and the outputs every two seconds.
fn play(name: &str, preset: &str, seed: u64, mut judge: impl FnMut(f64, Score, &Snapshot)) {
    let (config, scene) = (config(preset, &[]), scene(name));
    let (mut bench, mut snapshot) = (Bench::new(&config, &scene, seed).unwrap(), Snapshot::default());
    for t_s in (2..=scene.duration_s as u32).step_by(2).map(f64::from) {
        bench.run_until(t_s, |header, message| snapshot.absorb(header, message));
        save_picture(&snapshot, &config.vehicle, &format!("demo-{name}-{seed}-{t_s:02}"));
        let world_from_odom = snapshot.pose.and_then(|pose| scene.world_from_odom(&pose));
        judge(t_s, score_terrain(&snapshot, &config.vehicle, &scene, &world_from_odom.unwrap_or_default()), &snapshot);
    }
}

/// CLEARWAY_SEEDS gives how many seeds.
#[test]
fn the_street_is_drivable_whatever_the_seed() {
    let last_share = |seed: u64| {
        let mut share = f64::NAN;
        play("street", "car", seed, |_, score, _| share = score.share(Surface::Road, Class::Drivable));
        share
    };
    let seeds = std::env::var("CLEARWAY_SEEDS").map_or(4, |text| text.parse().unwrap());
    let shares: Vec<_> = (1..=seeds).map(last_share).collect();
    println!("the road's drivable share for each seed: {shares:.3?}");
    assert!(shares.iter().all(|&share| share > 0.95), "{shares:.3?}");
}

#[test]
fn the_bumper_lidar_keeps_to_its_curbs_and_does_not_blame_its_mount() {
    let mut faults = Vec::new();
    play("avenue", "bumper-lidar", 1, |t_s, score, snapshot| {
        let [road, beyond] = [Surface::Road, Surface::Sidewalk].map(|truth| score.count(truth, Class::Drivable));
        println!("{t_s} s: {road} cells of the road and {beyond} beyond the curbs are drivable");
        // At rest its four layers draw only four lines on the road.
        if beyond * 100 > road || (t_s > 5.0 && road < 1000) {
            faults.push(format!("at {t_s} s, {road} cells of the road and {beyond} beyond the curbs are drivable"));
        }
        let components = snapshot.health.iter().flat_map(|health| &health.components);
        let blames = components.filter(|own| own.state != State::Ok && own.detail.contains("mount"));
        faults.extend(blames.map(|own| format!("at {t_s} s, {} says: {}", own.name, own.detail)));
    });
    assert!(faults.is_empty(), "{faults:#?}");
}

//! Once warm, the pipeline allocates nothing, so its memory cannot grow.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use clearway::internals::geometry::{Stamp, Vec3};
use clearway::internals::runtime::{Lockstep, Run};
use clearway::internals::sim::devices::emulators;
use clearway::internals::sim::{Scene, Scripted, Solid, Surface, World};
use clearway::protocol::{Grid, Payload};

use crate::support::{allocations, config};

const WARM_S: f64 = 5.0;
const RADIUS_M: f64 = 60.0;

/// Round and round a field of posts, which keeps the maps rolling.
fn circuit(speed_mps: f64) -> Scene {
    let post = |number: i32| {
        let (sin, cos) = (f64::from(number) * 0.105).sin_cos();
        let [x, y] = [sin, -cos].map(|part| part * (RADIUS_M + f64::from(number % 2 * 16 - 8)));
        Solid::between(Surface::Thing, [x, y + RADIUS_M, 0.0], [x + 1.5, y + RADIUS_M + 1.5, 4.0])
    };
    let ground = Solid::between(Surface::Road, [-200.0, -200.0, -1.0], [200.0, 300.0, 0.0]);
    let track = |along_m: f64| RADIUS_M * Vec3::new((along_m / RADIUS_M).sin(), 1.0 - (along_m / RADIUS_M).cos(), 0.0);
    Scene::new(
        World::new((0..60).map(post).chain([ground]).collect()),
        Scripted { track, speeds: vec![(0.0, speed_mps)] },
        f64::INFINITY,
    )
}

/// `CLEARWAY_HOURS` makes it as long as a working day.
fn allocations_once_warm(speed_mps: f64) {
    let hours: f64 = std::env::var("CLEARWAY_HOURS").map_or(0.0, |text| text.parse().unwrap());
    let (config, tiles) = (config("car", &[]), Arc::new(AtomicU32::new(0)));
    let counted = Arc::clone(&tiles);
    let transmit = move |datagram: &[u8]| {
        counted.fetch_add(u32::from(datagram[5] == Grid::TYPE), Ordering::Relaxed);
        true
    };
    let mut devices = emulators(&config, &Arc::new(circuit(speed_mps)), 1).unwrap();
    let mut pipeline = Lockstep::new(config, Run { id: 1, start: Stamp(0), is_replay: true }, transmit).unwrap();
    let mut count = 0;
    loop {
        let (sensor, device) =
            devices.iter_mut().enumerate().min_by(|(_, a), (_, b)| a.due_s().total_cmp(&b.due_s())).unwrap();
        let t_s = device.due_s();
        if t_s > WARM_S + 3.0 + 3600.0 * hours {
            break;
        }
        let mut commands = pipeline.take_outgoing(sensor);
        device.on_baud(pipeline.baud(sensor));
        device.emit(&mut |_, bytes| {
            let before = allocations().count;
            pipeline.feed(sensor, bytes, Stamp::from_s(t_s));
            count += if t_s > WARM_S { allocations().count - before } else { 0 };
            commands.extend(pipeline.take_outgoing(sensor));
        });
        device.on_bytes(&commands, t_s);
    }
    assert!(tiles.load(Ordering::Relaxed) > 5000);
    assert_eq!(count, 0);
}

#[test]
fn a_driving_car_allocates_nothing() {
    allocations_once_warm(12.0);
}

#[test]
fn a_parked_car_allocates_nothing() {
    allocations_once_warm(0.0);
}

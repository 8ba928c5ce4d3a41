//! How long tracking takes on each real drive in `CLEARWAY_DATA`, as a share of a sweep's period.

#[path = "../tests/it/support/kitti.rs"]
mod kitti;

use std::path::PathBuf;
use std::time::Instant;

use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::Vehicle;
use clearway::internals::tracking::{Tracker, TrackingSettings};
use clearway::protocol::Frame;

const PERIOD_MS: f64 = 100.0;
const ROUNDS: usize = 5;

/// Each sweep's best time over several plays of the drive, which leaves out the interruptions of other programs.
fn times_ms(sweeps: &[Sweep]) -> Vec<f64> {
    let (settings, vehicle, mut best_ms) =
        (TrackingSettings::default(), Vehicle::default(), vec![f64::MAX; sweeps.len()]);
    let mut tracker = Tracker::new(&settings, &vehicle, [sweeps[0].sensor].into_iter());
    let (mut sweep, lap_s) = (Sweep::default(), sweeps[sweeps.len() - 1].end.since(sweeps[0].end) + 100.0);
    for round in 0..ROUNDS {
        for (recorded, best_ms) in sweeps.iter().zip(&mut best_ms) {
            // The pause between the rounds ends every track, and the tracker's memory stays warm.
            sweep.copy_from(recorded);
            [sweep.start, sweep.end] = [sweep.start, sweep.end].map(|time| time.plus_s(lap_s * round as f64));
            let began = Instant::now();
            std::hint::black_box(tracker.update(&sweep, &settings, &vehicle));
            *best_ms = best_ms.min(began.elapsed().as_secs_f64() * 1e3);
        }
    }
    best_ms
}

fn main() {
    let Some(data) = std::env::var_os("CLEARWAY_DATA") else {
        return println!("set CLEARWAY_DATA to the folder of real recordings");
    };
    let mut drives: Vec<_> =
        PathBuf::from(data).join("drives").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    drives.sort();
    for drive in drives.iter().filter(|path| path.is_dir()) {
        let mut sweeps = kitti::placed_sweeps(drive);
        sweeps.retain(|sweep| sweep.frame == Frame::Odom);
        let mut times_ms = times_ms(&sweeps);
        times_ms.sort_by(f64::total_cmp);
        let (mean_ms, worst_ms) = (times_ms.iter().sum::<f64>() / times_ms.len() as f64, times_ms[times_ms.len() - 1]);
        let (name, percent) = (drive.file_name().unwrap().display(), 100.0 * mean_ms / PERIOD_MS);
        println!("{name}: mean {mean_ms:.2} ms, {percent:.1}% of the period; slowest sweep {worst_ms:.2} ms");
    }
}

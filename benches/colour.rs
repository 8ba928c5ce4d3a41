//! How long a 16-beam sweep takes to colour from a new 5-megapixel picture, as a share of the sweep's period.

use std::sync::Arc;
use std::time::Instant;

use clearway::internals::camera::{Intrinsics, Lens, Painter, Shot, mount_from_optical};
use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{Picture, PixelFormat, Point, Pose, Rotation, Stamp, Vec3};

const PERIOD_MS: f64 = 100.0;

fn main() {
    let (width, height, mut random) = (2448, 2048, fastrand::Rng::with_seed(1));
    let mut sweep = Sweep::default();
    for (step, ring) in (0..1800).flat_map(|step| (0..16).map(move |ring| (step, ring))) {
        let (pitch_deg, yaw_deg) = (15.0 - 2.0 * f64::from(ring), 0.2 * f64::from(step));
        let ray = Rotation::from_euler_angles(0.0, pitch_deg.to_radians(), yaw_deg.to_radians()) * Vec3::x();
        let range_m = if step % 90 < 10 { 5.0 } else { 15.0 };
        sweep.points.push(Point { xyz: (ray * range_m).cast::<f32>().into(), ring, ..Point::default() });
    }
    let bytes = std::iter::repeat_with(|| random.u8(..)).take(width * height).collect();
    let frame = Picture { format: PixelFormat::Bayer([0, 0]), width, height, row_bytes: width, bytes };
    let lenses = [(Lens::Pinhole, 1224.0), (Lens::Fisheye, 780.0)];
    for ((lens, focal_px), pictures) in lenses.into_iter().flat_map(|lens| [(lens, 1), (lens, Painter::VIEWS)]) {
        let (mut painter, mut tints, intrinsics) =
            (Painter::new(1 << 17), Vec::new(), Intrinsics::ideal(lens, width, height, focal_px));
        let round = |round: i64| {
            let (picture, frame_from_optical) =
                (Arc::new(frame.clone()), Pose::translation(0.1, 0.2, -0.2) * mount_from_optical());
            if pictures == 1 {
                painter.forget_pictures();
            }
            let began = Instant::now();
            painter.add(Shot {
                camera: 0,
                time: Stamp(round),
                intrinsics,
                frame: sweep.frame,
                frame_from_optical,
                picture,
            });
            painter.paint(&sweep, 1.0, &mut tints);
            began.elapsed().as_secs_f64() * 1e3
        };
        let mut times_ms: Vec<_> = (0..51).map(round).collect();
        times_ms.sort_by(f64::total_cmp);
        let (ms, seen) = (times_ms[25], tints.iter().filter(|tint| tint.weight > 0.0).count());
        println!(
            "{lens:?}: {ms:.2} ms, {:.3} of the period, for {seen} points from {pictures} pictures",
            ms / PERIOD_MS
        );
    }
}

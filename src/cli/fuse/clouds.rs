//! A trajectory from consecutive clouds.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde_json::json;

use crate::cli::options::Options;
use crate::cli::say;
use crate::cloud::Sweep;
use crate::formats::{read_cloud, write_whole};
use crate::geometry::{Pose, Stamp};
use crate::odometry::{Odometry, Prior};
use crate::system::now;

/// Clouds carry no times, so they are taken to be evenly spaced.
const CLOUD_PERIOD_S: f64 = 0.1;

pub fn fuse(clouds: &[PathBuf], out: &Path, options: &Options) -> Result<()> {
    let config = options.load()?;
    let (mut odometry, mut sweep, mut poses) = (Odometry::new(&config.odometry), Sweep::default(), Vec::new());
    let (mut first_from_cloud, mut steady, mut ms) = (Pose::identity(), Pose::identity(), 0.0);
    let [mut ambiguous, mut unmatched] = [0; 2];
    for (index, path) in clouds.iter().enumerate() {
        read_cloud(path, &mut sweep.points)?;
        let (began, time) = (now(), Stamp::from_s(CLOUD_PERIOD_S * index as f64));
        (sweep.start, sweep.end) = (time, time);
        sweep.points.t_s.fill(0.0);
        let found = odometry.track(&sweep, &Prior::default(), &config.odometry, None).ok();
        ms += now().since(began) * 1000.0;
        match found.and_then(|found| Some((found, found.since?))) {
            Some((found, since)) => {
                first_from_cloud = poses[(since.as_s() / CLOUD_PERIOD_S).round() as usize] * found.earlier_from_later;
                ambiguous += usize::from(found.is_ambiguous());
                steady = poses.last().map_or(steady, |last: &Pose| last.inverse() * first_from_cloud);
            }
            None if index == 0 => {}
            None => {
                tracing::warn!("{} matches no cloud before it, so its pose is a guess", path.display());
                (first_from_cloud, unmatched) = (first_from_cloud * steady, unmatched + 1);
            }
        }
        poses.push(first_from_cloud);
    }

    if unmatched > 0 && unmatched + 1 == clouds.len() {
        bail!("no cloud matches another; they must be consecutive scans of one sensor, in its own frame and in metres");
    }
    if ambiguous > 0 {
        tracing::warn!(
            "in {ambiguous} clouds the scene left a direction open, and the motion along it is taken as steady"
        );
    }

    write_whole(out, |file| {
        for matrix in poses.iter().map(Pose::to_matrix) {
            let numbers: Vec<_> = (0..12).map(|place| format!("{:.9}", matrix[(place / 4, place % 4)])).collect();
            writeln!(file, "{}", numbers.join(" "))?;
        }
        Ok(())
    })?;
    let (count, distance_m) = (clouds.len(), first_from_cloud.translation.vector.norm());
    let ms = ms / count as f64;
    let summary =
        json!({ "clouds": count, "ambiguous": ambiguous, "unmatched": unmatched, "distance_m": distance_m, "ms": ms });
    Ok(say(match options.json {
        true => summary.to_string(),
        false => format!("{count} poses written to {}; the last is {distance_m:.2} m from the first", out.display()),
    })?)
}

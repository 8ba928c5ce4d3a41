//! `clearway classify`

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::json;

use super::options::{Options, Track, track};
use super::replay::save_picture;
use super::{say, usage};
use crate::cloud::{BodyMask, Sweep};
use crate::config::Config;
use crate::formats::{read_places, write_whole};
use crate::geometry::Points;
use crate::protocol::{Header, Layer, Message};
use crate::sensors::Family;
use crate::system::now;
use crate::terrain::{Navigability, Terrain, Tiler};
use crate::viewer::Snapshot;

#[derive(clap::Args)]
pub struct Args {
    /// Clouds in the sensor's frame, each classified on its own
    #[arg(value_name = "CLOUD", required = true)]
    clouds: Vec<PathBuf>,
    /// The folder for STEM.classes: a byte per point, 0 unknown, 1 drivable, 2 other ground, 3 obstacle, 4 overhead
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also save STEM.png, a picture of the grid
    #[arg(long)]
    png: bool,
    /// Also say how navigable a trajectory of the body origin is, such as "0,0 10,0 15,3"
    #[arg(long, value_name = "POINTS", value_parser = track, allow_hyphen_values = true)]
    trajectory: Option<Track>,
}

/// The buffers that serve every cloud in turn.
struct Classifier {
    config: Config,
    mask: BodyMask,
    terrain: Terrain,
    sweep: Sweep,
    classes: Vec<u8>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let config = options.load()?;
    let lidar = config.sensors().find(|sensor| sensor.device.family == Family::Lidar);
    let body_from_sensor =
        lidar.ok_or_else(|| usage("the config has no LiDAR to take the mount from"))?.settings.mount.body_from_sensor();
    let mut stems = BTreeMap::new();
    for path in &args.clouds {
        if let Some(other) = stems.insert(path.file_stem(), path).filter(|other| *other != path) {
            return Err(usage(format!(
                "{} and {} would share an output file; give them separate --out folders",
                other.display(),
                path.display()
            )));
        }
    }
    std::fs::create_dir_all(&args.out).with_context(|| format!("cannot make the folder {}", args.out.display()))?;

    let build = if args.png || args.trajectory.is_some() { Terrain::new } else { Terrain::for_classes };
    let terrain = build(&config.terrain, &config.vehicle);
    let sweep = Sweep::from_sensor(Points::default(), &body_from_sensor);
    let mask = config.body_mask(&body_from_sensor);
    let mut classifier = Classifier { config, mask, terrain, sweep, classes: Vec::new() };
    let mut failures = 0;
    for path in &args.clouds {
        match classifier.classify(path, args) {
            Ok(ms) => {
                let (grid, config) = (classifier.terrain.grid(), &classifier.config);
                let judge = |Track(points_m): &Track| {
                    Navigability::of(points_m, grid, &config.vehicle, config.terrain.accessibility.accessible_above)
                };
                let navigability = args.trajectory.as_ref().map(judge).transpose().map_err(usage)?;
                report(path, &classifier.classes, ms, navigability, options.json)?;
            }
            Err(error) => {
                tracing::error!("{error:#}");
                failures += 1;
            }
        }
    }
    if failures > 0 {
        bail!("{failures} of {} clouds failed", args.clouds.len());
    }
    Ok(())
}

impl Classifier {
    /// Gives the milliseconds spent between reading and writing.
    fn classify(&mut self, path: &Path, args: &Args) -> Result<f64> {
        read_places(path, &self.sweep.frame_from_sensor, &mut self.sweep.points)?;
        let began = now();
        self.mask.blank(&mut self.sweep);
        self.terrain.update(&self.sweep);
        self.terrain.classify_points(&mut self.classes);
        let ms = now().since(began) * 1000.0;

        let stem = args.out.join(path.file_stem().unwrap_or_default());
        let path = stem.with_added_extension("classes");
        // Renaming over a file makes ext4 write it out at once, which takes longer than classifying it.
        if path.symlink_metadata().is_ok_and(|old| old.is_file()) {
            let _ = std::fs::remove_file(&path);
        }
        write_whole(&path, |file| Ok(file.write_all(&self.classes)?))?;
        if args.png {
            let (grid, mut snapshot) = (self.terrain.grid(), Snapshot::default());
            Tiler::new(Layer::Terrain, &grid.window)
                .cut(grid, |tile| snapshot.absorb(&Header::default(), Message::Grid(tile.clone())));
            save_picture(&snapshot, &self.config.vehicle, &stem.with_added_extension("png"))?;
        }
        Ok(ms)
    }
}

fn report(path: &Path, classes: &[u8], ms: f64, navigability: Option<Navigability>, as_json: bool) -> Result<()> {
    // Byte-wide sums over short runs, which vectorise.
    let count = |class: u8| -> usize {
        classes
            .chunks(192)
            .map(|run| usize::from(run.iter().fold(0u8, |sum, &found| sum + u8::from(found == class))))
            .sum()
    };
    let [unknown, drivable, ground, obstacle, overhead] = [0, 1, 2, 3, 4].map(count);
    let (file, points) = (path.to_string_lossy(), classes.len());
    Ok(say(match as_json {
        true => json!({
            "file": file, "points": points, "unknown": unknown, "drivable": drivable, "ground": ground,
            "obstacle": obstacle, "overhead": overhead, "ms": ms, "trajectory": navigability,
        })
        .to_string(),
        false => format!(
            "{file}: {drivable} drivable, {ground} other ground, {obstacle} obstacle, {overhead} overhead, {unknown} unknown{}",
            navigability.map(|navigability| format!("\n  trajectory: {navigability}")).unwrap_or_default()
        ),
    })?)
}

//! `clearway reconstruct`

mod flight;
mod photos;
mod progress;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use self::flight::{Flight, Survey};
use self::progress::Progress;
use super::options::{Options, seconds};
use super::recording::{Playlist, Selection};
use super::{say, usage};
use crate::camera::Painter;
use crate::formats::{CloudFormat, CloudLayout, CoordinateSystem, Trajectory, VoxelStore, write_cloud};
use crate::geometry::{Stamp, UtmZone};
use crate::runtime::Lockstep;

/// 48 MB of them.
const HELD_VOXELS: usize = 1_000_000;
const PLACES: usize = 1 << 21;

#[derive(clap::Args)]
#[command(mut_arg("files", |files| files.help("Each is one flight: a recording, a folder of its parts, or a KITTI folder")))]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    /// The cloud to write: .laz, .las, .ply or .pcd
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// One point is kept in each cube of this size
    #[arg(long, value_name = "M", default_value_t = 0.05, value_parser = metres)]
    voxel: f64,
    /// Leave out points nearer to the LiDAR than this, such as the vehicle's own
    #[arg(long, value_name = "M", default_value_t = 0.5, value_parser = metres)]
    min_range: f64,
    /// Leave out points farther from the LiDAR than this
    #[arg(long, value_name = "M", default_value_t = 80.0, value_parser = metres)]
    max_range: f64,
    /// A better trajectory, as CSV: t,lat_deg,lon_deg,height_m,roll_deg,pitch_deg, and yaw_deg or heading_deg
    #[arg(long, value_name = "FILE")]
    trajectory: Option<PathBuf>,
    /// A folder of timed images from the config's camera
    #[arg(long, value_name = "DIR")]
    images: Option<PathBuf>,
    /// A picture colours the sweeps that are within this long of it, up to 4
    #[arg(long, value_name = "S", default_value_t = 2.0, value_parser = seconds)]
    reach: f64,
    /// Leave out points that no camera saw, which are otherwise black
    #[arg(long, alias = "colored-only")]
    coloured_only: bool,
}

fn metres(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|metres| (0.001..1e4).contains(metres)).ok_or("give metres, from 0.001")
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if CloudFormat::named_by(&args.out).ok().is_none_or(|format| format == CloudFormat::Kitti) {
        return Err(usage("--out must end in .laz, .las, .ply or .pcd"));
    }
    if args.reach > 4.0 {
        return Err(usage("--reach may be up to 4 seconds"));
    }
    let store = VoxelStore::beside(&args.out, args.voxel, HELD_VOXELS);
    let store = store.with_context(|| format!("cannot write {}", args.out.display()))?;
    let trajectory = args.trajectory.as_deref().map(Trajectory::read).transpose()?;
    let earth = trajectory.as_ref().map(|trajectory| trajectory.earth);
    let mut survey = Survey { store, painter: Painter::new(PLACES), trajectory, earth, sweeps: 0, pictures: 0 };

    // All are opened first, so that a wrong name shows at once.
    let open = |(path, one): (&Path, Selection)| Ok((path.to_owned(), Playlist::open(&one, options)?));
    let flights = args.selection.each().map(open).collect::<Result<Vec<_>>>()?;
    let mut progress = Progress::new(options.quiet)?;
    for (path, playlist) in &flights {
        let mut flight = Flight::new(args, path, &playlist.config, &mut survey, flights.len() == 1)?;
        fly(path, playlist, &mut flight, &mut progress)?;
        flight.finish()?;
    }
    ensure!(survey.sweeps > 0, "no sweep could be placed, so nothing was written");

    let (earth, zone) = (survey.earth, survey.earth.map(|earth| UtmZone::around(earth.origin)));
    let layout = CloudLayout {
        full_intensity: Some(255.0),
        has_colour: survey.pictures > 0,
        is_double: zone.is_some(),
        coordinate_system: zone.map(|zone| CoordinateSystem::from_wkt(&zone.wkt())).unwrap_or_default(),
        ..CloudLayout::default()
    };
    let (mut points, mut coloured) = (0u64, 0u64);
    write_cloud(&args.out, &layout, |sink| {
        survey.store.drain(|mut point, share| {
            if args.coloured_only && point.colour == [0; 3] {
                return Ok(());
            }
            (points, coloured) = (points + 1, coloured + u64::from(point.colour != [0; 3]));
            if points % 4096 == 0 {
                progress.show(format_args!("writing: {:.0}%", 100.0 * share))?;
            }
            if let Some((earth, zone)) = earth.zip(zone) {
                point.xyz_m = zone.project(earth.to_geodetic(&point.xyz_m.into()));
            }
            sink(&point)
        })?;
        if points == 0 {
            bail!("no points are left; check the ranges, and with --coloured-only the camera");
        }
        Ok(())
    })?;
    drop(progress);

    let (epsg, sweeps, pictures) = (zone.map(UtmZone::epsg), survey.sweeps, survey.pictures);
    if options.json {
        let summary =
            json!({ "points": points, "coloured": coloured, "sweeps": sweeps, "pictures": pictures, "epsg": epsg });
        return Ok(say(summary)?);
    }
    let place =
        epsg.map_or("in the frame `odom`, with no place on the Earth".into(), |code| format!("in UTM, EPSG:{code}"));
    Ok(say(format_args!(
        "{}: {points} points, {coloured} with colour, from {sweeps} sweeps and {pictures} pictures, {place}",
        args.out.display()
    ))?)
}

fn fly(path: &Path, playlist: &Playlist, flight: &mut Flight, progress: &mut Progress) -> Result<()> {
    let (sender, results) = crossbeam_channel::unbounded();
    let pace = |_: &mut Lockstep, _: Stamp, played_s: f64| {
        results.try_iter().try_for_each(|result| flight.take(result))?;
        progress.show(format_args!("{}: {played_s:.0} s", path.display()))?;
        Ok(ControlFlow::Continue(()))
    };
    playlist.play(|run| Lockstep::surveying(playlist.config.clone(), run, sender.clone()), pace)?;
    results.try_iter().try_for_each(|result| flight.take(result))
}

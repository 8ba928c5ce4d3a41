//! `clearway reconstruct`

mod cameras;
mod flight;
mod movers;
mod photos;
mod progress;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use self::cameras::{OUTSIDE, cameras};
use self::flight::{Flight, Survey};
use self::progress::Progress;
use super::options::{Options, seconds};
use super::recording::{Playlist, RosCamera, Selection};
use super::{say, usage};
use crate::camera::Painter;
use crate::formats::{CloudFormat, CloudLayout, CoordinateSystem, Trajectory, VoxelStore, write_cloud};
use crate::geometry::{Stamp, UtmZone};
use crate::runtime::{Lockstep, Surveyed};

/// 48 MB of them.
const HELD_VOXELS: usize = 1_000_000;
/// The places whose brightness is remembered.
const PLACES: usize = 1 << 21;
/// The sweeps, pictures and poses of twice as long are held.
const MOST_REACH_S: f64 = 4.0;
/// How long after a ROS recording's last measurement its pictures are still taken.
const LAST_PICTURE_S: f64 = 0.5;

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
    /// The camera's topic in a ROS recording [default: a calibrated one in colour]
    #[arg(long, value_name = "NAME", conflicts_with = "images")]
    image_topic: Option<String>,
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
    if args.reach > MOST_REACH_S {
        return Err(usage(format!("--reach may be up to {MOST_REACH_S} seconds")));
    }
    if args.min_range >= args.max_range {
        return Err(usage("--min-range must be less than --max-range"));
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
        let (cameras, ros) = cameras(args, options, path, &playlist.config)?;
        let mut flight = Flight::new(args, path, cameras, &mut survey, flights.len() == 1);
        fly(path, playlist, ros, &mut flight, &mut progress)?;
        flight.finish()?;
    }
    ensure!(survey.sweeps > 0, "no sweep could be placed, so nothing was written");

    let zone = survey.earth.map(|earth| UtmZone::around(earth.origin));
    let (sweeps, pictures) = (survey.sweeps, survey.pictures);
    let [points, coloured] = write(args, survey, zone, &mut progress)?;
    drop(progress);

    let epsg = zone.map(UtmZone::epsg);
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

fn fly(
    path: &Path,
    playlist: &Playlist,
    ros: Option<RosCamera>,
    flight: &mut Flight,
    progress: &mut Progress,
) -> Result<()> {
    // A ROS camera is read on a thread of its own, which waits for the replay and ends when that hangs up.
    let (picture_sender, pictures) = crossbeam_channel::bounded(1);
    let reader = std::thread::spawn(move || {
        ros.map_or(Ok(()), |ros| ros.read(|time, picture| picture_sender.send((time, picture)).is_ok()))
    });
    let (mut pictures, (sender, results)) = (pictures.into_iter().peekable(), crossbeam_channel::unbounded());
    let mut catch_up = |until: Stamp| {
        while let Some((time, picture)) = pictures.next_if(|(time, _)| *time <= until) {
            flight.take(Surveyed::Picture(OUTSIDE, time, picture.into()))?;
        }
        results.try_iter().try_for_each(|result| flight.take(result))
    };
    let mut last = Stamp::default();
    let pace = |_: &mut Lockstep, now: Stamp, played_s: f64| {
        last = now;
        catch_up(now)?;
        progress.show(format_args!("{}: {played_s:.0} s", path.display()))?;
        Ok(ControlFlow::Continue(()))
    };
    playlist.play(|run| Lockstep::surveying(playlist.config.clone(), run, sender.clone()), pace)?;
    // The last sweep may have the picture that follows it.
    catch_up(last.plus_s(LAST_PICTURE_S))?;
    drop(pictures);
    reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Gives how many points it wrote, and how many of those have colour.
fn write(args: &Args, survey: Survey, zone: Option<UtmZone>, progress: &mut Progress) -> Result<[u64; 2]> {
    let earth = survey.earth;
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
    Ok([points, coloured])
}

//! `clearway plan`

use std::path::{Path, PathBuf};
use std::task::Poll;

use anyhow::{Result, bail};
use serde_json::json;

use super::options::{Options, Place, metres, place};
use super::{say, usage};
use crate::config::{Config, Override};
use crate::formats::{read_map_server, read_octree, read_queries, read_voxel_map};
use crate::geometry::{Pose, Vec3, VehicleKind};
use crate::occupancy::VoxelGrid;
use crate::planning::{Air, Course, Ground, Hull, Planner, Query, Waypoint, corners, flatten, length_m};
use crate::protocol::PathReason;
use crate::system::now;
use crate::viewer::Overhead;

/// Memory is taken at once for so many states of a search. It gives up past so many cells, or poses of a vehicle.
const RESERVED_STATES: usize = 6000;
const MOST_STATES: usize = 20_000_000;
const MOST_POSES: usize = 3_000_000;
/// The widest body, in voxels from its middle, in three dimensions and in two.
const WIDEST_VOXELS: [f64; 2] = [40.0, 500.0];
/// A PPRM improves from cycle to cycle, so it is given a few.
const PPRM_CYCLES: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// A Moving AI .3dmap, an OctoMap .bt, or the .yaml of a map_server map
    map: PathBuf,
    /// The start. On a map_server map, a third number is the heading in degrees
    #[arg(long, value_name = "X,Y[,Z]", value_parser = place, allow_hyphen_values = true, requires = "to", required_unless_present = "queries")]
    from: Option<Place>,
    /// The goal
    #[arg(long, value_name = "X,Y[,Z]", value_parser = place, allow_hyphen_values = true, requires = "from")]
    to: Option<Place>,
    /// A Moving AI scenario file, or a start and a goal on each line
    #[arg(long, value_name = "FILE", conflicts_with = "from")]
    queries: Option<PathBuf>,
    /// Answer only the first so many
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Plan for a ball or a disc of this radius [default: 0 on a .3dmap, or else the vehicle of the config]
    #[arg(long, value_name = "M", value_parser = metres)]
    radius: Option<f64>,
    /// How a ball, a disc or a drone is planned for [default: plan.planner]
    #[arg(long, value_name = "NAME", value_parser = ["cells", "prm", "gprm", "pprm"])]
    planner: Option<String>,
    /// Never go through unknown space. Otherwise a path does when there is no other, and says so
    #[arg(long)]
    known_only: bool,
    /// Save a picture of the map and the paths, from above
    #[arg(long, value_name = "FILE")]
    png: Option<PathBuf>,
}

/// A map, and a search that has been made ready for it.
struct Prepared {
    grid: VoxelGrid,
    course: Box<dyn Course>,
}

struct Job {
    config: Config,
    map: VoxelGrid,
    map_from_grid: Pose,
    is_level: bool,
    has_unknown: bool,
    hull: Hull,
    margin_m: f64,
    /// With the unknown blocked, and with it open. Each is made when it is first needed.
    prepared: [Option<Prepared>; 2],
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let planner: Vec<_> = args.planner.iter().map(|name| Override::new("--planner", "plan.planner", name)).collect();
    let mut job = Job::new(args, options.load()?.with(&planner)?)?;
    let queries = job.queries(args)?;
    let mut picture = args.png.as_ref().map(|_| Overhead::of(&job.map));
    let (mut route, mut failure) = (Vec::new(), None);
    for query in queries.iter().take(args.count.unwrap_or(usize::MAX)) {
        let (mut result, mut ms, mut prepare_ms, mut is_through_unknown) = (Ok(()), 0.0, 0.0, false);
        for is_open in [false, true].into_iter().take(1 + usize::from(job.has_unknown && !args.known_only)) {
            prepare_ms += job.prepare(is_open);
            let began = now();
            (result, is_through_unknown) = (job.solve(is_open, query, &mut route), is_open);
            ms += now().since(began) * 1000.0;
            if result.is_ok() {
                break;
            }
        }

        let mut line = json!({ "path": null, "ms": ms, "prepare_ms": prepare_ms });
        match result {
            Ok(()) => {
                let place = |point: &Waypoint| {
                    job.map_from_grid.transform_point(&point.at_m.into()).coords.as_slice()[..job.width()].to_vec()
                };
                // A path has two ends even if they are one place.
                line["path"] = corners(&route).chain(route.first().filter(|_| route.len() == 1)).map(place).collect();
                (line["length_m"], line["through_unknown"]) = (length_m(&route).into(), is_through_unknown.into());
                picture
                    .iter_mut()
                    .for_each(|picture| picture.add_path(route.iter().map(|point| job.map.to_voxels(&point.at_m))));
            }
            Err(reason) => (line["reason"], failure) = (json!(reason), Some(reason)),
        }
        say(line)?;
    }
    if let Some((picture, png)) = picture.zip(args.png.as_ref()) {
        picture.image.save_png(png)?;
    }
    match failure.filter(|_| args.queries.is_none()) {
        None => Ok(()),
        Some(reason) => bail!("no path: {}", job.explain(reason)),
    }
}

/// Blocks all that is not known to be free. What lies outside is unknown too, so the rim stands in for it.
fn block_unknown(grid: &mut VoxelGrid, is_level: bool) {
    grid.occupied.invert_from(&grid.free);
    let [columns, rows, layers] = grid.occupied.size();
    for (y, z) in (0..layers).flat_map(|z| (0..rows).map(move |y| (y, z))) {
        let is_rim = y == 0 || y == rows - 1 || !is_level && (z == 0 || z == layers - 1);
        let stride = if is_rim { 1 } else { (columns as usize - 1).max(1) };
        (0..columns).step_by(stride).for_each(|x| grid.occupied.put([x, y, z], true));
    }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| extensions.iter().any(|extension| found.eq_ignore_ascii_case(extension)))
}

impl Job {
    fn new(args: &Args, config: Config) -> Result<Self> {
        let (is_level, is_octree) =
            (has_extension(&args.map, &["yaml", "yml"]), has_extension(&args.map, &["bt", "ot"]));
        let (mut map, mut map_from_grid) = (VoxelGrid::default(), Pose::identity());
        if is_level {
            let level;
            (level, map_from_grid) = read_map_server(&args.map)?;
            flatten(&level, &mut map);
        } else {
            map = if is_octree { read_octree(&args.map) } else { read_voxel_map(&args.map) }?;
        }
        let has_unknown = is_level || is_octree;
        let (hull, margin_m) = match args.radius.or((!has_unknown).then_some(0.0)) {
            Some(radius_m) => (Hull::Ball { radius_m }, 0.0),
            None if is_level || config.vehicle.kind == VehicleKind::Drone => {
                (Hull::of(&config.vehicle), config.plan.clearance_m)
            }
            None => return Err(usage("a 3D map is for a body that flies; give --radius, or --preset drone")),
        };
        let widest_m = WIDEST_VOXELS[usize::from(is_level)] * map.voxel_m;
        if hull.reach_m() > widest_m {
            return Err(usage(format!(
                "on this map the vehicle may reach up to {widest_m} m from its middle; give a smaller --radius"
            )));
        }
        Ok(Self { config, map, map_from_grid, is_level, has_unknown, hull, margin_m, prepared: [None, None] })
    }

    /// How many numbers a place has.
    fn width(&self) -> usize {
        if self.is_level { 2 } else { 3 }
    }

    fn explain(&self, reason: PathReason) -> String {
        let is_blocked = |end: &str| {
            let unknown = if self.has_unknown && self.prepared[1].is_none() { " or unknown space" } else { "" };
            format!("the {end} is inside an obstacle{unknown}, or too near for the vehicle")
        };
        match reason {
            PathReason::GoalInObstacle => is_blocked("goal"),
            PathReason::StartInObstacle => is_blocked("start"),
            PathReason::Unreachable => "obstacles close every way to the goal".into(),
            PathReason::NoMap => format!("the start or the goal is off the map, which {}", self.extent()),
            _ => "the search gave up".into(),
        }
    }

    fn extent(&self) -> String {
        let far_m = self.map.corner_m() + Vec3::from(self.map.free.size().map(f64::from)) * self.map.voxel_m;
        let [low, high] =
            [self.map.corner_m(), far_m].map(|corner_m| self.map_from_grid.transform_point(&corner_m.into()).coords);
        format!("runs from {:.2?} to {:.2?}", &low.as_slice()[..self.width()], &high.as_slice()[..self.width()])
    }

    /// In the grid's frame.
    fn queries(&self, args: &Args) -> Result<Vec<Query>> {
        let query = |ends: [Vec3; 2], heading_deg: Option<f64>| {
            let [at_m, to_m] = ends.map(|end| {
                let place = self.map_from_grid.inverse_transform_point(&end.into());
                Vec3::new(place.x, place.y, if self.is_level { self.map.voxel_m / 2.0 } else { place.z })
            });
            let given_rad =
                heading_deg.map(|degrees| degrees.to_radians() - self.map_from_grid.rotation.euler_angles().2);
            let heading_rad = given_rad.unwrap_or((to_m.y - at_m.y).atan2(to_m.x - at_m.x));
            let tolerance_m = if matches!(self.hull, Hull::Slab { .. }) { self.config.plan.arrive_m } else { 0.0 };
            Query { from: Waypoint { at_m, heading_rad, is_reverse: false }, to_m, tolerance_m }
        };
        match (&args.queries, &args.from, &args.to) {
            (Some(path), ..) => {
                Ok(read_queries(path, self.width())?.into_iter().map(|ends| query(ends, None)).collect())
            }
            (_, Some(Place(from)), Some(Place(to))) if from.len().min(to.len()) >= self.width() => {
                let ends = [from, to].map(|end| Vec3::from_fn(|axis, _| end.get(axis).copied().unwrap_or(0.0)));
                Ok(vec![query(ends, from.get(2).copied().filter(|_| self.is_level))])
            }
            _ => Err(usage("this map has three dimensions; give --from and --to as X,Y,Z")),
        }
    }

    /// Gives the milliseconds that it took.
    fn prepare(&mut self, is_open: bool) -> f64 {
        if self.prepared[usize::from(is_open)].is_some() {
            return 0.0;
        }
        let (began, mut grid, Config { plan, vehicle, .. }) = (now(), self.map.clone(), &self.config);
        if self.has_unknown && !is_open {
            block_unknown(&mut grid, self.is_level);
        }
        let mut course: Box<dyn Course> = match self.hull {
            Hull::Slab { .. } => Box::new(Ground::new(plan, vehicle, RESERVED_STATES, MOST_POSES)),
            _ => Box::new(Air::new(plan, RESERVED_STATES, MOST_STATES)),
        };
        course.prepare(&grid, self.hull, self.margin_m, [f64::MIN, f64::MAX]);
        self.prepared[usize::from(is_open)] = Some(Prepared { grid, course });
        let ms = now().since(began) * 1000.0;
        tracing::info!("prepared the map in {ms:.1} ms");
        ms
    }

    fn solve(&mut self, is_open: bool, query: &Query, route: &mut Vec<Waypoint>) -> Result<(), PathReason> {
        let Prepared { grid, course } = self.prepared[usize::from(is_open)].as_mut().ok_or(PathReason::NoMap)?;
        let is_on_map =
            |place_m: &Vec3| grid.free.contains(grid.to_voxels(place_m).map(|along| along.floor() as i32).into());
        if !is_on_map(&query.from.at_m) || !is_on_map(&query.to_m) {
            return Err(PathReason::NoMap);
        }
        let mut cycle = || {
            course.begin(grid, &[], query)?;
            let Poll::Ready(result) = course.resume(grid, &mut { i64::MAX }, route) else {
                return Err(PathReason::Searching);
            };
            result
        };
        cycle()?;
        // A cycle that fails leaves the route as it was.
        (1..if self.config.plan.planner == Planner::Pprm { PPRM_CYCLES } else { 1 }).for_each(|_| _ = cycle());
        Ok(())
    }
}

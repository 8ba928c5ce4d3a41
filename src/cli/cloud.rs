//! `clearway cloud`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use serde_json::json;

use super::options::Options;
use super::{check_output, say, usage};
use crate::cloud::{CloudFilter, FilterRule};
use crate::formats::{
    CloudFormat, CloudHeader, CloudLayout, CloudPoint, CloudSink, CoordinateSystem, Encoding, full_intensity,
    read_cloud, read_cloud_from, read_text, scan_cloud, write_cloud,
};
use crate::geometry::{Points, Vec3};
use crate::system::now;

/// Coordinates are written with 64 bits if 32 would move a point farther than this.
const ROUNDING_M: f64 = 1e-5;
/// KITTI has no such choice, and is refused beyond this.
const MOST_ROUNDING_M: f64 = 1e-3;
/// A cloud that starts farther out is georeferenced, and is filtered about an origin of its own.
const FAR_M: f32 = 2000.0;
/// What a record of a LAS header holds.
const MOST_CRS_BYTES: u64 = 65_000;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    job: Job,
}

#[derive(clap::Subcommand)]
enum Job {
    /// Count the points of KITTI .bin, PCD, PLY, LAS or LAZ files, and say where they lie
    Info {
        /// The files; one that cannot be read does not stop the others
        #[arg(value_name = "CLOUD", required = true)]
        clouds: Vec<PathBuf>,
    },
    /// Write a cloud in another format
    Convert(Convert),
    /// Thin to voxel centroids, then keep those with enough neighbours
    Filter(Filter),
}

#[derive(clap::Args)]
struct Convert {
    /// The file to read
    #[arg(value_name = "CLOUD")]
    from: PathBuf,
    /// The file to write; its extension gives the format: .bin, .pcd, .ply, .las or .laz
    #[arg(value_name = "FILE")]
    to: PathBuf,
    /// How a PCD or PLY file holds its numbers
    #[arg(long, value_enum, default_value_t)]
    encoding: Encoding,
    /// A file of well-known text, such as a .prj, that labels a LAS or LAZ file's coordinates
    #[arg(long, value_name = "FILE")]
    crs: Option<PathBuf>,
    /// Measure the points from their centroid, to the nearest metre
    #[arg(long, alias = "center", conflicts_with = "crs")]
    centre: bool,
}

#[derive(clap::Args)]
struct Filter {
    /// The files, each filtered on its own
    #[arg(value_name = "CLOUD", required = true)]
    clouds: Vec<PathBuf>,
    /// First drop the points farther than this from the sensor
    #[arg(long, value_name = "M", value_parser = length)]
    max_range: Option<f32>,
    /// The side of a voxel
    #[arg(long, value_name = "M", default_value = "0.05", value_parser = length)]
    voxel: f32,
    /// How near a neighbour is
    #[arg(long, value_name = "M", default_value = "0.2", value_parser = length)]
    radius: f32,
    /// How many neighbours a centroid needs
    #[arg(long, value_name = "N", default_value_t = 15, alias = "min-neighbors")]
    min_neighbours: usize,
    /// Save the positions that are kept, of all the clouds together
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

fn length(text: &str) -> Result<f32, String> {
    text.parse().ok().filter(|length| (1e-6..1e12).contains(length)).ok_or("give metres above 0, such as 0.2".into())
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    match &args.job {
        Job::Info { clouds } => for_each(clouds, |path| info(path, options.json)),
        Job::Convert(args) => convert(args, options.json),
        Job::Filter(args) => filter(args, options.json),
    }
}

/// Prints what `job` says of each cloud. One that fails does not stop the others.
fn for_each(clouds: &[PathBuf], mut job: impl FnMut(&Path) -> Result<String>) -> Result<()> {
    let mut failures = 0;
    for path in clouds {
        match job(path) {
            Ok(text) => say(text)?,
            Err(error) if clouds.len() == 1 => return Err(error),
            Err(error) => {
                tracing::error!("{error:#}");
                failures += 1;
            }
        }
    }
    ensure!(failures == 0, "{failures} of {} clouds failed", clouds.len());
    Ok(())
}

fn format_to_write(path: &Path) -> Result<CloudFormat> {
    CloudFormat::named_by(path).map_err(|error| usage(format!("cannot write {}: {error}", path.display())))
}

/// What one pass over some points finds.
#[derive(Default)]
struct Survey {
    points: u64,
    finite: u64,
    /// The sum is measured from the first point, which keeps it precise.
    first_m: Vec3,
    sum_m: Vec3,
    low_m: Vec3,
    high_m: Vec3,
    greatest_intensity: f32,
    /// The most that `f32` would move a coordinate.
    rounding_m: f64,
}

impl Survey {
    fn of(path: &Path) -> Result<(Self, CloudHeader)> {
        let mut survey = Self::default();
        let header = scan_cloud(path, &mut |point| {
            survey.add(point);
            Ok(())
        })?;
        Ok((survey, header))
    }

    fn add(&mut self, point: &CloudPoint) {
        let position_m = Vec3::from(point.xyz_m);
        self.points += 1;
        if point.intensity.is_finite() {
            self.greatest_intensity = self.greatest_intensity.max(point.intensity);
        }
        if position_m.iter().all(|value| value.is_finite()) {
            if self.finite == 0 {
                (self.first_m, self.low_m, self.high_m) = (position_m, position_m, position_m);
            }
            self.finite += 1;
            self.sum_m += position_m - self.first_m;
            (self.low_m, self.high_m) = (self.low_m.inf(&position_m), self.high_m.sup(&position_m));
            self.rounding_m = self.rounding_m.max((position_m - position_m.cast::<f32>().cast()).amax());
        }
    }

    fn centroid_m(&self) -> Option<Vec3> {
        (self.finite > 0).then(|| self.first_m + self.sum_m / self.finite as f64)
    }

    /// A layout that holds these points, measured from `origin_m`, without moving them.
    fn layout(&self, format: CloudFormat, origin_m: Vec3) -> Result<CloudLayout> {
        let reach_m = (self.low_m - origin_m).amax().max((self.high_m - origin_m).amax());
        let rounding_m =
            if origin_m == Vec3::zeros() { self.rounding_m } else { reach_m * f64::from(f32::EPSILON) / 2.0 };
        if format == CloudFormat::Kitti && rounding_m > MOST_ROUNDING_M {
            bail!(
                "KITTI's 32 bits would move points by {rounding_m:.3} m; use another format, or `cloud convert --centre`"
            );
        }
        let span_m = (self.high_m - self.low_m).amax();
        // The finest that takes a hundredth of the range of a 32-bit integer.
        let step_m = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2].into_iter().find(|step_m| span_m / step_m < 2e7);
        Ok(CloudLayout { is_double: rounding_m > ROUNDING_M, step_m, ..CloudLayout::default() })
    }
}

fn info(path: &Path, as_json: bool) -> Result<String> {
    let (survey, header) = Survey::of(path)?;
    let known =
        [("x", true), ("y", true), ("z", true), ("intensity", header.has_intensity), ("colour", header.has_colour)];
    let known = known.into_iter().filter_map(|(name, is_there)| is_there.then_some(name));
    let fields: Vec<_> = known.chain(header.other_fields.iter().map(String::as_str)).collect();
    let places = survey.centroid_m().map(|centroid_m| [centroid_m, survey.low_m, survey.high_m].map(<[f64; 3]>::from));
    let (file, Survey { points, finite, .. }) = (path.to_string_lossy(), survey);
    let crs = header.coordinate_system.describe();
    if as_json {
        let [centroid, min, max] = [0, 1, 2].map(|index| places.map(|places| places[index]));
        let line = json!({
            "file": file, "format": header.format, "fields": fields, "points": points, "finite": finite,
            "centroid": centroid, "min": min, "max": max, "crs": crs,
        });
        return Ok(line.to_string());
    }
    let printable = |text: &str| text.replace(char::is_control, " ");
    let mut text = format!("{file}: {}, {points} points, {finite} finite", header.format);
    text += &format!("\n  fields    {}", printable(&fields.join(" ")));
    for (name, [x, y, z]) in ["centroid", "min", "max"].into_iter().zip(places.into_iter().flatten()) {
        text += &format!("\n  {name:9} {x:.4} {y:.4} {z:.4}");
    }
    Ok(text + &crs.map_or(String::new(), |crs| format!("\n  crs       {}", printable(&crs))))
}

fn convert(args: &Convert, as_json: bool) -> Result<()> {
    let format = format_to_write(&args.to)?;
    let is_las = matches!(format, CloudFormat::Las | CloudFormat::Laz);
    match (args.encoding, format) {
        (Encoding::Binary, _) | (_, CloudFormat::Pcd) | (Encoding::Ascii, CloudFormat::Ply) => {}
        _ => return Err(usage("--encoding ascii is for .pcd and .ply files, and compressed for .pcd")),
    }
    if args.crs.is_some() && !is_las {
        return Err(usage("--crs is for .las and .laz files; the others have no place for it"));
    }
    check_output(&args.to, [&args.from])?;

    let (survey, header) = Survey::of(&args.from)?;
    let origin_m = survey.centroid_m().filter(|_| args.centre).unwrap_or_default().map(f64::round);
    let mut layout = survey.layout(format, origin_m)?;
    (layout.encoding, layout.has_colour) = (args.encoding, header.has_colour);
    layout.full_intensity = header.has_intensity.then(|| full_intensity(survey.greatest_intensity));
    layout.step_m = header.step_m.or(layout.step_m);
    if let Some(path) = &args.crs {
        let text = read_text(path, MOST_CRS_BYTES)?;
        ensure!(text.trim().ends_with(']'), "{} is not well-known text, such as PROJCS[...]", path.display());
        layout.coordinate_system = CoordinateSystem::from_wkt(&text);
    } else if !args.centre {
        layout.coordinate_system = header.coordinate_system.clone();
    }
    let copy = |sink: CloudSink| {
        let moved = |point: &CloudPoint| CloudPoint { xyz_m: (Vec3::from(point.xyz_m) - origin_m).into(), ..*point };
        scan_cloud(&args.from, &mut |point| sink(&moved(point))).map(drop)
    };
    write_cloud(&args.to, &layout, copy)?;

    let points = if is_las { survey.finite } else { survey.points };
    let mut left_out = header.other_fields;
    left_out.extend((header.has_colour && format == CloudFormat::Kitti).then(|| "colour".into()));
    left_out.extend(
        header.coordinate_system.describe().filter(|_| !is_las || args.centre).map(|_| "the coordinate system".into()),
    );
    left_out.extend((points < survey.points).then(|| format!("{} points that are not finite", survey.points - points)));
    if !left_out.is_empty() {
        tracing::warn!("left out: {}", left_out.join(", "));
    }
    let (file, [x, y, z]) = (args.to.to_string_lossy(), origin_m.into());
    Ok(say(match (as_json, args.centre) {
        (true, _) => json!({ "file": file, "points": points, "origin": [x, y, z], "left_out": left_out }).to_string(),
        (false, true) => format!("{file}: {points} points, measured from {x} {y} {z}"),
        (false, false) => format!("{file}: {points} points"),
    })?)
}

fn filter(args: &Filter, as_json: bool) -> Result<()> {
    let format = args.out.as_deref().map(format_to_write).transpose()?;
    args.out.iter().try_for_each(|out| check_output(out, &args.clouds))?;
    let (max_range_m, voxel_m) = (args.max_range.unwrap_or(f32::INFINITY), args.voxel);
    let rule = FilterRule { max_range_m, voxel_m, radius_m: args.radius, min_neighbours: args.min_neighbours };
    let (mut points, mut filter, mut saved) = (Points::default(), CloudFilter::default(), Vec::new());
    for_each(&args.clouds, |path| {
        read_cloud(path, &mut points)?;
        let first =
            (0..points.len()).map(|index| points.xyz(index)).find(|xyz| xyz.iter().all(|value| value.is_finite()));
        let is_far =
            |xyz: &[f32; 3]| args.max_range.is_none() && xyz.iter().any(|value| (FAR_M..1e8).contains(&value.abs()));
        let mut origin_m = [0.0; 3];
        if let Some(first) = first.filter(is_far) {
            origin_m = first.map(|value| f64::from((value / voxel_m).round()) * f64::from(voxel_m));
            read_cloud_from(path, origin_m, &mut points)?;
        }
        let began = now();
        let (voxels, kept) = filter.run(&points, &rule);
        let ms = now().since(began) * 1000.0;
        if format.is_some() {
            let placed = |xyz: [f32; 3]| [0, 1, 2].map(|axis| origin_m[axis] + f64::from(xyz[axis]));
            saved.extend(filter.kept().map(|xyz| CloudPoint { xyz_m: placed(xyz), ..CloudPoint::default() }));
        }
        let (file, points) = (path.to_string_lossy(), points.len());
        Ok(match as_json {
            true => json!({ "file": file, "points": points, "voxels": voxels, "kept": kept, "ms": ms }).to_string(),
            false => format!("{file}: {points} points, {voxels} voxels, {kept} kept in {ms:.2} ms"),
        })
    })?;

    let Some((path, format)) = args.out.as_ref().zip(format) else { return Ok(()) };
    let mut survey = Survey::default();
    saved.iter().for_each(|point| survey.add(point));
    write_cloud(path, &survey.layout(format, Vec3::zeros())?, |sink| saved.iter().try_for_each(sink))
}

//! `clearway map`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nalgebra::Matrix3;
use serde_json::json;

use super::options::{Options, metres};
use super::{say, usage};
use crate::cloud::Sweep;
use crate::formats::{Rows, read_cloud, read_text, write_octree};
use crate::geometry::{Pose, Rotation, Vec3, pose_from};
use crate::occupancy::{OccupancySettings, Rays, Reach, VoxelGrid, VoxelMap};
use crate::system::now;
use crate::viewer::Overhead;

const MOST_POSE_BYTES: u64 = 100_000_000;
const MOST_MAP_BYTES: usize = 4_000_000_000;
const MOST_DRAWN_VOXELS: f64 = 4e9;
/// Memory that is taken before the first cloud, as the live stage does. Larger maps grow it.
const FIRST_BLOCKS: usize = 2048;
const FIRST_VOXELS: usize = 12_000_000;

#[derive(clap::Args)]
pub struct Args {
    /// Clouds in the sensor's frame
    #[arg(value_name = "CLOUD", required = true)]
    clouds: Vec<PathBuf>,
    /// The side of a voxel [default: occupancy.voxel_m]
    #[arg(long, value_name = "M", value_parser = metres)]
    voxel: Option<f64>,
    /// Drop the points farther than this from the sensor [default: occupancy.range_m]
    #[arg(long, value_name = "M", value_parser = metres)]
    max_range: Option<f64>,
    /// Let those points clear up to that range, as they do live. More of what has moved is then cleared
    #[arg(long)]
    clear_far: bool,
    /// A line for each cloud, with the 12 numbers of the sensor's 3x4 pose, as `fuse --clouds` writes
    #[arg(long, value_name = "FILE")]
    poses: Option<PathBuf>,
    /// Save the map as an OctoMap .bt file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Save a picture of it from above, coloured by height
    #[arg(long, value_name = "FILE")]
    png: Option<PathBuf>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let config = options.load()?;
    let settings = OccupancySettings { voxel_m: args.voxel.unwrap_or(config.occupancy.voxel_m), ..config.occupancy };
    if settings.voxel_m < 0.001 {
        return Err(usage("--voxel must be at least 0.001"));
    }
    if args.out.as_ref().is_some_and(|out| out.extension().is_some_and(|kind| !kind.eq_ignore_ascii_case("bt"))) {
        return Err(usage("the map is saved in OctoMap's binary format; give --out a name that ends in .bt"));
    }
    let poses = args.poses.as_deref().map(|path| read_poses(path, args.clouds.len())).transpose()?;
    let range_m = args.max_range.unwrap_or(settings.range_m);
    let reach = Reach { range_m, height_m: range_m, do_far_points_clear: args.clear_far };
    let (mut map, mut sweep, mut ms) = (VoxelMap::new(&settings, FIRST_BLOCKS), Sweep::default(), 0.0);
    let mut rays = Rays::new(settings.voxel_m, config.cloud.sweep_points, FIRST_VOXELS);
    for (index, path) in args.clouds.iter().enumerate() {
        read_cloud(path, &mut sweep.points)?;
        let began = now();
        if let Some(pose) = poses.as_ref().map(|poses| poses[index]) {
            (sweep.frame_from_sensor, sweep.origin_m) = (pose, pose.translation.vector);
            sweep.points.transform(&pose_from(Vec3::zeros(), pose.rotation));
        }
        rays.cast(&sweep, &reach)
            .map_err(anyhow::Error::msg)
            .with_context(|| format!("cannot map {}", path.display()))?;
        map.absorb(&mut rays);
        ms += now().since(began) * 1000.0;
        ensure!(map.bytes() <= MOST_MAP_BYTES, "the map is over the limit of 4 GB; use larger voxels or fewer clouds");
        if rays.is_empty() {
            tracing::warn!(
                "{} has no point within {range_m} m of its origin; is it in the sensor's frame?",
                path.display()
            );
        }
    }
    if let Some(out) = &args.out {
        write_octree(out, &map)?;
    }
    if let Some(png) = &args.png {
        let (first, size) = map.bounds();
        ensure!(size.map(f64::from).iter().product::<f64>() <= MOST_DRAWN_VOXELS, "the map is too large to draw");
        let mut grid = VoxelGrid::unknown(settings.voxel_m, first, size);
        map.draw(first, &mut grid);
        Overhead::of(&grid).image.save_png(png)?;
    }
    let ([occupied, free], clouds) = (map.counts(), args.clouds.len());
    Ok(say(match options.json {
        true => json!({ "clouds": clouds, "occupied": occupied, "free": free, "ms": ms }).to_string(),
        false => format!("{occupied} voxels occupied and {free} free, inserted in {ms:.1} ms"),
    })?)
}

fn read_poses(path: &Path, clouds: usize) -> Result<Vec<Pose>> {
    let (text, mut poses) = (read_text(path, MOST_POSE_BYTES)?, Vec::new());
    let wanted = "the 12 numbers of a 3x4 pose, row by row";
    let Rows { rows, .. } =
        Rows::parse(&text, [12, 17], wanted).with_context(|| format!("cannot read {}", path.display()))?;
    for (number, row) in rows {
        let place = || format!("{}, line {number}", path.display());
        ensure!(matches!(row.len(), 12 | 16), "{}: write {wanted}", place());
        let turn = Matrix3::from_fn(|down, across| row[4 * down + across]);
        let is_rotation = (turn * turn.transpose() - Matrix3::identity()).norm() < 0.01 && turn.determinant() > 0.0;
        ensure!(is_rotation, "{}: its first three columns are not a rotation; is it written row by row?", place());
        let rotation = Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(turn));
        poses.push(pose_from(Vec3::new(row[3], row[7], row[11]), Rotation::new_normalize(*rotation)));
    }
    ensure!(
        poses.len() >= clouds,
        "{} has {} poses for {clouds} clouds; give one for each",
        path.display(),
        poses.len()
    );
    if poses.len() > clouds {
        tracing::warn!("{} has {} poses; the clouds take the first {clouds}", path.display(), poses.len());
    }
    Ok(poses)
}

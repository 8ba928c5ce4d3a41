//! `clearway calibrate lidar-camera`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::json;

use super::overlay::{self, GREEN, RED};
use super::partners::partners;
use super::photos::{BoardArgs, SetAside, pair};
use crate::camera::{Extrinsics, Intrinsics, Pairing, calibrate_extrinsics, find_patches, mount_from_optical};
use crate::cli::options::Options;
use crate::cli::{say, usage};
use crate::formats::{read_cloud, read_intrinsics};
use crate::geometry::{Points, Pose, Vec3};
use crate::sensors::Family;

#[derive(clap::Args)]
pub struct Args {
    /// The camera's intrinsics: our TOML, or YAML from ROS or OpenCV
    #[arg(long, value_name = "FILE")]
    intrinsics: PathBuf,
    #[command(flatten)]
    board: BoardArgs,
    /// The whole board in metres, with the pattern in its middle [default: the pattern's size]
    #[arg(long, value_name = "0.85x0.61", value_parser = board_size)]
    board_size: Option<[f64; 2]>,
    /// A photo of each pose
    #[arg(long, required = true, num_args = 1.., value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// A cloud of each pose in the LiDAR's frame, with its photo's number in its name
    #[arg(long, required = true, num_args = 1.., value_name = "CLOUD")]
    clouds: Vec<PathBuf>,
    /// Also estimate a scale, which takes up an error in the size of the squares
    #[arg(long)]
    scale: bool,
    /// Look for the board only in this box of the LiDAR's frame
    #[arg(long, value_name = "X0,X1,Y0,Y1,Z0,Z1", value_parser = crop_box, allow_hyphen_values = true)]
    crop: Option<[f64; 6]>,
    /// The LiDAR's name in the config, if there are several
    #[arg(long)]
    name: Option<String>,
}

fn board_size(text: &str) -> Result<[f64; 2], &'static str> {
    let size = pair(text).filter(|size| size.iter().all(|side| (0.1..=10.0).contains(side)));
    size.ok_or("write the two sides in metres, such as 0.85x0.61")
}

fn crop_box(text: &str) -> Result<[f64; 6], &'static str> {
    let limits: Option<Vec<f64>> = text.split(',').map(|limit| limit.trim().parse().ok()).collect();
    let limits = limits.filter(|limits| limits.chunks(2).all(|ends| ends.first() < ends.last()));
    limits.and_then(|limits| limits.try_into().ok()).ok_or("write the low and high x, y and z, such as 1,4,-2,2,-1,1")
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let (lidar, body_from_lidar) = lidar_mount(args, options)?;
    let (intrinsics, size_m) = (read_intrinsics(&args.intrinsics)?, whole_size_m(args)?);
    let (mut set_aside, mut files, mut pairings) = (SetAside::default(), Vec::new(), Vec::new());
    for (image, cloud) in partners(&args.images, &args.clouds, &mut set_aside) {
        match observe(args, &intrinsics, size_m, image, cloud) {
            Ok((camera, pairing)) => {
                files.push((image, cloud, camera));
                pairings.push(pairing);
            }
            Err(error) => set_aside.add(image, error),
        }
    }
    let (.., camera) = files.first().context("no photo both shows the board and has a cloud")?;
    let found = calibrate_extrinsics(camera, &pairings, size_m, args.scale).map_err(|advice| anyhow!(advice))?;

    let (camera_from_lidar, mut used) = (found.lidar_from_camera.inverse(), Vec::new());
    for (((image, cloud, camera), pairing), fit) in files.iter().zip(&pairings).zip(&found.poses) {
        match fit {
            Ok(fit) => used.push((image.to_string_lossy(), cloud.to_string_lossy(), fit)),
            Err(reason) => set_aside.add(image, reason),
        }
        args.board.overlay(image, |picture| {
            let mut draw =
                |points: &[Vec3], colour| overlay::points(picture, camera, &camera_from_lidar, points, colour);
            draw(&cloud_points(cloud).unwrap_or_default(), None);
            if let Ok(patch) = fit.as_ref().map(|fit| &pairing.patches[fit.patch]) {
                draw(&patch.points_m, Some(GREEN));
                draw(&patch.edges.iter().map(|edge| edge.at_m).collect::<Vec<_>>(), Some(RED));
            }
        })?;
    }
    if used.len() < 3 {
        tracing::warn!("with fewer than three poses nothing checks the answer; look at --overlays, or record more");
    }
    let block = mount_block(&lidar, &(body_from_lidar * found.lidar_from_camera * mount_from_optical().inverse()));
    if options.json {
        let poses = used.iter().map(|(image, cloud, fit)| {
            json!({
                "image": image, "cloud": cloud,
                "plane_rms_cm": 100.0 * fit.plane_m, "edge_rms_cm": 100.0 * fit.edge_m, "edge_rms_px": fit.edge_px,
            })
        });
        return Ok(say(json!({
            "lidar_from_camera": rows(&found.lidar_from_camera), "camera_from_lidar": rows(&camera_from_lidar),
            "scale": found.scale, "scale_sigma": found.scale_sigma,
            "sigma_deg": found.sigma_rad.map(f64::to_degrees).as_slice(), "sigma_m": found.sigma_m.as_slice(),
            "plane_rms_cm": 100.0 * found.overall(|fit| fit.plane_m),
            "edge_rms_cm": 100.0 * found.overall(|fit| fit.edge_m), "edge_rms_px": found.overall(|fit| fit.edge_px),
            "poses": poses.collect::<Vec<_>>(), "set_aside": set_aside.0, "config": block,
        }))?);
    }

    say("# plane cm  edge cm  edge px")?;
    let line = |plane_m: f64, edge_m: f64, edge_px: f64, name: &str| {
        say(format_args!("# {:8.1} {:8.1} {edge_px:8.1}  {}", 100.0 * plane_m, 100.0 * edge_m, name.escape_debug()))
    };
    for (image, _, fit) in &used {
        line(fit.plane_m, fit.edge_m, fit.edge_px, image)?;
    }
    line(found.overall(|fit| fit.plane_m), found.overall(|fit| fit.edge_m), found.overall(|fit| fit.edge_px), "all")?;
    describe(&found, args.scale)?;
    Ok(say(block)?)
}

fn describe(found: &Extrinsics, is_scaled: bool) -> Result<()> {
    let ways =
        [("lidar_from_camera", found.lidar_from_camera), ("camera_from_lidar", found.lidar_from_camera.inverse())];
    for (name, pose) in ways {
        say(format_args!("#\n# {name}"))?;
        for [a, b, c, d] in rows(&pose) {
            say(format_args!("# {a:9.6} {b:9.6} {c:9.6} {d:9.4}"))?;
        }
    }
    let (degrees, cm) = (found.sigma_rad.map(f64::to_degrees), found.sigma_m * 100.0);
    say(format_args!(
        "#\n# Standard deviations in the LiDAR's x, y and z: {:.2?} degrees, {:.1?} cm",
        degrees.as_slice(),
        cm.as_slice()
    ))?;
    if is_scaled {
        say(format_args!("# The board is {:.4} ± {:.4} times the size given.", found.scale, found.scale_sigma))?;
    }
    Ok(())
}

fn rows(pose: &Pose) -> [[f64; 4]; 4] {
    pose.to_matrix().transpose().into()
}

fn mount_block(lidar: &str, body_from_mount: &Pose) -> String {
    let (at, (roll, pitch, yaw)) = (body_from_mount.translation.vector, body_from_mount.rotation.euler_angles());
    let [roll, pitch, yaw] = [roll, pitch, yaw].map(f64::to_degrees);
    format!(
        "# Measured from {lidar}.\n[sensors.camera.mount]\nx_m = {:.4}\ny_m = {:.4}\nz_m = {:.4}\n\
         roll_deg = {roll:.3}\npitch_deg = {pitch:.3}\nyaw_deg = {yaw:.3}",
        at.x, at.y, at.z
    )
}

/// The LiDAR's mount, and words that say whose it is.
fn lidar_mount(args: &Args, options: &Options) -> Result<(String, Pose)> {
    let config = options.load()?;
    let lidars = config.sensors().filter(|sensor| sensor.device.family == Family::Lidar);
    let chosen: Vec<_> = lidars.filter(|sensor| args.name.as_ref().is_none_or(|name| name == sensor.name)).collect();
    let [lidar] = chosen[..] else { return Err(usage("give --name with the name of one LiDAR in the config")) };
    let whose = format!("the mount of `{}` in this config (preset {})", lidar.name.escape_debug(), config.preset);
    Ok((whose, lidar.settings.mount.body_from_sensor()))
}

/// Along the board's x and y, whichever way round it was written.
fn whole_size_m(args: &Args) -> Result<[f64; 2]> {
    let board = args.board.board();
    let pattern_m = board.corners.map(|corners| (corners + 1) as f64 * board.square_m);
    let [a, b] = args.board_size.unwrap_or(pattern_m);
    let size_m = if (a - b) * (pattern_m[0] - pattern_m[1]) < 0.0 { [b, a] } else { [a, b] };
    // The outer squares may be cut short.
    if (0..2).any(|axis| size_m[axis] < (pattern_m[axis] - 2.0 * board.square_m).max(0.1)) {
        let [long, wide] = pattern_m;
        return Err(usage(format!(
            "a pattern of {long:.3} x {wide:.3} m does not suit a board of {a:.3} x {b:.3} m; check --square and --board-size"
        )));
    }
    Ok(size_m)
}

fn cloud_points(path: &Path) -> Result<Vec<Vec3>> {
    let mut cloud = Points::default();
    read_cloud(path, &mut cloud)?;
    Ok((0..cloud.len()).map(|index| cloud.xyz(index).map(f64::from).into()).collect())
}

fn observe(
    args: &Args,
    camera: &Intrinsics,
    size_m: [f64; 2],
    image: &Path,
    cloud: &Path,
) -> Result<(Intrinsics, Pairing)> {
    let ([width, height], corners) = args.board.corners(image)?;
    let camera = camera.resized(width, height).map_err(|cause| anyhow!(cause))?;
    let seen = args.board.board().locate(&camera, &corners).context("the board is beyond what the intrinsics cover")?;
    let limit_px = (0.003 * width as f64).max(3.0);
    ensure!(seen.rms_px < limit_px, "its corners miss by {:.1} px; are these this camera's intrinsics?", seen.rms_px);
    let is_allowed = |point: &Vec3| {
        args.crop.is_none_or(|crop| (0..3).all(|axis| (crop[2 * axis]..=crop[2 * axis + 1]).contains(&point[axis])))
    };
    let distance_m = seen.camera_from_board.translation.vector.norm();
    let patches = find_patches(&cloud_points(cloud)?, size_m, distance_m, &is_allowed);
    Ok((camera, Pairing { camera_from_board: seen.camera_from_board, patches }))
}

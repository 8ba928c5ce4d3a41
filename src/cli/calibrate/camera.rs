//! `clearway calibrate camera`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use serde_json::json;

use super::overlay::{self, GREEN, RED};
use super::photos::{BoardArgs, SetAside};
use crate::camera::{Lens, calibrate_intrinsics};
use crate::cli::options::Options;
use crate::cli::say;
use crate::formats::{intrinsics_toml, write_whole};

#[derive(clap::Args)]
pub struct Args {
    /// Photos of the board, PNG or JPEG
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    #[command(flatten)]
    board: BoardArgs,
    /// The kind of lens
    #[arg(long, default_value = "pinhole")]
    model: Lens,
    /// Save the intrinsics as TOML
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let (mut set_aside, mut found) = (SetAside::default(), Vec::new());
    for path in &args.images {
        match args.board.corners(path) {
            Ok((size, corners)) => found.push((path, size, corners)),
            Err(error) => set_aside.add(path, error),
        }
    }
    let sizes = || found.iter().map(|photo| photo.1);
    let size = sizes().max_by_key(|&size| sizes().filter(|&other| other == size).count()).unwrap_or_default();
    for (path, [width, height], _) in found.extract_if(.., |photo| photo.1 != size) {
        set_aside.add(path, format_args!("it is {width} x {height}, and the others are {} x {}", size[0], size[1]));
    }
    let (paths, photos): (Vec<_>, Vec<_>) = found.into_iter().map(|(path, _, corners)| (path, corners)).unzip();
    let fit = calibrate_intrinsics(&args.board.board(), args.model, size, &photos).map_err(|cause| anyhow!(cause))?;

    let mut used = Vec::new();
    for ((path, corners), &(rms_px, is_used)) in paths.iter().zip(&photos).zip(&fit.photos) {
        args.board.overlay(path, |image| overlay::corners(image, corners, if is_used { GREEN } else { RED }))?;
        if is_used {
            used.push((path.to_string_lossy(), rms_px));
        } else {
            set_aside.add(path, format_args!("its error of {rms_px:.2} px is far above the others'"));
        }
    }
    if fit.coverage < 0.6 {
        let percent = 100.0 * fit.coverage;
        tracing::warn!("the boards cover {percent:.0}% of the image; add photos with the board near its edges");
    }
    if fit.rms_px > 1.0 {
        tracing::warn!("the error is over a pixel; check that the board is flat and sharp, or try another --model");
    }
    let (camera, text) = (&fit.camera, intrinsics_toml(&fit.camera)?);
    if let Some(path) = &args.out {
        write_whole(path, |file| Ok(file.write_all(text.as_bytes())?))?;
    }
    let [fx, fy, cx, cy] = fit.sigma_px;
    if options.json {
        let images: Vec<_> = used.iter().map(|(file, rms_px)| json!({ "file": file, "rms_px": rms_px })).collect();
        return Ok(say(json!({
            "model": camera.lens, "width": camera.width, "height": camera.height,
            "fx": camera.fx, "fy": camera.fy, "cx": camera.cx, "cy": camera.cy, "xi": camera.xi,
            "distortion": camera.distortion[..camera.lens.coefficients()], "rms_px": fit.rms_px,
            "sigma_px": { "fx": fx, "fy": fy, "cx": cx, "cy": cy }, "coverage": fit.coverage,
            "images": images, "set_aside": set_aside.0,
        }))?);
    }
    for (file, rms_px) in &used {
        say(format_args!("# {rms_px:.3} px  {}", file.escape_debug()))?;
    }
    say(format_args!("# {:.3} px RMS over {} photos", fit.rms_px, used.len()))?;
    say(format_args!("# Standard deviations: fx {fx:.2}, fy {fy:.2}, cx {cx:.2}, cy {cy:.2} px"))?;
    Ok(say(text.trim_end())?)
}

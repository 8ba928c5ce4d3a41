//! What the two calibrations from a checkerboard share.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use crate::camera::{Board, Pixel, find_corners};
use crate::formats::{Image, read_image};

#[derive(clap::Args)]
pub struct BoardArgs {
    /// The board's inner corners, where four squares meet, along each side
    #[arg(long, value_name = "9x6", value_parser = corner_counts)]
    board: [usize; 2],
    /// The side of a square, in metres
    #[arg(long, value_name = "M", value_parser = square_side)]
    square: f64,
    /// A folder for a picture of what was found in each photo
    #[arg(long, value_name = "DIR")]
    pub overlays: Option<PathBuf>,
}

/// Two values written as `AxB`.
pub fn pair<T: std::str::FromStr>(text: &str) -> Option<[T; 2]> {
    let (first, second) = text.split_once(['x', 'X', '×', '*'])?;
    Some([first.trim().parse().ok()?, second.trim().parse().ok()?])
}

fn corner_counts(text: &str) -> Result<[usize; 2], &'static str> {
    let counts = pair(text).filter(|counts| counts.iter().all(|count| (3..=60).contains(count)));
    counts.ok_or("write the inner corners along each side, from 3 to 60, such as 9x6 for a board of 10 by 7 squares")
}

fn square_side(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|side| (1e-4..=1.0).contains(side)).ok_or("give metres, such as 0.025 for 25 mm")
}

impl BoardArgs {
    pub fn board(&self) -> Board {
        Board { corners: self.board, square_m: self.square }
    }

    /// A photo's size, and the board's corners in it.
    pub fn corners(&self, path: &Path) -> Result<([usize; 2], Vec<Pixel>)> {
        let image = read_image(path)?;
        Ok(([image.width, image.height], find_corners(&image, self.board).map_err(|cause| anyhow!(cause))?))
    }

    /// Saves a photo with something drawn on it, if overlays were asked for.
    pub fn overlay(&self, photo: &Path, draw: impl FnOnce(&mut Image)) -> Result<()> {
        let Some(folder) = &self.overlays else { return Ok(()) };
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let mut image = read_image(photo)?;
        draw(&mut image);
        image.save_png(&folder.join(photo.file_stem().unwrap_or_default()).with_added_extension("overlay.png"))
    }
}

/// The files that were left out, each with its reason.
#[derive(Default)]
pub struct SetAside(pub Vec<serde_json::Value>);

impl SetAside {
    pub fn add(&mut self, path: &Path, reason: impl std::fmt::Display) {
        tracing::warn!("{} is set aside: {reason:#}", path.display());
        self.0.push(serde_json::json!({ "file": path.to_string_lossy(), "reason": format!("{reason:#}") }));
    }
}

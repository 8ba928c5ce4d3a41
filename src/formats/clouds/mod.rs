//! Point cloud files: KITTI, PCD, PLY, LAS and LAZ. All are read and written as streams.

mod kitti;
mod las;
mod laz;
mod lzf;
mod pcd;
mod ply;
mod records;

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub use self::las::CoordinateSystem;
use super::{Rgb, open_file, write_whole};
use crate::geometry::{Affine, Point, Points, Pose};

/// The most points that are held in memory at once.
const MOST_POINTS: u64 = 200_000_000;
/// The most that are streamed, which take about an hour.
const MOST_STREAMED_POINTS: u64 = 20_000_000_000;

/// One point as a file has it. What the file lacks is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CloudPoint {
    pub xyz_m: [f64; 3],
    /// On the file's own scale.
    pub intensity: f32,
    pub colour: Rgb,
}

/// What a file says about itself.
#[derive(Clone, Debug, Default)]
pub struct CloudHeader {
    /// Such as `PCD binary_compressed`.
    pub format: String,
    pub has_intensity: bool,
    pub has_colour: bool,
    /// Those that a [`CloudPoint`] has no place for.
    pub other_fields: Vec<String>,
    /// The step in which coordinates are stored, if they are whole numbers.
    pub step_m: Option<f64>,
    pub coordinate_system: CoordinateSystem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloudFormat {
    Kitti,
    Pcd,
    Ply,
    Las,
    Laz,
}

/// How a PCD or PLY file holds its numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Encoding {
    Ascii,
    #[default]
    Binary,
    /// PCD only
    #[value(alias = "binary_compressed")]
    Compressed,
}

/// How to write a cloud. Each format takes what it has room for.
#[derive(Clone, Debug, Default)]
pub struct CloudLayout {
    pub encoding: Encoding,
    /// The intensity of the strongest possible return; `None` to leave intensity out.
    pub full_intensity: Option<f32>,
    pub has_colour: bool,
    /// Whether PCD and PLY coordinates take 64 bits, as georeferenced ones must.
    pub is_double: bool,
    /// The step of LAS and LAZ coordinates; a millimetre if `None`.
    pub step_m: Option<f64>,
    pub coordinate_system: CoordinateSystem,
}

/// Takes points one at a time.
pub type CloudSink<'a> = &'a mut dyn FnMut(&CloudPoint) -> Result<()>;

type Source = BufReader<File>;
type Target = BufWriter<File>;

impl CloudFormat {
    /// Going by a file's extension.
    pub fn named_by(path: &Path) -> Result<Self> {
        Ok(match path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase().as_str() {
            "bin" => Self::Kitti,
            "pcd" => Self::Pcd,
            "ply" => Self::Ply,
            "las" => Self::Las,
            "laz" => Self::Laz,
            _ => bail!("it is not a kind of cloud that is known: use .bin (KITTI), .pcd, .ply, .las or .laz"),
        })
    }
}

/// The usual full scale of intensities whose greatest is `greatest`: files do not state theirs.
pub fn full_intensity(greatest: f32) -> f32 {
    [1.0, 255.0, 4095.0, 65_535.0].into_iter().find(|&full| greatest <= full).unwrap_or(greatest)
}

/// The file, its size, and its format: by its first bytes, or by its name, since KITTI has no mark.
fn open(path: &Path) -> Result<(File, u64, CloudFormat)> {
    let (mut file, bytes) = open_file(path)?;
    let mut start = [0; 12];
    let len = file.read(&mut start)?;
    file.rewind()?;
    let start = &start[..len];
    let starts = |marks: &[&str]| marks.iter().any(|mark| start.starts_with(mark.as_bytes()));
    let format = match CloudFormat::named_by(path) {
        _ if starts(&["# .PCD", "VERSION ", "FIELDS "]) => CloudFormat::Pcd,
        _ if starts(&["ply\nformat", "ply\r\nformat", "ply\ncomment"]) => CloudFormat::Ply,
        Err(_) if starts(&["LASF"]) => CloudFormat::Las,
        named => named?,
    };
    Ok((file, bytes, format))
}

fn scan((file, bytes, format): (File, u64, CloudFormat), most_points: u64, sink: CloudSink) -> Result<CloudHeader> {
    let source = BufReader::with_capacity(1 << 16, file);
    match format {
        CloudFormat::Kitti => kitti::scan(source, bytes, most_points, sink),
        CloudFormat::Pcd => pcd::scan(source, bytes, most_points, sink),
        CloudFormat::Ply => ply::scan(source, bytes, most_points, sink),
        CloudFormat::Las | CloudFormat::Laz => las::scan(source, bytes, most_points, sink),
    }
}

/// Gives `sink` every point of a file, in file order and with its NaNs.
pub fn scan_cloud(path: &Path, sink: CloudSink) -> Result<CloudHeader> {
    open(path)
        .and_then(|opened| scan(opened, MOST_STREAMED_POINTS, sink))
        .with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a cloud into `points`, in file order and with its NaNs.
pub fn read_cloud(path: &Path, points: &mut Points) -> Result<()> {
    read_cloud_from(path, [0.0; 3], points)
}

/// The same, measured from `origin_m`, so that a georeferenced cloud keeps its precision.
pub fn read_cloud_from(path: &Path, origin_m: [f64; 3], points: &mut Points) -> Result<()> {
    let read = |(file, bytes, format)| {
        if format == CloudFormat::Kitti && origin_m == [0.0; 3] {
            return kitti::read(file, kitti::count(bytes, MOST_POINTS)?, None, points);
        }
        let mut intensities = Vec::new();
        points.clear();
        scan((file, bytes, format), MOST_POINTS, &mut |point| {
            let xyz = [0, 1, 2].map(|axis| (point.xyz_m[axis] - origin_m[axis]) as f32);
            points.push(Point { xyz, ..Point::default() });
            intensities.push(point.intensity);
            Ok(())
        })?;
        let full = full_intensity(intensities.iter().copied().filter(|value| value.is_finite()).fold(0.0, f32::max));
        for (byte, intensity) in points.intensity.iter_mut().zip(intensities) {
            *byte = (intensity * (255.0 / full)).round_ties_even() as u8;
        }
        Ok(())
    };
    open(path).and_then(read).with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a cloud's places, moved by `new_from_file`. It is quicker, as the other columns may keep what they held.
pub fn read_places(path: &Path, new_from_file: &Pose, points: &mut Points) -> Result<()> {
    if let Ok((file, bytes, CloudFormat::Kitti)) = open(path) {
        let read = |count: usize| kitti::read(file, count, Some(Affine::new(new_from_file)), points);
        let done = kitti::count(bytes, MOST_POINTS).and_then(read);
        return done.with_context(|| format!("cannot read {}", path.display()));
    }
    read_cloud(path, points).map(|()| points.transform(new_from_file))
}

fn check_count(count: u64, most_points: u64) -> Result<()> {
    ensure!(count <= most_points, "it has {count} points, over the limit of {most_points}; split it into tiles");
    Ok(())
}

/// Writes the points that `fill` gives to its sink, in the format that the file's name asks for. Their number need
/// not be known beforehand. LAS and LAZ cannot hold points that are not finite, and leave them out.
pub fn write_cloud(path: &Path, layout: &CloudLayout, fill: impl FnOnce(CloudSink) -> Result<()>) -> Result<()> {
    write_whole(path, |file| match CloudFormat::named_by(path)? {
        CloudFormat::Kitti => fill(&mut |point| kitti::write(file, layout, point)),
        CloudFormat::Pcd => pcd::write(file, layout, fill),
        CloudFormat::Ply => ply::write(file, layout, fill),
        CloudFormat::Las => las::write(file, layout, false, fill),
        CloudFormat::Laz => las::write(file, layout, true, fill),
    })
}

//! Occupancy grids as ROS's map_server keeps them: a grey image, and a YAML file that places it.

mod grey;

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use self::grey::{Greys, read_greys};
use super::{read_text, write_whole};
use crate::geometry::{GridWindow, Pose, TILE_CELLS, Vec3};
use crate::protocol::{Class, Frame, Grid, Layer};
use crate::terrain::TerrainGrid;

const OCCUPIED: u8 = 0;
const UNKNOWN: u8 = 205;
const FREE: u8 = 254;
const MOST_CELLS: usize = 64_000_000;
const MOST_YAML_BYTES: u64 = 100_000;
/// Beyond any coordinates on the Earth.
const FARTHEST_M: f64 = 1e8;

/// Saves the tiles of one level layer as `path`, with the image beside it as a `.pgm`. Only drivable cells are free.
pub fn write_map_server(path: &Path, tiles: &[&Grid]) -> Result<()> {
    let [cell_m, other_m] = tiles.first().context("there is no map to save")?.cell_m;
    ensure!(cell_m == other_m, "a map_server map has square cells, and these are {cell_m} by {other_m} m");
    // By way of its digits, so that 0.2 stays 0.2.
    let cell_m: f64 = cell_m.to_string().parse()?;
    let low_m = [0, 1].map(|axis| tiles.iter().map(|tile| tile.origin_m[axis]).fold(f64::MAX, f64::min));
    let place = |centre_m: [f64; 2]| [0, 1].map(|axis| ((centre_m[axis] - low_m[axis]) / cell_m) as u32 as usize);
    let places = || tiles.iter().flat_map(|tile| tile.cells().map(|(centre_m, class)| (place(centre_m), class)));
    let [width, height] = [0, 1].map(|axis| places().map(|(place, _)| place[axis] + 1).max().unwrap_or(1));
    ensure!(width.saturating_mul(height) <= MOST_CELLS, "the map is over the limit of {MOST_CELLS} cells");
    let is_ceiling = matches!(tiles[0].layer, Layer::Ceiling | Layer::LocalCeiling);
    let mut pixels = vec![UNKNOWN; width * height];
    for ([column, row], class) in places() {
        pixels[(height - 1 - row) * width + column] = match class {
            Class::Drivable => FREE,
            Class::Ground | Class::Obstacle => OCCUPIED,
            Class::Overhead if is_ceiling => OCCUPIED,
            Class::Overhead | Class::Unknown => UNKNOWN,
        };
    }
    let image = path.with_extension("pgm");
    write_whole(&image, |file| {
        write!(file, "P5\n{width} {height}\n255\n")?;
        Ok(file.write_all(&pixels)?)
    })?;
    // A JSON string is a YAML string, whatever is in it.
    let (name, [x, y]) = (serde_json::to_string(&image.file_name().unwrap_or_default().to_string_lossy())?, low_m);
    write_whole(path, |file| {
        writeln!(file, "image: {name}\nmode: trinary\nresolution: {cell_m:?}\norigin: [{x:.6}, {y:.6}, 0.0]")?;
        Ok(writeln!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")?)
    })
}

/// Reads a map by its YAML file. Gives a grid whose first cell starts at its own origin, and `map_from_grid`.
pub fn read_map_server(path: &Path) -> Result<(TerrainGrid, Pose)> {
    let text = read_text(path, MOST_YAML_BYTES)?;
    read(path, &text).with_context(|| format!("cannot read the map {}", path.display()))
}

/// The text of a key's value, with the items of a list on the lines below joined by commas.
fn value(yaml: &str, key: &str) -> Option<String> {
    let after_key = |line: &str| Some(line.split_once(':').filter(|(name, _)| name.trim() == key)?.1.trim().to_owned());
    let mut lines = yaml.lines().filter(|line| !line.trim().is_empty() && !line.trim().starts_with('#'));
    let rest = lines.find_map(after_key)?;
    let bare =
        |text: &str| text.split([' ', '\t']).take_while(|word| !word.starts_with('#')).collect::<Vec<_>>().join(" ");
    Some(match rest.chars().next() {
        Some('"') => serde_json::Deserializer::from_str(&rest).into_iter().next()?.ok()?,
        Some('\'') => rest[1..].rsplit_once('\'')?.0.replace("''", "'"),
        None | Some('#') => {
            lines.map_while(|line| line.trim().strip_prefix("- ")).map(bare).collect::<Vec<_>>().join(",")
        }
        _ => bare(&rest).trim().into(),
    })
}

fn read(path: &Path, yaml: &str) -> Result<(TerrainGrid, Pose)> {
    let text = |key: &str| value(yaml, key).with_context(|| format!("it has no `{key}:` line"));
    let parse = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.abs() <= FARTHEST_M);
    let number = |key: &str, range: std::ops::RangeInclusive<f64>| {
        let found = parse(&text(key)?).filter(|number| range.contains(number));
        found.with_context(|| format!("its {key} must be a number from {} to {}", range.start(), range.end()))
    };
    let (cell_m, occupied, free) = (
        number("resolution", 0.001..=100.0)?,
        number("occupied_thresh", 0.0..=1.0)?,
        number("free_thresh", 0.0..=1.0)?,
    );
    let origin: Option<Vec<_>> = text("origin")?.trim_matches(['[', ']']).split(',').map(parse).collect();
    let Some(&[x, y, yaw_rad]) = origin.as_deref() else {
        bail!("its origin must be [x, y, yaw], in metres and radians")
    };
    let is_negated = match value(yaml, "negate").unwrap_or("0".into()).to_ascii_lowercase().as_str() {
        "0" | "false" => false,
        "1" | "true" => true,
        _ => bail!("its negate must be 0 or 1"),
    };
    let is_raw = match value(yaml, "mode").unwrap_or("trinary".into()).to_ascii_lowercase().as_str() {
        "trinary" | "scale" => false,
        "raw" => true,
        _ => bail!("its mode must be trinary, scale or raw"),
    };
    let image = path.with_file_name("").join(text("image")?);
    let Greys { width, pixels: greys } =
        read_greys(&image).with_context(|| format!("cannot read its image {}", image.display()))?;

    let size = [width, greys.len() / width].map(|cells| cells.next_multiple_of(TILE_CELLS));
    let mut grid = TerrainGrid::unknown(GridWindow { cell_m: [cell_m; 2], first: [0; 2], size });
    grid.frame = Frame::Map;
    for (greys, classes) in greys.rchunks(width).zip(grid.class.chunks_mut(size[0])) {
        for (&grey, class) in greys.iter().zip(classes) {
            let Some(grey) = grey else { continue };
            let chance = if is_raw {
                f64::from(grey) / 100.0
            } else {
                f64::from(if is_negated { grey } else { 255 - grey }) / 255.0
            };
            // ROS 2 saves unknown as this grey with a threshold that would read it back as free.
            let is_unknown = chance > 1.0 || (grey == UNKNOWN && !is_negated);
            *class = match chance {
                _ if is_unknown => Class::Unknown,
                chance if chance > occupied => Class::Obstacle,
                chance if chance < free => Class::Drivable,
                _ => Class::Unknown,
            };
        }
    }
    Ok((grid, Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * yaw_rad)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::Image;
    use crate::terrain::Tiler;

    #[test]
    fn a_saved_map_reads_back_with_every_cell_in_its_place() {
        let mut grid = TerrainGrid::unknown(GridWindow::covering(3.0, [0.2; 2]).centred_on([40.0, -7.0]));
        let mut rng = fastrand::Rng::with_seed(4);
        grid.class.fill_with(|| [Class::Unknown, Class::Drivable, Class::Obstacle][rng.usize(..3)]);
        let (mut tiles, folder) = (Vec::new(), tempfile::tempdir().unwrap());
        Tiler::new(Layer::Occupancy, &grid.window).cut(&grid, |tile| tiles.push(tile.clone()));
        let path = folder.path().join("it's #1: \"hall\".yaml");
        write_map_server(&path, &tiles.iter().collect::<Vec<_>>()).unwrap();
        let (read, map_from_grid) = read_map_server(&path).unwrap();
        assert_eq!((read.window.cell_m, &read.class), ([0.2; 2], &grid.class));
        assert!(
            (map_from_grid.translation.vector.xy() - nalgebra::Vector2::from(grid.window.corner_m())).norm() < 1e-6
        );
    }

    #[test]
    fn maps_as_others_write_them_are_read_and_unknown_is_never_free() {
        let folder = tempfile::tempdir().unwrap();
        let classes = |image: &str, more: &str| {
            let yaml = format!(
                "\u{FEFF}# A map\r\nimage: {image}  # beside it\r\nresolution: 0.05\r\norigin:\r\n  - -1\r\n  - 2\r\n  - 0\r\n\
                 occupied_thresh: 0.65\r\nfree_thresh: 0.25\r\n{more}"
            );
            std::fs::write(folder.path().join("a.yaml"), yaml).unwrap();
            read_map_server(&folder.path().join("a.yaml")).map(|(grid, _)| grid.class[..3].to_vec())
        };
        std::fs::write(folder.path().join("a.pgm"), "P2\n# by hand\n3 2 255\n0 0 0\n254 205 0\n").unwrap();
        let pixels = [[254; 3], [205; 3], [0; 3]].into();
        Image { width: 3, height: 1, pixels }.save_png(&folder.path().join("a b.png")).unwrap();
        for image in ["a.pgm", "'a b.png'"] {
            assert_eq!(classes(image, "").unwrap(), [Class::Drivable, Class::Unknown, Class::Obstacle]);
        }
        assert_eq!(classes("a.pgm", "negate: 1").unwrap(), [Class::Obstacle, Class::Obstacle, Class::Drivable]);
        std::fs::write(folder.path().join("a.pgm"), "P5 4000 4000 255 abc").unwrap();
        assert!(format!("{:#}", classes("a.pgm", "").unwrap_err()).contains("header promises"));
    }
}

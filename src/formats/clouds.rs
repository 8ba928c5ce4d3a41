//! Point cloud files.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::geometry::{Point, Points};

/// Reads a KITTI `.bin` file into `points`, in file order and with its NaNs.
pub fn read_cloud(path: &Path, points: &mut Points) -> Result<()> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (records, rest) = bytes.as_chunks::<16>();
    ensure!(rest.is_empty(), "{} is not a KITTI cloud: its size is not a multiple of 16 bytes", path.display());
    points.clear();
    for record in records {
        let [x, y, z, reflectance] = std::array::from_fn(|field| f32::from_le_bytes(record.as_chunks().0[field]));
        points.push(Point { xyz: [x, y, z], intensity: (reflectance * 255.0) as u8, ..Point::default() });
    }
    Ok(())
}

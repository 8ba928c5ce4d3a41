//! Which cloud goes with which photo.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::photos::SetAside;

/// Pairs files by the number in their names: of several, the one that differs most among the files of its kind.
pub fn partners<'a>(
    images: &'a [PathBuf],
    clouds: &'a [PathBuf],
    set_aside: &mut SetAside,
) -> Vec<(&'a Path, &'a Path)> {
    if let ([image], [cloud]) = (images, clouds) {
        return vec![(image, cloud)];
    }
    let keys = |paths: &[PathBuf]| -> Vec<Option<String>> {
        let numbers = |path: &PathBuf| -> Vec<String> {
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            let runs = stem.rsplit(|letter: char| !letter.is_ascii_digit()).filter(|run| !run.is_empty());
            runs.map(|run| run.trim_start_matches('0').into()).collect()
        };
        let all: Vec<_> = paths.iter().map(numbers).collect();
        let kinds = |place: usize| all.iter().filter_map(|runs| runs.get(place)).collect::<BTreeSet<_>>().len();
        let place = (0..8).rev().max_by_key(|&place| kinds(place)).unwrap_or(0);
        all.iter().map(|runs| runs.get(place).cloned()).collect()
    };
    let (image_keys, cloud_keys, mut pairs) = (keys(images), keys(clouds), Vec::new());
    for (image, key) in images.iter().zip(&image_keys) {
        let same: Vec<_> = clouds.iter().zip(&cloud_keys).filter(|(_, other)| key.is_some() && *other == key).collect();
        match same[..] {
            [(cloud, _)] => pairs.push((image.as_path(), cloud.as_path())),
            [] => set_aside.add(image, "no cloud has its number"),
            _ => set_aside.add(image, format_args!("{} clouds have its number; give one for each photo", same.len())),
        }
    }
    for (cloud, _) in clouds.iter().zip(&cloud_keys).filter(|(_, key)| key.is_none() || !image_keys.contains(key)) {
        set_aside.add(cloud, "no photo has its number");
    }
    pairs
}

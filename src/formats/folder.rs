//! Folders of numbered files.

use std::path::{Path, PathBuf};

/// The files with that extension, by name and then by the number that ends it. None if the folder cannot be read.
pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    // Copies made by macOS come with a hidden twin of each file.
    let shown = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let has_extension = |path: &PathBuf| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(extension));
    let mut files: Vec<_> = shown.map(|entry| entry.path()).filter(has_extension).collect();
    files.sort_by_cached_key(|path| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.trim_end_matches(|letter: char| letter.is_ascii_digit());
        (name.trim_end_matches(['-', '_']).to_owned(), stem[name.len()..].parse::<u64>().ok(), path.clone())
    });
    files
}

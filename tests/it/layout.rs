//! The import order and the ban on I/O of `docs/architecture.md`.

use std::path::{Path, PathBuf};

const ROWS: [&[&str]; 13] = [
    &["setting"],
    &["geometry"],
    &["protocol"],
    &["sensors"],
    &["pose"],
    &["cloud"],
    &["odometry", "terrain", "occupancy", "camera", "tracking"],
    &["planning"],
    &["formats", "system"],
    &["config"],
    &["runtime"],
    &["sim", "viewer"],
    &["cli"],
];
const LAST_ROW_WITHOUT_IO: usize = 7;
const IO: [&str; 7] = ["std::fs", "std::net", "std::thread", "std::env", "Instant", "SystemTime", "tracing::"];

fn files_under(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn a_folder_imports_only_from_the_rows_above_it_and_the_upper_rows_do_no_io() {
    let row_of =
        |name: &str| ROWS.iter().position(|row| row.contains(&name)).unwrap_or_else(|| panic!("{name} is in no row"));
    let (mut imports, mut breaches) = (0, Vec::new());
    for path in files_under(Path::new("src")) {
        let own = Path::new(path.iter().nth(1).unwrap()).file_stem().unwrap().to_str().unwrap();
        if ["lib", "main"].contains(&own) || path.extension().unwrap() != "rs" || path.ends_with("tests.rs") {
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for rest in code.split("crate::").skip(1) {
            let other = rest.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap();
            imports += 1;
            if other != own && row_of(other) >= row_of(own) {
                breaches.push(format!("{} imports {other}", path.display()));
            }
        }
        let banned = IO.iter().filter(|word| row_of(own) <= LAST_ROW_WITHOUT_IO && code.contains(*word));
        breaches.extend(banned.map(|word| format!("{} uses {word}", path.display())));
    }
    assert!(imports > 100 && breaches.is_empty(), "{breaches:#?}");
}

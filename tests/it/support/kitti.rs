//! The placed sweeps of a real drive whose clouds are stored as LAZ. The tracking benchmark uses this too.

use std::ops::ControlFlow;
use std::path::Path;

use clap::Parser;
use clearway::internals::cli::{Options, Playlist, Selection};
use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::Points;
use clearway::internals::runtime::{Lockstep, Surveyed};

#[derive(Parser)]
struct Replay {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    options: Options,
}

/// Copies a folder, with each LAZ file as a KITTI cloud.
fn unpack(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for path in from.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let target = to.join(path.file_name().unwrap());
        if path.is_dir() {
            unpack(&path, &target);
        } else if path.extension().is_some_and(|extension| extension == "laz") {
            let mut points = Points::default();
            read_cloud(&path, &mut points).unwrap();
            let values = (0..points.len()).flat_map(|index| [points.x[index], points.y[index], points.z[index], 0.0]);
            std::fs::write(target.with_extension("bin"), values.flat_map(f32::to_le_bytes).collect::<Vec<_>>())
                .unwrap();
        } else {
            std::fs::copy(&path, &target).unwrap();
        }
    }
}

/// One for each cloud, as the pipeline places them.
pub fn placed_sweeps(drive: &Path) -> Vec<Sweep> {
    let folder = tempfile::tempdir().unwrap();
    unpack(drive, folder.path());
    let Replay { selection, options } = Replay::parse_from([Path::new("replay"), folder.path()]);
    let (playlist, (sender, results)) = (Playlist::open(&selection, &options).unwrap(), crossbeam_channel::unbounded());
    let start = |run| Lockstep::surveying(playlist.config.clone(), run, sender.clone());
    playlist.play(start, |_, _, _| Ok(ControlFlow::Continue(()))).unwrap();
    let placed = |result| if let Surveyed::Sweep { placed, .. } = result { Some(*placed) } else { None };
    results.try_iter().filter_map(placed).collect()
}

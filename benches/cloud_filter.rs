//! `cloud filter` beside PCL on the same frames:
//! `CLEARWAY_DATA=FOLDER CLEARWAY_PEERS=FOLDER cargo bench --bench cloud_filter`

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const ROUNDS: usize = 5;

fn folder(variable: &str) -> Result<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).with_context(|| format!("set {variable}"))
}

/// The points kept and the milliseconds spent, over all frames.
fn totals(command: &mut Command) -> Result<[f64; 2]> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed");
    let lines = serde_json::Deserializer::from_slice(&output.stdout).into_iter().collect::<Result<Vec<Value>, _>>()?;
    Ok(["kept", "ms"].map(|key| lines.iter().filter_map(|line| line[key].as_f64()).sum()))
}

fn main() -> Result<()> {
    let mut frames: Vec<_> =
        folder("CLEARWAY_DATA")?.join("scenes/streets").read_dir()?.flatten().map(|entry| entry.path()).collect();
    frames.retain(|path| path.extension().is_some_and(|end| end == "bin"));
    frames.sort();
    let (mut ours, mut peer) =
        (Command::new(env!("CARGO_BIN_EXE_clearway")), Command::new(folder("CLEARWAY_PEERS")?.join("cloud_peers")));
    ours.args("cloud filter --max-range 25 --voxel 0.05 --radius 0.2 --min-neighbours 15 --json".split(' '))
        .args(&frames);
    peer.arg("boundary").args(&frames);
    for _ in 0..ROUNDS {
        let ([kept, ms], [peer_kept, peer_ms], count) = (totals(&mut ours)?, totals(&mut peer)?, frames.len() as f64);
        println!(
            "{:.2} ms a frame, PCL {:.0} ms: {:.0} times as fast; {kept} kept, PCL {peer_kept}",
            ms / count,
            peer_ms / count,
            peer_ms / ms
        );
    }
    Ok(())
}

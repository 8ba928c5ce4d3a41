//! `--save-map`, which `run`, `replay` and `demo` share.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;

use crate::config::Config;
use crate::formats::write_map_server;
use crate::protocol::{Layer, MAX_DATAGRAM_BYTES, decode};
use crate::system::bind_udp;
use crate::viewer::Snapshot;

#[derive(Clone, Copy, ValueEnum)]
enum LevelLayer {
    Occupancy,
    Terrain,
    Floor,
    Ceiling,
    LocalFloor,
    LocalCeiling,
}

/// In the order of [`LevelLayer`], which is that of preference.
const LAYERS: [Layer; 6] =
    [Layer::Occupancy, Layer::Terrain, Layer::Floor, Layer::Ceiling, Layer::LocalFloor, Layer::LocalCeiling];

#[derive(clap::Args)]
pub struct SaveMap {
    /// Save the last map for ROS's map_server: this YAML file, and a .pgm image beside it
    #[arg(long = "save-map", value_name = "FILE", value_parser = yaml_path)]
    path: Option<PathBuf>,
    /// The layer to save [default: occupancy if it is sent, or else terrain]
    #[arg(long, value_enum, value_name = "NAME", requires = "path")]
    map_layer: Option<LevelLayer>,
}

/// Checked at the start, since a mistake found at the end would lose the whole drive.
fn yaml_path(text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    let path = match path.extension() {
        Some(end) if end == "yaml" || end == "yml" => path,
        Some(end) if end == "pgm" => path.with_extension("yaml"),
        _ => path.with_added_extension("yaml"),
    };
    let has_folder = path.file_name().is_some() && path.with_file_name(".").is_dir();
    has_folder.then_some(path).ok_or("give a file in a folder that exists, such as map.yaml".into())
}

/// Gathers a live pipeline's datagrams, like any other consumer.
pub struct Watcher {
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<Snapshot>,
}

impl Watcher {
    pub fn finish(self) -> Result<Snapshot> {
        self.is_over.store(true, Ordering::Relaxed);
        self.thread.join().map_err(|_| anyhow!("the map was lost"))
    }
}

impl SaveMap {
    /// If a file was asked for, adds a watcher to the config's outputs.
    pub fn watch(&self, config: &mut Config) -> Result<Option<Watcher>> {
        if self.path.is_none() {
            return Ok(None);
        }
        let socket = bind_udp((Ipv4Addr::LOCALHOST, 0).into(), Ipv4Addr::LOCALHOST)?;
        socket.set_read_timeout(Some(Duration::from_millis(50)))?;
        config.output.to.push(socket.local_addr()?.to_string());
        let is_over = Arc::new(AtomicBool::new(false));
        let should_stop = Arc::clone(&is_over);
        let thread = std::thread::spawn(move || {
            let (mut snapshot, mut buffer) = (Snapshot::default(), [0; MAX_DATAGRAM_BYTES]);
            loop {
                match socket.recv(&mut buffer).map(|len| decode(&buffer[..len])) {
                    Ok(Ok((header, message))) => snapshot.absorb(&header, message),
                    Err(_) if should_stop.load(Ordering::Relaxed) => return snapshot,
                    _ => {}
                }
            }
        });
        Ok(Some(Watcher { is_over, thread }))
    }

    /// Does nothing unless a file was asked for.
    pub fn save(&self, snapshot: &Snapshot) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let wanted = self.map_layer.map_or(&LAYERS[..], |layer| &LAYERS[layer as usize..=layer as usize]);
        let tiles_of = |&layer: &Layer| snapshot.tiles.iter().filter(|tile| tile.layer == layer).collect::<Vec<_>>();
        let tiles = wanted.iter().map(tiles_of).find(|tiles| !tiles.is_empty());
        write_map_server(
            path,
            &tiles.context("no such map was sent, so none is saved; see terrain.enabled and indoor.enabled")?,
        )?;
        tracing::info!("saved the map as {}", path.display());
        Ok(())
    }
}

//! The drivers, against emulators and against real captures.

mod captures;
mod dialogues;
mod field_reports;
mod fuzz;
mod joints;
mod mutation;
mod plugging;
mod recordings;
mod robustness;

use std::path::PathBuf;
use std::sync::Arc;

use clearway::internals::config::{Config, Override};
use clearway::internals::geometry::{Pose, Stamp};
use clearway::internals::sensors::testing::Collected;
use clearway::internals::sensors::{Codec, DeviceTime, device};
use clearway::internals::sim::devices::{Emulator, emulators};
use clearway::internals::sim::{Scene, World};

use crate::support::scene;

/// The config of each hardware test.
fn hardware_tests() -> Vec<PathBuf> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/hw-tests")).unwrap();
    files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|end| end == "toml")).collect()
}

/// A config with one sensor, a metre above the ground. `settings` is the rest of its inline table.
fn alone(kind: &str, settings: &str) -> Config {
    let mut config = crate::support::config("car", &[]);
    config.sensors.clear();
    let sensor = format!("{{ kind = {kind:?}, mount = {{ z_m = 1, pitch_deg = 10 }}, {settings} }}");
    config.with(&[Override::new("test", "sensors.device", &sensor)]).unwrap()
}

fn ns(time: DeviceTime) -> i64 {
    let (DeviceTime::Host(Stamp(ns)) | DeviceTime::Counter(ns) | DeviceTime::Utc(ns)) = time;
    ns
}

/// What a kind's codec makes of some reads, with no device to answer it.
fn decoded<'a>(kind: &str, reads: impl IntoIterator<Item = &'a [u8]>) -> Collected {
    let (mut codec, mut log) = ((device(kind).unwrap().build)(&toml::Table::new()).unwrap(), Collected::default());
    codec.on_connect(Stamp(0), &mut log);
    reads.into_iter().for_each(|bytes| codec.on_bytes(bytes, Stamp(0), &mut log));
    codec.on_close(Stamp(0), &mut log);
    log
}

/// A codec wired to its emulator, on the scene's clock.
struct Pair {
    codec: Box<dyn Codec>,
    device: Box<dyn Emulator>,
    log: Collected,
    /// What has crossed the wire: from the device, with the times, and to it.
    heard: Vec<(f64, Vec<u8>)>,
    told: Vec<u8>,
    is_cut: bool,
    t_s: f64,
}

impl Pair {
    fn all(config: &Config, scene: &Arc<Scene>, seed: u64) -> Vec<Self> {
        let pairs = config.sensors().zip(emulators(config, scene, seed).unwrap()).map(|(sensor, device)| {
            let (mut codec, mut log) =
                (sensor.codec().unwrap(), Collected { baud: sensor.baud(), ..Collected::default() });
            codec.on_connect(Stamp(0), &mut log);
            Self { codec, device, log, heard: Vec::new(), told: Vec::new(), is_cut: false, t_s: 0.0 }
        });
        pairs.collect()
    }

    fn new(kind: &str, settings: &str) -> Self {
        let standing = Scene::new(World::new(scene("office").world.solids.clone()), |_| Pose::identity(), 60.0);
        Self::all(&alone(kind, settings), &Arc::new(standing), 1).remove(0)
    }

    /// The same device, under a program that has just been started again.
    fn restarted(self, kind: &str, settings: &str) -> Self {
        let mut pair = Self { device: self.device, t_s: self.t_s, ..Self::new(kind, settings) };
        pair.log.sent.clear();
        pair.codec.on_connect(Stamp::from_s(pair.t_s), &mut pair.log);
        pair
    }

    fn run(&mut self, seconds: f64) -> &mut Self {
        let end_s = self.t_s + seconds;
        while self.t_s < end_s {
            let commands = std::mem::take(&mut self.log.sent);
            self.device.on_baud(self.log.baud);
            if !commands.is_empty() && !self.is_cut {
                self.device.on_bytes(&commands, self.t_s);
                self.told.extend(commands);
            }
            self.t_s = self.device.due_s().clamp(self.t_s, self.t_s + 0.005);
            let now = Stamp::from_s(self.t_s);
            if self.device.due_s() <= self.t_s {
                self.device.emit(&mut |_, bytes| {
                    if !self.is_cut {
                        self.heard.push((self.t_s, bytes.to_vec()));
                        self.codec.on_bytes(bytes, now, &mut self.log);
                    }
                });
            }
            self.codec.on_tick(now, &mut self.log);
        }
        self
    }

    fn inject(&mut self, bytes: &[u8]) {
        self.codec.on_bytes(bytes, Stamp::from_s(self.t_s), &mut self.log);
    }

    /// The sweeps and readings of the next `seconds`.
    fn good_in(&mut self, seconds: f64) -> usize {
        let before = self.log.good();
        self.run(seconds).log.good() - before
    }

    fn assert_no_complaints(&mut self) {
        assert_eq!(self.device.take_complaints(), [""; 0]);
    }
}

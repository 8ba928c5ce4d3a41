//! Our own recordings: MCAP with a channel of raw bytes for each sensor, one of commands and one of settings.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Result, bail};

use super::{Container, Ending, McapChannel, McapKind, McapWriter, container_of, read_messages};
use crate::geometry::Stamp;

/// Changes only if a reader of this version would misread a file. Channels and settings may be added without that.
const FORMAT_VERSION: &str = "1";
const SETTINGS: &str = "/settings";
const COMMANDS: &str = "/commands";
const SENSORS: &str = "/sensors/";

/// What a message holds. `S` stands for a sensor: its place when writing, and its name when reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Track<S> {
    /// All the settings, as TOML: first in each file, and after each change.
    Settings,
    /// The datagram of a command that was accepted, without its authentication.
    Commands,
    /// One read from a sensor's link. No bytes mean that the link has been opened.
    Sensor(S),
}

pub struct RecordingWriter<W> {
    pub file: McapWriter<W>,
    unix_minus_host_ns: i64,
}

impl<W: Write> RecordingWriter<W> {
    /// `sensors` has the name and the kind of each.
    pub fn new(sink: W, sensors: &[(&str, &str)], unix_minus_host_ns: i64) -> Self {
        let mut file = McapWriter::new(sink, McapKind::Recording(FORMAT_VERSION));
        for (topic, encoding) in [(SETTINGS, "toml"), (COMMANDS, "clearway")] {
            file.add_channel(&McapChannel { topic, encoding, schema: None, metadata: &[] });
        }
        for (name, kind) in sensors {
            let topic = &format!("{SENSORS}{name}");
            file.add_channel(&McapChannel { topic, encoding: "raw", schema: None, metadata: &[("kind", kind)] });
        }
        Self { file, unix_minus_host_ns }
    }

    /// The log time is the date, for other tools; the publish time is the monotonic clock's, for replay.
    pub fn add(&mut self, track: Track<usize>, time: Stamp, bytes: &[u8]) {
        let channel = match track {
            Track::Settings => 0,
            Track::Commands => 1,
            Track::Sensor(place) => 2 + place as u16,
        };
        let [logged_ns, published_ns] = [self.unix_minus_host_ns, 0].map(|ns| time.0.saturating_add(ns).max(0) as u64);
        self.file.add(channel, logged_ns, published_ns, bytes);
    }
}

pub fn read_recording(
    path: &Path,
    mut take: impl FnMut(Track<&str>, Stamp, &[u8]) -> Result<ControlFlow<()>>,
) -> Result<Ending> {
    match container_of(path)? {
        Some(Container::Recording(version)) if version == FORMAT_VERSION => {}
        Some(Container::Recording(version)) => bail!(
            "{} is a recording of format {version}; upgrade, as this Clearway reads format {FORMAT_VERSION}",
            path.display()
        ),
        _ => bail!("{} is not a recording made by Clearway", path.display()),
    }
    read_messages(path, &mut |entry| {
        let track = match (entry.topic.name.as_str(), entry.topic.name.strip_prefix(SENSORS)) {
            (SETTINGS, _) => Track::Settings,
            (COMMANDS, _) => Track::Commands,
            (_, Some(name)) => Track::Sensor(name),
            _ => return Ok(ControlFlow::Continue(())),
        };
        take(track, entry.published, entry.data)
    })
}

//! Writes the sensors' bytes, the commands and the settings to MCAP, on a thread that nothing waits for.

mod shelf;
mod tap;

use std::fs::File;
use std::io;
use std::sync::Arc;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender, bounded};

use self::shelf::{BYTES_PER_MB, Shelf};
pub use self::tap::Tap;
use self::tap::{Spout, tap};
use super::node::{Clock, Node, Waker};
use super::pipeline::Wiring;
use super::shared::Shared;
use super::status::Status;
use crate::config::Config;
use crate::formats::{RecordingWriter, Track};
use crate::geometry::Stamp;
use crate::protocol::{Command, Datagram, Header, Request};
use crate::sensors::Family;
use crate::system::{Urgency, survive_size_limit, unix_minus_host_ns};

pub const RECORDER: &str = "record";

/// How often a chunk is written, and how long bytes wait so that all sensors' can be put in order.
const PERIOD_S: f64 = 0.2;
const SETTLE_S: f64 = 0.05;
/// Some seconds of a slow disk.
const LARGE_RING_BYTES: usize = 16 << 20;
const SMALL_RING_BYTES: usize = 1 << 20;
const QUEUED_NOTES: usize = 1024;
/// A write that takes longer is reported in health.
const SILENCE_S: f64 = 5.0;

/// What is recorded besides the sensors' bytes.
pub enum Note {
    Settings(Arc<Config>),
    Command(Header, Request),
}

struct Recorder {
    status: Arc<Status>,
    spouts: Vec<Spout>,
    notes: Receiver<(Stamp, Note)>,
    next_note: Option<(Stamp, Note)>,
    /// The settings as of what has been written.
    config: Arc<Config>,
    shared: Arc<Shared>,
    shelf: Shelf,
    writer: Option<RecordingWriter<File>>,
    /// Files to be pushed to the disk itself, by a thread that may take as long as it likes over that.
    to_sync: Sender<File>,
    has_stopped: bool,
    due: Stamp,
}

pub fn recorder(wiring: &mut Wiring) -> Result<()> {
    let (config, shared) = (Arc::clone(&wiring.config), Arc::clone(&wiring.shared));
    if config.record.to.is_empty() || shared.run.is_replay {
        return Ok(());
    }
    survive_size_limit()?;
    let (status, mut spouts) = (wiring.status(RECORDER, SILENCE_S, "the disk does not answer"), Vec::new());
    for (driver, sensor) in wiring.drivers.iter_mut().zip(config.sensors()) {
        let is_small = matches!(sensor.device.family, Family::Navigation | Family::Joint);
        let (tap, spout) = tap(if is_small { SMALL_RING_BYTES } else { LARGE_RING_BYTES }, &status);
        driver.tap = Some(tap);
        spouts.push(spout);
    }

    let ((sender, notes), (to_sync, unsynced)) = (bounded(QUEUED_NOTES), bounded::<File>(1));
    shared.notes.get_or_init(|| sender);
    let sync = move || unsynced.iter().for_each(|file| _ = file.sync_data());
    std::thread::Builder::new().name("sync".into()).spawn(sync).context("cannot start a thread")?;

    let (shelf, due) = (Shelf::new(&config.record.to), shared.run.start);
    let (next_note, writer, has_stopped) = Default::default();
    let node = Recorder { status, spouts, notes, next_note, config, shared, shelf, writer, to_sync, has_stopped, due };
    wiring.add(RECORDER, Urgency::Background, Waker::default(), node);
    Ok(())
}

impl Recorder {
    /// The oldest thing that waits: a sensor's piece, or else a note.
    fn oldest(&mut self) -> Option<(Stamp, Option<usize>)> {
        self.next_note = self.next_note.take().or_else(|| self.notes.try_recv().ok());
        let pieces = self.spouts.iter_mut().enumerate().filter_map(|(place, spout)| Some((spout.peek()?, Some(place))));
        pieces.chain(self.next_note.as_ref().map(|(time, _)| (*time, None))).min()
    }

    /// Each file begins with the settings in force, and so can be played alone.
    fn begin_file(&mut self, time: Stamp) -> io::Result<RecordingWriter<File>> {
        let config = self.shared.config();
        self.shelf.trim_to(config.record.most_mb - config.record.file_mb)?;
        let (path, file) = self.shelf.create_next()?;
        tracing::info!("recording to {}", path.display());
        let sensors: Vec<_> = config.sensors().map(|sensor| (sensor.name, sensor.device.kind)).collect();
        let mut writer = RecordingWriter::new(file, &sensors, unix_minus_host_ns());
        writer.add(Track::Settings, time, self.config.to_recorded().as_bytes());
        writer.file.flush()?;
        Ok(writer)
    }

    fn close_file(&mut self) -> io::Result<()> {
        if let Some(writer) = self.writer.take() {
            let _ = self.to_sync.try_send(writer.file.finish()?);
        }
        Ok(())
    }

    fn write_until(&mut self, end: Stamp) -> io::Result<()> {
        let (config, mut bytes) = (self.shared.config(), Vec::new());
        while let Some((time, place)) = self.oldest().filter(|(time, _)| *time <= end) {
            let track = match place.ok_or_else(|| self.next_note.take()) {
                Ok(place) => self.spouts[place].take(&mut bytes).map(|()| Track::Sensor(place))?,
                Err(Some((_, Note::Settings(config)))) => {
                    (bytes, self.config) = (config.to_recorded().into(), config);
                    Track::Settings
                }
                Err(Some((_, Note::Command(header, request))))
                    if !matches!(request, Request::Ping | Request::Get(_)) =>
                {
                    let mut datagram =
                        Datagram::new(&Command { request, ..Command::default() }).map_err(io::Error::other)?;
                    bytes = datagram.seal(&header).into();
                    Track::Commands
                }
                Err(_) => continue,
            };
            if self.has_stopped {
                continue;
            }
            let mut writer = self.writer.take().map_or_else(|| self.begin_file(time), Ok)?;
            writer.add(track, time, &bytes);
            let is_full = writer.file.size_bytes() as f64 >= config.record.file_mb * BYTES_PER_MB;
            self.writer = Some(writer);
            if is_full {
                self.close_file()?;
            }
        }

        let Some(writer) = &mut self.writer else { return Ok(()) };
        writer.file.flush()?;
        let _ = self.to_sync.try_send(writer.file.sink().try_clone()?);
        if self.shelf.free_mb().is_ok_and(|free_mb| free_mb < config.record.keep_free_mb) {
            self.close_file()?;
            return Err(io::Error::other("the disk has less than record.keep_free_mb left"));
        }
        Ok(())
    }

    /// After a failure the taps are still emptied, but into nothing.
    fn stop(&mut self, error: &io::Error) {
        // Cut back to the last whole chunk.
        let _ = self.writer.take().map(|writer| writer.file.sink().set_len(writer.file.written_bytes()));
        self.has_stopped = true;
        let text = format!(
            "recording has stopped: {error}; check {} and the room on its disk, then restart",
            self.config.record.to
        );
        self.status.set_link_error(Some(text));
    }
}

impl Node for Recorder {
    fn step(&mut self, clock: Clock) -> Stamp {
        let now = clock.now();
        if now >= self.due {
            self.due = now.plus_s(PERIOD_S);
            match self.write_until(now.plus_s(-SETTLE_S)) {
                Ok(()) if self.has_stopped => {}
                Ok(()) => self.status.good(clock.now(), now),
                Err(error) => self.stop(&error),
            }
        }
        self.due
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Err(error) = self.write_until(Stamp::NEVER).and_then(|()| self.close_file()) {
            tracing::warn!("the recording could not be closed: {error}");
        }
    }
}

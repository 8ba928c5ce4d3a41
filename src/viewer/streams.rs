//! The newest whole update of each kind of message, with how fresh it is, as the page reads it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::geometry::Stamp;
use crate::protocol::{Header, Message};

/// More than any grid has, so that a sender that never ends an update cannot fill the memory.
const MOST_PARTS: usize = 12_000;

#[derive(Default)]
struct Stream {
    parts: Vec<Message>,
    header: Header,
    arrived: Stamp,
    /// The value of [`Streams::revision`] when it was last replaced.
    revision: u64,
    arriving: Vec<Message>,
    arriving_update: i64,
}

#[derive(Default)]
pub struct Streams {
    run_id: u64,
    revision: u64,
    streams: BTreeMap<String, Stream>,
}

impl Streams {
    pub fn absorb(&mut self, header: &Header, message: Message, now: Stamp) {
        if std::mem::replace(&mut self.run_id, header.run_id) != header.run_id {
            self.streams.clear();
        }
        let (name, update, parts) = match &message {
            Message::Grid(tile) => {
                (json!(tile.layer).as_str().unwrap_or_default().to_owned(), tile.update.into(), tile.parts)
            }
            Message::Boundary(line) => ("boundary".into(), line.update.into(), line.parts),
            Message::Obstacles(faces) => ("obstacles".into(), faces.update.into(), faces.parts),
            Message::Cloud(cloud) => ("cloud".into(), cloud.update.into(), cloud.parts),
            Message::Health(health) => ("health".into(), header.time_ns, health.parts),
            Message::Pose(_) => ("pose".into(), header.time_ns, 1),
            Message::Path(_) => ("path".into(), header.time_ns, 1),
            _ => return,
        };
        let stream = self.streams.entry(name).or_default();
        let mut show = |stream: &mut Stream| {
            self.revision += 1;
            (stream.parts, stream.revision) = (std::mem::take(&mut stream.arriving), self.revision);
            (stream.header, stream.arrived) = (*header, now);
        };
        // An update that lost a part is shown when the next begins.
        if std::mem::replace(&mut stream.arriving_update, update) != update && !stream.arriving.is_empty() {
            show(stream);
        }
        stream.arriving.push(message);
        if stream.arriving.len() >= usize::from(parts).min(MOST_PARTS) {
            show(stream);
        }
    }

    /// Every stream's freshness, and the messages of those replaced after revision `since`.
    pub fn to_json(&self, since: u64, now: Stamp) -> serde_json::Result<String> {
        #[derive(serde::Serialize)]
        struct Entry<'a> {
            age_s: f64,
            valid_s: f64,
            is_replay: bool,
            parts: Option<&'a [Message]>,
        }
        let entry = |(name, stream): (_, _)| {
            let Stream { header, parts, arrived, revision, .. }: &Stream = stream;
            let (age_s, valid_s) =
                (f64::from(header.age_us) * 1e-6 + now.since(*arrived), f64::from(header.valid_us) * 1e-6);
            let parts = (*revision > since || since > self.revision).then_some(&parts[..]);
            (name, Entry { age_s, valid_s, is_replay: header.flags & Header::REPLAY != 0, parts })
        };
        let streams: BTreeMap<&String, _> =
            self.streams.iter().filter(|(_, stream)| stream.revision > 0).map(entry).collect();
        serde_json::to_string(&(Value::from(self.revision), streams))
    }
}

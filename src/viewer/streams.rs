//! The newest whole update of each kind of message, with how fresh it is, as the page reads it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::geometry::Stamp;
use crate::protocol::{Header, Message};

/// More than any grid has, so that a sender that never ends an update cannot fill the memory.
const MOST_PARTS: usize = 12_000;

/// The parts that came of one update, and the header and the time of arrival of the last of them.
#[derive(Default)]
struct Update {
    number: i64,
    parts: BTreeMap<u16, Message>,
    header: Header,
    arrived: Stamp,
}

#[derive(Default)]
struct Stream {
    shown: Update,
    /// The value of [`Streams::revision`] when that was last replaced.
    revision: u64,
    arriving: Update,
}

/// The name of a message's stream, its update's number, and its part and the number of those.
fn place(header: &Header, message: &Message) -> Option<(String, i64, u16, u16)> {
    Some(match message {
        Message::Grid(tile) => (json!(tile.layer).as_str()?.into(), tile.update.into(), tile.part, tile.parts),
        Message::Boundary(line) => ("boundary".into(), line.update.into(), line.part, line.parts),
        Message::Obstacles(faces) => ("obstacles".into(), faces.update.into(), faces.part, faces.parts),
        Message::Objects(tracked) => ("objects".into(), tracked.update.into(), tracked.part, tracked.parts),
        Message::Cloud(cloud) => ("cloud".into(), cloud.update.into(), cloud.part, cloud.parts),
        Message::Health(health) => ("health".into(), header.time_ns, health.part, health.parts),
        Message::Pose(_) => ("pose".into(), header.sequence.into(), 0, 1),
        Message::Path(_) => ("path".into(), header.sequence.into(), 0, 1),
        _ => return None,
    })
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
        let Some((name, number, part, parts)) = place(header, &message) else { return };
        let stream = self.streams.entry(name).or_default();
        // A datagram that has come twice.
        if stream.revision > 0 && stream.shown.number == number {
            return;
        }
        let mut show = |stream: &mut Stream| {
            self.revision += 1;
            (stream.shown, stream.revision) = (std::mem::take(&mut stream.arriving), self.revision);
        };
        // An update that lost a part is shown when the next begins, with its own age.
        if stream.arriving.number != number && !stream.arriving.parts.is_empty() {
            show(stream);
        }
        let arriving = &mut stream.arriving;
        (arriving.number, arriving.header, arriving.arrived) = (number, *header, now);
        arriving.parts.insert(part, message);
        if arriving.parts.len() >= usize::from(parts).min(MOST_PARTS) {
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
            run_id: String,
            parts: Option<Vec<&'a Message>>,
        }
        let entry = |(name, stream): (_, _)| {
            let Stream { shown: Update { header, parts, arrived, .. }, revision, .. }: &Stream = stream;
            let (age_s, valid_s) =
                (f64::from(header.age_us) * 1e-6 + now.since(*arrived), f64::from(header.valid_us) * 1e-6);
            let parts = (*revision > since || since > self.revision).then(|| parts.values().collect());
            let (is_replay, run_id) = (header.flags & Header::REPLAY != 0, format!("{:016x}", header.run_id));
            (name, Entry { age_s, valid_s, is_replay, run_id, parts })
        };
        let streams: BTreeMap<&String, _> =
            self.streams.iter().filter(|(_, stream)| stream.revision > 0).map(entry).collect();
        serde_json::to_string(&(Value::from(self.revision), streams))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Cloud;

    #[test]
    fn an_update_that_lost_a_part_keeps_its_own_age_and_a_doubled_part_counts_once() {
        let mut streams = Streams::default();
        let mut shown_after = |update: u32, part: u16, now_s: f64| {
            let (cloud, now) = (Cloud { update, part, parts: 2, ..Cloud::default() }, Stamp::from_s(now_s));
            streams.absorb(&Header::default(), Message::Cloud(cloud), now);
            let cloud = &serde_json::from_str::<Value>(&streams.to_json(0, now).unwrap()).unwrap()[1]["cloud"];
            cloud["age_s"].as_f64().zip(cloud["parts"].as_array().map(Vec::len))
        };
        assert_eq!([shown_after(1, 0, 0.0), shown_after(1, 0, 0.0)], [None; 2]);
        assert_eq!(shown_after(2, 0, 9.0), Some((9.0, 1)));
        assert_eq!([(2, 1), (2, 1), (3, 0)].map(|(update, part)| shown_after(update, part, 9.0)), [Some((0.0, 2)); 3]);
    }
}

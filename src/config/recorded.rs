//! The settings of recording, and settings as a recording stores them.

use toml::{Table, Value};

use super::Config;
use crate::sensors::device;
use crate::setting::{Setting, Shape, settings};

settings! {
    /// Recording the drive.
    pub struct RecordSettings {
        /// A folder to record into, or a file ending in `.mcap`; empty for no recording.
        to: String = String::new();
        /// The size at which the next file is begun, in megabytes.
        file_mb: f64 = 500.0, range(0.1, 100_000), live;
        /// The most that the files may take together, those of earlier runs included. The oldest are deleted.
        most_mb: f64 = 10_000.0, range(0.2, 1e9), live;
        /// Recording stops when the disk has less than this free.
        keep_free_mb: f64 = 200.0, range(0, 1e9), live;
    }
}

impl Config {
    /// What a recording keeps: all that bears on the results, and nothing of the computer or the network around them.
    pub fn to_recorded(&self) -> String {
        let mut table = self.to_table();
        drop_surroundings(&mut table);
        table.to_string()
    }
}

/// Reads them back. Settings that have been added since take their defaults, and unknown ones are passed over.
pub fn recorded_settings(text: &[u8]) -> Option<Table> {
    let mut table: Table = std::str::from_utf8(text).ok()?.parse().ok()?;
    drop_unknown(&mut table, &Config::shape());
    // A file must not be able to choose where a replay sends.
    drop_surroundings(&mut table);
    for (port, (_, sensor)) in (1024..).zip(table.get_mut("sensors")?.as_table_mut()?) {
        let sensor = sensor.as_table_mut()?;
        let kind = sensor.get("kind").and_then(Value::as_str).and_then(device);
        if let (Some(kind), Some(Value::Table(section))) = (kind, sensor.get_mut("device")) {
            drop_unknown(section, &(kind.settings)().0);
        }
        // No link is opened, and only its sort matters; a host's name would have to be looked up.
        if let Some(Value::String(link)) = sensor.get_mut("link")
            && let Some((scheme, _)) = link.split_once("://")
        {
            *link = format!("{scheme}://127.0.0.1:{port}");
        }
    }
    Some(table)
}

fn drop_surroundings(table: &mut Table) {
    table.retain(|key, _| !matches!(key, "commands" | "record" | "realtime"));
    if let Some(Value::Table(output)) = table.get_mut("output") {
        output.retain(|key, _| key != "to" && !key.starts_with("multicast"));
    }
}

fn drop_unknown(table: &mut Table, shape: &Shape) {
    table.retain(|key, value| {
        let shape = match shape {
            Shape::Section(fields) => fields.iter().find(|field| field.name == key).map(|field| &field.shape),
            Shape::Named(shape) => Some(&**shape),
            _ => return true,
        };
        match (shape, value) {
            (None, _) => tracing::warn!("passing over the recorded setting {key:?}, which is from a later Clearway"),
            (Some(shape), Value::Table(section)) => drop_unknown(section, shape),
            _ => {}
        }
        shape.is_some()
    });
}

//! Lays the file over the preset and the flags over the file, and traces a fault back to its source.

use std::path::PathBuf;

use toml::{Table, Value};

use super::check::typed;
use super::file::File;
use super::problem::{Problem, suggest};
use super::together::{check_addresses, check_values};
use super::{Config, ConfigError};

/// The vehicles built into the binary.
pub const PRESETS: &[(&str, &str)] = &[
    ("car", include_str!("../../config.toml")),
    ("bumper-lidar", include_str!("presets/bumper-lidar.toml")),
    ("spinning-laser", include_str!("presets/spinning-laser.toml")),
    ("indoor-rover", include_str!("presets/indoor-rover.toml")),
    ("drone", include_str!("presets/drone.toml")),
];

const MOST_KEY_PARTS: usize = 8;

/// One setting from a flag or a command.
#[derive(Clone, Debug, PartialEq)]
pub struct Override {
    /// What to call it in an error.
    pub source: String,
    pub key: String,
    pub value: Value,
}

impl Override {
    /// A value that is not TOML is text, so that addresses and words need no quotes.
    pub fn new(source: &str, key: &str, value: &str) -> Self {
        let value = value.trim();
        let parsed = value.parse().ok().or_else(|| value.parse().ok().map(Value::Float));
        Self {
            source: source.into(),
            key: key.trim().into(),
            value: parsed.unwrap_or_else(|| Value::String(value.into())),
        }
    }

    fn apply(&self, table: &mut Table) {
        // No key is this deep; the rest stays one part, and is reported as unknown.
        let parts: Vec<_> = self.key.splitn(MOST_KEY_PARTS, '.').collect();
        let nested = parts
            .iter()
            .rfold(self.value.clone(), |value, &part| Value::Table(Table::from_iter([(part.into(), value)])));
        if let Value::Table(nested) = nested {
            merge(table, nested);
        }
    }

    fn concerns(&self, key: &str) -> bool {
        let within = |inner: &str, outer: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        within(key, &self.key) || within(&self.key, key)
    }
}

/// Where the settings come from, weakest first.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub preset: Option<String>,
    pub file: Option<PathBuf>,
    pub overrides: Vec<Override>,
}

impl Sources {
    pub fn load(&self) -> Result<Config, ConfigError> {
        self.read()?.load_over(None)
    }

    pub fn read(&self) -> Result<Layers, ConfigError> {
        Ok(Layers { file: self.file.as_deref().map(File::read).transpose()?, sources: self.clone() })
    }
}

/// Sources whose file has been read, so that they give the same each time, even if that was a pipe.
#[derive(Clone)]
pub struct Layers {
    sources: Sources,
    file: Option<File>,
}

impl Layers {
    /// With a recording's settings between the preset and the file. Its sensors are then the only ones.
    pub fn load_over(&self, recorded: Option<&Table>) -> Result<Config, ConfigError> {
        let (Sources { preset: flagged, overrides, .. }, file) = (&self.sources, self.file.as_ref());
        let mut own = file.map(File::parse).transpose()?.unwrap_or_default();
        let blame = |problem| locate(problem, overrides, file);

        let set = overrides.iter().rfind(|change| change.key == "preset").map(|change| &change.value);
        let named = set.or(own.get("preset")).or(recorded.and_then(|recorded| recorded.get("preset")));
        let name = flagged.as_deref().or(named.and_then(Value::as_str)).unwrap_or("car").to_owned();
        let mut table = preset(&name).map_err(|problem| match flagged {
            Some(_) => ConfigError(format!("--preset: {}", problem.text)),
            None => blame(problem),
        })?;
        if let Some(file) = file.filter(|_| own.is_empty() && recorded.is_none()) {
            tracing::warn!("{} sets nothing, so the vehicle is that of the `{name}` preset", file.path.display());
        }

        if own.get("preset").is_none_or(Value::is_str) {
            own.insert("preset".into(), name.into());
        }
        if let Some(recorded) = recorded {
            table.remove("sensors");
            merge(&mut table, recorded.clone());
            keep_recorded_sensors(&table, &mut own);
        } else {
            drop_replaced_sensors(&mut table, &own);
        }
        merge(&mut table, own);
        overrides.iter().for_each(|change| change.apply(&mut table));
        checked(table).map_err(blame)
    }
}

impl Config {
    /// This config with some settings changed, checked as a whole.
    pub fn with(&self, overrides: &[Override]) -> Result<Self, ConfigError> {
        checked(self.table_with(overrides)).map_err(|problem| locate(problem, overrides, None))
    }

    /// The same for a running pipeline, which must not wait for a name server. No address can change while it runs.
    pub fn retuned(&self, overrides: &[Override]) -> Result<Self, ConfigError> {
        let config = typed(self.table_with(overrides)).and_then(|config| check_values(&config).map(|()| config));
        config.map_err(|problem| locate(problem, overrides, None))
    }

    fn table_with(&self, overrides: &[Override]) -> Table {
        let mut table = self.to_table();
        overrides.iter().for_each(|change| change.apply(&mut table));
        table
    }
}

fn checked(table: Table) -> Result<Config, Problem> {
    let config = typed(table)?;
    check_values(&config)?;
    check_addresses(&config)?;
    Ok(config)
}

fn preset(name: &str) -> Result<Table, Problem> {
    let names: Vec<_> = PRESETS.iter().map(|(name, _)| *name).collect();
    let (_, text) = PRESETS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| Problem::new("preset", format!("{name:?} is not a preset; {}", suggest(name, &names))))?;
    text.parse().map_err(|error: toml::de::Error| Problem::new("preset", error.message()))
}

/// A file that gives any sensor's kind describes its own vehicle. Of the preset's sensors, only those that it names
/// stay, and one whose kind it changes keeps only its mount.
fn drop_replaced_sensors(preset: &mut Table, file: &Table) {
    let (Some(Value::Table(presets)), Some(Value::Table(own))) = (preset.get_mut("sensors"), file.get("sensors"))
    else {
        return;
    };
    if own.values().any(|sensor| sensor.get("kind").is_some()) {
        presets.retain(|name, _| own.contains_key(name));
    }
    for (name, sensor) in presets {
        let new_kind = own.get(name).and_then(|own| own.get("kind")).filter(|&kind| Some(kind) != sensor.get("kind"));
        if let (Some(_), Value::Table(sensor)) = (new_kind, sensor) {
            sensor.retain(|key, _| key == "mount");
        }
    }
}

/// A file may adjust a recording's sensors. Of one that it takes for another kind, only the mount applies.
fn keep_recorded_sensors(recorded: &Table, file: &mut Table) {
    let Some(Value::Table(own)) = file.get_mut("sensors") else { return };
    own.retain(|name, sensor| {
        let kind = recorded.get("sensors").and_then(|sensors| sensors.get(name)?.get("kind"));
        let own_kind = sensor.get("kind").cloned();
        if let Some(sensor) = sensor.as_table_mut().filter(|_| own_kind.is_some() && own_kind.as_ref() != kind) {
            sensor.retain(|key, _| key == "mount");
        }
        // One without a kind was meant for this recording, and is left for the check to name.
        kind.is_some() || own_kind.is_none()
    });
}

fn merge(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => merge(base, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

fn locate(Problem { key, text }: Problem, overrides: &[Override], file: Option<&File>) -> ConfigError {
    let from_override = overrides.iter().rfind(|change| change.concerns(&key)).map(|change| change.source.clone());
    match from_override.or_else(|| file.map(|file| file.place_of(&key))).filter(|source| !source.is_empty()) {
        Some(source) => ConfigError(format!("{source}: {key}: {text}")),
        None => ConfigError(format!("{key}: {text}")),
    }
}

//! The reference page for the settings, made from their declarations.

use std::fmt::Write;

use toml::Value;

use super::check::leaves;
use super::{Config, SensorSettings};
use crate::sensors::DEVICES;
use crate::setting::{Setting, Shape};

const INTRODUCTION: &str = "# Settings

`clearway check --reference` prints this page. [Configuration](configuration.md) says how settings are given.

A key ends in its unit: `_m` metres, `_s` seconds, `_deg` degrees, `_hz` per second, `_mps` metres per second. The
defaults are those under every preset; `clearway check --preset NAME` shows a preset's own values. A live setting can
be changed while the pipeline runs, and any other needs a restart.
";

/// All of `docs/settings.md`.
pub fn reference() -> String {
    let mut defaults = Config::default();
    defaults.sensors.insert("NAME".into(), SensorSettings::default());
    let defaults = defaults.to_table();
    let Shape::Section(fields) = Config::shape() else { return String::new() };
    let (sections, plain): (Vec<_>, Vec<_>) =
        fields.into_iter().partition(|field| matches!(field.shape, Shape::Section(_) | Shape::Named(_)));

    let mut page = INTRODUCTION.to_owned();
    table(&mut page, &Shape::Section(plain), Some(&Value::Table(defaults.clone())));
    for section in sections {
        let _ = writeln!(page, "\n## [{}]\n\n{}", section.name, section.doc);
        table(&mut page, &section.shape, defaults.get(section.name));
    }
    let mut documented = Vec::new();
    for device in DEVICES {
        let (shape, defaults) = (device.settings)();
        let describe = |shape: &Shape| format!("{shape:?}");
        if matches!(&shape, Shape::Section(fields) if fields.is_empty()) || documented.contains(&describe(&shape)) {
            continue;
        }
        let alike = DEVICES.iter().filter(|other| describe(&(other.settings)().0) == describe(&shape));
        let kinds: Vec<_> = alike.map(|device| device.kind).collect();
        let _ = writeln!(page, "\n## [sensors.NAME.device] for {}", kinds.join(", "));
        table(&mut page, &shape, Some(&Value::Table(defaults)));
        documented.push(describe(&shape));
    }
    page
}

fn table(page: &mut String, shape: &Shape, defaults: Option<&Value>) {
    let mut settings = Vec::new();
    leaves("", shape, &mut settings);
    page.push_str("\n| Key | Default | Range | Live | Meaning |\n|---|---|---|---|---|\n");
    for (key, field) in settings {
        let default = defaults.and_then(|defaults| key.split('.').try_fold(defaults, |value, part| value.get(part)));
        let default = default.filter(|value| !value.is_table()).map(|value| format!("`{value}`")).unwrap_or_default();
        let range = match (&field.shape, field.range) {
            (Shape::Choice(words), _) => words.join(", "),
            (_, Some((low, high))) => format!("{low} to {high}"),
            _ => String::new(),
        };
        let _ = writeln!(
            page,
            "| `{key}` | {default} | {range} | {} | {} |",
            if field.live { "yes" } else { "" },
            field.doc
        );
    }
}

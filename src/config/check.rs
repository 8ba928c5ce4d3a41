//! Checks each setting against its declaration.

use toml::{Table, Value};

use super::Config;
use super::problem::{Problem, nearest, suggest};
use crate::sensors::{DEVICES, device};
use crate::setting::{Field, Setting, Shape};

const VERSION: i64 = 1;
const LONGEST_NAME: usize = 32;

pub(super) fn join(section: &str, key: &str) -> String {
    if section.is_empty() { key.to_owned() } else { format!("{section}.{key}") }
}

/// Turns merged settings into a config, of which each value is possible by itself.
pub(super) fn typed(mut table: Table) -> Result<Config, Problem> {
    if table.get("version").and_then(Value::as_integer).is_some_and(|version| version > VERSION) {
        let text = format!("this config is for a later Clearway; upgrade, as this one reads version {VERSION}");
        return Err(Problem::new("version", text));
    }
    check_section("", &mut table, &Config::shape())?;
    for (name, sensor) in table.get_mut("sensors").and_then(Value::as_table_mut).into_iter().flatten() {
        check_device(&join("sensors", name), sensor)?;
    }
    table.try_into().map_err(|error: toml::de::Error| Problem::new("", error.message()))
}

fn check_device(key: &str, sensor: &mut Value) -> Result<(), Problem> {
    let kinds: Vec<_> = DEVICES.iter().map(|device| device.kind).collect();
    let Some(kind) = sensor.get("kind").and_then(Value::as_str) else {
        return Err(Problem::new(
            key,
            format!("this sensor has no `kind`; check its name, or add one of {}", kinds.join(", ")),
        ));
    };
    let device = device(kind).ok_or_else(|| {
        Problem::new(join(key, "kind"), format!("{kind:?} is not a kind of sensor; {}", suggest(kind, &kinds)))
    })?;
    match sensor.get_mut("device").and_then(Value::as_table_mut) {
        Some(section) => check_section(&join(key, "device"), section, &(device.settings)().0),
        None => Ok(()),
    }
}

fn check_section(path: &str, table: &mut Table, shape: &Shape) -> Result<(), Problem> {
    for (name, value) in table {
        let key = join(path, name);
        match shape {
            Shape::Section(fields) => {
                let field = fields.iter().find(|field| field.name == name);
                let field = field.ok_or_else(|| Problem::new(&key, unknown_key(name, fields)))?;
                check_value(&key, value, &field.shape, field.range)?;
            }
            Shape::Named(shape) => {
                let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
                if !is_plain || !(1..=LONGEST_NAME).contains(&name.len()) {
                    return Err(Problem::new(key, format!("a name has 1 to {LONGEST_NAME} letters, digits, - and _")));
                }
                check_value(&key, value, shape, None)?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn unknown_key(name: &str, fields: &[Field]) -> String {
    let beside: Vec<_> = fields.iter().map(|field| field.name).collect();
    let mut everywhere = Vec::new();
    leaves("", &Config::shape(), &mut everywhere);
    let last = |key: &'_ String| key.rsplit('.').next().unwrap_or_default().to_owned();
    let elsewhere = everywhere.iter().find(|(key, _)| last(key) == name).or_else(|| {
        let is_close = |(key, _): &&(String, Field)| last(key).starts_with(name) && name.len() > 3;
        everywhere.iter().find(is_close).filter(|_| nearest(name, beside.iter().copied()).is_none())
    });
    match elsewhere {
        Some((key, _)) => format!("unknown key here; did you mean `{key}`?"),
        None => format!("unknown key; {}", suggest(name, &beside)),
    }
}

/// Every setting that is not a section, under its dotted key, with `NAME` for a name that the user chooses.
pub(super) fn leaves(path: &str, shape: &Shape, found: &mut Vec<(String, Field)>) {
    match shape {
        Shape::Named(shape) => leaves(&join(path, "NAME"), shape, found),
        Shape::Section(fields) => {
            for field in fields {
                match field.shape {
                    Shape::Section(_) | Shape::Named(_) => leaves(&join(path, field.name), &field.shape, found),
                    _ => found.push((join(path, field.name), field.clone())),
                }
            }
        }
        _ => {}
    }
}

/// Checks a value, and puts right what can only mean one thing: `1` for `1.0`, `1.0` for `1`, an item for a list.
fn check_value(key: &str, value: &mut Value, shape: &Shape, range: Option<(f64, f64)>) -> Result<(), Problem> {
    let problem = |text: String| Err(Problem::new(key, text));
    let number = value.as_float().or(value.as_integer().map(|integer| integer as f64));
    match (shape, &mut *value, number) {
        (Shape::Number | Shape::Integer, _, Some(number)) => {
            let (low, high) = range.unwrap_or((f64::MIN, f64::MAX));
            if !(low..=high).contains(&number) {
                let limits = range.map_or("a finite number".into(), |_| format!("a value from {low} to {high}"));
                return problem(format!("{value} is not possible; give {limits}"));
            }
            match shape {
                Shape::Number => *value = Value::Float(number),
                _ if number.fract() != 0.0 => return problem(format!("{value} is not a whole number")),
                _ if value.is_float() => *value = Value::Integer(number as i64),
                _ => {}
            }
            Ok(())
        }
        (Shape::Text, Value::String(text), _) if text.contains(char::REPLACEMENT_CHARACTER) => {
            problem("it has a letter from an old code page; save the file as UTF-8".into())
        }
        (Shape::Switch, Value::Boolean(_), _) | (Shape::Text, Value::String(_), _) => Ok(()),
        (Shape::Choice(words), Value::String(word), _) if words.contains(&word.as_str()) => Ok(()),
        (Shape::Choice(words), Value::String(word), _) => {
            problem(format!("{word:?} is not a choice; {}", suggest(word, words)))
        }
        (Shape::List(_, Some(len)), Value::Array(items), _) if items.len() != *len => {
            problem(format!("expected {len} items, found {}", items.len()))
        }
        (Shape::List(shape, _), Value::Array(items), _) => {
            items.iter_mut().try_for_each(|item| check_value(key, item, shape, range))
        }
        (Shape::List(_, None), ..) => {
            *value = Value::Array(vec![value.clone()]);
            check_value(key, value, shape, range)
        }
        (Shape::Section(_) | Shape::Named(_) | Shape::Open, Value::Table(table), _) => check_section(key, table, shape),
        _ => {
            let expected = match shape {
                Shape::Switch => "true or false, without quotes".into(),
                Shape::Integer => "a whole number, without quotes or a unit".into(),
                Shape::Number => "a number such as 0.5, without quotes or a unit".into(),
                Shape::Text => "text in quotes".into(),
                Shape::Choice(words) => format!("one of {} in quotes", words.join(", ")),
                Shape::List(..) => "a list in [brackets]".into(),
                Shape::Section(_) | Shape::Named(_) | Shape::Open => format!("a section, written [{key}]"),
            };
            problem(format!("expected {expected}, found {:.80}", value.to_string()))
        }
    }
}

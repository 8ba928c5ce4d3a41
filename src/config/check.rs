//! Checks settings: each against its declaration, then together.

use toml::{Table, Value};

use super::Config;
use super::problem::{Problem, nearest, suggest};
use crate::geometry::{Geodetic, GridWindow};
use crate::sensors::{DEVICES, device, takes_commands};
use crate::setting::{Field, Setting, Shape};
use crate::system::Address;
use crate::terrain::Accessibility;

/// The most cells in a grid, which keeps its memory within reason and its tiles countable.
const MOST_CELLS: usize = 2_500_000;
const MOST_SENSORS: usize = 32;

fn join(section: &str, key: &str) -> String {
    if section.is_empty() { key.to_owned() } else { format!("{section}.{key}") }
}

/// Turns merged settings into a config.
pub(super) fn checked(mut table: Table) -> Result<Config, Problem> {
    if table.get("version").and_then(Value::as_integer).is_some_and(|version| version > 1) {
        return Err(Problem::new(
            "version",
            "this config is for a later Clearway; upgrade, as this one reads version 1",
        ));
    }
    check_section("", &mut table, &Config::shape())?;
    for (name, sensor) in table.get_mut("sensors").and_then(Value::as_table_mut).into_iter().flatten() {
        check_device(&join("sensors", name), sensor)?;
    }
    let config: Config = table.try_into().map_err(|error: toml::de::Error| Problem::new("", error.message()))?;
    check_together(&config)?;
    Ok(config)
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
                if name.len() > 32 || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
                    return Err(Problem::new(key, "a name may have up to 32 letters, digits, - and _"));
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
            problem(format!("expected {expected}, found {value}"))
        }
    }
}

fn check_together(config: &Config) -> Result<(), Problem> {
    let at = |key: &'static str| move |text: String| Problem::new(key, text);
    config.output.addresses().map_err(at("output.to"))?;
    config.output.interface().map_err(at("output.multicast_interface"))?;
    config.commands.address().map_err(at("commands.listen"))?;
    if config.vehicle.rear_overhang_m > config.vehicle.length_m {
        return Err(Problem::new("vehicle.rear_overhang_m", "this is more than vehicle.length_m; shorten it"));
    }
    if config.vehicle.max_step_m >= config.vehicle.height_m {
        return Err(Problem::new("vehicle.max_step_m", "this is not below vehicle.height_m; is it in metres?"));
    }
    if config
        .pose
        .origin
        .is_some_and(|[lat_deg, lon_deg, height_m]| !Geodetic { lat_deg, lon_deg, height_m }.is_plausible())
    {
        return Err(Problem::new("pose.origin", "not a place on Earth; write [latitude, longitude, height]"));
    }
    let goal = config.plan.first_goal().and_then(|goal| goal.map_or(Ok(()), |_| config.can_plan()));
    goal.map_err(|text| Problem::new("plan.goal", text))?;
    config.occupancy.check().map_err(at("occupancy.voxel_m"))?;
    config.density.check().map_err(|(key, text)| Problem::new(key, text))?;
    config.indoor.check().map_err(|(key, text)| Problem::new(key, text))?;
    let window = GridWindow::covering(config.terrain.range_m, [config.terrain.cell_m; 2]);
    let cells = window.cells();
    if cells > MOST_CELLS {
        let text = format!(
            "the grid would have {cells} cells, over the limit of {MOST_CELLS}; raise this or lower terrain.range_m"
        );
        return Err(Problem::new("terrain.cell_m", text));
    }
    if Accessibility::window(&config.terrain.accessibility, &window).cells() > MOST_CELLS / 2 {
        return Err(Problem::new(
            "terrain.accessibility.cell_m",
            "too many cells; raise this or lower terrain.range_m",
        ));
    }
    if 2.0 * config.record.file_mb > config.record.most_mb {
        return Err(Problem::new("record.most_mb", "this must hold two files; raise it or lower record.file_mb"));
    }
    if config.sensors.len() > MOST_SENSORS {
        return Err(Problem::new("sensors", format!("there may be up to {MOST_SENSORS}")));
    }
    let mut links = Vec::new();
    for sensor in config.sensors() {
        let at = |key: &str| {
            let key = format!("sensors.{}.{key}", sensor.name);
            move |text: String| Problem::new(key, text)
        };
        sensor.codec().map_err(at("device"))?;
        config.joint_of(sensor).map_err(at("joint"))?;
        // A device that must be dialled has no default address, and needs none until it is opened.
        if sensor.settings.link.is_none() && sensor.device.link.is_empty() {
            continue;
        }
        let address = sensor.link().map_err(at("link"))?.address;
        if let (true, Address::Udp(address)) = (takes_commands(sensor.device), &address) {
            config.commands.permit(*address).map_err(at("link"))?;
        }
        if let Some((other, _)) = links.iter().find(|(_, taken)| *taken == address) {
            return Err(at("link")(format!("sensor `{other}` has the same link; give each its own")));
        }
        links.push((sensor.name, address));
    }
    Ok(())
}

impl Config {
    /// The first setting that differs from `other`'s and cannot change while running.
    pub fn needs_restart_for(&self, other: &Self) -> Option<String> {
        let (old, new) = (Value::Table(self.to_table()), Value::Table(other.to_table()));
        first_fixed_change("", Some(&old), Some(&new), &Self::shape())
    }

    pub fn to_table(&self) -> Table {
        Table::try_from(self).unwrap_or_default()
    }
}

fn first_fixed_change(key: &str, old: Option<&Value>, new: Option<&Value>, shape: &Shape) -> Option<String> {
    let within = |name: &str, shape: &Shape| {
        first_fixed_change(
            &join(key, name),
            old.and_then(|old| old.get(name)),
            new.and_then(|new| new.get(name)),
            shape,
        )
    };
    match (shape, old, new) {
        _ if old == new => None,
        (Shape::Section(fields), Some(_), Some(_)) => {
            fields.iter().filter(|field| !field.live).find_map(|field| within(field.name, &field.shape))
        }
        (Shape::Named(shape), Some(Value::Table(old)), Some(Value::Table(new))) => {
            old.keys().chain(new.keys()).find_map(|name| within(name, shape))
        }
        _ => Some(key.to_owned()),
    }
}

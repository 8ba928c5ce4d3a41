//! Which settings may change while the pipeline runs.

use toml::Value;

use super::Config;
use super::check::join;
use crate::setting::{Setting, Shape};

impl Config {
    /// The first setting that differs from `other`'s and cannot change while running.
    pub fn needs_restart_for(&self, other: &Self) -> Option<String> {
        let (old, new) = (Value::Table(self.to_table()), Value::Table(other.to_table()));
        first_fixed_change("", Some(&old), Some(&new), &Self::shape())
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

//! What it takes to run on a vehicle: the service, tuning, guarded commands and recordings.

pub mod bags;
mod guarded;
mod recording;
mod ros;
mod service;
mod tuning;

use std::process::Command;

use clearway::internals::sim::Rig;
use clearway::protocol::{Component, Grid, Header, Layer, Message};

use crate::support::{Consumer, clearway, config, scene};

/// The emulated rover, which is the lightest vehicle to run.
fn rover() -> Rig {
    Rig::new(&config("indoor-rover", &[]), &scene("office"), 1).unwrap()
}

/// `clearway run` on a rig's devices, with commands on a free port.
fn run_on(rig: &Rig, consumer: &Consumer, arguments: &str) -> Command {
    let own = format!("--output {} --set commands.listen=127.0.0.1:0", consumer.address);
    let mut command = clearway(&format!("run --preset indoor-rover {own}"));
    command.args(rig.links.iter().map(|link| format!("--set={}={}", link.key, link.value)));
    command.args(arguments.split_whitespace());
    command
}

/// Waits until health shows a component as `is_wanted` would have it.
fn wait_for_component(consumer: &Consumer, name: &str, is_wanted: impl Fn(&Component) -> bool) -> Component {
    consumer.wait_for(name, |_, message| match message {
        Message::Health(health) => health.components.into_iter().find(|found| found.name == name && is_wanted(found)),
        _ => None,
    })
}

/// Waits for a tile of the occupancy grid that is as `is_wanted` would have it.
fn wait_for_tile(consumer: &Consumer, is_wanted: impl Fn(&Header, &Grid) -> bool) -> Header {
    consumer.wait_for("a map", |header, message| match message {
        Message::Grid(tile) if tile.layer == Layer::Occupancy && is_wanted(header, &tile) => Some(*header),
        _ => None,
    })
}

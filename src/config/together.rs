//! Checks the settings against each other.

use super::Config;
use super::problem::Problem;
use crate::geometry::{Geodetic, GridWindow};
use crate::sensors::takes_commands;
use crate::system::Address;
use crate::terrain::Accessibility;

/// The most cells in a grid, which keeps its memory within reason and its tiles countable.
const MOST_CELLS: usize = 2_500_000;
const MOST_SENSORS: usize = 32;

fn at(key: impl Into<String>) -> impl FnOnce(String) -> Problem {
    move |text| Problem::new(key, text)
}

fn require(holds: bool, key: &str, text: &str) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(Problem::new(key, text)) }
}

/// All but the addresses.
pub(super) fn check_values(config: &Config) -> Result<(), Problem> {
    let Config { vehicle, record, .. } = config;
    let text = "this is more than vehicle.length_m; shorten it";
    require(vehicle.rear_overhang_m <= vehicle.length_m, "vehicle.rear_overhang_m", text)?;
    let text = "this is not below vehicle.height_m; is it in metres?";
    require(vehicle.max_step_m < vehicle.height_m, "vehicle.max_step_m", text)?;
    let text =
        "this is more than plan.clearance_m, so paths could lead into what the mask hides; lower it, or raise that";
    let is_within_clearance = |margin_m: f64| margin_m <= config.plan.clearance_m;
    require(config.cloud.body_margin_m.is_none_or(is_within_clearance), "cloud.body_margin_m", text)?;
    let is_on_earth = |[lat_deg, lon_deg, height_m]: [f64; 3]| Geodetic { lat_deg, lon_deg, height_m }.is_plausible();
    let text = "not a place on Earth; write [latitude, longitude, height]";
    require(config.pose.origin.is_none_or(is_on_earth), "pose.origin", text)?;
    let text = "this must hold two files; raise it or lower record.file_mb";
    require(2.0 * record.file_mb <= record.most_mb, "record.most_mb", text)?;

    let goal = config.plan.first_goal().and_then(|goal| goal.map_or(Ok(()), |_| config.can_plan()));
    goal.map_err(|text| Problem::new("plan.goal", text))?;
    check_maps(config)?;

    require(config.sensors.len() <= MOST_SENSORS, "sensors", &format!("there may be up to {MOST_SENSORS}"))?;
    for sensor in config.sensors() {
        sensor.codec().map_err(at(format!("sensors.{}.device", sensor.name)))?;
        config.joint_of(sensor).map_err(at(format!("sensors.{}.joint", sensor.name)))?;
    }
    Ok(())
}

fn check_maps(config: &Config) -> Result<(), Problem> {
    config.occupancy.check().map_err(at("occupancy.voxel_m"))?;
    config.density.check().map_err(|(key, text)| Problem::new(key, text))?;
    config.indoor.check().map_err(|(key, text)| Problem::new(key, text))?;
    let window = GridWindow::covering(config.terrain.range_m, [config.terrain.cell_m; 2]);
    let (cells, fix) = (window.cells(), "raise this or lower terrain.range_m");
    let text = format!("the grid would have {cells} cells, over the limit of {MOST_CELLS}; {fix}");
    require(cells <= MOST_CELLS, "terrain.cell_m", &text)?;
    let cells = Accessibility::window(&config.terrain.accessibility, &window).cells();
    require(cells <= MOST_CELLS / 2, "terrain.accessibility.cell_m", &format!("too many cells; {fix}"))
}

/// Looks up the names of hosts, which can take seconds.
pub(super) fn check_addresses(config: &Config) -> Result<(), Problem> {
    config.output.addresses().map_err(at("output.to"))?;
    config.output.interface().map_err(at("output.multicast_interface"))?;
    config.commands.address().map_err(at("commands.listen"))?;
    let mut links = Vec::new();
    // A device that must be dialled has no default address, and needs none until it is opened.
    for sensor in config.sensors().filter(|sensor| sensor.settings.link.is_some() || !sensor.device.link.is_empty()) {
        let key = format!("sensors.{}.link", sensor.name);
        let address = sensor.link().map_err(at(&key))?.address;
        if let (true, Address::Udp(address)) = (takes_commands(sensor.device), &address) {
            config.commands.permit(*address).map_err(at(&key))?;
        }
        if let Some((other, _)) = links.iter().find(|(_, taken)| *taken == address) {
            return Err(Problem::new(key, format!("sensor `{other}` has the same link; give each its own")));
        }
        links.push((sensor.name, address));
    }
    Ok(())
}

//! Gathers the settings of every stage: presets, the file, overrides and validation.

mod check;
mod file;
mod layers;
mod live;
mod network;
mod problem;
mod recorded;
mod reference;
mod sensor;
#[cfg(test)]
mod tests;
mod together;

use std::collections::BTreeMap;

pub use layers::{Layers, Override, PRESETS, Sources};
pub use network::{CommandSettings, OutputSettings};
pub use problem::ConfigError;
pub use recorded::{RecordSettings, recorded_settings};
pub use reference::reference;
pub use sensor::{Sensor, SensorSettings};

use crate::camera::ColourSettings;
use crate::cloud::{BodyMask, CloudSettings};
use crate::geometry::{Pose, Vehicle, VehicleKind};
use crate::occupancy::OccupancySettings;
use crate::odometry::OdometrySettings;
use crate::planning::PlanSettings;
use crate::pose::PoseSettings;
use crate::setting::settings;
use crate::system::RealtimeSettings;
use crate::terrain::TerrainSettings;
use crate::terrain::density::DensitySettings;
use crate::terrain::indoor::IndoorSettings;
use crate::tracking::TrackingSettings;

settings! {
    /// Every setting.
    pub struct Config {
        /// The version of the config format.
        version: u32 = 1, range(1, 1);
        /// The preset that supplies what the file leaves out.
        preset: String = "car".into();
        /// The vehicle's size and limits. The thresholds of the maps and planners follow from them.
        vehicle: Vehicle = Vehicle::default();
        /// One section for each sensor, under a name of your choice.
        sensors: BTreeMap<String, SensorSettings> = BTreeMap::new();
        /// The pose estimator.
        pose: PoseSettings = PoseSettings::default();
        /// How LiDAR points are gathered.
        cloud: CloudSettings = CloudSettings::default();
        /// LiDAR odometry.
        odometry: OdometrySettings = OdometrySettings::default();
        /// Finding and tracking moving things.
        tracking: TrackingSettings = TrackingSettings::default();
        /// The terrain grid.
        terrain: TerrainSettings = TerrainSettings::default();
        /// Road boundaries from a low LiDAR, by the density of its returns.
        density: DensitySettings = DensitySettings::default();
        /// Floor and ceiling maps, the occupancy grid and the bay window.
        indoor: IndoorSettings = IndoorSettings::default();
        /// The 3D map and its faces.
        occupancy: OccupancySettings = OccupancySettings::default();
        /// The `cloud` messages, and their colour.
        colour: ColourSettings = ColourSettings::default();
        /// The way to a goal.
        plan: PlanSettings = PlanSettings::default();
        /// Where the messages go.
        output: OutputSettings = OutputSettings::default();
        /// Where commands come in.
        commands: CommandSettings = CommandSettings::default();
        /// Recording the drive.
        record: RecordSettings = RecordSettings::default();
        /// How the threads are scheduled.
        realtime: RealtimeSettings = RealtimeSettings::default();
    }
}

impl Config {
    pub fn to_table(&self) -> toml::Table {
        toml::Table::try_from(self).unwrap_or_default()
    }

    /// Whether goals are taken, or else why not.
    pub fn can_plan(&self) -> Result<(), &'static str> {
        match self.vehicle.kind {
            _ if !self.plan.enabled => Err("the planner is off; set plan.enabled"),
            VehicleKind::Drone if !self.occupancy.enabled => Err("a drone plans on the 3D map; set occupancy.enabled"),
            VehicleKind::Car | VehicleKind::Rover if !self.terrain.enabled && !self.indoor.enabled => {
                Err("there is no map to plan on; set terrain.enabled or indoor.enabled")
            }
            _ => Ok(()),
        }
    }

    /// What hides the vehicle from a LiDAR on this mount.
    pub fn body_mask(&self, body_from_sensor: &Pose) -> BodyMask {
        BodyMask::new(&self.vehicle, self.cloud.body_margin_m.unwrap_or(self.plan.clearance_m), body_from_sensor)
    }

    /// The sensors that are switched on, in the order of their names. Measurements refer to them by place.
    pub fn sensors(&self) -> impl Iterator<Item = Sensor<'_>> {
        let enabled = self.sensors.iter().filter(|(_, settings)| settings.enabled);
        enabled.filter_map(|(name, settings)| {
            Some(Sensor { name, settings, device: crate::sensors::device(&settings.kind)? })
        })
    }
}

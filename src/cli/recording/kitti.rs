//! KITTI folders as a source: a LiDAR, and an INS if the drive has its files.

use anyhow::Result;
use toml::Table;

use super::playlist::{Input, InputSink, Source, place_of, sensor_section};
use crate::config::Config;
use crate::formats::KittiDrive;
use crate::geometry::Points;
use crate::sensors::{Reading, recorded};

const LIDAR: &str = "lidar";
const INS: &str = "ins";

/// Never empty.
pub struct Kitti(pub Vec<KittiDrive>);

impl Source for Kitti {
    fn settings(&self) -> Table {
        let drive = &self.0[0];
        let ins = (!drive.solutions.is_empty()).then_some((INS, &recorded::NAVIGATION, drive.body_from_ins));
        let sensors = sensor_section([(LIDAR, &recorded::LIDAR, drive.body_from_lidar)].into_iter().chain(ins));
        Table::from_iter([("sensors".into(), sensors)])
    }

    fn read(&self, config: &Config, take: InputSink) -> Result<()> {
        let mut points = Points::default();
        for drive in &self.0 {
            let clouds = drive.clouds.iter().map(|(time, path)| (time.plus_s(drive.sweep_s() / 2.0), LIDAR, path));
            let mut files: Vec<_> =
                drive.solutions.iter().map(|(time, path)| (*time, INS, path)).chain(clouds).collect();
            files.sort();
            for (time, name, path) in files {
                let Some(sensor) = place_of(config, name) else { continue };
                let input = if name == LIDAR {
                    drive.read_cloud(path, &mut points)?;
                    Input::Sweep(sensor, drive.sweep_s(), &points)
                } else {
                    Input::Reading(sensor, 0.0, Reading::Ins(KittiDrive::read_solution(path)?))
                };
                if take(time, input)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

//! Trajectories from files.

use std::path::Path;

use anyhow::{Result, bail};

use super::{Column, Table};
use crate::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, interpolate, pose_from};

/// A longer gap between rows is not bridged.
const LONGEST_GAP_S: f64 = 1.0;
/// About the most that a [`Stamp`] holds. A larger time is in milliseconds or finer.
const LATEST_S: f64 = 9e9;

/// Of `body`, in east-north-up at its first row.
pub struct Trajectory {
    pub earth: LocalFrame,
    poses: Vec<(Stamp, Pose)>,
}

impl Trajectory {
    /// Reads CSV as `fuse` writes it, or with a heading in place of the yaw, as survey software does.
    pub fn read(path: &Path) -> Result<Self> {
        let columns = [
            Column::required(&["t", "time", "time_s", "timestamp", "utc"]),
            Column::required(&["lat_deg", "lat", "latitude"]),
            Column::required(&["lon_deg", "lon", "longitude"]),
            Column::required(&["height_m", "h_m", "height", "alt", "altitude"]),
            Column::required(&["roll_deg", "roll"]).with_gaps(),
            Column::required(&["pitch_deg", "pitch"]).with_gaps(),
            Column::optional(&["yaw_deg", "yaw"]),
            Column::optional(&["heading_deg", "heading", "azimuth"]),
        ];
        let (table, mut earth, mut poses) = (Table::read(path, &columns)?, None, Vec::<(Stamp, Pose)>::new());
        for (row, &[t_s, lat_deg, lon_deg, height_m, roll, pitch, yaw, heading]) in table.rows.iter().enumerate() {
            let place = Geodetic { lat_deg, lon_deg, height_m };
            if !place.is_plausible() {
                return Err(table.fault(row, "this is not a place on Earth; give degrees and metres"));
            }
            if t_s.abs() > LATEST_S || poses.last().is_some_and(|(last, _)| Stamp::from_s(t_s) <= *last) {
                return Err(table.fault(row, "the times must be seconds, and rise; sort the rows by time"));
            }
            // `decode` writes both, with the pitch that goes with the yaw.
            let angles = if yaw.is_nan() { [roll, -pitch, 90.0 - heading] } else { [roll, pitch, yaw] };
            let [roll, pitch, yaw] = angles.map(f64::to_radians);
            if (roll + pitch + yaw).is_finite() {
                let earth = *earth.get_or_insert(LocalFrame::new(place));
                let enu_from_body = Rotation::from_euler_angles(roll, pitch, yaw);
                poses.push((
                    Stamp::from_s(t_s),
                    earth.local_from_enu(place) * pose_from(Default::default(), enu_from_body),
                ));
            }
        }
        let Some(earth) = earth.filter(|_| poses.len() > 1) else {
            bail!("{} needs two or more rows with roll_deg, pitch_deg, and yaw_deg or heading_deg", path.display());
        };
        Ok(Self { earth, poses })
    }

    /// Its first and last times.
    pub fn span(&self) -> [Stamp; 2] {
        [self.poses[0].0, self.poses[self.poses.len() - 1].0]
    }

    pub fn at(&self, time: Stamp) -> Option<Pose> {
        let next = self.poses.partition_point(|(other, _)| *other < time).max(usize::from(time == self.poses[0].0));
        let ((early, from), (late, to)) = (self.poses.get(next.checked_sub(1)?)?, self.poses.get(next)?);
        (late.since(*early) <= LONGEST_GAP_S).then(|| interpolate(from, to, time.since(*early) / late.since(*early)))
    }
}

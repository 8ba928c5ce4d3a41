//! A trajectory from IMU samples and fixes.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use serde_json::json;

use super::inputs::{read_gnss, read_imu};
use crate::cli::options::Options;
use crate::cli::say;
use crate::config::Config;
use crate::formats::write_whole;
use crate::geometry::{Geodetic, LocalFrame, Mount, Pose};
use crate::pose::{Estimator, PoseEstimate};
use crate::sensors::Measurement;

const HEADER: &str =
    "t,lat_deg,lon_deg,height_m,ve,vn,vu,roll_deg,pitch_deg,yaw_deg,std_e,std_n,std_u,std_yaw_deg,odom_x,odom_y,odom_z";
/// Fixes that end longer than this before the first sample are on another clock.
const LONGEST_LEAD_S: f64 = 10.0;

pub fn fuse(imu: &Path, gnss: &Path, out: &Path, options: &Options) -> Result<()> {
    let config = options.load()?;
    let mut estimator = Estimator::new(&config.pose, config.vehicle.kind, mounts(&config, options)?);
    let (samples, fixes) = (read_imu(imu)?, read_gnss(gnss)?);
    let (mut waiting, mut rows, mut complaints) = (fixes.iter().peekable(), 0, Vec::new());
    let span = |all: &[Measurement]| [all.first(), all.last()].map(|end| end.map_or(f64::NAN, |end| end.time.as_s()));
    let ([imu_from, imu_to], [gnss_from, gnss_to]) = (span(&samples), span(&fixes));
    write_whole(out, |file| {
        writeln!(file, "{HEADER}")?;
        for sample in &samples {
            let mut estimate = None;
            let due = std::iter::from_fn(|| waiting.next_if(|fix| fix.time <= sample.time));
            for measurement in due.chain([sample]) {
                estimate = estimator.push(measurement);
                if let Some(complaint) = estimator.take_complaint().filter(|new| !complaints.contains(new)) {
                    let path = [imu, gnss][complaint.0];
                    tracing::warn!("{}: at t = {:.3}, {}", path.display(), measurement.time.as_s(), complaint.1);
                    complaints.push(complaint);
                }
            }
            if let Some((estimate, place)) = estimate.and_then(|estimate| Some((estimate, estimate.position?))) {
                write_row(file, &estimate, place, estimator.gnss_lag_s())?;
                rows += 1;
            }
        }
        if rows == 0 || gnss_to < imu_from - LONGEST_LEAD_S {
            bail!(
                "no pose was found; the IMU runs from t = {imu_from:.3} to {imu_to:.3} and the fixes from {gnss_from:.3} to {gnss_to:.3}, and they must share a clock"
            );
        }
        Ok(())
    })?;
    Ok(say(match options.json {
        true => json!({ "rows": rows, "fixes": fixes.len(), "gnss_lag_s": estimator.gnss_lag_s() }).to_string(),
        false => format!("{rows} poses written to {}", out.display()),
    })?)
}

/// A preset's mounts are those of some other vehicle, so only a config file's or a flag's count.
fn mounts(config: &Config, options: &Options) -> Result<Vec<Pose>> {
    let mut config = config.clone();
    if options.config.is_none() {
        config.sensors.values_mut().for_each(|sensor| sensor.mount = Mount::default());
        config = config.with(&options.general_overrides())?;
    }
    let mount = |name: &str, kinds: &[&str]| {
        let named = config.sensors().find(|sensor| sensor.name == name);
        let found = named.or_else(|| config.sensors().find(|sensor| kinds.contains(&sensor.device.kind)));
        found.map(|sensor| sensor.settings.mount.body_from_sensor()).unwrap_or_default()
    };
    Ok(vec![mount("imu", &["stim300"]), mount("gnss", &["nmea", "ubx", "novatel"])])
}

/// The row's time is read on the fixes' clock, which the IMU's is `lag_s` off.
fn write_row(file: &mut impl Write, estimate: &PoseEstimate, place: Geodetic, lag_s: f64) -> Result<()> {
    let origin = estimate.origin.unwrap_or(place);
    let enu_from_odom = place.ecef_from_enu().inverse() * origin.ecef_from_enu() * estimate.map_from_odom.rotation;
    let velocity_mps = enu_from_odom * estimate.velocity_odom_mps;
    let place = LocalFrame::new(place).to_geodetic(&(-velocity_mps * lag_s));
    let (roll, pitch, yaw) = (enu_from_odom * estimate.odom_from_body.rotation).euler_angles();
    write!(file, "{:.6},{:.9},{:.9},{:.3}", estimate.time.as_s(), place.lat_deg, place.lon_deg, place.height_m)?;
    let (angles_deg, yaw_sigma_deg) =
        ([roll, pitch, yaw].map(f64::to_degrees), [estimate.attitude_sigma_rad.z.to_degrees()]);
    let odom_m = estimate.odom_from_body.translation.vector;
    for value in
        velocity_mps.iter().chain(&angles_deg).chain(&estimate.position_sigma_m).chain(&yaw_sigma_deg).chain(&odom_m)
    {
        write!(file, ",{value:.3}")?;
    }
    Ok(writeln!(file)?)
}

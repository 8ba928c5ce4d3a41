//! `clearway fuse`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde_json::json;

use super::options::Options;
use super::say;
use crate::cloud::Sweep;
use crate::config::Config;
use crate::formats::{Column, Table, read_cloud, write_whole};
use crate::geometry::{Geodetic, LocalFrame, Mount, Pose, Stamp, Vec3};
use crate::odometry::{Odometry, Prior};
use crate::pose::{Estimator, PoseEstimate};
use crate::sensors::{FixQuality, GnssFix, ImuSample, Measurement, Reading};
use crate::system::now;

#[derive(clap::Args)]
pub struct Args {
    /// IMU samples, as CSV: t,gx,gy,gz,ax,ay,az in s, rad/s and m/s², forward-left-up
    #[arg(long, value_name = "FILE", requires = "gnss", required_unless_present = "clouds")]
    imu: Option<PathBuf>,
    /// Fixes on the same clock, as CSV: t,lat_deg,lon_deg, and any of h_m,std_e,std_n,std_u,ve,vn,vu,std_v
    #[arg(long, value_name = "FILE", requires = "imu")]
    gnss: Option<PathBuf>,
    /// Consecutive clouds in the sensor's frame, for LiDAR odometry
    #[arg(long, value_name = "CLOUD", num_args = 1.., conflicts_with_all = ["imu", "gnss"])]
    clouds: Vec<PathBuf>,
    /// The poses: CSV with a row per IMU sample, or a 3x4 matrix per cloud
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

const TIME: Column = Column::required(&["t", "t_s", "time", "time_s", "timestamp"]);
/// Clouds carry no times, so they are taken to be evenly spaced.
const CLOUD_PERIOD_S: f64 = 0.1;
const IMU: usize = 0;
const GNSS: usize = 1;
const HEADER: &str =
    "t,lat_deg,lon_deg,height_m,ve,vn,vu,roll_deg,pitch_deg,yaw_deg,std_e,std_n,std_u,std_yaw_deg,odom_x,odom_y,odom_z";

pub fn run(args: &Args, options: &Options) -> Result<()> {
    match args.imu.as_ref().zip(args.gnss.as_ref()) {
        Some((imu, gnss)) => fuse_drive(imu, gnss, &args.out, options),
        None => fuse_clouds(&args.clouds, &args.out, options),
    }
}

fn fuse_drive(imu: &Path, gnss: &Path, out: &Path, options: &Options) -> Result<()> {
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
        if rows == 0 || gnss_to < imu_from - 10.0 {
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

/// Reads a table whose first column is the time.
fn read_timed<const N: usize>(path: &Path, columns: &[Column; N]) -> Result<Table<N>> {
    let table = Table::read(path, columns)?;
    if let Some(row) = table.rows.iter().position(|row| row[0].abs() > 9e9) {
        return Err(table.fault(row, "`t` is too large; it must be in seconds"));
    }
    if let Some(row) = table.rows.windows(2).position(|pair| pair[1][0] < pair[0][0]) {
        return Err(table.fault(row + 1, "`t` goes back; sort the rows by time"));
    }
    Ok(table)
}

fn read_imu(path: &Path) -> Result<Vec<Measurement>> {
    let axes: [&[&str]; 6] = [&["gx"], &["gy"], &["gz"], &["ax"], &["ay"], &["az"]];
    let [gx, gy, gz, ax, ay, az] = axes.map(Column::required);
    let table = read_timed(path, &[TIME, gx, gy, gz, ax, ay, az])?;
    let steps = || table.rows.windows(2).map(|pair| pair[1][0] - pair[0][0]);
    if steps().filter(|step_s| !(1e-5..=0.25).contains(step_s)).count() * 2 > table.rows.len() {
        let row = steps().position(|step_s| !(1e-5..=0.25).contains(&step_s)).unwrap_or(0) + 1;
        return Err(table.fault(row, "`t` must be in seconds, with enough decimals to tell the samples apart"));
    }
    let force_mps2 =
        table.rows.iter().map(|row| Vec3::from_row_slice(&row[4..]).norm()).sum::<f64>() / table.rows.len() as f64;
    if force_mps2 < 5.0 {
        bail!(
            "{}: the accelerometers average {force_mps2:.2}; they must be in m/s², with gravity left in",
            path.display()
        );
    }
    let measurement = |&[t_s, gx, gy, gz, ax, ay, az]: &[f64; 7]| {
        let sample =
            ImuSample { angular_rate_radps: Vec3::new(gx, gy, gz), specific_force_mps2: Vec3::new(ax, ay, az) };
        Measurement { sensor: IMU, time: Stamp::from_s(t_s), reading: Reading::Imu(sample) }
    };
    Ok(table.rows.iter().map(measurement).collect())
}

fn read_gnss(path: &Path) -> Result<Vec<Measurement>> {
    let [lat, lon] = [&["lat_deg", "lat", "latitude"], &["lon_deg", "lon", "longitude"]]
        .map(|names| Column::required(names).with_gaps());
    let others: [&[&str]; 8] =
        [&["h_m", "height_m", "height"], &["std_e"], &["std_n"], &["std_u"], &["ve"], &["vn"], &["vu"], &["std_v"]];
    let [height, std_e, std_n, std_u, ve, vn, vu, std_v] = others.map(Column::optional);
    let table = read_timed(path, &[TIME, lat, lon, height, std_e, std_n, std_u, ve, vn, vu, std_v])?;
    let mut fixes = Vec::new();
    for (row, &[t_s, lat_deg, lon_deg, height_m, east, north, up, ve, vn, vu, std_v]) in table.rows.iter().enumerate() {
        let given = |value: f64| (!value.is_nan()).then_some(value);
        if lat_deg.is_nan() || lon_deg.is_nan() {
            continue;
        }
        if !(Geodetic { lat_deg, lon_deg, height_m: given(height_m).unwrap_or(0.0) }).is_plausible() {
            return Err(table.fault(row, "this is no place on the Earth; give decimal degrees and metres"));
        }
        let fix = GnssFix {
            quality: FixQuality::Single,
            lat_deg,
            lon_deg,
            height_m: given(height_m),
            sigma_m: given(east + north).map(|sum| Vec3::new(east, north, given(up).unwrap_or(sum))),
            velocity_mps: given(ve + vn).map(|_| [ve, vn]),
            climb_mps: given(vu),
            velocity_sigma_mps: given(std_v),
            ..GnssFix::default()
        };
        fixes.push(Measurement { sensor: GNSS, time: Stamp::from_s(t_s), reading: Reading::Gnss(fix) });
    }
    fixes.dedup_by_key(|fix| fix.time);
    Ok(fixes)
}

fn fuse_clouds(clouds: &[PathBuf], out: &Path, options: &Options) -> Result<()> {
    let config = options.load()?;
    let (mut odometry, mut sweep, mut poses) = (Odometry::new(&config.odometry), Sweep::default(), Vec::new());
    let (mut first_from_cloud, mut steady, mut ms) = (Pose::identity(), Pose::identity(), 0.0);
    let [mut ambiguous, mut unmatched] = [0; 2];
    for (index, path) in clouds.iter().enumerate() {
        read_cloud(path, &mut sweep.points)?;
        let (began, time) = (now(), Stamp::from_s(CLOUD_PERIOD_S * index as f64));
        (sweep.start, sweep.end) = (time, time);
        sweep.points.t_s.fill(0.0);
        let found = odometry.track(&sweep, &Prior::default(), &config.odometry, None).ok();
        ms += now().since(began) * 1000.0;
        match found.and_then(|found| Some((found, found.since?))) {
            Some((found, since)) => {
                first_from_cloud = poses[(since.as_s() / CLOUD_PERIOD_S).round() as usize] * found.earlier_from_later;
                ambiguous += usize::from(found.is_ambiguous());
                steady = poses.last().map_or(steady, |last: &Pose| last.inverse() * first_from_cloud);
            }
            None if index == 0 => {}
            None => {
                tracing::warn!("{} matches no cloud before it, so its pose is a guess", path.display());
                (first_from_cloud, unmatched) = (first_from_cloud * steady, unmatched + 1);
            }
        }
        poses.push(first_from_cloud);
    }
    if unmatched > 0 && unmatched + 1 == clouds.len() {
        bail!("no cloud matches another; they must be consecutive scans of one sensor, in its own frame and in metres");
    }
    if ambiguous > 0 {
        tracing::warn!(
            "in {ambiguous} clouds the scene left a direction open, and the motion along it is taken as steady"
        );
    }
    write_whole(out, |file| {
        for matrix in poses.iter().map(Pose::to_matrix) {
            let numbers: Vec<_> = (0..12).map(|place| format!("{:.9}", matrix[(place / 4, place % 4)])).collect();
            writeln!(file, "{}", numbers.join(" "))?;
        }
        Ok(())
    })?;
    let (count, distance_m) = (clouds.len(), first_from_cloud.translation.vector.norm());
    Ok(say(match options.json {
        true => json!({ "clouds": count, "ambiguous": ambiguous, "unmatched": unmatched, "distance_m": distance_m, "ms": ms / count as f64 }).to_string(),
        false => format!("{count} poses written to {}; the last is {distance_m:.2} m from the first", out.display()),
    })?)
}

//! The CSV files of IMU samples and of fixes.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Result, bail};

use crate::formats::{Column, Table};
use crate::geometry::{Geodetic, Stamp, Vec3};
use crate::sensors::{FixQuality, GnssFix, ImuSample, Measurement, Reading};

const TIME: Column = Column::required(&["t", "t_s", "time", "time_s", "timestamp"]);
/// The places of the two sensors.
const IMU: usize = 0;
const GNSS: usize = 1;
/// About the most that a [`Stamp`] holds. A larger time is in milliseconds or finer.
const LATEST_S: f64 = 9e9;
/// From 100 kHz down to 4 Hz.
const IMU_STEPS_S: RangeInclusive<f64> = 1e-5..=0.25;
/// Half of gravity. Less is in g, or has had gravity taken out.
const LEAST_MEAN_FORCE_MPS2: f64 = 5.0;

/// Reads a table whose first column is the time.
fn read_timed<const N: usize>(path: &Path, columns: &[Column; N]) -> Result<Table<N>> {
    let table = Table::read(path, columns)?;
    if let Some(row) = table.rows.iter().position(|row| row[0].abs() > LATEST_S) {
        return Err(table.fault(row, "`t` is too large; it must be in seconds"));
    }
    if let Some(row) = table.rows.windows(2).position(|pair| pair[1][0] < pair[0][0]) {
        return Err(table.fault(row + 1, "`t` goes back; sort the rows by time"));
    }
    Ok(table)
}

pub fn read_imu(path: &Path) -> Result<Vec<Measurement>> {
    let axes: [&[&str]; 6] = [&["gx"], &["gy"], &["gz"], &["ax"], &["ay"], &["az"]];
    let [gx, gy, gz, ax, ay, az] = axes.map(Column::required);
    let table = read_timed(path, &[TIME, gx, gy, gz, ax, ay, az])?;
    let steps = || table.rows.windows(2).map(|pair| pair[1][0] - pair[0][0]);
    if steps().filter(|step_s| !IMU_STEPS_S.contains(step_s)).count() * 2 > table.rows.len() {
        let row = steps().position(|step_s| !IMU_STEPS_S.contains(&step_s)).unwrap_or(0) + 1;
        return Err(table.fault(row, "`t` must be in seconds, with enough decimals to tell the samples apart"));
    }
    let force_mps2 =
        table.rows.iter().map(|row| Vec3::from_row_slice(&row[4..]).norm()).sum::<f64>() / table.rows.len() as f64;
    if force_mps2 < LEAST_MEAN_FORCE_MPS2 {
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

pub fn read_gnss(path: &Path) -> Result<Vec<Measurement>> {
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

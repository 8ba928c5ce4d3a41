//! `clearway decode`

mod epochs;

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use self::epochs::Epochs;
use super::options::{Options, sensor_kinds};
use super::recording::{Pace, read_at};
use super::usage;
use crate::config::Config;
use crate::geometry::{NS_PER_S, Stamp, Vec3};
use crate::sensors::{DeviceTime, Family, Fault, PartialImu, Reading, Scan, Sink, device};

#[derive(clap::Args)]
pub struct Args {
    /// A pcap or pcapng capture, a MAVLink .tlog, or a log of the sensor's raw bytes
    file: PathBuf,
    /// The kind of sensor
    #[arg(long, value_name = "KIND", value_parser = sensor_kinds())]
    sensor: String,
    /// Print the IMU samples instead of the positions
    #[arg(long)]
    imu: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Table {
    #[default]
    Points,
    Navigation,
    Imu,
}

const IMU_HEADER: &str = "t,gx,gy,gz,ax,ay,az,note,turn_x_rad,turn_y_rad,turn_z_rad,gain_x_mps,gain_y_mps,gain_z_mps";
/// Text is written out in pieces of about this size.
const PIECE_BYTES: usize = 1 << 16;

/// Turns what a codec gives into rows.
#[derive(Default)]
struct Rows {
    table: Table,
    baud: u32,
    text: Vec<u8>,
    epochs: Epochs,
    /// UTC minus the device's counter, when it has said.
    utc_offset_ns: Option<i64>,
    has_counted: bool,
    has_utc: bool,
    good: u64,
    skipped: u64,
    last_cause: &'static str,
    last_warning: Option<&'static str>,
}

fn seconds(out: &mut Vec<u8>, ns: i64) {
    let _ = write!(out, "{}{}.{:09}", if ns < 0 { "-" } else { "" }, (ns / NS_PER_S).abs(), (ns % NS_PER_S).abs());
}

/// A comma before each value, which is left empty if it is not known.
fn cells(out: &mut Vec<u8>, decimals: usize, values: impl IntoIterator<Item = Option<f64>>) {
    for value in values {
        let _ = match value.filter(|value| value.is_finite()) {
            Some(value) => write!(out, ",{value:.decimals$}"),
            None => write!(out, ","),
        };
    }
}

fn own_ns(time: DeviceTime) -> i64 {
    let (DeviceTime::Host(Stamp(ns)) | DeviceTime::Counter(ns) | DeviceTime::Utc(ns)) = time;
    ns
}

impl Sink for Rows {
    fn scan(&mut self, time: DeviceTime, scan: &Scan) {
        self.good += 1;
        for point in scan.points() {
            let [x, y, z] = point.xyz;
            seconds(&mut self.text, Stamp(own_ns(time)).plus_s(point.t_s.into()).0);
            let _ = writeln!(self.text, ",{x:.5},{y:.5},{z:.5},{},{}", point.intensity, point.ring);
        }
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        if let Reading::Imu(sample) = reading {
            return self.partial_imu(time, PartialImu { sample, increments: None, note: "" });
        }
        self.good += 1;
        let is_counted = matches!(time, DeviceTime::Counter(_));
        self.has_counted |= is_counted;
        self.has_utc |= matches!(time, DeviceTime::Utc(_));
        if self.table == Table::Navigation {
            let ns = own_ns(time).saturating_add(self.utc_offset_ns.filter(|_| is_counted).unwrap_or(0));
            self.epochs.add(ns, reading, &mut self.text);
        }
    }

    fn aside(&mut self, time: DeviceTime, reading: Reading) {
        self.reading(time, reading);
    }

    fn partial_imu(&mut self, time: DeviceTime, PartialImu { sample, increments, note }: PartialImu) {
        self.good += 1;
        if self.table == Table::Imu {
            let flat = |pair: [Vec3; 2]| pair.into_iter().flat_map(<[f64; 3]>::from).map(Some);
            seconds(&mut self.text, own_ns(time));
            cells(&mut self.text, 9, flat([sample.angular_rate_radps, sample.specific_force_mps2]));
            let _ = write!(self.text, ",{note}");
            cells(&mut self.text, 14, flat(increments.unwrap_or([Vec3::repeat(f64::NAN); 2])));
            self.text.push(b'\n');
        }
    }

    fn utc(&mut self, time: DeviceTime, utc_ns: i64) {
        // The offset jitters as it is stated again, and the rows' spacing should not.
        let offset_ns = utc_ns.saturating_sub(own_ns(time));
        let old_ns = self.utc_offset_ns.filter(|old_ns| old_ns.abs_diff(offset_ns) < NS_PER_S as u64);
        self.utc_offset_ns = old_ns.or(Some(offset_ns));
    }

    fn frame(&mut self) {
        self.good += 1;
    }

    fn fault(&mut self, fault: Fault) {
        match fault {
            Fault::Wrong(cause) | Fault::Stale(cause) => (self.skipped, self.last_cause) = (self.skipped + 1, cause),
            Fault::Warning(cause) => self.last_warning = Some(cause),
        }
    }

    fn baud(&self) -> u32 {
        self.baud
    }
}

/// Runs the config's one sensor over a file, for as long as `after_chunk` says.
fn decode(
    file: &Path,
    config: &Config,
    rows: &mut Rows,
    mut after_chunk: impl FnMut(&mut Rows) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let sensor = config.sensors().next().context("the sensor is not enabled")?;
    let (mut codec, mut last) = (sensor.codec().map_err(usage)?, Stamp::default());
    rows.baud = sensor.baud();
    codec.on_connect(last, rows);
    read_at(Pace::Wire, file, config, |chunk| {
        last = chunk.time;
        codec.on_bytes(chunk.bytes, chunk.time, rows);
        after_chunk(rows)
    })?;
    codec.on_close(last, rows);
    rows.epochs.finish(&mut rows.text);
    Ok(())
}

/// The date may come only after the first rows, which should have it too.
fn first_utc_offset_ns(file: &Path, config: &Config) -> Result<Option<i64>> {
    let mut rows = Rows::default();
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
        decode(file, config, &mut rows, |rows| {
            let is_known = rows.utc_offset_ns.is_some() || rows.has_utc && !rows.has_counted;
            Ok(if is_known { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })
    })?;
    Ok(rows.utc_offset_ns)
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let device = device(&args.sensor).context("unknown kind of sensor")?;
    let config = options.load_for(device)?;
    let (table, header) = match (device.family, device.kind) {
        (_, "epos2") => {
            return Err(usage("an EPOS2's replies do not say what they answer, so a log of them cannot be decoded"));
        }
        (Family::Lidar, _) if args.imu => return Err(usage(format!("--imu: a {} gives no IMU samples", device.kind))),
        (Family::Lidar, _) => (Table::Points, "t,x,y,z,intensity,ring"),
        (_, kind) if args.imu || kind == "stim300" => (Table::Imu, IMU_HEADER),
        _ => (Table::Navigation, epochs::HEADER),
    };
    let utc_offset_ns = if table == Table::Navigation { first_utc_offset_ns(&args.file, &config)? } else { None };
    let mut rows = Rows { table, text: format!("{header}\n").into(), utc_offset_ns, ..Rows::default() };
    let mut out = io::stdout().lock();
    decode(&args.file, &config, &mut rows, |rows| {
        if rows.text.len() > PIECE_BYTES {
            out.write_all(&rows.text)?;
            rows.text.clear();
        }
        Ok(ControlFlow::Continue(()))
    })?;
    out.write_all(&rows.text)?;
    out.flush()?;

    rows.last_warning.into_iter().for_each(|cause| tracing::warn!("at some time in the recording: {cause}"));
    if rows.good == 0 && rows.skipped > 0 {
        bail!("{} holds no {} data: {}", args.file.display(), device.kind, rows.last_cause);
    }
    if rows.good == 0 {
        tracing::warn!("{} holds no {} data", args.file.display(), device.kind);
    }
    if rows.skipped > 0 {
        tracing::warn!("skipped {} bad frames: {}", rows.skipped, rows.last_cause);
    }
    Ok(())
}

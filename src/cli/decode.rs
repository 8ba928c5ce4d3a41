//! `clearway decode`

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use super::options::{Options, sensor_kinds};
use super::{recording, usage};
use crate::geometry::{NS_PER_S, Stamp};
use crate::sensors::{DeviceTime, Family, Fault, Reading, Scan, Sink, device};

#[derive(clap::Args)]
pub struct Args {
    /// A pcap or pcapng capture, or a log of the sensor's raw bytes
    file: PathBuf,
    /// The kind of sensor
    #[arg(long, value_name = "KIND", value_parser = sensor_kinds())]
    sensor: String,
}

/// Turns what a codec gives into rows.
#[derive(Default)]
struct Rows {
    text: Vec<u8>,
    good: u64,
    skipped: u64,
    last_cause: &'static str,
}

/// Seconds on the device's own clock, exactly.
fn seconds(time: DeviceTime, offset_s: f64) -> String {
    let (DeviceTime::Host(Stamp(ns)) | DeviceTime::Counter(ns) | DeviceTime::Utc(ns)) = time;
    let ns = Stamp(ns).plus_s(offset_s).0;
    format!("{}{}.{:09}", if ns < 0 { "-" } else { "" }, (ns / NS_PER_S).abs(), (ns % NS_PER_S).abs())
}

impl Sink for Rows {
    fn scan(&mut self, time: DeviceTime, scan: &Scan) {
        self.good += 1;
        for point in scan.points() {
            let ([x, y, z], t) = (point.xyz, seconds(time, point.t_s.into()));
            let _ = writeln!(self.text, "{t},{x:.5},{y:.5},{z:.5},{},{}", point.intensity, point.ring);
        }
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        self.good += 1;
        if let Reading::Gnss(fix) = reading {
            let height = fix.height_m.map(|height_m| format!("{height_m:.4}")).unwrap_or_default();
            let _ = writeln!(self.text, "{},{:.10},{:.10},{height}", seconds(time, 0.0), fix.lat_deg, fix.lon_deg);
        }
    }

    fn fault(&mut self, fault: Fault) {
        if let Fault::Wrong(cause) | Fault::Stale(cause) = fault {
            (self.skipped, self.last_cause) = (self.skipped + 1, cause);
        }
    }
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let device = device(&args.sensor).context("unknown kind of sensor")?;
    let config = options.load_for(device)?;
    let mut codec = config.sensors().next().context("no sensor")?.codec().map_err(usage)?;
    let header =
        if device.family == Family::Lidar { "t,x,y,z,intensity,ring\n" } else { "t,lat_deg,lon_deg,height_m\n" };
    let (mut rows, mut out) = (Rows { text: header.into(), ..Rows::default() }, BufWriter::new(io::stdout().lock()));
    let mut last = Stamp::default();
    codec.on_connect(last, &mut rows);
    recording::read(&args.file, &config, |chunk| {
        last = chunk.time;
        codec.on_bytes(chunk.bytes, chunk.time, &mut rows);
        out.write_all(&rows.text)?;
        rows.text.clear();
        Ok(ControlFlow::Continue(()))
    })?;
    codec.on_close(last, &mut rows);
    out.write_all(&rows.text)?;
    out.flush()?;
    match rows {
        Rows { skipped: 0, .. } => {}
        Rows { good: 0, .. } => bail!("{} holds no {} data: {}", args.file.display(), device.kind, rows.last_cause),
        _ => tracing::warn!("skipped {} bad frames: {}", rows.skipped, rows.last_cause),
    }
    Ok(())
}

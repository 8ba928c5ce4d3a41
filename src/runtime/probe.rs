//! Runs the drivers alone for a while, and judges each device by what it gave.

use std::mem::{Discriminant, discriminant};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::Result;

use super::Run;
use super::driver::{Driver, Taken};
use super::link_loop::run_driver;
use super::node::Waker;
use super::pipeline::Pipeline;
use super::ring::{Receiver, ring};
use crate::config::Config;
use crate::geometry::Stamp;
use crate::protocol::{Component, State};
use crate::sensors::{Expected, Measurement, Reading, Scan};
use crate::system::{now, sleep_until};

const POLL_S: f64 = 0.01;
/// The longest that a device is given to start, on top of the time for which it is watched.
const START_S: f64 = 10.0;
const OLDEST_S: f64 = 0.5;
const MOST_BAD_SHARE: f64 = 0.02;

#[derive(serde::Serialize)]
pub struct Check {
    pub sensor: String,
    pub check: &'static str,
    pub passed: bool,
    pub detail: String,
}

/// The sweeps or pictures, or the readings of one kind.
struct Series {
    kind: Option<Discriminant<Reading>>,
    count: u32,
    first: Stamp,
    last: Stamp,
    steps_back: u32,
    /// Of the youngest, which unlike the oldest does not depend on this computer's load.
    least_age_s: f64,
}

struct Watch {
    scans: Receiver<(Stamp, Scan)>,
    readings: Receiver<Measurement>,
    pictures: Receiver<Taken>,
    began: Option<Stamp>,
    series: Vec<Series>,
    angles_rad: [f64; 2],
    report: Component,
}

impl Watch {
    fn attach(driver: &mut Driver) -> Self {
        let ((scan_sender, scans), (sender, readings)) = (ring(2048, &Waker::default()), ring(8192, &Waker::default()));
        (driver.port.scans, driver.port.readings) = (Some(scan_sender), Some(sender));
        driver.port.joints.clear();
        let angles_rad = [f64::INFINITY, f64::NEG_INFINITY];
        let pictures = driver.port.subscribe_to_pictures(1, &Waker::default());
        Self { scans, readings, pictures, began: None, series: Vec::new(), angles_rad, report: Component::default() }
    }

    fn note(&mut self, kind: Option<Discriminant<Reading>>, time: Stamp) {
        let age_s = now().since(time);
        self.began.get_or_insert(now());
        let Some(series) = self.series.iter_mut().find(|series| series.kind == kind) else {
            return self.series.push(Series {
                kind,
                count: 1,
                first: time,
                last: time,
                steps_back: 0,
                least_age_s: age_s,
            });
        };
        series.steps_back += u32::from(time < series.last);
        (series.count, series.last, series.least_age_s) = (series.count + 1, time, series.least_age_s.min(age_s));
    }

    fn drain(&mut self) {
        while let Ok((time, scan)) = self.scans.pop() {
            if scan.ends_sweep {
                self.note(None, time.plus_s(scan.duration_s.into()));
            }
        }
        while let Ok((time, _)) = self.pictures.pop() {
            self.note(None, time);
        }
        while let Ok(Measurement { time, reading, .. }) = self.readings.pop() {
            self.note(Some(discriminant(&reading)), time);
            if let Reading::Joint(joint) = reading {
                self.angles_rad = [self.angles_rad[0].min(joint.angle_rad), self.angles_rad[1].max(joint.angle_rad)];
            }
        }
    }

    fn judge(&self, sensor: &str, expected: Expected) -> Vec<Check> {
        let check = |check, passed, detail| Check { sensor: sensor.into(), check, passed, detail };
        let Component { state, good, wrong, stale, dropped, ref detail, .. } = self.report;
        let main = self.series.iter().max_by_key(|series| series.count);
        let Some(main) = main.filter(|_| matches!(state, State::Ok | State::Degraded)) else {
            return vec![check(
                "answers",
                false,
                if detail.is_empty() { "no whole sweep came".into() } else { detail.clone() },
            )];
        };
        let rate_hz = if main.count > 1 { f64::from(main.count - 1) / main.last.since(main.first) } else { 0.0 };
        let [least_hz, most_hz] = expected.rate_hz;
        let wanted = if most_hz.is_finite() {
            format!("{least_hz:.1} to {most_hz:.1}")
        } else {
            format!("{least_hz:.1} or more")
        };
        let is_rare = |count: u32| f64::from(count) <= 1.0 + MOST_BAD_SHARE * f64::from(good);
        let mut checks = vec![
            check(
                "answers",
                state == State::Ok,
                if detail.is_empty() { format!("{good} good frames") } else { detail.clone() },
            ),
            check(
                "frames",
                is_rare(wrong + stale + dropped),
                format!("{wrong} wrong, {stale} stale, {dropped} dropped"),
            ),
            check(
                "rate",
                (least_hz..=most_hz).contains(&rate_hz),
                format!("{rate_hz:.1} Hz, where {wanted} is expected"),
            ),
            check(
                "times",
                is_rare(main.steps_back) && (-0.005..OLDEST_S).contains(&main.least_age_s),
                format!("{:.0} ms old at best; {} steps back", main.least_age_s * 1e3, main.steps_back),
            ),
        ];
        if let Some([low, high]) = expected.limits_rad.map(|limits| limits.map(f64::to_degrees)) {
            let [least, most] = self.angles_rad.map(f64::to_degrees);
            let detail = format!("moved from {least:.1}° to {most:.1}°, with limits of {low:.1}° and {high:.1}°");
            checks.push(check("limits", low <= least && most <= high && most - least > 0.5, detail));
        }
        checks
    }
}

/// Watches each device for `duration_s` from its first data. Motors move.
pub fn probe(config: &Config, duration_s: f64, is_cancelled: impl Fn() -> bool) -> Result<Vec<Check>> {
    let (links, start) = (config.links()?, now());
    let run = Run { id: 0, start, is_replay: false };
    let mut drivers = Pipeline::new(config.clone(), run, Box::new(|_: &[u8]| true))?.drivers;
    let mut watches: Vec<_> = drivers.iter_mut().map(Watch::attach).collect();
    let statuses: Vec<_> = drivers.iter().map(|driver| driver.port.status.clone()).collect();
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        for (driver, link) in drivers.iter_mut().zip(&links) {
            scope.spawn(|| run_driver(driver, link, &stop));
        }
        let is_done = |watch: &Watch| match watch.began {
            Some(began) => now().since(began) > duration_s,
            // There is no point in waiting long for a port that cannot be opened.
            None => now().since(start) > if watch.report.state == State::Disconnected { 1.0 } else { START_S },
        };
        while !watches.iter().all(is_done) && !is_cancelled() {
            sleep_until(now().plus_s(POLL_S));
            for (watch, status) in watches.iter_mut().zip(&statuses) {
                watch.drain();
                status.assess(now(), &mut watch.report);
            }
        }
        stop.store(true, Ordering::Relaxed);
    });
    Ok(watches
        .iter()
        .zip(&drivers)
        .flat_map(|(watch, driver)| watch.judge(&driver.port.status.name, driver.expected()))
        .collect())
}

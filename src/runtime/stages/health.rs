//! Reports on every sensor and stage at a steady rate, and logs each change once.

use std::sync::Arc;

use super::Outbox;
use crate::geometry::Stamp;
use crate::protocol::{Component, Health, Role, State};
use crate::runtime::node::{Clock, Node};
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;

/// What is left of a datagram for components.
const ROOM_BYTES: usize = 1320;
/// A component on the wire, apart from its two texts.
const COMPONENT_BYTES: usize = 36;
/// Sensors need a moment to start, so silence and limits are not logged before this.
const GRACE_S: f64 = 2.0;
/// Rates are worked out over this long.
const PERIOD_S: f64 = 1.0;
/// A sensor is degraded if in that time it has more than one reject, and more than this share of its good frames.
const MOST_REJECTED: f64 = 0.02;
/// A report stays valid until so many more are due.
const VALID_REPORTS: f64 = 3.0;
/// The stages whose results are maps.
const MAP_STAGES: [&str; 4] = ["terrain", "density", "indoor", "occupancy"];

struct Watched {
    status: Arc<Status>,
    report: Component,
    logged: (State, String),
    /// When the rate was last worked out, and the counts of good and of rejected inputs then.
    counted: (Stamp, [u32; 2]),
    /// Whether it has worked throughout since then.
    has_kept_working: bool,
}

pub struct HealthNode {
    settings: Settings,
    watched: Vec<Watched>,
    message: Health,
    due: Stamp,
    outbox: Outbox,
}

fn is_working(state: State) -> bool {
    matches!(state, State::Ok | State::Degraded)
}

impl Watched {
    fn assess(&mut self, now: Stamp, is_starting: bool) {
        let was_working = is_working(self.report.state);
        self.status.assess(now, &mut self.report);
        let has_failed = was_working && !is_working(self.report.state);
        self.report.outages = self.report.outages.wrapping_add(has_failed.into());
        self.has_kept_working &= is_working(self.report.state);
        self.log_change(is_starting);
        if now.since(self.counted.0) >= PERIOD_S {
            self.take_stock(now);
        }
    }

    fn log_change(&mut self, is_starting: bool) {
        let Component { name, state, detail, .. } = &self.report;
        let is_news = (*state, detail) != (self.logged.0, &self.logged.1);
        if is_news && !(is_starting && matches!(state, State::NoData | State::Degraded)) {
            match state {
                State::Ok => tracing::info!("{name}: working"),
                _ => tracing::warn!("{name}: {detail}"),
            }
            self.logged.0 = *state;
            self.logged.1.clone_from(detail);
        }
    }

    fn take_stock(&mut self, now: Stamp) {
        let counts = [self.report.good, self.report.wrong.wrapping_add(self.report.stale)];
        let (since, before) = std::mem::replace(&mut self.counted, (now, counts));
        let [good, rejected] = [0, 1].map(|which| f64::from(counts[which].wrapping_sub(before[which])));
        self.report.rate_hz = (good / now.since(since)) as f32;
        // The garbage of a start or of an outage says nothing about the link as it is now.
        let was_steady = std::mem::replace(&mut self.has_kept_working, is_working(self.report.state));
        if was_steady && self.report.role == Role::Sensor && rejected > (MOST_REJECTED * good).max(1.0) {
            self.status.warn_of_rejects(now);
        }
    }
}

impl HealthNode {
    pub fn new(settings: Settings, statuses: impl Iterator<Item = Arc<Status>>, outbox: Outbox) -> Self {
        let start = settings.shared.run.start;
        let watch = |status: Arc<Status>| {
            let (name, role) = (status.name.clone(), status.role);
            let report = Component { name, role, detail: String::with_capacity(256), ..Component::default() };
            Watched {
                status,
                report,
                logged: (State::Ok, String::with_capacity(256)),
                counted: (start, [0; 2]),
                has_kept_working: false,
            }
        };
        Self { settings, watched: statuses.map(watch).collect(), message: Health::default(), due: start, outbox }
    }

    /// How many components, from `first` on, fit one datagram.
    fn fitting(&self, first: usize) -> usize {
        let mut bytes = 0;
        let fits = |Watched { report, .. }: &&Watched| {
            bytes += COMPONENT_BYTES + report.name.len() + report.detail.len();
            bytes <= ROOM_BYTES
        };
        self.watched[first..].iter().take_while(fits).count()
    }

    fn report(&mut self, now: Stamp, is_starting: bool) {
        self.watched.iter_mut().for_each(|watched| watched.assess(now, is_starting));
        let reports = || self.watched.iter().map(|watched| &watched.report);
        let maps =
            || reports().filter(|report| report.role == Role::Stage && MAP_STAGES.contains(&report.name.as_str()));
        self.message.state = if reports().all(|report| report.state == State::Ok) {
            State::Ok
        } else if maps().count() > 0 && !maps().any(|report| is_working(report.state)) {
            State::Failed
        } else {
            State::Degraded
        };
        self.message.uptime_s = now.since(self.settings.shared.run.start);
        self.message.settings_revision = self.settings.shared.revision();
        let next = |&first: &usize| Some(first + self.fitting(first)).filter(|&next| next < self.watched.len());
        self.message.parts = std::iter::successors(Some(0), next).count() as u16;

        let mut first = 0;
        for part in 0..self.message.parts {
            let end = first + self.fitting(first);
            let group = &mut self.watched[std::mem::replace(&mut first, end)..end];
            // The reports are lent to the message, so that their texts need no copies.
            self.message.part = part;
            self.message.components.extend(group.iter_mut().map(|watched| std::mem::take(&mut watched.report)));
            self.outbox.post(&self.message, now, VALID_REPORTS / self.settings.config.output.health_hz, now);
            group
                .iter_mut()
                .zip(self.message.components.drain(..))
                .for_each(|(watched, report)| watched.report = report);
        }
    }
}

impl Node for HealthNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let now = clock.now();
        if now >= self.due {
            self.settings.refresh();
            self.report(now, now.since(self.settings.shared.run.start) < GRACE_S);
            let period_s = 1.0 / self.settings.config.output.health_hz;
            self.due = self.due.plus_s(period_s).max(now.plus_s(period_s / 2.0));
        }
        self.due
    }

    fn finish(&mut self, clock: Clock) {
        self.report(clock.now(), false);
    }
}

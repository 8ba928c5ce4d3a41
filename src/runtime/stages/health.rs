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
/// The stages whose results are maps.
const MAP_STAGES: [&str; 4] = ["terrain", "density", "indoor", "occupancy"];

struct Watched {
    status: Arc<Status>,
    report: Component,
    logged: (State, String),
    /// When the rate was last worked out, and the count then.
    counted: (Stamp, u32),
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
        let Component { name, state, detail, good, .. } = &self.report;
        let is_news = (*state, detail) != (self.logged.0, &self.logged.1);
        if is_news && !(is_starting && matches!(state, State::NoData | State::Degraded)) {
            match state {
                State::Ok => tracing::info!("{name}: working"),
                _ => tracing::warn!("{name}: {detail}"),
            }
            self.logged.0 = *state;
            self.logged.1.clone_from(detail);
        }
        let (since, count) = self.counted;
        if now.since(since) >= 1.0 {
            self.counted = (now, *good);
            self.report.rate_hz = (f64::from(good.wrapping_sub(count)) / now.since(since)) as f32;
        }
        self.report.outages =
            self.report.outages.wrapping_add(u32::from(was_working && !is_working(self.report.state)));
    }
}

impl HealthNode {
    pub fn new(settings: Settings, statuses: impl Iterator<Item = Arc<Status>>, outbox: Outbox) -> Self {
        let start = settings.shared.run.start;
        let watch = |status: Arc<Status>| {
            let (name, role) = (status.name.clone(), status.role);
            let report = Component { name, role, detail: String::with_capacity(256), ..Component::default() };
            Watched { status, report, logged: (State::Ok, String::with_capacity(256)), counted: (start, 0) }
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
            self.outbox.post(&self.message, now, 3.0 / self.settings.config.output.health_hz, now);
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

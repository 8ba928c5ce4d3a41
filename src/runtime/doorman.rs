//! Decides which datagrams on the command port are carried out, which are only answered, and which are dropped.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use super::guard::{Allowance, Guard, Refusal};
use super::status::Status;
use crate::geometry::Stamp;
use crate::protocol::{Command, Header, Outcome, Reply, Request};

/// For how long the sender of a command can ask again and get the same reply.
const RETRY_S: f64 = 3.0;
/// Each kind has an allowance of its own, so that a flood of forgeries or repeats cannot shut a real command out.
const COMMANDS_HZ: f64 = 100.0;
const PINGS_HZ: f64 = 100.0;
const REFUSALS_HZ: f64 = 20.0;
const WARNINGS_HZ: f64 = 0.1;

pub const ANOTHER_RUN: &str = "the command is for another run; the pipeline has restarted, or its map was a replay";

pub enum Verdict {
    CarryOut,
    Answer(Reply),
    Drop,
}

struct Answered {
    time: Stamp,
    from: SocketAddr,
    datagram: Vec<u8>,
    reply: Reply,
}

pub struct Doorman {
    guard: Option<Guard>,
    status: Arc<Status>,
    /// Bounded by the allowances.
    answered: VecDeque<Answered>,
    commands: Allowance,
    pings: Allowance,
    refusals: Allowance,
    warnings: Allowance,
}

pub fn reply_to(header: &Header, outcome: Outcome, text: String) -> Reply {
    Reply { command_run_id: header.run_id, command_sequence: header.sequence, outcome, text, values: Vec::new() }
}

impl Doorman {
    pub fn new(guard: Option<Guard>, status: &Arc<Status>) -> Self {
        let [commands, pings, refusals, warnings] =
            [COMMANDS_HZ, PINGS_HZ, REFUSALS_HZ, WARNINGS_HZ].map(Allowance::new);
        Self { guard, status: Arc::clone(status), answered: VecDeque::new(), commands, pings, refusals, warnings }
    }

    pub fn judge(
        &mut self,
        datagram: &[u8],
        header: &Header,
        command: &Command,
        from: SocketAddr,
        now: Stamp,
    ) -> Verdict {
        self.answered.retain(|earlier| now.since(earlier.time) < RETRY_S);
        let earlier = self.answered.iter().find(|earlier| earlier.datagram == datagram);
        // A ping is always fresh to the guard, so a copied one is caught here.
        let admit =
            |guard: &mut Guard| earlier.map_or_else(|| guard.admit(datagram, command, now), |_| Err(Refusal::Repeated));
        let (allowance, verdict) = if let Some(earlier) = earlier.filter(|earlier| earlier.from == from) {
            self.status.stale(now, Refusal::Repeated.text());
            (&mut self.refusals, Verdict::Answer(earlier.reply.clone()))
        } else if let Some(Err(refusal)) = self.guard.as_mut().map(admit) {
            refusal.count(&self.status, now);
            if self.warnings.take(now) {
                tracing::warn!("refused a command from {from}: {}", refusal.text());
            }
            (&mut self.refusals, Verdict::Answer(reply_to(header, Outcome::Unauthorised, refusal.text().into())))
        } else if command.request == Request::Ping {
            (&mut self.pings, Verdict::CarryOut)
        } else {
            (&mut self.commands, Verdict::CarryOut)
        };

        if allowance.take(now) {
            return verdict;
        }
        let is_shed = matches!(verdict, Verdict::CarryOut);
        self.status.dropped(now, u32::from(is_shed));
        if is_shed && self.refusals.take(now) {
            return Verdict::Answer(reply_to(
                header,
                Outcome::Refused,
                format!("over the limit of {COMMANDS_HZ} commands a second; send fewer"),
            ));
        }
        Verdict::Drop
    }

    /// Keeps a reply for a retry. A sender without a run id of its own cannot be told from one that means it twice.
    pub fn remember(&mut self, datagram: Vec<u8>, from: SocketAddr, reply: Reply, time: Stamp) {
        if reply.command_run_id != 0 {
            self.answered.push_back(Answered { time, from, datagram, reply });
        }
    }
}

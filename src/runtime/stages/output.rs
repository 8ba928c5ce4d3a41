//! Messages in; numbered, dated and checksummed datagrams out.

use std::net::SocketAddr;
use std::sync::Arc;

use super::health::HealthNode;
use crate::geometry::Stamp;
use crate::protocol::{Datagram, Grid, Header, Payload, Reply};
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::{Receiver, Sender};
use crate::runtime::shared::Shared;
use crate::runtime::status::Status;
use crate::system::Urgency;

/// A map goes out in bursts with pauses between, which lets a consumer with a small buffer keep up.
const BURST: usize = 32;
const PAUSE_S: f64 = 100e-6;
const REPLY_VALID_S: f64 = 1.0;

/// Where datagrams end up.
pub trait Transmit: Send {
    /// Sends to every consumer, and to `asker` too if this is a reply. False if any send failed.
    fn send(&mut self, datagram: &[u8], asker: Option<SocketAddr>) -> bool;
}

impl<F: FnMut(&[u8]) -> bool + Send> Transmit for F {
    fn send(&mut self, datagram: &[u8], _asker: Option<SocketAddr>) -> bool {
        self(datagram)
    }
}

pub struct Outgoing {
    datagram: Datagram,
    time: Stamp,
    valid_s: f64,
    asker: Option<SocketAddr>,
}

/// A stage's way out. What does not fit is dropped, and counted against the stage.
pub struct Outbox {
    ring: Sender<Outgoing>,
    status: Arc<Status>,
}

impl Outbox {
    pub fn new(ring: Sender<Outgoing>, status: &Arc<Status>) -> Self {
        Self { ring, status: Arc::clone(status) }
    }

    /// Queues a message made from data of `time`, valid until it is `valid_s` old.
    pub fn post(&mut self, message: &impl Payload, time: Stamp, valid_s: f64, now: Stamp) {
        self.queue(message, time, valid_s, None, now);
        self.ring.wake();
    }

    /// The same for a map's tile. Waking the output for each would cost more than sending it, so most wait for a few more.
    pub fn post_tile(&mut self, tile: &Grid, time: Stamp, valid_s: f64, now: Stamp) {
        self.queue(tile, time, valid_s, None, now);
        if usize::from(tile.part) % BURST == 0 || tile.part + 1 == tile.parts {
            self.ring.wake();
        }
    }

    pub fn reply(&mut self, reply: &Reply, asker: SocketAddr, now: Stamp) {
        self.queue(reply, now, REPLY_VALID_S, Some(asker), now);
        self.ring.wake();
    }

    fn queue(&mut self, message: &impl Payload, time: Stamp, valid_s: f64, asker: Option<SocketAddr>, now: Stamp) {
        let was_taken = Datagram::new(message)
            .is_ok_and(|datagram| self.ring.send_quietly(Outgoing { datagram, time, valid_s, asker }));
        self.status.dropped(now, u32::from(!was_taken));
    }
}

struct OutputNode {
    shared: Arc<Shared>,
    status: Arc<Status>,
    /// Smallest first, so that a pose never waits behind a map.
    outboxes: Vec<Receiver<Outgoing>>,
    sequences: [u32; 256],
    transmit: Box<dyn Transmit>,
}

pub fn health_and_output(wiring: &mut Wiring, transmit: Box<dyn Transmit>) {
    let status = wiring.status("output", f64::INFINITY, "");
    wiring.stage_statuses.rotate_left(1);
    let outbox = wiring.outbox(16, &status);
    let sensors = wiring.drivers.iter().map(|driver| &driver.port.status);
    let health = HealthNode::new(wiring.settings(), sensors.chain(&wiring.stage_statuses).cloned(), outbox);
    wiring.add("health", Urgency::Prompt, Waker::default(), health);

    let mut outboxes = std::mem::take(&mut wiring.outboxes);
    outboxes.sort_by_key(|outbox| outbox.buffer().capacity());
    let node = OutputNode { shared: Arc::clone(&wiring.shared), status, outboxes, sequences: [0; 256], transmit };
    wiring.add("output", Urgency::Prompt, wiring.output_waker.clone(), node);
}

impl Node for OutputNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        for _ in 0..BURST {
            let Some(Outgoing { mut datagram, time, valid_s, asker }) =
                self.outboxes.iter_mut().find_map(|ring| ring.pop().ok())
            else {
                return Stamp::NEVER;
            };
            let (now, sequence) = (clock.now(), &mut self.sequences[usize::from(datagram.message_type())]);
            let header = Header {
                run_id: self.shared.run.id,
                sequence: std::mem::replace(sequence, sequence.wrapping_add(1)),
                flags: if self.shared.run.is_replay { Header::REPLAY } else { 0 },
                time_ns: time.0,
                utc_ns: self.shared.utc_ns(time).unwrap_or(0),
                age_us: (now.since(time) * 1e6) as u32,
                valid_us: (valid_s * 1e6) as u32,
            };
            if self.transmit.send(datagram.seal(&header), asker) {
                self.status.good(now, time);
            } else {
                self.status.dropped(now, 1);
                self.status
                    .warn(now, "datagrams cannot be sent; is the network up, and is there a route to output.to?");
            }
        }
        clock.now().plus_s(PAUSE_S)
    }
}

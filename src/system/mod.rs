//! The operating system: clocks, sockets, serial ports, real-time threads and signals.

mod clock;
mod link;
mod realtime;
mod serial;
mod signals;
mod tcp;
mod udp;

pub use clock::{now, sleep_until};
pub use link::{Address, Link, LinkSpec, Received, resolve};
pub use realtime::{Realtime, RealtimeSettings, Urgency};
pub use signals::Signals;
pub use udp::{UdpReceiver, UdpSender, bind_udp};

//! The operating system: clocks, sockets, serial ports, real-time threads, signals and systemd.

mod claim;
mod clock;
mod dialled;
mod image_folder;
mod link;
mod realtime;
mod serial;
mod service;
mod signals;
mod tcp;
mod udp;
mod video;

pub use claim::OutputClaim;
pub use clock::{now, sleep_until, unix_minus_host_ns};
pub use image_folder::images_in;
pub use link::{Address, Link, LinkSpec, Received, resolve};
pub use realtime::{Realtime, RealtimeSettings, Urgency};
pub use service::{ServiceManager, logs_to_journal};
pub use signals::{Signals, survive_size_limit};
pub use udp::{UdpReceiver, UdpSender, bind_udp};

//! The UDP messages in both directions, as plain data and bytes. `docs/protocol.md` gives every byte.
//!
//! ```
//! use clearway::protocol::{Datagram, Header, Health, Message, decode};
//!
//! let mut datagram = Datagram::new(&Health::default()).unwrap();
//! let (_header, message) = decode(datagram.seal(&Header::default())).unwrap();
//! assert!(matches!(message, Message::Health(_)));
//! ```
//!
//! Structs gain fields and enums gain variants between releases, so start a struct from `default()`.

#![warn(missing_docs)]

mod command;
mod datagram;
mod health;
mod key;
mod maps;
mod navigation;
mod objects;
mod wire;

pub use command::{
    Assignment, Authentication, Command, ExternalPose, Get, Goal, Outcome, Reply, Request, Set, Trajectory,
    WheelOdometry,
};
pub use datagram::{Datagram, DecodeError, Header, MAX_DATAGRAM_BYTES, Message, Payload, TooLong, VERSION, decode};
pub use health::{Component, Health, Role, State};
pub use key::Key;
pub use maps::{Boundary, BoundaryKind, Class, Cloud, Face, Frame, Grid, Layer, Obstacles, Side};
pub use navigation::{Path, PathReason, PathStatus, Pose, PoseQuality};
pub use objects::{Object, Objects};

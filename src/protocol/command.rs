//! The way in: one envelope for commands and external measurements, and the reply to it.

use super::Frame;
use super::wire::{Wire, Writer, as_hex, codes, record};

codes! {
    /// How a command is authenticated.
    pub enum Authentication {
        /// It is not, and the tag is zeros.
        None = 0,
        /// The tag is an HMAC-SHA256 under a shared key.
        HmacSha256 = 1,
    }
}

record! {
    /// A request to the pipeline. The header's run id and sequence number are the sender's own, and name the command.
    pub struct Command {
        /// How `tag` was made.
        authentication: Authentication,
        /// The run that the command is meant for, or 0 for any.
        #[serde(serialize_with = "as_hex")]
        target_run_id: u64,
        /// A recent time on that run's clock, which shows that the command is fresh; or 0.
        target_time_ns: i64,
        /// The authentication tag.
        tag: [u8; 32],
        /// What is asked.
        request: Request,
    }
}

record! {
    /// One setting, as on the command line.
    pub struct Assignment {
        /// Its dotted name.
        key: String,
        /// Its value in TOML; text may go without quotes.
        value: String,
    }
}

record! {
    /// Changes settings: all of them, or none.
    pub struct Set {
        /// The changes.
        assignments: Vec<Assignment>,
    }
}

record! {
    /// Asks for the settings in force, as TOML. The reply's text is a piece of them, and is empty past their end.
    #[derive(Copy)]
    pub struct Get {
        /// Where the piece starts: the bytes received so far.
        offset: u32,
    }
}

record! {
    /// Where to go.
    #[derive(Copy)]
    pub struct Goal {
        /// Any number; paths repeat it.
        id: u32,
        /// The frame of `position`.
        frame: Frame,
        /// The place. A NaN height means the vehicle's own.
        position: [f64; 3],
    }
}

record! {
    /// Asks how navigable a trajectory is.
    pub struct Trajectory {
        /// The frame of `points_m`.
        frame: Frame,
        /// The track of the body origin, in x and y.
        points_m: Vec<[f64; 2]>,
    }
}

record! {
    /// The motion that the wheels measure. The header gives its time and age.
    #[derive(Copy)]
    pub struct WheelOdometry {
        /// Forward speed of the body origin, negative in reverse.
        speed_mps: f32,
        /// One sigma of the speed; 0 for the default.
        speed_sigma_mps: f32,
        /// Positive to the left; NaN if not measured.
        yaw_rate_radps: f32,
        /// One sigma of the yaw rate; 0 for the default.
        yaw_rate_sigma_radps: f32,
    }
}

record! {
    /// A pose from the user's own system. The header gives its time and age.
    #[derive(Copy)]
    pub struct ExternalPose {
        /// `Odom` for any fixed, level frame of the sender's; `Geodetic`, with the orientation in east-north-up.
        frame: Frame,
        /// Changes whenever the sender's frame jumps.
        resets: u8,
        /// The position.
        position: [f64; 3],
        /// The orientation, as a quaternion x, y, z, w.
        orientation: [f64; 4],
        /// One sigma of the position; 0 for the default.
        position_sigma_m: f32,
        /// One sigma of the orientation; 0 for the default.
        attitude_sigma_rad: f32,
    }
}

macro_rules! requests {
    ($($(#[$meta:meta])* $name:ident $(($body:ident: $type:ty))? = $code:literal,)+) => {
        /// What a command asks: a byte for its kind, then its fields.
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum Request {
            /// A kind that this release does not know. It is refused.
            #[default]
            Unknown,
            $($(#[$meta])* $name $(($type))?,)+
        }

        impl Wire for Request {
            fn write(&self, out: &mut Writer) {
                match self {
                    Self::Unknown => out.put(&[0]),
                    $(Self::$name $(($body))? => {
                        out.put(&[$code]);
                        $($body.write(out);)?
                    })+
                }
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Some(match u8::read(bytes)? {
                    $($code => Self::$name $((<$type>::read(bytes)?))?,)+
                    _ => Self::Unknown,
                })
            }
        }
    };
}

requests! {
    /// Only asks for a reply.
    Ping = 1,
    /// Changes settings.
    Set(set: Set) = 2,
    /// Sets the goal.
    Goal(goal: Goal) = 3,
    /// Drops the goal.
    CancelGoal = 4,
    /// Asks how navigable a trajectory is.
    Trajectory(trajectory: Trajectory) = 5,
    /// Asks for the settings in force.
    Get(get: Get) = 6,
    /// A measurement, which gets no reply.
    WheelOdometry(odometry: WheelOdometry) = 64,
    /// A measurement, which gets no reply.
    ExternalPose(pose: ExternalPose) = 65,
}

codes! {
    /// What became of a command.
    pub enum Outcome {
        /// Nothing changed; the text says why.
        Refused = 0,
        /// It was carried out.
        Done = 1,
        /// Nothing changed, because a setting can only be changed by a restart.
        NeedsRestart = 2,
        /// Nothing changed, because the sender or its tag is not accepted.
        Unauthorised = 3,
    }
}

record! {
    /// The answer to a command. It goes to the sender and to every consumer.
    pub struct Reply {
        /// The run id in the command's header.
        #[serde(serialize_with = "as_hex")]
        command_run_id: u64,
        /// The sequence number in the command's header.
        command_sequence: u32,
        /// What became of it.
        outcome: Outcome,
        /// The same for a person to read.
        text: String,
        /// The figures asked for, if any.
        values: Vec<f32>,
    }
}

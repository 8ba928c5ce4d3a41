//! How each part of the pipeline is doing.

use super::wire::{codes, record};

codes! {
    /// The condition of a component, or of the whole.
    pub enum State {
        /// It does not work.
        Failed = 0,
        /// It works.
        Ok = 1,
        /// It works, with the limit given in `detail`.
        Degraded = 2,
        /// It has given nothing yet.
        NoData = 3,
        /// Bytes arrive, but they are not this device's.
        WrongData = 4,
        /// It gave data, and has stopped or repeats itself.
        Stale = 5,
        /// Its port cannot be opened, or was lost.
        Disconnected = 6,
    }
}

codes! {
    /// What a component is.
    pub enum Role {
        /// Not a role that this release knows.
        Unknown = 0,
        /// A device and its driver.
        Sensor = 1,
        /// A stage of the pipeline.
        Stage = 2,
    }
}

record! {
    /// One sensor or stage. Counts are since the start of the run, and wrap.
    pub struct Component {
        /// A sensor's name in the config, or the stage's.
        name: String,
        /// What it is.
        role: Role,
        /// Its condition.
        state: State,
        /// Results per second, lately.
        rate_hz: f32,
        /// The age of its last result when that was ready.
        latency_us: u32,
        /// Results: good frames for a sensor.
        good: u32,
        /// Inputs rejected as corrupt, foreign or impossible.
        wrong: u32,
        /// Inputs rejected as old or repeated.
        stale: u32,
        /// Data lost to a full queue, ours or the kernel's.
        dropped: u32,
        /// Times that it fell silent or lost its link.
        outages: u32,
        /// The likely cause and the fix, when the state is not `Ok`.
        detail: String,
    }
}

record! {
    /// Sent at a steady rate, whatever else has failed.
    pub struct Health {
        /// This datagram's number within the report.
        part: u16,
        /// How many datagrams the report has.
        parts: u16,
        /// `Ok` if every component is, `Failed` if no map is being made, otherwise `Degraded`.
        state: State,
        /// Seconds since the start of the run.
        uptime_s: f64,
        /// Counts the changes of settings.
        settings_revision: u32,
        /// The sensors, then the stages.
        components: Vec<Component>,
    }
}

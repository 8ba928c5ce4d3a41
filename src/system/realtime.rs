//! Pinning, real-time priority and locked memory, where they are permitted.

use std::sync::Once;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::unistd::Pid;

use crate::setting::settings;

settings! {
    /// How the pipeline's threads are scheduled.
    pub struct RealtimeSettings {
        /// Pin threads, run them under SCHED_FIFO and lock memory, as far as that is permitted.
        enabled: bool = true;
        /// The cores to spread the threads over. All that the process may use, if empty.
        cores: Vec<usize> = Vec::new(), range(0, 1023);
        /// The SCHED_FIFO priority of the drivers. The stages run just below it.
        priority: i32 = 40, range(3, 99);
    }
}

/// Who goes first when threads share a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Brief work that loses data or time if it waits: drivers, pose, output, health.
    Prompt,
    /// Work on whole sweeps.
    Steady,
    /// Work that may run long. It is left to the ordinary scheduler, which moves it to a free core.
    Background,
}

#[derive(Clone)]
pub struct Realtime {
    settings: RealtimeSettings,
}

fn warn_once(what: &str) {
    static WARNED: Once = Once::new();
    WARNED.call_once(|| {
        tracing::warn!(
            "{what} is not permitted, so latency may vary. To permit real-time scheduling and locked memory, use the \
             systemd unit, or `sudo setcap cap_sys_nice,cap_ipc_lock+ep` on this binary, or set realtime.enabled = false"
        );
    });
}

impl Realtime {
    /// Locks the process's memory.
    pub fn start(settings: &RealtimeSettings) -> Self {
        let mut settings = settings.clone();
        if let (true, Ok(allowed)) = (settings.cores.is_empty(), sched_getaffinity(Pid::from_raw(0))) {
            settings.cores.extend((0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)));
        }
        if settings.enabled {
            // Under a finite limit, locking future memory would make later allocations fail.
            let is_unlimited = getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft == RLIM_INFINITY);
            let future = if is_unlimited { libc::MCL_FUTURE } else { 0 };
            if mlockall(MlockAllFlags::from_bits_retain(libc::MCL_CURRENT | libc::MCL_ONFAULT | future)).is_err() {
                warn_once("locking memory");
            }
        }
        Self { settings }
    }

    /// Pins the calling thread, the pipeline's `number`th, and sets its priority.
    pub fn enter(&self, number: usize, urgency: Urgency) {
        let RealtimeSettings { enabled, cores, priority } = &self.settings;
        if !enabled || cores.is_empty() {
            return;
        }
        let own = if urgency == Urgency::Background { &cores[..] } else { &cores[number % cores.len()..][..1] };
        let mut set = CpuSet::new();
        if own
            .iter()
            .try_for_each(|&core| set.set(core))
            .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set))
            .is_err()
        {
            warn_once("pinning to the cores in realtime.cores");
        }
        if urgency != Urgency::Background && !set_fifo(priority - i32::from(urgency == Urgency::Steady)) {
            warn_once("real-time scheduling");
        }
    }
}

#[allow(unsafe_code)]
fn set_fifo(priority: i32) -> bool {
    // SAFETY: zeros are a valid `sched_param`, and the call only reads it. No safe crate wraps this call.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) == 0
    }
}

//! What goes wrong with a sensor, and the emulator that does it to another's bytes.

use std::sync::{Arc, Mutex};

use clearway::internals::sim::devices::{Channel, Emulator};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Trouble {
    #[default]
    None,
    Unplugged,
    /// It sends its last bytes again and again.
    Looping,
    /// It sends its last values again and again, with new times.
    Stuck,
    Babbling,
    /// Packets are lost, doubled and swapped.
    Mangled,
    /// From now on its clock is so many seconds ahead of the truth.
    ClockAhead(i64),
}

/// A device that has hung does not wait to be asked, and sends at least this often.
const HUNG_PERIOD_S: f64 = 0.04;

pub struct Wire {
    device: Box<dyn Emulator>,
    trouble: Arc<Mutex<Trouble>>,
    random: fastrand::Rng,
    last_burst: Vec<Vec<u8>>,
    held_back: Option<Vec<u8>>,
    last_sent_s: f64,
}

impl Wire {
    pub fn new(device: Box<dyn Emulator>, trouble: &Arc<Mutex<Trouble>>) -> Self {
        let (trouble, random) = (Arc::clone(trouble), fastrand::Rng::with_seed(1));
        Self { device, trouble, random, last_burst: Vec::new(), held_back: None, last_sent_s: 0.0 }
    }

    fn trouble(&self) -> Trouble {
        *self.trouble.lock().unwrap()
    }

    fn has_hung(&self) -> bool {
        matches!(self.trouble(), Trouble::Looping | Trouble::Babbling)
    }

    fn mangled(&mut self, packet: Vec<u8>) -> Vec<Vec<u8>> {
        let overtaken = self.held_back.take();
        let copies = match self.random.u8(..8) {
            0 => 0,
            1 => 2,
            2 => {
                self.held_back = Some(packet.clone());
                0
            }
            _ => 1,
        };
        std::iter::repeat_n(packet, copies).chain(overtaken).collect()
    }
}

impl Emulator for Wire {
    fn due_s(&self) -> f64 {
        self.device.due_s().min(if self.has_hung() { self.last_sent_s + HUNG_PERIOD_S } else { f64::INFINITY })
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let (trouble, t_s, mut burst) = (self.trouble(), self.due_s(), Vec::new());
        if self.device.due_s() <= t_s {
            self.device.emit(&mut |channel, bytes| burst.extend((channel == Channel::Main).then(|| bytes.to_vec())));
        }
        let packets = match trouble {
            Trouble::Unplugged => Vec::new(),
            Trouble::Looping => self.last_burst.clone(),
            Trouble::Babbling => vec![self.last_burst[0].iter().map(|_| self.random.u8(..)).collect()],
            Trouble::Mangled => burst.into_iter().flat_map(|packet| self.mangled(packet)).collect(),
            _ if burst.is_empty() => burst,
            _ => {
                self.last_burst.clone_from(&burst);
                burst
            }
        };
        packets.iter().for_each(|packet| send(Channel::Main, packet));
        self.last_sent_s = t_s;
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        if !self.has_hung() && self.trouble() != Trouble::Unplugged {
            self.device.on_bytes(bytes, t_s);
        }
    }

    fn on_baud(&mut self, baud: u32) {
        self.device.on_baud(baud);
    }
}

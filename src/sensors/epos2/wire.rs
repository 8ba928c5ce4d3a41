//! The EPOS2's frames, over USB and over RS-232. Both ends of a link use the same rules.

use crc::{CRC_16_XMODEM, Crc};

use crate::setting::choice;

choice! {
    /// Which of its ports is used.
    pub enum Interface {
        Usb = "usb",
        Rs232 = "rs232",
    }
}

pub const REPLY: u8 = 0x00;
pub const READ: u8 = 0x10;
pub const WRITE: u8 = 0x11;
const ESCAPE: u8 = 0x90;
const READY: u8 = b'O';

/// An opcode and up to four words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    pub opcode: u8,
    pub len: u8,
    pub words: [u16; 4],
}

impl Frame {
    /// Two 32-bit values, or the first alone.
    pub fn new(opcode: u8, first: u32, second: Option<u32>) -> Self {
        let [a, b] = [first, second.unwrap_or(0)];
        Self {
            opcode,
            len: if second.is_some() { 4 } else { 2 },
            words: [a, a >> 16, b, b >> 16].map(|word| word as u16),
        }
    }

    pub fn values(self) -> (u32, Option<u32>) {
        let [a, b, c, d] = self.words.map(u32::from);
        (a | b << 16, (self.len == 4).then_some(c | d << 16))
    }

    /// The bytes from the opcode to the CRC, and their number.
    fn bytes(self, interface: Interface) -> ([u8; 12], usize) {
        static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
        let (mut bytes, mut digest, end) = ([0; 12], CRC.digest(), 2 + 2 * usize::from(self.len));
        let is_usb = interface == Interface::Usb;
        [bytes[0], bytes[1]] = [self.opcode, self.len - u8::from(!is_usb)];
        digest.update(&if is_usb { [bytes[1], bytes[0]] } else { [bytes[0], bytes[1]] });
        for (word, slot) in self.words.iter().zip(bytes[2..end].chunks_exact_mut(2)) {
            digest.update(&word.to_be_bytes());
            slot.copy_from_slice(&word.to_le_bytes());
        }
        bytes[end..end + 2].copy_from_slice(&digest.finalize().to_le_bytes());
        (bytes, end + 2)
    }
}

pub struct Corrupt;

/// One end of a link.
pub struct Wire {
    interface: Interface,
    /// The frame that is coming in, from its opcode on.
    incoming: Option<([u8; 12], usize)>,
    is_escaped: bool,
    /// RS-232: the frame whose opcode has been sent; and whether the rest has, and awaits its acknowledgement.
    held: Option<Frame>,
    awaits_receipt: bool,
}

impl Wire {
    pub fn new(interface: Interface) -> Self {
        Self { interface, incoming: None, is_escaped: false, held: None, awaits_receipt: false }
    }

    pub fn send(&mut self, frame: Frame, out: &mut dyn FnMut(&[u8])) {
        *self = Self::new(self.interface);
        if self.interface == Interface::Rs232 {
            self.held = Some(frame);
            return out(&[frame.opcode]);
        }
        let ((bytes, len), mut stuffed, mut end) = (frame.bytes(self.interface), [ESCAPE; 26], 2);
        stuffed[1] = 0x02;
        for &byte in &bytes[..len] {
            stuffed[end] = byte;
            end += 1 + usize::from(byte == ESCAPE);
        }
        out(&stuffed[..end]);
    }

    pub fn receive(&mut self, byte: u8, out: &mut dyn FnMut(&[u8])) -> Result<Option<Frame>, Corrupt> {
        let is_usb = self.interface == Interface::Usb;
        if is_usb {
            match (std::mem::take(&mut self.is_escaped), byte) {
                (true, 0x02) => return self.incoming.replace(([0; 12], 0)).map_or(Ok(None), |_| Err(Corrupt)),
                (true, ESCAPE) if self.incoming.is_some() => {}
                (_, ESCAPE) => {
                    self.is_escaped = true;
                    return Ok(None);
                }
                (true, _) => self.incoming = None,
                (false, _) => {}
            }
        } else if self.held.is_some() || self.awaits_receipt {
            let held = self.held.take().filter(|_| byte == READY).map(|frame| frame.bytes(self.interface));
            self.awaits_receipt = held.inspect(|(bytes, len)| out(&bytes[1..*len])).is_some();
            return if byte == READY { Ok(None) } else { Err(Corrupt) };
        } else if self.incoming.is_none() && matches!(byte, REPLY | READ | WRITE) {
            self.incoming = Some(([0; 12], 0));
            out(&[READY]);
        }
        let (mut bytes, len) = self.incoming.take().ok_or(Corrupt)?;
        bytes[len] = byte;
        let words = bytes[1].saturating_add(u8::from(!is_usb));
        if len > 0 && !matches!(words, 2 | 4) {
            return Err(Corrupt);
        }
        if len < 3 + 2 * usize::from(words) {
            self.incoming = Some((bytes, len + 1));
            return Ok(None);
        }
        let word = |index: usize| u16::from_le_bytes([bytes[2 + 2 * index], bytes[3 + 2 * index]]);
        let frame = Frame {
            opcode: bytes[0],
            len: words,
            words: std::array::from_fn(|index| if index < words.into() { word(index) } else { 0 }),
        };
        let is_intact = frame.bytes(self.interface).0 == bytes;
        if !is_usb {
            out(if is_intact { &[READY] } else { b"F" });
        }
        if is_intact { Ok(Some(frame)) } else { Err(Corrupt) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_match_the_published_check_values() {
        let frame = Frame { opcode: READ, len: 2, words: [0x2003, 0x0201, 0, 0] };
        assert_eq!(frame.bytes(Interface::Rs232).0[6..8], 0xA888u16.to_le_bytes());
        let published = [0x90, 0x02, 0x00, 0x04, 0, 0, 0, 0, 0x01, 0x90, 0x90, 0, 0, 0x9A, 0x5C];
        let (mut wire, mut sent) = (Wire::new(Interface::Usb), Vec::new());
        let frame = published.into_iter().find_map(|byte| wire.receive(byte, &mut |_| {}).ok().flatten()).unwrap();
        assert_eq!(frame.values(), (0, Some(0x9001)));
        wire.send(frame, &mut |bytes| sent.extend_from_slice(bytes));
        assert_eq!(sent, published);
    }
}

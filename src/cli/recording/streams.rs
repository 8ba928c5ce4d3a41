//! Puts the TCP segments of a capture back in order, without their repeats.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::formats::Packet;

/// With more segments than this waiting, the one before them is taken to be missing from the capture.
const MOST_WAITING: usize = 32;
/// A segment further away than this belongs to a new connection between the same ports.
const WINDOW_BYTES: u32 = 1 << 24;
/// With more connections than this, all are closed and followed afresh.
const MOST_STREAMS: usize = 1000;

#[derive(Default)]
struct Stream {
    next: u32,
    waiting: Vec<Packet>,
}

impl Stream {
    fn ahead(&self, packet: &Packet) -> i32 {
        packet.tcp_sequence.unwrap_or(0).wrapping_sub(self.next) as i32
    }

    fn release(&mut self, most_waiting: usize, out: &mut Vec<Packet>) {
        while let Some(first) = (0..self.waiting.len()).min_by_key(|&index| self.ahead(&self.waiting[index])) {
            let ahead = self.ahead(&self.waiting[first]);
            if ahead > 0 && self.waiting.len() <= most_waiting {
                return;
            }
            let mut packet = self.waiting.swap_remove(first);
            packet.payload.drain(..packet.payload.len().min(ahead.min(0).unsigned_abs() as usize));
            self.next = self.next.wrapping_add(ahead.max(0) as u32).wrapping_add(packet.payload.len() as u32);
            out.extend((!packet.payload.is_empty()).then_some(packet));
        }
    }
}

pub fn in_order(packets: impl Iterator<Item = Packet>) -> impl Iterator<Item = Packet> {
    let mut streams = BTreeMap::<(SocketAddr, u16), Stream>::new();
    packets.map(Some).chain([None]).flat_map(move |packet| {
        let mut out = Vec::new();
        match packet {
            Some(packet @ Packet { tcp_sequence: Some(sequence), .. }) => {
                if streams.len() > MOST_STREAMS {
                    std::mem::take(&mut streams).values_mut().for_each(|stream| stream.release(0, &mut out));
                }
                let begin = || Stream { next: sequence, waiting: Vec::new() };
                let stream = streams.entry((packet.source, packet.destination_port)).or_insert_with(begin);
                if stream.ahead(&packet).unsigned_abs() > WINDOW_BYTES {
                    stream.release(0, &mut out);
                    stream.next = sequence;
                }
                let time = packet.time;
                stream.waiting.push(packet);
                stream.release(MOST_WAITING, &mut out);
                out.iter_mut().for_each(|released| released.time = time);
            }
            Some(datagram) => out.push(datagram),
            None => streams.values_mut().for_each(|stream| stream.release(0, &mut out)),
        }
        out
    })
}

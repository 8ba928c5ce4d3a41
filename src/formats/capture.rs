//! Network captures: pcap and pcapng.

use std::fs::File;
use std::io::{Read, Seek};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::messages::LATEST_NS;
use super::open_file;
use crate::geometry::{NS_PER_S, Stamp};

/// The payload of a UDP datagram or a TCP segment.
#[derive(Clone, Debug)]
pub struct Packet {
    /// On the recorder's clock.
    pub time: Stamp,
    pub source: SocketAddr,
    pub destination_port: u16,
    /// A TCP segment's place in its stream.
    pub tcp_sequence: Option<u32>,
    pub payload: Vec<u8>,
}

enum Reader {
    Pcap(PcapReader<File>),
    PcapNg(PcapNgReader<File>),
}

/// The packets of a capture, in file order.
pub struct Capture {
    reader: Reader,
    last_time: Stamp,
    /// Frames that held no UDP or TCP payload.
    pub skipped: u64,
    /// Whether reading stopped at a cut-off or corrupt record.
    pub is_cut_short: bool,
}

impl Capture {
    /// `None` if the file is not a capture.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let unreadable = || format!("cannot read {}", path.display());
        let (mut file, _) = open_file(path).with_context(unreadable)?;
        let mut magic = Vec::new();
        Read::take(&file, 4).read_to_end(&mut magic).and_then(|_| file.rewind()).with_context(unreadable)?;
        let reader = match magic[..] {
            [0x0A, 0x0D, 0x0D, 0x0A] => PcapNgReader::new(file).map(Reader::PcapNg).ok(),
            [0xD4, 0xC3, 0xB2, 0xA1]
            | [0x4D, 0x3C, 0xB2, 0xA1]
            | [0xA1, 0xB2, 0xC3, 0xD4]
            | [0xA1, 0xB2, 0x3C, 0x4D] => PcapReader::new(file).map(Reader::Pcap).ok(),
            _ => return Ok(None),
        };
        let reader = reader.ok_or_else(|| anyhow!("{}: the capture's header is cut off or corrupt", path.display()))?;
        Ok(Some(Self { reader, last_time: Stamp::default(), skipped: 0, is_cut_short: false }))
    }

    /// `None` at the end, an error at a bad record, and `Ok(None)` for a record with nothing for us.
    fn next_record(&mut self) -> Option<Result<Option<Packet>, ()>> {
        let (link, frame) = match &mut self.reader {
            Reader::Pcap(reader) => {
                let header = reader.header();
                let Ok(record) = reader.next_raw_packet()? else { return Some(Err(())) };
                if record.data.is_empty() && record.ts_sec == 0 {
                    // A power cut can leave any number of zeros at the end of a file.
                    return Some(Err(()));
                }
                let tick_ns = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
                self.last_time = Stamp(i64::from(record.ts_sec) * NS_PER_S + i64::from(record.ts_frac) * tick_ns);
                (Some(header.datalink), record.data)
            }
            Reader::PcapNg(reader) => {
                let Ok((block, state)) = reader.next_block()? else { return Some(Err(())) };
                let (interface, frame) = match block {
                    Block::EnhancedPacket(record) => {
                        self.last_time = Stamp(record.timestamp.as_nanos().min(LATEST_NS.into()) as i64);
                        (record.interface_id as usize, record.data)
                    }
                    Block::SimplePacket(record) => (0, record.data),
                    _ => return Some(Ok(None)),
                };
                (state.interfaces().get(interface).map(|interface| interface.linktype), frame)
            }
        };
        let packet = link.and_then(|link| unwrap_frame(link, &frame, self.last_time));
        self.skipped += u64::from(packet.is_none());
        Some(Ok(packet))
    }
}

impl Iterator for Capture {
    type Item = Packet;

    fn next(&mut self) -> Option<Packet> {
        while !self.is_cut_short {
            match self.next_record()? {
                Ok(None) => {}
                Ok(packet) => return packet,
                Err(()) => self.is_cut_short = true,
            }
        }
        None
    }
}

/// The lax parser is needed: some Velodynes state a wrong IP length in their position packets.
fn unwrap_frame(link: DataLink, frame: &[u8], time: Stamp) -> Option<Packet> {
    let after_type = |type_at: usize, payload_at: usize| {
        let ether_type = EtherType(u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?));
        Some(LaxSlicedPacket::from_ether_type(ether_type, frame.get(payload_at..)?))
    };
    // Each kind of link has its own header, with the type of what follows at some place in it.
    let sliced = match link {
        DataLink::ETHERNET => after_type(12, 14)?,
        DataLink::LINUX_SLL => after_type(14, 16)?,
        DataLink::LINUX_SLL2 => after_type(0, 20)?,
        DataLink::NULL | DataLink::LOOP => LaxSlicedPacket::from_ip(frame.get(4..)?).ok()?,
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => LaxSlicedPacket::from_ip(frame).ok()?,
        _ => return None,
    };
    let host: IpAddr = match sliced.net? {
        LaxNetSlice::Ipv4(ip) => ip.header().source_addr().into(),
        LaxNetSlice::Ipv6(ip) => ip.header().source_addr().into(),
        _ => return None,
    };
    let (port, destination_port, tcp_sequence, payload) = match sliced.transport? {
        TransportSlice::Udp(udp) => (udp.source_port(), udp.destination_port(), None, udp.payload()),
        TransportSlice::Tcp(tcp) => {
            (tcp.source_port(), tcp.destination_port(), Some(tcp.sequence_number()), tcp.payload())
        }
        _ => return None,
    };
    let source = SocketAddr::new(host, port);
    (!payload.is_empty()).then(|| Packet { time, source, destination_port, tcp_sequence, payload: payload.to_vec() })
}

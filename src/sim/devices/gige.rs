//! A GigE Vision colour camera with an ideal lens, which streams 8-bit Bayer images once it is set up and started.

use std::collections::{BTreeMap, VecDeque};

use super::line::Every;
use super::{Channel, Emulator, Placement};
use crate::camera::{Intrinsics, Lens, mount_from_optical};
use crate::sensors::camera::Optics;

const SIZE: [usize; 2] = [320, 240];
const PERIOD_S: f64 = 0.2;
const TICK_HZ: u32 = 125_000_000;
/// Its clock at the scene's time 0.
const UPTIME_S: f64 = 50.0;
/// It lets go of a host that is silent for longer.
const PATIENCE_S: f64 = 3.0;

const READ_REGISTER: u16 = 0x80;
const WRITE_REGISTER: u16 = 0x82;
const READ_MEMORY: u16 = 0x84;
const PRIVILEGE: u32 = 0x0A00;
const STREAM_PORT: u32 = 0x0D00;
const PACKET_SIZE: u32 = 0x0D04;
const STREAM_ADDRESS: u32 = 0x0D18;
const ACQUIRING: u32 = 0x0002_0030;
const NOT_IMPLEMENTED: u16 = 0x8001;
const ACCESS_DENIED: u16 = 0x8006;
const INVALID_ADDRESS: u16 = 0x8003;

const DESCRIPTION: &str = r#"<RegisterDescription ModelName="Emulated">
<Enumeration Name="TriggerSelector"><EnumEntry Name="AcquisitionStart"><Value>7</Value></EnumEntry></Enumeration>
<Command Name="AcquisitionStart"><pValue>Acquiring</pValue><CommandValue>1</CommandValue></Command>
<Command Name="AcquisitionStop"><pValue>Acquiring</pValue><CommandValue>0</CommandValue></Command>
<Integer Name="Acquiring"><pValue>AcquiringRegister</pValue></Integer>
<IntReg Name="AcquiringRegister"><Address>0x30</Address><pAddress>Base</pAddress><Length>4</Length>
<Endianess>BigEndian</Endianess></IntReg>
<Integer Name="Base"><Value>0x20000</Value></Integer>
</RegisterDescription>"#;

pub struct Camera {
    placement: Placement,
    intrinsics: Intrinsics,
    /// By first address.
    memory: BTreeMap<u32, Vec<u8>>,
    registers: BTreeMap<u32, u32>,
    answers: VecDeque<Vec<u8>>,
    heard_s: f64,
    frames: Every,
    block: u16,
    complaints: Vec<String>,
}

impl Camera {
    pub fn new(placement: Placement, optics: &Optics) -> Self {
        // The start of a zip archive with one deflated file, which has no name.
        let mut archive = b"PK\x03\x04\x14\0\0\0\x08\0".to_vec();
        archive.resize(30, 0);
        archive.extend(miniz_oxide::deflate::compress_to_vec(DESCRIPTION.as_bytes(), 1));
        let url = format!("Local:emulated.zip;100000;{:X}", archive.len());
        Self {
            placement,
            intrinsics: Intrinsics::ideal(Lens::Pinhole, SIZE[0], SIZE[1], optics.focal_px(SIZE[0])),
            memory: [(0x0200, url.into()), (0x093C, u64::from(TICK_HZ).to_be_bytes().into()), (0x10_0000, archive)]
                .into(),
            registers: [PRIVILEGE, STREAM_PORT, PACKET_SIZE, STREAM_ADDRESS, ACQUIRING]
                .map(|address| (address, 0))
                .into(),
            answers: VecDeque::new(),
            heard_s: 0.0,
            frames: Every::NEVER,
            block: 0,
            complaints: Vec::new(),
        }
    }

    fn obey(&mut self, command: u16, address: u32, value: u32, t_s: f64) -> Result<Vec<u8>, u16> {
        match command {
            READ_REGISTER => Ok(self.registers.get(&address).ok_or(INVALID_ADDRESS)?.to_be_bytes().into()),
            WRITE_REGISTER if address != PRIVILEGE && self.registers[&PRIVILEGE] == 0 => Err(ACCESS_DENIED),
            WRITE_REGISTER => {
                *self.registers.get_mut(&address).ok_or(INVALID_ADDRESS)? = value;
                let is_ready = self.registers.values().all(|&value| value != 0) && self.registers[&PACKET_SIZE] >= 576;
                self.frames = if is_ready { Every::after(t_s, PERIOD_S) } else { Every::NEVER };
                Ok(vec![0, 0, 0, 1])
            }
            READ_MEMORY if (address | value).is_multiple_of(4) && value <= 536 => {
                let (start, bytes) = self.memory.range(..=address).next_back().ok_or(INVALID_ADDRESS)?;
                let read = bytes.iter().copied().skip((address - start) as usize).chain(std::iter::repeat(0));
                Ok(address.to_be_bytes().into_iter().chain(read.take(value as usize)).collect())
            }
            _ => Err(NOT_IMPLEMENTED),
        }
    }

    /// With red first. The exposure wanders, as an automatic one does, and the last bit is noisy.
    fn expose(&mut self, t_s: f64) -> Vec<u8> {
        let t_s = self.placement.sensed_s(t_s);
        let (pose, world) = (self.placement.world_from_sensor(t_s) * mount_from_optical(), &self.placement.scene.world);
        let (gain, [width, height]) = (1.0 + 0.1 * t_s.sin(), SIZE);
        let image = world.photograph(&self.intrinsics, &pose, t_s);
        let random = &mut self.placement.noise.0;
        let filtered = |at: usize| (f64::from(image.pixels[at][at % 2 + at / width % 2]) * gain + random.f64()) as u8;
        (0..width * height).map(filtered).collect()
    }
}

impl Emulator for Camera {
    fn due_s(&self) -> f64 {
        if self.answers.is_empty() { self.frames.next_s } else { self.heard_s }
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        if let Some(answer) = self.answers.pop_front() {
            return send(Channel::Main, &answer);
        }
        let t_s = self.frames.take();
        if t_s - self.heard_s > PATIENCE_S {
            self.registers.values_mut().for_each(|value| *value = 0);
            self.frames = Every::NEVER;
            return;
        }
        self.block = self.block % u16::MAX + 1;
        let ticks = ((self.placement.clock_s(t_s) + UPTIME_S) * f64::from(TICK_HZ)) as u64;
        let leader = [1, (ticks >> 32) as u32, ticks as u32, 0x0108_0009, SIZE[0] as u32, SIZE[1] as u32, 0, 0, 0];
        let (leader, trailer) = (leader.map(u32::to_be_bytes), [1, SIZE[1] as u32].map(u32::to_be_bytes));
        let image = self.expose(t_s);
        // The size counts the IP, UDP and GVSP headers.
        let payloads = image.chunks(self.registers[&PACKET_SIZE] as usize - 36).map(|bytes| (3, bytes));
        let packets = [(1, leader.as_flattened())].into_iter().chain(payloads).chain([(2, trailer.as_flattened())]);
        for (id, (kind, body)) in (0u32..).zip(packets) {
            send(
                Channel::Main,
                &[&u32::from(self.block).to_be_bytes(), &(kind << 24 | id).to_be_bytes(), body].concat(),
            );
        }
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        let word = |index: usize| bytes.as_chunks().0.get(index).map_or(0, |&word| u32::from_be_bytes(word));
        if word(0) >> 16 != 0x4201 || (word(1) >> 16) as usize + 8 != bytes.len() || word(1) as u16 == 0 {
            return self.complaints.push("a datagram is not one GVCP command".into());
        }
        self.heard_s = t_s;
        let (status, body) = match self.obey(word(0) as u16, word(2), word(3), t_s) {
            Ok(body) => (0, body),
            Err(status) => (status, Vec::new()),
        };
        self.complaints.extend((status != 0).then(|| format!("a command for {:#X} is refused", word(2))));
        let header =
            [status, (word(0) as u16).wrapping_add(1), body.len() as u16, word(1) as u16].map(u16::to_be_bytes);
        self.answers.push_back([header.as_flattened(), &body].concat());
    }

    fn take_complaints(&mut self) -> Vec<String> {
        std::mem::take(&mut self.complaints)
    }
}

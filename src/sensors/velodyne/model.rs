//! The geometry and timing of each Velodyne model, and the layout of their packets.

pub const DATA_PACKET_BYTES: usize = 1206;
pub const POSITION_PACKET_BYTES: usize = 512;
pub const BLOCKS: usize = 12;
pub const BLOCK_BYTES: usize = 100;
pub const BLOCK_MARKER: [u8; 2] = [0xFF, 0xEE];
pub const CHANNELS: usize = 32;
/// Places in a data packet.
pub const TIME_AT: usize = 1200;
pub const RETURN_MODE_AT: usize = 1204;
pub const PRODUCT_AT: usize = 1205;
/// Places in a position packet.
pub const POSITION_TIME_AT: usize = 198;
pub const THERMAL_STATUS_AT: usize = 203;
pub const SENTENCE_AT: usize = 206;
/// Return modes.
pub const STRONGEST_RETURN: u8 = 0x37;
pub const DUAL_RETURN: u8 = 0x39;
/// Azimuths are in hundredths of a degree, clockwise seen from above.
pub const FULL_TURN: u32 = 36_000;
pub const HOUR_US: i64 = 3_600_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    Vlp16,
    Hdl32e,
    Vlp32c,
}

/// One channel of a block.
#[derive(Clone, Copy, Debug, Default)]
pub struct Beam {
    pub elevation_rad: f64,
    pub azimuth_offset_rad: f64,
    pub delay_s: f64,
    /// How far above the sensor's origin the beam starts.
    pub origin_z_m: f64,
    pub ring: u8,
}

const VLP32C_ELEVATION_DEG: [f64; CHANNELS] = [
    -25.0, -1.0, -1.667, -15.639, -11.31, 0.0, -0.667, -8.843, -7.254, 0.333, -0.333, -6.148, -5.333, 1.333, 0.667,
    -4.0, -4.667, 1.667, 1.0, -3.667, -3.333, 3.333, 2.333, -2.667, -3.0, 7.0, 4.667, -2.333, -2.0, 15.0, 10.333,
    -1.333,
];
/// In steps of 1.4°.
const VLP32C_AZIMUTH_STEPS: [i8; CHANNELS] =
    [1, -3, 1, -1, 1, -1, 3, -1, 1, -3, 1, -1, 3, -1, 3, -1, 1, -3, 1, -3, 3, -1, 1, -1, 1, -1, 1, -3, 3, -1, 1, -1];

impl Model {
    pub const ALL: [Self; 3] = [Self::Vlp16, Self::Hdl32e, Self::Vlp32c];

    pub fn product_byte(self) -> u8 {
        match self {
            Self::Vlp16 => 0x22,
            Self::Hdl32e => 0x21,
            Self::Vlp32c => 0x28,
        }
    }

    pub fn range_unit_m(self) -> f32 {
        if self == Self::Vlp32c { 0.004 } else { 0.002 }
    }

    pub fn block_period_s(self) -> f64 {
        match self {
            Self::Vlp16 => 110.592e-6,
            Self::Hdl32e => 46.08e-6,
            Self::Vlp32c => 55.296e-6,
        }
    }

    pub fn beams(self) -> [Beam; CHANNELS] {
        let lasers = if self == Self::Vlp16 { 16 } else { CHANNELS };
        std::array::from_fn(|channel| {
            let (delay_us, lever_m, offset_deg) = match self {
                Self::Vlp16 => (55.296 * (channel / 16) as f64 + 2.304 * (channel % 16) as f64, 0.0419, 0.0),
                Self::Hdl32e => (1.152 * channel as f64, 0.029, 0.0),
                Self::Vlp32c => (2.304 * (channel / 2) as f64, 0.0424, 1.4 * f64::from(VLP32C_AZIMUTH_STEPS[channel])),
            };
            let elevation_deg = self.elevation_deg(channel % lasers);
            Beam {
                elevation_rad: elevation_deg.to_radians(),
                azimuth_offset_rad: offset_deg.to_radians(),
                delay_s: delay_us * 1e-6,
                origin_z_m: -lever_m * elevation_deg.to_radians().tan(),
                ring: (0..lasers).filter(|&other| self.elevation_deg(other) < elevation_deg).count() as u8,
            }
        })
    }

    fn elevation_deg(self, laser: usize) -> f64 {
        let is_odd = laser % 2 == 1;
        match self {
            Self::Vlp16 => laser as f64 - if is_odd { 0.0 } else { 15.0 },
            Self::Hdl32e => {
                let thirds = 4.0 * (laser / 2) as f64 - if is_odd { 28.0 } else { 92.0 };
                (thirds / 3.0 * 100.0).round() / 100.0
            }
            Self::Vlp32c => VLP32C_ELEVATION_DEG[laser],
        }
    }
}

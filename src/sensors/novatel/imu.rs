//! The IMUs of a SPAN system, and what their raw counts are worth.

use crate::setting::choice;

choice! {
    /// The IMUs whose raw counts can be scaled.
    pub enum Imu {
        Stim300 = "stim300",
        Adis16488 = "adis16488",
        Ln200 = "ln200",
        Hg1900 = "hg1900",
        Hg4930 = "hg4930",
        Isa100c = "isa100c",
        Kvh1750 = "kvh1750",
    }
}

impl Imu {
    /// By the type that an extended raw log states.
    pub fn stated(code: u8) -> Option<Self> {
        Some(match code {
            5 | 11 | 20 | 27 | 28 => Self::Hg1900,
            8 => Self::Ln200,
            26 | 52 => Self::Isa100c,
            31 => Self::Adis16488,
            32 | 56 => Self::Stim300,
            16 | 33 => Self::Kvh1750,
            58 | 68 | 69 => Self::Hg4930,
            _ => return None,
        })
    }

    /// One count in radians, and in metres a second.
    pub fn scales(self) -> [f64; 2] {
        let half = |times| 0.5f64.powi(times);
        match self {
            Self::Stim300 => [half(21).to_radians(), half(22)],
            Self::Adis16488 => [(720.0 * half(31)).to_radians(), 200.0 * half(31)],
            Self::Ln200 => [half(19), half(14)],
            Self::Hg1900 => [half(33), 0.3048 * half(27)],
            Self::Hg4930 => [half(33), half(29)],
            Self::Isa100c => [1e-9, 2e-8],
            Self::Kvh1750 => [0.1 / (3600.0 * 256.0), 0.05 * half(15)],
        }
    }
}

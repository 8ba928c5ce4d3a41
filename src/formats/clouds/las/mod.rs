//! LAS 1.0 to 1.4, with point formats 0 to 10, plain or compressed. Version 1.4 is written.

mod read;
mod write;

pub use read::scan;
pub use write::write;

const HEADER_BYTES: usize = 375;

/// Where the fields of the header start.
mod place {
    pub const GLOBAL_ENCODING: usize = 6;
    pub const VERSION: usize = 24;
    pub const SYSTEM: usize = 26;
    pub const SOFTWARE: usize = 58;
    pub const HEADER_BYTES: usize = 94;
    pub const POINTS_START: usize = 96;
    pub const EXTRAS: usize = 100;
    pub const FORMAT: usize = 104;
    pub const RECORD_BYTES: usize = 105;
    pub const OLD_COUNT: usize = 107;
    pub const STEPS: usize = 131;
    pub const OFFSETS: usize = 155;
    pub const BOUNDS: usize = 179;
    pub const LATE_EXTRAS_START: usize = 235;
    pub const LATE_EXTRAS: usize = 243;
    pub const COUNT: usize = 247;
}

/// For each point format, the least size of a record and where its colour is.
const FORMATS: [(usize, Option<usize>); 11] = [
    (20, None),
    (28, None),
    (26, Some(20)),
    (34, Some(28)),
    (57, None),
    (63, Some(28)),
    (30, None),
    (36, Some(30)),
    (38, Some(30)),
    (59, None),
    (67, Some(30)),
];
const PROJECTION: &str = "LASF_Projection";
const WKT_RECORD: u16 = 2112;
const GEOTIFF_KEYS_RECORD: u16 = 34735;
/// The GeoTIFF keys that name a projected and a geographic system.
const EPSG_KEYS: [u16; 2] = [3072, 2048];
const USER_DEFINED: u16 = 32767;

/// What a file's coordinates mean, as its projection records by number. Empty if it does not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoordinateSystem(Vec<(u16, Vec<u8>)>);

impl CoordinateSystem {
    /// From OGC well-known text.
    pub fn from_wkt(text: &str) -> Self {
        Self(vec![(WKT_RECORD, text.trim().bytes().chain([0]).collect())])
    }

    fn record(&self, wanted: u16) -> Option<&[u8]> {
        self.0.iter().find(|(number, _)| *number == wanted).map(|(_, bytes)| bytes.as_slice())
    }

    /// Its well-known text, or else its EPSG code.
    pub fn describe(&self) -> Option<String> {
        if let Some(text) = self.record(WKT_RECORD) {
            return Some(String::from_utf8_lossy(text).trim_end_matches('\0').into());
        }
        let keys = self.record(GEOTIFF_KEYS_RECORD)?.as_chunks::<8>().0;
        let value = |wanted| keys.iter().find(|key| u16_at(*key, 0) == wanted).map(|key| u16_at(key, 6));
        let code = EPSG_KEYS.into_iter().find_map(value).filter(|&code| code != USER_DEFINED);
        Some(code.map_or("GeoTIFF keys".into(), |code| format!("EPSG:{code}")))
    }
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

fn u16_at(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes(at(bytes, offset))
}

//! Cameras. GigE Vision has a protocol of its own; V4L2 devices and folders hand over whole frames, in pieces.

pub mod gige;
pub mod pieces;

use self::pieces::Assembler;
use super::{Device, Family, describe};
use crate::setting::settings;

/// The largest frame that is taken.
pub const MOST_FRAME_BYTES: usize = 128 << 20;

settings! {
    /// What every camera has.
    pub struct Optics {
        /// The file of its intrinsics: TOML from `calibrate camera`, or YAML from ROS or OpenCV.
        intrinsics: String = String::new();
        /// Without that file, the lens is taken to be free of distortion, and this wide from side to side.
        fov_deg: f64 = 90.0, range(5, 160);
    }
}

settings! {
    /// A camera that Linux has a driver for.
    pub struct VideoSettings {
        /// Its lens.
        optics: Optics = Optics::default();
        /// The width and height to ask for. Those that the device has already if left out.
        size: Option<[u32; 2]> = None, range(16, 16_384);
    }
}

settings! {
    /// A folder that another program saves images into.
    pub struct FolderSettings {
        /// Its lens.
        optics: Optics = Optics::default();
    }
}

pub const V4L2: Device = Device {
    kind: "v4l2",
    family: Family::Camera,
    link: "/dev/video0",
    side_port: None,
    baud: 0,
    silence_s: 3.0,
    settings: describe::<VideoSettings>,
    build: |_| Ok(Box::new(Assembler::default())),
};

pub const FOLDER: Device =
    Device { kind: "image-folder", link: "./images", silence_s: 10.0, settings: describe::<FolderSettings>, ..V4L2 };

impl Optics {
    /// From the `device` section of any camera.
    pub fn of(section: &toml::Table) -> Self {
        section.get("optics").and_then(|optics| optics.clone().try_into().ok()).unwrap_or_default()
    }

    /// Of the ideal lens, for images of that width.
    pub fn focal_px(&self, width: usize) -> f64 {
        width as f64 / 2.0 / (self.fov_deg.to_radians() / 2.0).tan()
    }
}

/// The Unix time in nanoseconds that ends a file's stem: seconds with any decimals, or whole milli-, micro- or
/// nanoseconds. A frame's number is too short to be taken for one.
pub fn time_in_name(stem: &str) -> Option<i64> {
    let number = stem.rsplit(|letter: char| !letter.is_ascii_digit() && letter != '.').next()?.trim_start_matches('.');
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    let is_time = [10, 13, 16, 19].contains(&whole.len()) && !whole.starts_with('0');
    format!("{:0<19.19}", format!("{whole}{decimals}")).parse().ok().filter(|_| is_time)
}

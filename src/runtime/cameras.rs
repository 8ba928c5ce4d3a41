//! Turns what a camera gives into what the painter takes.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};

use crate::camera::{Intrinsics, Lens, mount_from_optical};
use crate::config::Sensor;
use crate::formats::{decode_image, read_intrinsics};
use crate::geometry::{Image, Picture, PixelFormat, Pose};
use crate::sensors::camera::Optics;

#[derive(Clone)]
pub struct Camera {
    pub body_from_optical: Pose,
    optics: Optics,
    calibrated: Option<Intrinsics>,
}

impl Camera {
    pub fn new(body_from_optical: Pose, intrinsics: Intrinsics) -> Self {
        Self { body_from_optical, optics: Optics::default(), calibrated: Some(intrinsics) }
    }

    /// Reads its intrinsics.
    pub fn of(sensor: Sensor) -> Result<Self> {
        let optics = Optics::of(&sensor.settings.device);
        let file = Some(Path::new(&optics.intrinsics)).filter(|_| !optics.intrinsics.is_empty());
        let calibrated = file.map(read_intrinsics).transpose()?;
        Ok(Self {
            body_from_optical: sensor.settings.mount.body_from_sensor() * mount_from_optical(),
            optics,
            calibrated,
        })
    }

    /// The picture, decoded if it has to be, with the intrinsics for its size.
    pub fn develop(&self, mut picture: Arc<Picture>) -> Result<(Arc<Picture>, Intrinsics)> {
        if picture.format == PixelFormat::File {
            let mut image = Image::default();
            decode_image(&picture.bytes, &mut image)?;
            picture = Arc::new(image.into());
        }
        let Picture { width, height, .. } = *picture;
        let ideal = Intrinsics::ideal(Lens::Pinhole, width, height, self.optics.focal_px(width));
        let intrinsics = self.calibrated.unwrap_or(ideal).resized(width, height).map_err(|cause| anyhow!(cause))?;
        Ok((picture, intrinsics))
    }
}

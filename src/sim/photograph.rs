//! What a camera sees of the world.

use super::{Surface, World};
use crate::camera::{Intrinsics, Pixel};
use crate::geometry::{Image, Pose, Rgb};

const SKY: Rgb = [150, 190, 220];
/// Things take these in turn.
const PAINTS: [Rgb; 5] = [[200, 50, 40], [215, 190, 60], [50, 90, 200], [205, 200, 190], [150, 70, 170]];

impl World {
    /// Of the solid at that place in the list.
    pub fn colour_of(&self, solid: usize) -> Rgb {
        match self.solids[solid].surface {
            Surface::Road => [90, 90, 95],
            Surface::Sidewalk => [80, 150, 70],
            Surface::Hole => [70, 50, 30],
            Surface::Thing => PAINTS[solid % PAINTS.len()],
        }
    }

    pub fn photograph(&self, camera: &Intrinsics, world_from_optical: &Pose, t_s: f64) -> Image {
        let pixel = |at: usize| {
            let ray = camera.ray(&Pixel::new((at % camera.width) as f64, (at / camera.width) as f64))?;
            self.cast(&world_from_optical.translation.vector, &(world_from_optical.rotation * ray), 200.0, t_s)
        };
        let pixels = (0..camera.width * camera.height).map(|at| pixel(at).map_or(SKY, |hit| self.colour_of(hit.solid)));
        Image { width: camera.width, height: camera.height, pixels: pixels.collect() }
    }
}

//! Gives the points of sweeps their colours, from the pictures taken nearest in time.

mod exposure;
mod spots;
mod view;

use std::sync::Arc;

use self::exposure::Exposure;
use self::view::{Sample, View};
use super::Intrinsics;
use crate::cloud::Sweep;
use crate::geometry::{Picture, Pose, Rgb, Stamp};
use crate::protocol::Frame;
use crate::setting::settings;

/// Things move, so a picture counts for less as it ages: for half when it is this far from the sweep.
const HALF_WEIGHT_S: f64 = 0.1;

settings! {
    /// The `cloud` messages: a thinned copy of each sweep, coloured by the cameras.
    pub struct ColourSettings {
        /// Whether they are sent. If left out, they are when there is a camera.
        enabled: Option<bool> = None;
        /// The most clouds a second from each LiDAR.
        rate_hz: f64 = 5.0, range(0.1, 50), live;
        /// One point is sent from each cube of this size.
        voxel_m: f64 = 0.15, range(0.01, 5), live;
        /// The most points in a cloud. More are thinned evenly.
        most_points: usize = 10_000, range(100, 100_000);
        /// A picture colours the sweeps that are within this long of it.
        reach_s: f64 = 1.0, range(0.01, 5), live;
    }
}

/// A picture, and where it was taken from.
#[derive(Clone)]
pub struct Shot {
    /// Tells cameras apart.
    pub camera: usize,
    pub time: Stamp,
    pub intrinsics: Intrinsics,
    /// It colours only sweeps in the same frame.
    pub frame: Frame,
    pub frame_from_optical: Pose,
    pub picture: Arc<Picture>,
}

/// Colours being blended.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tint {
    pub weighted: [f32; 3],
    pub weight: f32,
}

impl Tint {
    #[inline]
    pub fn add(&mut self, [red, green, blue]: [f32; 3], weight: f32) {
        let [r, g, b] = self.weighted;
        *self = Self { weighted: [r + red, g + green, b + blue], weight: self.weight + weight };
    }

    /// All zeros if no camera saw it, and never otherwise.
    pub fn colour(&self) -> Rgb {
        if self.weight > 0.0 { self.weighted.map(|sum| ((sum / self.weight + 0.5) as u8).max(1)) } else { [0; 3] }
    }
}

pub struct Painter {
    views: Vec<View>,
    exposure: Exposure,
    samples: Vec<Sample>,
}

impl Painter {
    /// How many pictures of each camera are blended.
    pub const VIEWS: usize = 3;

    /// To even out exposure, it remembers the brightness of this many `places`.
    pub fn new(places: usize) -> Self {
        Self { views: Vec::new(), exposure: Exposure::new(places), samples: Vec::new() }
    }

    /// Takes the place of that camera's oldest.
    pub fn add(&mut self, shot: Shot) {
        let own = self.views.iter_mut().filter(|view| view.shot.camera == shot.camera);
        let (count, oldest) = own.fold((0, None::<&mut View>), |(count, oldest), view| {
            (count + 1, Some(oldest.filter(|oldest| oldest.shot.time <= view.shot.time).unwrap_or(view)))
        });
        match oldest.filter(|_| count >= Self::VIEWS) {
            Some(view) => view.replace(shot),
            None => self.views.push(View::new(shot)),
        }
    }

    pub fn has_picture_after(&self, camera: usize, time: Stamp) -> bool {
        self.views.iter().any(|view| view.shot.camera == camera && view.shot.time > time)
    }

    /// Lets go of the pictures, and keeps what it knows of the exposure.
    pub fn forget_pictures(&mut self) {
        self.views.clear();
    }

    /// Gives each point of the sweep a tint, from the pictures within `reach_s` of it.
    pub fn paint(&mut self, sweep: &Sweep, reach_s: f64, tints: &mut Vec<Tint>) {
        tints.clear();
        tints.resize(sweep.points.len(), Tint::default());
        for view in self.views.iter_mut().filter(|view| view.shot.frame == sweep.frame) {
            let apart_s = view.shot.time.since(sweep.end).max(sweep.start.since(view.shot.time)).max(0.0);
            if apart_s > reach_s {
                continue;
            }
            view.sample(sweep, &mut self.samples);
            let gain = view.gain.or_else(|| self.exposure.gain(sweep, &self.samples));
            view.gain = gain;
            let gain = gain.unwrap_or(1.0);
            self.exposure.remember(sweep, &self.samples, gain);

            let freshness = (HALF_WEIGHT_S / (HALF_WEIGHT_S + apart_s)) as f32;
            for &Sample { point, colour: [red, green, blue], weight, .. } in &self.samples {
                let (weight, lit) = (weight * freshness, |value: u8| (f32::from(value) * gain).min(255.0));
                tints[point].add([lit(red) * weight, lit(green) * weight, lit(blue) * weight], weight);
            }
        }
    }
}

//! How far one sweep's beams went in each direction, which tells whether a place was free at that time.

use std::ops::Range;

use crate::cloud::Sweep;
use crate::geometry::{Affine, Pose, Simd, Vec3, small_integer, turn_fraction, vectorised};

/// Columns are about 0.35° of azimuth. Rows are equal steps in the sine of the elevation, which is 0.45° at the horizon.
const COLUMNS: usize = 1024;
const ROWS: usize = 256;
/// The widest gap between two beams that is bridged, which is a little over the 2° of a 16-beam LiDAR.
const GAP_ROWS: usize = 6;
/// A LiDAR whose returns span no more rows than this, about 4°, scans a plane or a few close layers.
const PLANAR_ROWS: usize = 10;
/// Ranges are in centimetres, and these two values are reserved.
const NO_BEAM: u16 = 0;
const NO_RETURN: u16 = u16::MAX;
/// A beam must end this far beyond a place to show it free. The margin covers the noise of the ranges and of the pose.
const MARGIN_M: f32 = 0.15;
const MARGIN_PER_M: f32 = 0.005;
const CHUNK: usize = 256;

/// What a sweep saw of one place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Visibility {
    /// The beams on all sides of it ended beyond it.
    Free,
    /// Nothing returned from its direction, as from the sky or from a black surface.
    NoReturn,
    /// A beam ended there.
    Occupied,
    /// A beam ended before it.
    Occluded,
    /// No beam points that way.
    #[default]
    OutOfView,
}

impl Visibility {
    pub fn is_empty(self) -> bool {
        matches!(self, Self::Free | Self::NoReturn)
    }
}

pub struct RangeImage {
    /// The shortest range among the beams that surround each direction, row by row.
    ranges_cm: Vec<u16>,
    /// The rows that hold returns of this sweep or of an earlier one, which stand for the LiDAR's field of view.
    rows: Range<usize>,
    sensor_from_odom: Pose,
}

/// A range image, for places that are measured from one origin.
pub struct Lookup<'a> {
    image: &'a RangeImage,
    sensor_from_points: Affine,
}

/// Makes range images, and holds the memory that this takes.
pub struct Projector {
    returns_cm: Vec<u16>,
    widened_cm: Vec<u16>,
    /// A LiDAR in the air may have nothing under it, so its empty directions are not taken to be blind.
    is_airborne: bool,
    simd: Simd,
}

/// The pixel and the range of a place in the sensor's frame. The pixel is inside the image whatever the place.
#[inline(always)]
fn project([x, y, z]: [f32; 3]) -> (u32, f32) {
    let range_m = (x * x + y * y + z * z).sqrt();
    let row = small_integer(z / range_m * (ROWS / 2 - 1) as f32).wrapping_add(ROWS as i32 / 2);
    let column = small_integer(turn_fraction(x, y) * COLUMNS as f32);
    ((row as u32 % ROWS as u32) * COLUMNS as u32 + column as u32 % COLUMNS as u32, range_m)
}

impl Default for RangeImage {
    fn default() -> Self {
        Self { ranges_cm: vec![NO_BEAM; ROWS * COLUMNS], rows: 0..0, sensor_from_odom: Pose::identity() }
    }
}

impl RangeImage {
    pub fn rows(&self) -> Range<usize> {
        self.rows.clone()
    }

    pub fn is_planar(&self) -> bool {
        self.rows.len() <= PLANAR_ROWS
    }

    /// A later sweep has shown that the LiDAR also has beams in these rows. In this sweep they met nothing.
    pub fn add_empty_rows(&mut self, rows: Range<usize>) {
        for row in rows.clone().filter(|row| !self.rows.contains(row)) {
            self.ranges_cm[row * COLUMNS..][..COLUMNS].fill(NO_RETURN);
        }
        self.rows = rows;
    }

    pub fn lookup(&self, origin_m: &Vec3) -> Lookup<'_> {
        Lookup { image: self, sensor_from_points: Affine::new(&(self.sensor_from_odom * Pose::from(*origin_m))) }
    }
}

impl Lookup<'_> {
    pub fn at(&self, place_m: [f32; 3]) -> Visibility {
        let (pixel, range_m) = project(self.sensor_from_points.apply(place_m));
        self.judge(pixel, range_m)
    }

    /// Replaces `found` with what was seen of each of many places.
    pub fn at_each(&self, places_m: [&[f32]; 3], found: &mut Vec<Visibility>) {
        found.clear();
        vectorised!(
            Simd::detect(),
            project_each(
                places_m,
                self.sensor_from_points,
                #[inline(always)]
                |pixels, ranges_m| {
                    found.extend(pixels.iter().zip(ranges_m).map(|(&pixel, &range_m)| self.judge(pixel, range_m)));
                }
            )
        );
    }

    #[inline(always)]
    fn judge(&self, pixel: u32, range_m: f32) -> Visibility {
        let beam_cm = self.image.ranges_cm[pixel as usize];
        let (beyond_m, margin_m) = (f32::from(beam_cm) * 0.01 - range_m, MARGIN_M + MARGIN_PER_M * range_m);
        match beam_cm {
            _ if !self.image.rows.contains(&(pixel as usize / COLUMNS)) => Visibility::OutOfView,
            NO_BEAM => Visibility::OutOfView,
            NO_RETURN => Visibility::NoReturn,
            _ if beyond_m > margin_m => Visibility::Free,
            _ if beyond_m > -2.0 * margin_m => Visibility::Occupied,
            _ => Visibility::Occluded,
        }
    }
}

/// Projects places a chunk at a time, so that the arithmetic is vectorised although what `take` does is not.
#[inline(always)]
fn project_each([x, y, z]: [&[f32]; 3], sensor_from_points: Affine, mut take: impl FnMut(&[u32], &[f32])) {
    let (mut pixels, mut ranges_m) = ([0; CHUNK], [0.0; CHUNK]);
    for ((x, y), z) in x.chunks(CHUNK).zip(y.chunks(CHUNK)).zip(z.chunks(CHUNK)) {
        for ((pixel, range_m), ((&x, &y), &z)) in pixels.iter_mut().zip(&mut ranges_m).zip(x.iter().zip(y).zip(z)) {
            (*pixel, *range_m) = project(sensor_from_points.apply([x, y, z]));
        }
        take(&pixels[..x.len()], &ranges_m[..x.len()]);
    }
}

impl Projector {
    pub fn new(is_airborne: bool) -> Self {
        let [returns_cm, widened_cm] = [(); 2].map(|()| vec![NO_RETURN; ROWS * COLUMNS]);
        Self { returns_cm, widened_cm, is_airborne, simd: Simd::detect() }
    }

    /// `known_rows` are those of the same LiDAR's last image.
    pub fn project(&mut self, sweep: &Sweep, known_rows: Range<usize>, image: &mut RangeImage) {
        // All beams are taken to start from where the sensor was half way through the sweep.
        let half_way = Pose::from(sweep.velocity_mps * (sweep.start.since(sweep.end) / 2.0));
        image.sensor_from_odom = (half_way * sweep.frame_from_sensor).inverse();
        let sensor_from_points = image.lookup(&sweep.origin_m).sensor_from_points;
        vectorised!(self.simd, {
            self.keep_nearest([&sweep.points.x, &sweep.points.y, &sweep.points.z], sensor_from_points);
            image.rows = self.rows_in_view(known_rows);
            self.widen(image.rows());
            self.bracket(image);
        });
    }

    #[inline(always)]
    fn keep_nearest(&mut self, points_m: [&[f32]; 3], sensor_from_points: Affine) {
        let returns_cm = &mut self.returns_cm[..ROWS * COLUMNS];
        project_each(
            points_m,
            sensor_from_points,
            #[inline(always)]
            |pixels, ranges_m| {
                let mut ranges_cm = [0; CHUNK];
                for (range_cm, &range_m) in ranges_cm.iter_mut().zip(ranges_m) {
                    let is_valid = range_m > 0.01 && range_m < 650.0;
                    *range_cm = if is_valid { small_integer(range_m * 100.0) as u16 } else { NO_RETURN };
                }
                for (&pixel, range_cm) in pixels.iter().zip(ranges_cm) {
                    let nearest_cm = &mut returns_cm[pixel as usize % (ROWS * COLUMNS)];
                    *nearest_cm = range_cm.min(*nearest_cm);
                }
            },
        );
    }

    #[inline(always)]
    fn rows_in_view(&self, mut rows: Range<usize>) -> Range<usize> {
        for (row, returns_cm) in self.returns_cm.chunks_exact(COLUMNS).enumerate() {
            if !rows.contains(&row) && returns_cm.iter().fold(NO_RETURN, |least, &cm| least.min(cm)) != NO_RETURN {
                rows = if rows.is_empty() { row..row + 1 } else { rows.start.min(row)..rows.end.max(row + 1) };
            }
        }
        rows
    }

    /// Gives each pixel the shortest range of itself and its two neighbours in the row, and empties the returns.
    #[inline(always)]
    fn widen(&mut self, rows: Range<usize>) {
        for row in rows {
            let returns_cm = &mut self.returns_cm[row * COLUMNS..][..COLUMNS];
            let widened_cm = &mut self.widened_cm[row * COLUMNS..][..COLUMNS];
            for column in 1..COLUMNS - 1 {
                widened_cm[column] = returns_cm[column - 1].min(returns_cm[column]).min(returns_cm[column + 1]);
            }
            let across_seam_cm = returns_cm[0].min(returns_cm[COLUMNS - 1]);
            widened_cm[0] = across_seam_cm.min(returns_cm[1]);
            widened_cm[COLUMNS - 1] = across_seam_cm.min(returns_cm[COLUMNS - 2]);
            returns_cm.fill(NO_RETURN);
        }
    }

    /// Gives each pixel the shortest range of itself and of the nearest beams above and below it. A surface that lies
    /// between two beams, such as the road or a roof, stops one of them, and so is never taken for free space.
    #[inline(always)]
    fn bracket(&self, image: &mut RangeImage) {
        let rows = image.rows();
        let widened_cm = |row: usize| &self.widened_cm[row * COLUMNS..][..COLUMNS];
        let mut lowest_cm = [NO_RETURN; COLUMNS];
        for row in rows.clone() {
            let (mut below_cm, mut above_cm) = ([NO_RETURN; COLUMNS], [NO_RETURN; COLUMNS]);
            for gap in 1..=GAP_ROWS {
                if row >= rows.start + gap {
                    fill_gaps(&mut below_cm, widened_cm(row - gap));
                }
                if row + gap < rows.end {
                    fill_gaps(&mut above_cm, widened_cm(row + gap));
                }
            }
            let (own_cm, ranges_cm) = (widened_cm(row), &mut image.ranges_cm[row * COLUMNS..][..COLUMNS]);
            fill_gaps(&mut lowest_cm, own_cm);
            for column in 0..COLUMNS {
                // Under the lowest return of a bearing, the LiDAR has no beams or the vehicle is in their way.
                let is_blind = (lowest_cm[column] == NO_RETURN) & !self.is_airborne;
                let shortest_cm = own_cm[column].min(below_cm[column]).min(above_cm[column]);
                ranges_cm[column] = if is_blind { NO_BEAM } else { shortest_cm };
            }
        }
    }
}

#[inline(always)]
fn fill_gaps(ranges_cm: &mut [u16; COLUMNS], others_cm: &[u16]) {
    for (range_cm, &other_cm) in ranges_cm.iter_mut().zip(others_cm) {
        *range_cm = if *range_cm == NO_RETURN { other_cm } else { *range_cm };
    }
}

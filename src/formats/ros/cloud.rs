//! `PointCloud2` and `LaserScan`, as points in the sensor's frame.

use super::cdr::Reader;
use crate::formats::full_intensity;
use crate::geometry::{Point, Points};

const MOST_POINTS: usize = 4_000_000;
/// Times that span more than this are not those of one sweep.
const LONGEST_SWEEP_S: f64 = 0.5;
/// What the drivers of Velodyne, Ouster, Hesai, RoboSense and Livox call a point's time.
const TIME_FIELDS: [&str; 5] = ["time", "t", "timestamp", "time_stamp", "offset_time"];
const MOST_FIELDS: usize = 256;
/// No LiDAR measures this far.
const FARTHEST_M: f32 = 10_000.0;
/// The codes of `PointField` for floats. Those below are integers.
pub const FLOAT32: u8 = 7;
const FLOAT64: u8 = 8;

#[derive(Clone, Copy)]
struct Field {
    offset: usize,
    datatype: u8,
    is_big_endian: bool,
}

impl Field {
    fn bytes<const N: usize>(self, point: &[u8]) -> Option<[u8; N]> {
        let mut bytes = *point.get(self.offset..)?.first_chunk::<N>()?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    fn read(self, point: &[u8]) -> Option<f64> {
        Some(match self.datatype {
            1 => i8::from_le_bytes(self.bytes(point)?).into(),
            2 => u8::from_le_bytes(self.bytes(point)?).into(),
            3 => i16::from_le_bytes(self.bytes(point)?).into(),
            4 => u16::from_le_bytes(self.bytes(point)?).into(),
            5 => i32::from_le_bytes(self.bytes(point)?).into(),
            6 => u32::from_le_bytes(self.bytes(point)?).into(),
            FLOAT32 => f32::from_le_bytes(self.bytes(point)?).into(),
            FLOAT64 => f64::from_le_bytes(self.bytes(point)?),
            _ => return None,
        })
    }
}

fn set_intensities(points: &mut Points, values: &[f32]) {
    let full = full_intensity(values.iter().copied().fold(0.0, f32::max));
    points.intensity.iter_mut().zip(values).for_each(|(byte, value)| *byte = (value * 255.0 / full) as u8);
}

/// Makes the times count from the earliest, and gives that one's seconds after the message's stamp.
fn set_times(points: &mut Points, values: &[f64], is_integer: bool) -> f64 {
    let (first, last) = values.iter().fold((f64::MAX, f64::MIN), |(low, high), &t| (low.min(t), high.max(t)));
    // Some drivers put nanoseconds in a float.
    let unit_s = if is_integer || last - first > 1000.0 { 1e-9 } else { 1.0 };
    if !(0.0..LONGEST_SWEEP_S).contains(&((last - first) * unit_s)) {
        return 0.0;
    }
    points.t_s.iter_mut().zip(values).for_each(|(t_s, t)| *t_s = ((t - first) * unit_s).max(0.0) as f32);
    // Absolute times may be on another clock; their drivers stamp the message with the first.
    Some(first * unit_s).filter(|start_s| start_s.abs() < LONGEST_SWEEP_S).unwrap_or(0.0)
}

/// The points, and when they began after the stamp.
pub fn point_cloud(reader: &mut Reader) -> Option<(Points, f64)> {
    let (height, width) = (reader.u32()? as usize, reader.u32()? as usize);
    // Each has a name, an offset, a type and a count.
    let fields = reader
        .list(MOST_FIELDS, |reader| Some((reader.text()?, reader.u32()?, reader.number::<1>()?, reader.u32()?)))?;
    let (is_big_endian, point_step, row_step) = (reader.number()? != [0], reader.u32()?, reader.u32()?);
    let (data, point_step) = (reader.bytes()?, Some(point_step as usize).filter(|&step| step > 0)?);
    let field = |names: &[&str]| {
        let &(_, offset, [datatype], _) = fields.iter().find(|field| names.contains(&field.0.as_str()))?;
        Some(Field { offset: offset as usize, datatype, is_big_endian })
    };
    let [x, y, z] = [field(&["x"])?, field(&["y"])?, field(&["z"])?];
    let (intensity, ring, time) = (field(&["intensity", "i"]), field(&["ring", "channel"]), field(&TIME_FIELDS));
    if height.saturating_mul(width) > MOST_POINTS.min(data.len() / point_step) {
        return None;
    }

    let (mut points, mut intensities, mut times) = (Points::with_capacity(height * width), Vec::new(), Vec::new());
    let rows = data.chunks((row_step as usize).max(width * point_step).max(1)).take(height);
    for point in rows.flat_map(|row| row.chunks_exact(point_step).take(width)) {
        let xyz = [x.read(point)?, y.read(point)?, z.read(point)?].map(|value| value as f32);
        if xyz != [0.0; 3] && xyz.iter().all(|value| value.abs() < FARTHEST_M) {
            let ring = ring.and_then(|ring| ring.read(point)).unwrap_or(0.0) as u8;
            points.push(Point { xyz, ring, ..Point::default() });
            intensities.extend(intensity.and_then(|field| field.read(point)).map(|value| value as f32));
            times.extend(time.and_then(|field| field.read(point)));
        }
    }
    set_intensities(&mut points, &intensities);
    let start_s = set_times(&mut points, &times, time.is_some_and(|time| time.datatype < FLOAT32));
    Some((points, start_s))
}

pub fn laser_scan(reader: &mut Reader) -> Option<(Points, f64)> {
    let (first_rad, _last_rad, step_rad) = (reader.f32()?, reader.f32()?, reader.f32()?);
    let (step_s, _period_s, nearest_m, farthest_m) = (reader.f32()?, reader.f32()?, reader.f32()?, reader.f32()?);
    let (ranges_m, strengths) = (reader.list(MOST_POINTS, Reader::f32)?, reader.list(MOST_POINTS, Reader::f32)?);
    let (mut points, mut intensities, mut times) = (Points::default(), Vec::new(), Vec::new());
    for (index, &range_m) in ranges_m.iter().enumerate() {
        let (sin, cos) = (first_rad + step_rad * index as f32).sin_cos();
        // Many drivers give the greatest range for no return.
        if range_m >= nearest_m.max(1e-3) && range_m < farthest_m.min(FARTHEST_M) && sin.is_finite() {
            points.push(Point { xyz: [range_m * cos, range_m * sin, 0.0], ..Point::default() });
            intensities.extend(strengths.get(index));
            times.push(f64::from(step_s) * index as f64);
        }
    }
    set_intensities(&mut points, &intensities);
    let start_s = set_times(&mut points, &times, false);
    Some((points, start_s))
}

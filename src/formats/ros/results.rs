//! Our messages as standard ROS 2 ones in an MCAP file, for Foxglove and RViz.

use std::collections::BTreeMap;
use std::io::{self, Write};

use nalgebra::Quaternion;

use super::cdr::Writer;
use super::cloud::FLOAT32;
use super::types::definition;
use crate::formats::{McapChannel, McapKind, McapWriter};
use crate::geometry::{Rotation, Stamp, Vec3};
use crate::protocol::{
    Boundary, Class, Cloud, Frame, Grid, Header, Health, Layer, Message, Objects, Obstacles, Path, Pose, PoseQuality,
    State,
};

const CHUNK_BYTES: usize = 4 << 20;
const BODY: &str = "base_link";
const UNTURNED: [f64; 4] = [0.0, 0.0, 0.0, 1.0];
/// A marker's shapes, and one of its actions.
const CUBE: usize = 1;
const LINE_STRIP: usize = 4;
const DELETE_ALL: usize = 3;

/// A position, an intensity and a colour.
type Dot = (Vec3, f32, [u8; 3]);

pub struct RosResults<W> {
    file: McapWriter<W>,
    channels: BTreeMap<String, u16>,
    /// The time of the data in the datagram at hand, and when that was sent.
    time: Stamp,
    sent: Stamp,
    /// The parts so far of each update that is arriving.
    tiles: BTreeMap<u8, Vec<Grid>>,
    boundaries: Vec<Boundary>,
    obstacles: Vec<Obstacles>,
    objects: Vec<Objects>,
    clouds: Vec<Cloud>,
    health: Vec<Health>,
}

fn frame_name(frame: Frame) -> &'static str {
    match frame {
        Frame::Body => BODY,
        Frame::Map => "map",
        _ => "odom",
    }
}

fn offset(origin_m: [f64; 3], by_m: [f32; 3]) -> Vec3 {
    Vec3::from(origin_m) + Vec3::from(by_m.map(f64::from))
}

/// Holds a part, and gives the whole update with its last.
fn gather<T>(held: &mut Vec<T>, (part, parts): (u16, u16), item: T) -> Option<Vec<T>> {
    if part == 0 {
        held.clear();
    }
    held.push(item);
    (part.saturating_add(1) >= parts).then(|| std::mem::take(held))
}

impl<W: Write> RosResults<W> {
    pub fn new(sink: W) -> Self {
        let (channels, time, sent, tiles, boundaries, obstacles, objects, clouds, health) = Default::default();
        let file = McapWriter::new(sink, McapKind::Ros2);
        Self { file, channels, time, sent, tiles, boundaries, obstacles, objects, clouds, health }
    }

    pub fn add(&mut self, header: &Header, message: Message) -> io::Result<()> {
        self.time = Stamp(header.time_ns);
        self.sent = self.sent.max(self.time.plus_s(f64::from(header.age_us) * 1e-6));
        match message {
            Message::Pose(pose) if pose.quality != PoseQuality::Invalid => self.pose(&pose),
            Message::Path(path) => self.path(&path),
            Message::Grid(tile) if tile.layer != Layer::Far => {
                let held = self.tiles.entry(tile.layer as u8).or_default();
                gather(held, (tile.part, tile.parts), tile).inspect(|all| self.grid(all));
            }
            Message::Boundary(one) => {
                gather(&mut self.boundaries, (one.part, one.parts), one).inspect(|all| self.boundaries(all));
            }
            Message::Obstacles(one) => {
                gather(&mut self.obstacles, (one.part, one.parts), one).inspect(|all| self.faces(all));
            }
            Message::Objects(one) => {
                gather(&mut self.objects, (one.part, one.parts), one).inspect(|all| self.objects(all));
            }
            Message::Cloud(one) => {
                gather(&mut self.clouds, (one.part, one.parts), one).inspect(|all| self.cloud(all));
            }
            Message::Health(one) => {
                gather(&mut self.health, (one.part, one.parts), one).inspect(|all| self.health(all));
            }
            _ => {}
        }
        if self.file.open_chunk_bytes() > CHUNK_BYTES { self.file.flush() } else { Ok(()) }
    }

    pub fn finish(self) -> io::Result<W> {
        self.file.finish()
    }

    fn put(&mut self, topic: &str, type_name: &str, message: Writer) {
        let channel = *self.channels.entry(topic.into()).or_insert_with(|| {
            let (name, text) = (type_name.replace('/', "/msg/"), definition(type_name));
            let metadata = &[("offered_qos_profiles", "")];
            self.file.add_channel(&McapChannel { topic, encoding: "cdr", schema: Some((&name, &text)), metadata })
        });
        self.file.add(channel, self.sent.0.max(0) as u64, self.time.0.max(0) as u64, &message.0);
    }

    /// A message that begins with a header.
    fn begin(&self, frame: &str) -> Writer {
        let mut out = Writer::new();
        out.header(self.time, frame);
        out
    }

    fn pose(&mut self, pose: &Pose) {
        let body_from_odom = Rotation::from_quaternion(Quaternion::from(pose.orientation)).inverse();
        let velocity_mps = body_from_odom * Vec3::from(pose.velocity_mps.map(f64::from));
        let mut out = self.begin("odom");
        // Our sigmas are of the place on the Earth, not of that in `odom`.
        out.text(BODY).f64s(&pose.position_m).f64s(&pose.orientation).covariance(&[0.0; 6]);
        out.f64s(velocity_mps.as_slice()).f64s(&pose.angular_rate_radps.map(f64::from)).covariance(&[0.0; 6]);
        self.put("/clearway/odom", "nav_msgs/Odometry", out);

        let (mut out, is_on_earth) = (Writer::new(), (pose.lat_deg + pose.map_from_odom_m[0]).is_finite());
        out.u32(1 + usize::from(is_on_earth));
        out.header(self.time, "odom").text(BODY).f64s(&pose.position_m).f64s(&pose.orientation);
        if is_on_earth {
            out.header(self.time, "map").text("odom").f64s(&pose.map_from_odom_m).f64s(&pose.map_from_odom_orientation);
            let (mut fix, diagonal_is_known) = (self.begin(BODY), 2);
            fix.u8(0).number([0; 2]).f64s(&[pose.lat_deg, pose.lon_deg, pose.height_m]);
            fix.covariance(&pose.position_sigma_m).u8(diagonal_is_known);
            self.put("/clearway/fix", "sensor_msgs/NavSatFix", fix);
        }
        self.put("/tf", "tf2_msgs/TFMessage", out);
    }

    fn path(&mut self, path: &Path) {
        let mut out = self.begin(frame_name(path.frame));
        out.u32(path.waypoints_m.len());
        for &waypoint_m in &path.waypoints_m {
            let place_m = offset(path.origin_m, waypoint_m);
            out.header(self.time, frame_name(path.frame)).f64s(place_m.as_slice()).f64s(&UNTURNED);
        }
        self.put("/clearway/path", "nav_msgs/Path", out);
    }

    fn grid(&mut self, tiles: &[Grid]) {
        let Grid { layer, frame, cell_m, origin_m, .. } = tiles[0];
        let name = serde_json::to_value(layer).unwrap_or_default();
        let topic = format!("/clearway/{}", name.as_str().unwrap_or_default());
        if !matches!(layer, Layer::Terrain | Layer::Occupancy) {
            return self.points(&topic, frame, tiles.iter().flat_map(surface).collect());
        }
        // ROS's cells are square. Each takes the class of our cell at its centre.
        let side_m = f64::from(cell_m[0].min(cell_m[1]));
        let corner =
            |tile: &Grid, axis: usize, cells: u8| tile.origin_m[axis] + f64::from(cells) * f64::from(cell_m[axis]);
        let low_m = [0, 1].map(|axis| tiles.iter().map(|tile| tile.origin_m[axis]).fold(f64::MAX, f64::min));
        let index = |axis: usize, at_m: f64| ((at_m - low_m[axis]) / side_m).round() as usize;
        let [width, height] = [0, 1].map(|axis| {
            let end = |tile: &Grid| index(axis, corner(tile, axis, [tile.columns, tile.rows][axis]));
            tiles.iter().map(end).max().unwrap_or(0)
        });
        // ROS's values are a chance in percent of being occupied, or -1 for unknown.
        let mut cells = vec![-1i8 as u8; width * height];
        for (centre_m, class) in tiles.iter().flat_map(Grid::cells) {
            let value = match class {
                Class::Drivable => 0,
                Class::Ground => 90,
                Class::Obstacle => 100,
                _ => continue,
            };
            let [columns, rows] = [0, 1].map(|axis| {
                let [from, to] = [-0.5, 0.5].map(|half| index(axis, centre_m[axis] + half * f64::from(cell_m[axis])));
                from..to.min([width, height][axis])
            });
            rows.for_each(|row| columns.clone().for_each(|column| cells[row * width + column] = value));
        }
        let mut out = self.begin(frame_name(frame));
        out.time(self.time).f32s(&[side_m as f32]).u32(width).u32(height);
        out.f64s(&[low_m[0], low_m[1], origin_m[2]]).f64s(&UNTURNED).bytes(&cells);
        self.put(&topic, "nav_msgs/OccupancyGrid", out);
    }

    fn cloud(&mut self, parts: &[Cloud]) {
        let dots = parts.iter().flat_map(|part| {
            part.points.iter().enumerate().map(|(index, point)| {
                let intensity = part.intensity.get(index).copied().unwrap_or(0).into();
                let place_m = offset(part.origin_m, point.map(|units| f32::from(units) * part.unit_m));
                (place_m, intensity, part.colour.get(index).copied().unwrap_or_default())
            })
        });
        self.points("/clearway/cloud", parts[0].frame, dots.collect());
    }

    fn points(&mut self, topic: &str, frame: Frame, dots: Vec<Dot>) {
        let (names, mut data) = (["x", "y", "z", "intensity", "rgb"], Vec::new());
        for &(place_m, intensity, [red, green, blue]) in &dots {
            let [x, y, z] = place_m.cast::<f32>().into();
            data.extend([x, y, z, intensity].map(f32::to_le_bytes).as_flattened());
            data.extend([blue, green, red, 0]);
        }
        let mut out = self.begin(frame_name(frame));
        out.u32(1).u32(dots.len()).u32(names.len());
        for (index, name) in names.iter().enumerate() {
            out.text(name).u32(4 * index).u8(FLOAT32).u32(1);
        }
        // Little-endian, the steps of a point and of a row, the data, and that all points are valid.
        out.u8(0).u32(4 * names.len()).u32(data.len()).bytes(&data).u8(1);
        self.put(topic, "sensor_msgs/PointCloud2", out);
    }

    fn boundaries(&mut self, lines: &[Boundary]) {
        let marker = |line: &Boundary| Marker {
            shape: LINE_STRIP,
            size_m: Vec3::repeat(0.1),
            points_m: line.points_m.iter().map(|&point_m| offset(line.origin_m, point_m)).collect(),
            ..Marker::default()
        };
        let markers = lines.iter().filter(|line| line.points_m.len() > 1).map(marker).collect();
        self.markers("/clearway/boundaries", lines[0].frame, [1.0, 0.8, 0.0, 1.0], markers);
    }

    fn faces(&mut self, parts: &[Obstacles]) {
        let markers = parts.iter().flat_map(|part| {
            part.faces.iter().map(|face| {
                let [low_m, high_m] = [face.min_m, face.max_m].map(|corner_m| offset(part.origin_m, corner_m));
                Marker { shape: CUBE, centre_m: (low_m + high_m) / 2.0, size_m: high_m - low_m, ..Marker::default() }
            })
        });
        self.markers("/clearway/obstacles", parts[0].frame, [0.9, 0.2, 0.2, 0.6], markers.collect());
    }

    /// A box for each, and a line to where it will be in a second.
    fn objects(&mut self, parts: &[Objects]) {
        let mut markers = Vec::new();
        for (origin_m, object) in
            parts.iter().flat_map(|part| part.objects.iter().map(|object| (part.origin_m, object)))
        {
            let (centre_m, size_m) = (offset(origin_m, object.centre_m), offset([0.0; 3], object.size_m));
            let turn = Rotation::from_euler_angles(0.0, 0.0, object.yaw_rad.into());
            markers.push(Marker { shape: CUBE, centre_m, turn, size_m, ..Marker::default() });
            let points_m = vec![centre_m, offset(centre_m.into(), object.velocity_mps)];
            markers.push(Marker { shape: LINE_STRIP, size_m: Vec3::repeat(0.1), points_m, ..Marker::default() });
        }
        self.markers("/clearway/objects", parts[0].frame, [0.3, 0.9, 0.9, 0.7], markers);
    }

    fn markers(&mut self, topic: &str, frame: Frame, colour: [f32; 4], mut markers: Vec<Marker>) {
        markers.insert(0, Marker { action: DELETE_ALL, ..Marker::default() });
        let (mut out, never) = (Writer::new(), Stamp(0));
        out.u32(markers.len());
        for (id, marker) in markers.iter().enumerate() {
            out.header(self.time, frame_name(frame)).text("").u32(id).u32(marker.shape).u32(marker.action);
            out.f64s(marker.centre_m.as_slice()).f64s(marker.turn.coords.as_slice());
            out.f64s(marker.size_m.as_slice()).f32s(&colour);
            out.time(never).u8(0).u32(marker.points_m.len());
            marker.points_m.iter().for_each(|point_m| _ = out.f64s(point_m.as_slice()));
            // No colours by vertex, no texture, no text and no mesh.
            out.u32(0).text("").header(never, "").text("").u32(0).u32(0).text("").text("").text("").u32(0).u8(0);
        }
        self.put(topic, "visualization_msgs/MarkerArray", out);
    }

    fn health(&mut self, parts: &[Health]) {
        let components: Vec<_> = parts.iter().flat_map(|part| &part.components).collect();
        let mut out = self.begin("");
        out.u32(components.len());
        for found in components {
            // ROS's levels: OK, WARN, STALE and ERROR.
            let level = match found.state {
                State::Ok => 0,
                State::Degraded => 1,
                State::Stale => 3,
                _ => 2,
            };
            let counts =
                [("good", found.good), ("wrong", found.wrong), ("stale", found.stale), ("dropped", found.dropped)];
            out.u8(level).text(&found.name).text(&found.detail).text("clearway").u32(counts.len() + 1);
            out.text("rate_hz").text(&format!("{:.1}", found.rate_hz));
            counts.iter().for_each(|(key, count)| _ = out.text(key).text(&count.to_string()));
        }
        self.put("/diagnostics", "diagnostic_msgs/DiagnosticArray", out);
    }
}

#[derive(Default)]
struct Marker {
    shape: usize,
    action: usize,
    centre_m: Vec3,
    turn: Rotation,
    size_m: Vec3,
    points_m: Vec<Vec3>,
}

/// A point for each cell of a tile that has a height, with the cell's class as its intensity.
fn surface(tile: &Grid) -> impl Iterator<Item = Dot> {
    let turn = Rotation::from_quaternion(Quaternion::from(tile.orientation.map(f64::from)));
    let (columns, cells) = (usize::from(tile.columns).max(1), tile.height_mm.iter().zip(&tile.class).enumerate());
    cells.filter(|(_, (height_mm, _))| **height_mm != Grid::NO_HEIGHT).map(move |(index, (&height_mm, &class))| {
        let along = |axis: usize, cell: usize| (cell as f64 + 0.5) * f64::from(tile.cell_m[axis]);
        let local_m = Vec3::new(along(0, index % columns), along(1, index / columns), f64::from(height_mm) * 1e-3);
        (Vec3::from(tile.origin_m) + turn * local_m, class.into(), [0; 3])
    })
}

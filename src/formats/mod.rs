//! Files: captures, clouds, images and text.

mod capture;
mod clouds;
mod csv;
mod image;
mod map_server;
mod moving_ai;
mod octree;
mod output;
mod text;

pub use capture::{Capture, Packet};
pub use clouds::{
    CloudFormat, CloudHeader, CloudLayout, CloudPoint, CloudSink, CoordinateSystem, Encoding, full_intensity,
    read_cloud, read_cloud_from, scan_cloud, write_cloud,
};
pub use csv::{Column, Table};
pub use image::{Image, Rgb};
pub use map_server::{read_map_server, write_map_server};
pub use moving_ai::{read_queries, read_voxel_map};
pub use octree::{read_octree, write_octree};
pub use output::write_whole;
pub use text::read_text;

//! Files: captures, recordings, clouds, images and text.

mod capture;
mod clouds;
mod csv;
mod folder;
mod image;
mod input;
mod intrinsics;
mod kitti;
mod map_server;
mod mcap;
mod messages;
mod moving_ai;
mod octree;
mod output;
mod recording;
mod ros;
mod rosbag;
mod text;
mod trajectory;
mod voxel_store;

pub use capture::{Capture, Packet};
pub use clouds::{
    CloudFormat, CloudHeader, CloudLayout, CloudPoint, CloudSink, CoordinateSystem, Encoding, full_intensity,
    read_cloud, read_cloud_from, read_places, scan_cloud, write_cloud,
};
pub use csv::{Column, Rows, Table};
pub use folder::files_in;
pub use image::{Image, Rgb, decode_image, read_image};
pub use input::open_file;
pub use intrinsics::{intrinsics_toml, read_intrinsics};
pub use kitti::{KittiCamera, KittiDrive};
pub use map_server::{read_map_server, write_map_server};
pub use mcap::{McapChannel, McapKind, McapWriter};
pub use messages::{Container, Ending, Entry, Topic, container_of, read_messages};
pub use moving_ai::{read_queries, read_voxel_map};
pub use octree::{read_octree, write_octree};
pub use output::write_whole;
pub use recording::{RecordingWriter, Track, read_recording};
pub use ros::{RosBody, RosImage, RosKind, RosLens, RosResults, Transform, decode_ros};
pub use text::read_text;
pub use trajectory::Trajectory;
pub use voxel_store::VoxelStore;

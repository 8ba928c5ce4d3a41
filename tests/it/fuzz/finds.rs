//! What fuzzing, and reading the parsers with it in mind, has found. Each is as small as it can be made.

use clearway::internals::camera::Tint;
use clearway::internals::formats::{
    Encoding, KittiDrive, Trajectory, VoxelStore, read_cloud, read_map_server, read_octree,
};
use clearway::internals::geometry::{Points, Vec3};
use clearway::protocol::Class;

use super::files::{MAP_YAML, octree};
use super::isolated;
use crate::clouds::{save, survey};
use crate::limits::refused;

/// The sizes of its layers went unchecked, and 4 GB were asked for.
#[test]
fn a_laz_file_with_layers_that_denies_having_them() {
    isolated(|files| {
        save(&files.path("a.laz"), Encoding::Binary, &survey(20));
        let mut bytes = std::fs::read(files.path("a.laz")).unwrap();
        let method_at = 52 + bytes.windows(6).position(|owner| owner == b"laszip").unwrap();
        let first_size_at = u32::from_le_bytes(*bytes[96..].first_chunk().unwrap()) as usize + 8 + 36 + 4;
        bytes[method_at] = 2;
        bytes[first_size_at..][..4].fill(0xFF);
        refused(read_cloud(&files.write("a.laz", bytes), &mut Points::default()), "damaged");
    });
}

#[test]
fn a_point_at_infinity_makes_no_voxel() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = VoxelStore::beside(&folder.path().join("a"), 0.5, 9).unwrap();
    store.add(&Vec3::new(f64::NEG_INFINITY, 0.0, 0.0), 0, &Tint::default()).unwrap();
    store.drain(|point, _| panic!("{point:?}")).unwrap();
}

/// It was filled a bit at a time.
#[test]
fn a_small_octree_with_one_huge_leaf() {
    isolated(|files| {
        let grid = read_octree(&files.write("a.bt", octree(6, 1))).unwrap();
        assert_eq!(grid.free.size(), [1024; 3]);
        assert!(grid.free.words().iter().all(|&word| word == u64::MAX));
    });
}

/// Each row was searched to the end of the file for its closing quote.
#[test]
fn a_table_whose_every_row_leaves_a_quote_open() {
    isolated(|files| {
        let rows: String = (0..100_000).map(|t_s| format!("{t_s},40,8,9,0,0,0,a\",\"b\n")).collect();
        let path = files.write("a.csv", format!("t,lat,lon,height,roll,pitch,yaw,a,b\n{rows}"));
        assert_eq!(Trajectory::read(&path).unwrap().span()[1].as_s().round(), 99_999.0);
    });
}

#[test]
fn a_pixel_beyond_white_is_not_free() {
    isolated(|files| {
        files.write("a.pgm", "P2 2 1 100 100 2540");
        let (grid, _) = read_map_server(&files.write("a.yaml", MAP_YAML)).unwrap();
        assert_eq!(grid.class[..2], [Class::Drivable, Class::Unknown]);
    });
}

/// At the end of what a stamp holds, time cannot pass, and a replay would wait for it to.
#[test]
fn a_kitti_time_in_the_year_2262_and_a_rotation_of_zeros() {
    isolated(|files| {
        files.write("drive/0.bin", "");
        files.write("drive/times.txt", "2262-04-11 23:47:16.85");
        refused(KittiDrive::open(&files.path("drive")), "times.txt:1");
        files.write("calib_imu_to_velo.txt", "R: 0 0 0 0 0 0 0 0 0\nT: 0 0 0");
        refused(KittiDrive::open(&files.path("drive")), "not a rotation");
    });
}

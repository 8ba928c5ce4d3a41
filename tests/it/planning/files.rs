//! `clearway map` and `clearway plan`.

use std::path::Path;

use clearway::internals::formats::{read_octree, read_voxel_map};
use clearway::internals::geometry::Vec3;
use clearway::internals::occupancy::VoxelGrid;
use serde_json::Value;

use crate::support::{clearway, data, fails, succeeds};

fn lines(folder: &Path, arguments: &str) -> Vec<Value> {
    succeeds(clearway(arguments).current_dir(folder)).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn points(answer: &Value) -> Vec<Vec3> {
    let points: Vec<Vec<f64>> = serde_json::from_value(answer["path"].clone()).unwrap();
    points.iter().map(|point| Vec3::new(point[0], point[1], point.get(2).copied().unwrap_or(0.0))).collect()
}

fn assert_clear(grid: &VoxelGrid, answer: &Value) {
    for leg in points(answer).windows(2) {
        let steps = ((leg[1] - leg[0]).norm() / grid.voxel_m * 50.0).ceil();
        for step in 0..=steps as u32 {
            let place = grid.to_voxels(&leg[0].lerp(&leg[1], f64::from(step) / steps.max(1.0)));
            assert!(!grid.occupied.get(place.map(|along| along.floor() as i32).into()), "{place} of {answer}");
        }
    }
}

/// A wall with a hole one voxel across, and a sealed cell round voxel 15, 15, 5.
fn write_voxel_map(folder: &Path) {
    let all = (0..20).flat_map(|x| (0..20).flat_map(move |y| (0..10).map(move |z| [x, y, z])));
    let is_shell = |[x, y, z]: [i32; 3]| (x - 15).abs().max((y - 15).abs()).max((z - 5).abs()) == 1;
    let blocked = all.filter(|&[x, y, z]| x == 10 && [y, z] != [3, 7] || is_shell([x, y, z]));
    let text: String = blocked.map(|[x, y, z]| format!("{x} {y} {z}\n")).collect();
    std::fs::write(folder.join("wall.3dmap"), format!("voxel 20 20 10\n{text}")).unwrap();
}

#[test]
fn plan_finds_the_hole_and_says_why_other_goals_fail() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write_voxel_map(folder);
    let queries = "version 1\nwall.3dmap\n2 17 1 18 10 1 0 0\n2 2 2 10 10 5 0 0\n2 2 2 15 15 5 0 0\n2 2 2 2 2 2 0 0\n";
    std::fs::write(folder.join("wall.3dscen"), queries).unwrap();
    let answers = lines(folder, "plan wall.3dmap --queries wall.3dscen --radius 0 --png wall.png");
    assert_clear(&read_voxel_map(&folder.join("wall.3dmap")).unwrap(), &answers[0]);
    let path = points(&answers[0]);
    assert_eq!([path[0], path[path.len() - 1]], [Vec3::new(2.5, 17.5, 1.5), Vec3::new(18.5, 10.5, 1.5)]);
    assert!(answers[0]["length_m"].as_f64().unwrap() < 29.0 && folder.join("wall.png").exists(), "{}", answers[0]);
    assert_eq!([&answers[1]["reason"], &answers[2]["reason"]], ["goal_in_obstacle", "unreachable"]);
    assert_eq!(points(&answers[3]).len(), 2);

    let refused = |arguments: &str, status| fails(clearway(arguments).current_dir(folder), status);
    assert!(refused("plan wall.3dmap --from 2,2,2 --to 18,10,1 --radius 0.6", 1).contains("close every way"));
    assert!(refused("plan wall.3dmap --from 2,2,2 --to 99,0,0", 1).contains("off the map"));
    assert!(refused("plan wall.3dmap --from 2,2 --to 3,3", 2).contains("X,Y,Z"));
    std::fs::write(folder.join("huge.3dmap"), "voxel 60000 60000 60000\n").unwrap();
    assert!(refused("plan huge.3dmap --from 1,1,1 --to 2,2,2", 1).contains("at most"));
}

#[test]
fn the_published_planners_find_clear_paths_that_repeat_with_their_seed() {
    let folder = tempfile::tempdir().unwrap();
    write_voxel_map(folder.path());
    let grid = read_voxel_map(&folder.path().join("wall.3dmap")).unwrap();
    for planner in ["prm", "gprm", "pprm"] {
        let plan = |seed: u32| {
            let arguments =
                format!("plan wall.3dmap --from 2,17,1 --to 18,10,1 --planner {planner} --set plan.seed={seed}");
            lines(folder.path(), &arguments).remove(0)
        };
        let answers = [plan(1), plan(1), plan(2)];
        assert_clear(&grid, &answers[0]);
        assert!(answers[0]["path"] == answers[1]["path"] && answers[0]["path"] != answers[2]["path"], "{planner}");
    }
}

#[test]
fn a_saved_map_reads_back_and_is_planned_on() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let wall = (-40..40).flat_map(|y| (-40..40).map(move |z| [6.1, y as f32 * 0.1 + 0.05, z as f32 * 0.1 + 0.05, 0.0]));
    std::fs::write(folder.join("wall.bin"), wall.flatten().flat_map(f32::to_le_bytes).collect::<Vec<_>>()).unwrap();
    std::fs::write(folder.join("poses.txt"), "1 0 0 0 0 1 0 0 0 0 1 0\n-1 0 0 2 0 -1 0 0 0 0 1 0\n").unwrap();
    let counts =
        lines(folder, "map --voxel 0.2 --max-range 25 --json --poses poses.txt --out map.bt wall.bin wall.bin")
            .remove(0);
    let grid = read_octree(&folder.join("map.bt")).unwrap();
    assert_eq!(
        [counts["occupied"].as_u64(), counts["free"].as_u64()],
        [3200, grid.free.ones().count() as u64].map(Some)
    );
    assert_eq!(grid.occupied.ones().filter(|voxel| [30, -21].contains(&(voxel[0] + grid.first[0]))).count(), 3200);

    let plan = |ends: &str| lines(folder, &format!("plan map.bt --radius 0.1 {ends}")).remove(0);
    let (seen, unseen) = (plan("--from 5,2,0 --to -3,2,0"), plan("--from 5,2,0 --to 1,3.5,0"));
    assert_eq!([&seen["through_unknown"], &unseen["through_unknown"]], [false, true]);
    assert!(points(&seen).len() > 2, "it must bend through the waist between the two views: {seen}");

    let refused = |arguments: &str| fails(clearway(arguments).current_dir(folder), 1);
    assert!(refused("map --poses poses.txt wall.bin wall.bin wall.bin").contains("2 poses for 3 clouds"));
    // A spoilt first row must not pass for a title, which would give each cloud the next one's pose.
    std::fs::write(folder.join("spoilt.txt"), "l 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 0\n").unwrap();
    assert!(refused("map --poses spoilt.txt wall.bin").contains("spoilt.txt"));
    let bytes = std::fs::read(folder.join("map.bt")).unwrap();
    std::fs::write(folder.join("map.bt"), &bytes[..bytes.len() / 2]).unwrap();
    assert!(refused("plan map.bt --radius 0 --from 0,0,0 --to 1,1,1").contains("cut short"));
}

#[test]
fn a_car_turns_round_on_a_map_server_map() {
    let folder = tempfile::tempdir().unwrap();
    let pixels = (0..200 * 60).map(|cell| if (5..55).contains(&(cell / 200)) { 254 } else { 0 });
    std::fs::write(
        folder.path().join("road.pgm"),
        b"P5\n200 60\n255\n".iter().copied().chain(pixels).collect::<Vec<u8>>(),
    )
    .unwrap();
    let yaml = "image: road.pgm\nresolution: 0.2\norigin: [-20, -6, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.196\n";
    std::fs::write(folder.path().join("road.yaml"), yaml).unwrap();
    let path = points(&lines(folder.path(), "plan road.yaml --from 8,-2,0 --to -16,2")[0]);
    assert!(
        (path[path.len() - 1] - Vec3::new(-16.0, 2.0, 0.0)).norm() <= 1.0
            && path.iter().all(|point| point.y.abs() < 4.2)
    );
    let refusal = fails(
        clearway("plan road.yaml --from 8,-2,0 --to -16,2 --set plan.reverse=false").current_dir(folder.path()),
        1,
    );
    assert!(refusal.contains("no path"), "the road is narrower than its turning circle: {refusal}");
}

#[test]
#[ignore = "needs CLEARWAY_DATA"]
fn the_moving_ai_queries_are_solved_shorter_than_on_the_grid() {
    let folder = data("scenes/planning/voxel");
    for name in ["Simple", "Complex", "A1"] {
        let answers =
            lines(&folder, &format!("plan {name}.3dmap --queries {name}.3dmap.3dscen --count 100 --radius 0"));
        let grid = read_voxel_map(&folder.join(format!("{name}.3dmap"))).unwrap();
        answers.iter().for_each(|answer| assert_clear(&grid, answer));
        let text = std::fs::read_to_string(folder.join(format!("{name}.3dmap.3dscen"))).unwrap();
        let optima = text.lines().skip(2).map(|line| line.split(' ').nth(6).unwrap().parse::<f64>().unwrap());
        let ratios: f64 =
            answers.iter().zip(optima).map(|(answer, optimum)| answer["length_m"].as_f64().unwrap() / optimum).sum();
        assert!(answers.len() == 100 && ratios <= 97.0, "{name}: {ratios}");
    }
}

#[test]
#[ignore = "needs CLEARWAY_DATA"]
fn a_street_has_as_many_voxels_as_in_octomap_whose_own_map_opens() {
    // OctoMap 1.9.7's counts.
    for (name, expected) in [("00", [21_068.0, 212_395.0]), ("04", [18_503.0, 216_632.0])] {
        let counts =
            lines(&data("scenes/streets"), &format!("map --voxel 0.2 --max-range 25 --json {name}.bin")).remove(0);
        for (kind, expected) in ["occupied", "free"].into_iter().zip(expected) {
            assert!((counts[kind].as_f64().unwrap() / expected - 1.0).abs() < 0.01, "{name}: {counts}");
        }
    }
    let building = read_octree(&data("scenes/planning/octomap/geb079.bt")).unwrap();
    assert!(building.voxel_m == 0.08 && building.occupied.ones().count() >= 143_729);
}

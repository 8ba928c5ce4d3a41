//! The terrain map over real drives, with all that it has gathered. `docs/terrain.md` defines the figures.

use std::path::Path;

use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::{Points, Vec3, Vehicle, interpolate};
use clearway::internals::terrain::{Terrain, TerrainGrid, TerrainSettings};
use clearway::protocol::Class;

use crate::support::data;
use crate::support::kitti::placed_sweeps;
use crate::support::labels::{Drivable, NEAR_M, Share, read_labels};

const FIRST_SCORED: usize = 4;

#[derive(Debug, Default)]
struct Score {
    drivable: Drivable,
    flicker: Share,
    /// For each map, how far along the track all is drivable, and whether anything bars its first 15 m.
    ahead: Vec<(f64, bool)>,
}

fn class_at(grid: &TerrainGrid, at_m: Vec3) -> Class {
    grid.window.index_at([at_m.x, at_m.y]).map_or(Class::Unknown, |cell| grid.class[cell])
}

/// Places under the vehicle as it went on, each with how far it had gone.
fn track(later: &[Sweep]) -> Vec<(f64, Vec3)> {
    let (mut places, mut driven_m) = (Vec::new(), 0.0);
    for pair in later.windows(2) {
        let step_m = (pair[1].origin_m - pair[0].origin_m).norm();
        for share in
            (0..12).map(|part| f64::from(part) / 12.0).filter(|share| driven_m + share * step_m < NEAR_M.into())
        {
            let body = interpolate(&pair[0].frame_from_body, &pair[1].frame_from_body, share);
            let across = (-4..=4).map(|part| body.transform_point(&[0.0, 0.175 * f64::from(part), 0.0].into()).coords);
            places.extend(across.map(|at_m| (driven_m + share * step_m, at_m)));
        }
        driven_m += step_m;
    }
    places
}

fn score(drive: &Path) -> Score {
    let sweeps = placed_sweeps(drive);
    let mut terrain = Terrain::new(&TerrainSettings::default(), &Vehicle::default());
    let (mut score, mut before, mut points) = (Score::default(), TerrainGrid::default(), Points::default());
    for (number, sweep) in sweeps.iter().enumerate() {
        before.copy_from(terrain.grid());
        terrain.update(sweep);
        let (grid, labels) = (terrain.grid(), drive.join(format!("labels/{number:06}.label.gz")));
        if number < FIRST_SCORED {
            continue;
        }
        if labels.exists() {
            read_cloud(&drive.join(format!("velodyne/{number:06}.laz")), &mut points).unwrap();
            score.drivable.add(&points, &read_labels(&labels), |index| {
                let at_m = sweep.frame_from_sensor.transform_point(&points.xyz(index).map(f64::from).into());
                // What is higher than the LiDAR may rightly stand over a drivable cell.
                (points.z[index] < 0.0).then(|| class_at(grid, at_m.coords) == Class::Drivable)
            });
        }
        for (cell, &now) in grid.class.iter().enumerate().filter(|_| number > FIRST_SCORED) {
            let [x, y] = grid.window.centre_m(cell);
            let then = class_at(&before, Vec3::new(x, y, 0.0));
            let is_ground = |class: Class| matches!(class, Class::Drivable | Class::Ground);
            if is_ground(then) && is_ground(now) && (x - sweep.origin_m.x).hypot(y - sweep.origin_m.y) <= NEAR_M.into()
            {
                score.flicker.count(then != now);
            }
        }
        let classes: Vec<_> =
            track(&sweeps[number..]).iter().map(|&(along_m, at_m)| (along_m, class_at(grid, at_m))).collect();
        let clear_m =
            classes.iter().find(|(_, class)| *class != Class::Drivable).map_or(NEAR_M.into(), |(along_m, _)| *along_m);
        let is_barred =
            |&(along_m, class): &(f64, Class)| along_m < 15.0 && !matches!(class, Class::Drivable | Class::Unknown);
        score.ahead.push((clear_m, classes.iter().any(is_barred)));
    }
    score
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn the_map_of_a_real_drive_keeps_the_road_open_and_the_sidewalk_shut() {
    let names = ["04", "00", "01", "03", "05", "07", "08"];
    let scores = names.map(|name| score(&data(&format!("drives/street_{name}"))));
    let mean = |share: fn(&Score) -> Share| {
        let found: Vec<_> = scores.iter().map(|score| share(score).percent()).filter(|share| !share.is_nan()).collect();
        found.iter().sum::<f64>() / found.len() as f64
    };
    let (road, raised) = (mean(|score| score.drivable.road), mean(|score| score.drivable.raised));
    let (solid, flicker) = (mean(|score| score.drivable.solid), mean(|score| score.flicker));
    println!("road {road:.2}, raised sidewalk {raised:.2}, solid {solid:.2}, flicker {flicker:.2}");
    assert!(road >= 92.0 && raised <= 3.0 && solid <= 0.1 && flicker <= 1.0);

    // The first drive is long enough for 25 m of track, and follows a car at over 20 m.
    let ahead = &scores[0].ahead;
    let mut clear_m: Vec<_> = ahead[10..28].iter().map(|&(clear_m, _)| clear_m).collect();
    clear_m.sort_by(f64::total_cmp);
    let barred = ahead.iter().filter(|(_, is_barred)| *is_barred).count();
    println!("{barred} of {} maps bar the track, and {:.1} m of it is clear", ahead.len(), clear_m[9]);
    assert!(barred * 20 <= ahead.len() && clear_m[9] >= 18.0);
}

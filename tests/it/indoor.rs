//! The indoor maps.

use std::path::Path;

use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::{Points, Pose, Vehicle};
use clearway::internals::terrain::indoor::{Indoor, IndoorSettings};
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::{Class, Header, Layer, Message};

use crate::support::data;

fn save_picture(snapshot: &Snapshot, vehicle: &Vehicle, name: &str) {
    if let Some(folder) = std::env::var_os("CLEARWAY_PICTURES") {
        draw(snapshot, vehicle).unwrap().save_png(&Path::new(&folder).join(name).with_extension("png")).unwrap();
    }
}

#[test]
#[ignore = "needs the real recordings"]
fn a_real_corridor_has_a_free_floor_between_walls_and_under_a_ceiling() {
    let vehicle = Vehicle {
        length_m: 0.6,
        width_m: 0.5,
        height_m: 0.9,
        rear_overhang_m: 0.3,
        max_step_m: 0.03,
        ..Default::default()
    };
    for name in ["scan000", "scan001", "scan002"] {
        let (mut points, mut sweep, mut snapshot) = (Points::default(), Sweep::default(), Snapshot::default());
        read_cloud(&data(&format!("scenes/indoor/{name}.pcd")), &mut points).unwrap();
        sweep.fill_from_sensor(&mut points, &Pose::translation(0.0, 0.0, 0.42));
        let mut indoor =
            Indoor::new(&IndoorSettings { aim_error_deg: 2.0, ..Default::default() }, &vehicle, vec![true]);
        indoor.update(&sweep);
        indoor.draw(true, |tile| snapshot.absorb(&Header::default(), Message::Grid(tile.clone())));
        save_picture(&snapshot, &vehicle, name);
        let count = |class| indoor.occupancy().class.iter().filter(|&&found| found == class).count();
        let ceiling =
            snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Ceiling).flat_map(|tile| &tile.height_mm);
        let high = ceiling.filter(|mm| (2200..2700).contains(*mm)).count();
        assert!(count(Class::Drivable) > 100 && high > 200, "{name}");
        let class_at = |x, y| indoor.occupancy().class[indoor.occupancy().window.index_at([x, y]).unwrap()];
        for x in (3..10).map(|step| 0.1 + 0.2 * f64::from(step)) {
            // The scanner's motor stutters, which leaves bands of floor unseen.
            assert!(class_at(x, 0.1) != Class::Obstacle && class_at(x, -2.0) == Class::Unknown, "{name} at {x}");
            assert!([-0.7, -0.9, -1.1].iter().any(|&y| class_at(x, y) == Class::Obstacle), "{name} at {x}");
        }
    }
}

//! Random traffic. It keeps its course whatever the vehicle does, so only the vehicle can avoid a collision.

use std::f64::consts::TAU;
use std::ops::Range;

use clearway::internals::config::Config;
use clearway::internals::geometry::{Pose, Rotation, Vec3};
use clearway::internals::sim::{Scene, Solid, Verdict, World};

use super::closed_loop::{Trial, lean, seeds};
use super::course::GIVEN_POSE;
use crate::support::solids::{road, thing};

/// The least share of the seeds that must arrive.
const ARRIVING_SHARE: f64 = 0.95;
/// A vehicle has this long to arrive, which lets it wait out a thing that was lost in its blind zone.
const DURATION_S: f64 = 60.0;
/// How often a road user is drawn, to find those that fit the scene.
const MOST_DRAWS: u32 = 200;

/// A kind of road user: its length, width and height, and its speeds.
struct Kind([f64; 3], Range<f64>);

const WALKER: Kind = Kind([0.4, 0.5, 1.75], 0.6..1.8);
const CYCLIST: Kind = Kind([1.8, 0.6, 1.7], 3.0..6.0);
const VAN: Kind = Kind([5.0, 2.0, 2.2], 2.0..7.0);
const INDOOR_WALKER: Kind = Kind([0.35, 0.5, 1.75], 0.5..1.2);
const TROLLEY: Kind = Kind([0.9, 0.6, 1.1], 0.4..0.9);
const SMALL_DRONE: Kind = Kind([0.7, 0.7, 0.5], 1.0..3.0);
const LARGE_DRONE: Kind = Kind([1.5, 1.5, 0.8], 1.0..4.0);

/// A straight trip along x, and the traffic that is aimed at it.
struct Trip {
    name: &'static str,
    config: Config,
    still: Vec<Solid>,
    /// The height of the body origin. Above the ground, the traffic flies there too.
    z_m: f64,
    length_m: f64,
    /// About when the vehicle would be at the start if it went at full speed from the first.
    late_s: f64,
    kinds: &'static [Kind],
}

fn within(random: &mut fastrand::Rng, Range { start, end }: Range<f64>) -> f64 {
    start + (end - start) * random.f64()
}

/// Whether the circles round two road users never meet.
fn keep_apart(one: &Solid, other: &Solid) -> bool {
    let offset_m = (one.world_from_solid.translation.vector - other.world_from_solid.translation.vector).xy();
    let parting_mps = (one.velocity_mps - other.velocity_mps).xy();
    let nearest_s = (-offset_m.dot(&parting_mps) / parting_mps.norm_squared()).max(0.0);
    (offset_m + parting_mps * nearest_s).norm() > one.half_size_m.xy().norm() + other.half_size_m.xy().norm()
}

impl Trip {
    /// Something that comes from any direction, to be about where the vehicle would be. `None` if it would run into
    /// the vehicle where that starts.
    fn road_user(&self, random: &mut fastrand::Rng) -> Option<Solid> {
        let (Kind(size_m, speeds_mps), vehicle) = (&self.kinds[random.usize(..self.kinds.len())], &self.config.vehicle);
        let turn = Rotation::from_euler_angles(0.0, 0.0, within(random, 0.0..TAU));
        let velocity_mps = turn * Vec3::x() * within(random, speeds_mps.clone());
        let (along_m, ahead_m) =
            (self.length_m * within(random, 0.3..0.8), vehicle.length_m / 2.0 - vehicle.rear_overhang_m);
        let meets_s = self.late_s + along_m / self.config.plan.max_speed_mps + within(random, -1.0..1.0);
        let meeting_m = Vec3::new(along_m + ahead_m, 0.0, self.z_m.max(size_m[2] / 2.0));
        let off_course_m = |x_m: f64| (turn.inverse() * Vec3::x() * (x_m - along_m)).y.abs();
        let room_m = (size_m[1] + vehicle.length_m.hypot(vehicle.width_m)) / 2.0 + 0.5;
        let (centre_m, half_m) = (meeting_m - velocity_mps * meets_s, Vec3::from(*size_m) / 2.0);
        let solid = thing((centre_m - half_m).into(), (centre_m + half_m).into()).turned(turn, centre_m.into());
        (off_course_m(0.0) > room_m).then_some(Solid { velocity_mps, ..solid })
    }

    fn run(&self, seed: u64) -> Verdict {
        let mut random = fastrand::Rng::with_seed(seed);
        let (count, mut traffic) = (random.usize(1..=3), Vec::new());
        for _ in 0..MOST_DRAWS {
            let newcomer = self.road_user(&mut random).filter(|new| traffic.iter().all(|old| keep_apart(new, old)));
            traffic.extend(newcomer.filter(|_| traffic.len() < count));
        }
        let (world, z_m) = (World::new([traffic, self.still.clone()].concat()), self.z_m);
        let mut scene = Scene::new(world, move |_| Pose::translation(0.0, 0.0, z_m), DURATION_S);
        scene.goal_m = Some(Vec3::new(self.length_m, 0.0, z_m));
        let verdict = Trial::new(scene, self.config.clone(), seed).finish();
        println!("{} seed {seed}: {}", self.name, serde_json::to_string(&verdict).unwrap());
        verdict
    }

    fn must_be_safe_and_arrive(&self) {
        let verdicts: Vec<_> = seeds(1).map(|seed| (seed, self.run(seed))).collect();
        let those = |is_picked: fn(&Verdict) -> bool| -> Vec<u64> {
            verdicts.iter().filter(|(_, verdict)| is_picked(verdict)).map(|(seed, _)| *seed).collect()
        };
        let (touched, stuck) = (those(|own| own.closest_moving_m == 0.0), those(|own| own.arrived_s.is_none()));
        assert!(touched.is_empty(), "seeds {touched:?} touched something while moving; {stuck:?} did not arrive");
        assert!(stuck.len() as f64 <= (1.0 - ARRIVING_SHARE) * verdicts.len() as f64, "seeds {stuck:?} did not arrive");
    }
}

/// Walls round a trip. The traffic passes through them as if by doors.
fn hall([x0, x1]: [f64; 2], half_width_m: f64, height_m: f64) -> Vec<Solid> {
    let [y0, y1] = [-half_width_m, half_width_m];
    let walls = [[x0, y0, x1, y0 - 0.2], [x0, y1, x1, y1 + 0.2], [x0, y0, x0 - 0.2, y1], [x1, y0, x1 + 0.2, y1]];
    walls.into_iter().map(|[x0, y0, x1, y1]| thing([x0, y0, 0.0], [x1, y1, height_m])).chain([road()]).collect()
}

#[test]
fn a_car_crosses_a_square_among_walkers_cyclists_and_vans() {
    Trip {
        name: "car",
        config: lean("car", &[&GIVEN_POSE[..], &[("terrain.range_m", "20")]].concat()),
        still: vec![road()],
        z_m: 0.0,
        length_m: 17.0,
        late_s: 1.5,
        kinds: &[WALKER, CYCLIST, VAN],
    }
    .must_be_safe_and_arrive();
}

#[test]
fn a_rover_crosses_a_hall_among_walkers_and_trolleys() {
    // The swept laser looks each way only once in some seconds, so two level ones watch all round for traffic.
    let level_lasers = [
        ("sensors.front.kind", "urg"),
        ("sensors.front.link", "/dev/ttyACM1"),
        ("sensors.front.mount", "{ x_m = 0.3, z_m = 0.3 }"),
        ("sensors.rear.kind", "urg"),
        ("sensors.rear.link", "/dev/ttyACM2"),
        ("sensors.rear.mount", "{ x_m = -0.3, z_m = 0.3, yaw_deg = 180 }"),
        ("indoor.range_m", "6"),
        ("indoor.local", "window"),
    ];
    Trip {
        name: "rover",
        config: lean("indoor-rover", &level_lasers),
        // The floor opens only under a beam that returns, so the walls are within the laser's range.
        still: hall([-4.0, 5.0], 4.3, 2.6),
        z_m: 0.0,
        length_m: 2.6,
        late_s: 2.5,
        kinds: &[INDOOR_WALKER, TROLLEY],
    }
    .must_be_safe_and_arrive();
}

#[test]
fn a_drone_crosses_a_yard_among_other_drones() {
    Trip {
        name: "drone",
        config: lean("drone", &[("occupancy.range_m", "12"), ("occupancy.height_m", "3")]),
        still: hall([-14.0, 24.0], 14.0, 8.0),
        z_m: 3.0,
        length_m: 10.0,
        late_s: 1.5,
        kinds: &[SMALL_DRONE, LARGE_DRONE],
    }
    .must_be_safe_and_arrive();
}

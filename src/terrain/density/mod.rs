//! Road boundaries by point density: at a grazing angle, returns pile up on upright faces.
//!
//! Each scan adds its returns to the [`Pile`], and is read for steps in the ground ([`profile`]). Those leave [`Posts`],
//! which count once the returns on them are dense enough, and which are then joined into polylines.

mod across;
mod course;
mod pile;
mod posts;
mod profile;
mod settings;
mod trace;

use self::across::{near_rim, stack};
use self::course::Course;
use self::pile::{Pile, Sighting};
use self::posts::{Post, Posts};
use self::profile::{Mark, Part, Return};
pub use self::settings::DensitySettings;
pub use self::trace::MOST_LINES;
use self::trace::Tracer;
use crate::cloud::Sweep;
use crate::geometry::{Pose, Trail, Vec3, Vehicle};
use crate::protocol::{Boundary, BoundaryKind, Frame};

/// Of one scan. A roof LiDAR has more, and is better served by the terrain grid.
const MOST_RETURNS: usize = 16_384;
/// A layer that sees this far to one side is taken to look as far to the other, returns or not.
const LEAST_FIELD_RAD: f32 = 0.55;

pub struct Boundaries {
    settings: DensitySettings,
    step_m: f32,
    frame: Frame,
    frame_from_body: Pose,
    course: Course,
    /// For each sensor and layer, the span of azimuths in which it has had returns.
    fields_rad: Vec<[[f32; 2]; 256]>,
    returns: Vec<Return>,
    pile: Pile,
    posts: Posts,
    tracer: Tracer,
}

impl Boundaries {
    pub fn new(settings: &DensitySettings, vehicle: &Vehicle, sensors: usize) -> Self {
        Self {
            settings: settings.clone(),
            step_m: vehicle.max_step_m as f32,
            frame: Frame::Unknown,
            frame_from_body: Pose::identity(),
            course: Course::default(),
            fields_rad: vec![[[f32::MAX, f32::MIN]; 256]; sensors],
            returns: Vec::with_capacity(MOST_RETURNS),
            pile: Pile::new(settings.voxel_m),
            posts: Posts::new(),
            tracer: Tracer::new(),
        }
    }

    /// Takes the settings that can change while running.
    pub fn retune(&mut self, settings: &DensitySettings, vehicle: &Vehicle) {
        (self.settings, self.step_m) = (settings.clone(), vehicle.max_step_m as f32);
    }

    /// Starts afresh with the next sweep.
    pub fn forget(&mut self) {
        self.frame = Frame::Unknown;
    }

    pub fn erase(&mut self, trail: &Trail) {
        self.pile.erase(trail);
        self.posts.erase(trail);
    }

    /// Whether the last sweep had any return ahead. If not, the boundaries are only a memory.
    pub fn has_news(&self) -> bool {
        !self.returns.is_empty()
    }

    pub fn update(&mut self, sweep: &Sweep) {
        if sweep.frame != Frame::Odom || self.frame != Frame::Odom {
            self.pile.clear();
            self.posts.clear();
            self.course = Course::default();
        }
        (self.frame, self.frame_from_body) = (sweep.frame, sweep.frame_from_body);
        let (_, pitch_rad, _) = sweep.frame_from_body.rotation.euler_angles();
        self.course.follow(&sweep.frame_from_body);
        let now = Sighting { time: sweep.end, layer: 0, pitch_rad: pitch_rad as f32 };
        self.gather(sweep, now);

        let Self { settings, pile, posts, step_m, .. } = self;
        let (rule, crop_m) = (settings.rule(sweep.velocity_mps.norm()), settings.crop_m[0]..=settings.crop_m[1]);
        let is_dense =
            |centroid_m: Vec3| rule.is_none_or(|(radius_m, count)| pile.is_dense(centroid_m, radius_m, count));
        let mut emit = |mark: Mark| {
            if crop_m.contains(&mark.range_m.into()) {
                posts.mark(&mark, || mark.centroid_m.is_some_and(is_dense));
            }
        };
        for returns in self.returns.chunk_by_mut(|a, b| a.layer == b.layer) {
            if !settings.check_shape {
                let dense = returns.iter().filter(|at| is_dense(at.centroid_m));
                dense.for_each(|at| emit(Mark::on_face(at, 0.0, f32::NAN)));
                continue;
            }
            let field_rad = &mut self.fields_rad[sweep.sensor][usize::from(returns[0].layer)];
            *field_rad =
                [field_rad[0].min(returns[0].azimuth_rad), field_rad[1].max(returns[returns.len() - 1].azimuth_rad)];
            let [right_rad, left_rad] = *field_rad;
            let field_rad =
                [right_rad.min(-left_rad.min(LEAST_FIELD_RAD)), left_rad.max((-right_rad).min(LEAST_FIELD_RAD))];
            profile::read(returns, field_rad, *step_m, &mut emit);
            let across_the_road = returns.iter().filter_map(|at| match at.part {
                Part::Road => stack(pile, at, now, *step_m),
                Part::Hole => near_rim(pile, at, &sweep.frame_from_sensor.translation.vector),
                Part::Other => None,
            });
            across_the_road.for_each(&mut emit);
        }
        for returns in self.returns.chunk_by(|a, b| a.layer == b.layer) {
            posts.see_through(returns, &sweep.frame_from_sensor.translation.vector, &self.course);
        }
        let body_from_frame = sweep.frame_from_body.inverse();
        posts.settle(|foot_m| {
            let in_body_m = body_from_frame.transform_point(&(*foot_m).into());
            in_body_m.x > -settings.behind_m && in_body_m.coords.norm() < settings.behind_m + 2.0 * settings.crop_m[1]
        });
    }

    /// Lists the returns ahead by layer and azimuth, and adds them to the pile.
    fn gather(&mut self, sweep: &Sweep, now: Sighting) {
        let points = &sweep.points;
        let (sensor_m, duration_s) = (Vec3::from(sweep.sensor_m().map(f64::from)), sweep.end.since(sweep.start));
        self.returns.clear();
        for index in (0..points.len()).filter(|&index| points.ring[index] < self.settings.layers) {
            let from_body_m = Vec3::from(points.xyz(index).map(f64::from));
            let since_m = sweep.velocity_mps * (duration_s - f64::from(points.t_s[index]));
            let [ray_x, ray_y] = self.course.turned(&(from_body_m - sensor_m + since_m));
            if !(ray_x > 0.1 && from_body_m.norm() < 500.0) || self.returns.len() == MOST_RETURNS {
                continue;
            }
            let (point_m, layer, range_m) = (sweep.origin_m + from_body_m, points.ring[index], ray_x.hypot(ray_y));
            let is_piled = range_m <= self.settings.crop_m[1];
            let [_, across_m, up_m] = self.course.locate(&from_body_m);
            self.returns.push(Return {
                point_m,
                centroid_m: if is_piled { self.pile.add(&point_m, Sighting { layer, ..now }) } else { point_m },
                layer,
                azimuth_rad: ray_y.atan2(ray_x) as f32,
                range_m: range_m as f32,
                across_m,
                up_m,
                ..Return::default()
            });
        }
        self.returns.sort_unstable_by(|a, b| {
            a.layer.cmp(&b.layer).then(a.azimuth_rad.total_cmp(&b.azimuth_rad)).then(a.range_m.total_cmp(&b.range_m))
        });
        // Of a beam's echoes, the last is from the ground.
        self.returns.dedup_by(|later, kept| {
            let is_echo = later.layer == kept.layer && later.azimuth_rad - kept.azimuth_rad < 3e-4;
            if is_echo && later.range_m > kept.range_m {
                *kept = *later;
            }
            is_echo
        });
    }

    /// Gives the messages of one update.
    pub fn trace(&mut self, emit: impl FnMut(&Boundary)) {
        // A brink has no face for returns to pile up on, and without a pose there is only one scan.
        let least_scans = if self.frame == Frame::Odom { 2 } else { 1 };
        let counts_scans = self.settings.rule(0.0).is_none();
        let counts = |post: &Post| match post.kind {
            BoundaryKind::Rising if counts_scans => post.scans >= least_scans,
            BoundaryKind::Rising => post.is_dense,
            _ => true,
        };
        let nearest = self.posts.not_behind_curbs(&self.course, &self.frame_from_body.translation.vector);
        self.tracer.trace(nearest.copied().filter(counts), self.frame, &self.frame_from_body, emit);
    }
}

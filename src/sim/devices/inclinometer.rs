//! Four distance sensors under a vehicle, on a board that speaks rosserial or sends them as text.

use super::Placement;
use super::line::{Every, Line, Talker, fields};
use crate::geometry::Vec3;
use crate::sensors::bytes::Le;
use crate::sensors::inclinometer::*;

const PERIOD_S: f64 = 1.0 / 46.0;
const SIGMA_M: f64 = 0.0003;
const ASK_TIME_S: f64 = 2.5;
/// Without the time for this long, the board stops publishing.
const GIVE_UP_S: f64 = 11.0;

pub struct Board {
    placement: Placement,
    line: Line,
    layout: DistancesSettings,
    /// `None` for text.
    topic: Option<String>,
    samples: Every,
    asked_s: f64,
    answered_s: f64,
}

fn text(text: &str) -> Vec<u8> {
    [fields![text.len() as u32], text.into()].concat()
}

impl Board {
    pub fn new(placement: Placement, layout: DistancesSettings, topic: Option<String>) -> Self {
        let samples = if topic.is_some() { Every::NEVER } else { Every::after(0.0, PERIOD_S) };
        Self { placement, line: Line::default(), layout, topic, samples, asked_s: 0.0, answered_s: 0.0 }
    }

    fn send(&mut self, t_s: f64, topic: u16, payload: &[u8]) {
        write_frame(topic, payload, |frame| self.line.send(t_s + frame.len() as f64 * 10.0 / 57_600.0, frame.into()));
    }

    /// Front left, front right, rear left and rear right.
    fn distances_m(&mut self, t_s: f64) -> [f64; 4] {
        let t_s = self.placement.sensed_s(t_s);
        let (pose, DistancesSettings { length_m, widths_m: [front_m, rear_m], .. }) =
            (self.placement.world_from_sensor(t_s), &self.layout);
        // One that sees no ground gives the height of its mount.
        let level_m = self.placement.body_from_sensor.translation.z.max(0.1);
        [(1.0, *front_m), (1.0, -front_m), (-1.0, *rear_m), (-1.0, -rear_m)].map(|(end, across_m)| {
            let origin = pose.transform_point(&(Vec3::new(end * length_m, across_m, 0.0) / 2.0).into()).coords;
            let hit = self.placement.scene.world.cast(&origin, &(pose.rotation * -Vec3::z()), 2.0, t_s);
            hit.map(|hit| f64::from(hit.range_m)).filter(|&range_m| range_m > 0.01).unwrap_or(level_m)
                + self.placement.noise.normal(SIGMA_M)
        })
    }
}

impl Talker for Board {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.samples.next_s
    }

    fn measure(&mut self) {
        let t_s = self.samples.take();
        let [a, b, c, d] = self.distances_m(t_s).map(|distance_m| distance_m * 1e3);
        if self.topic.is_none() {
            return self.line.send(t_s + 0.004, format!("{a:.1} {b:.1} {c:.1} {d:.1}\r\n").into());
        }
        if t_s - self.answered_s > GIVE_UP_S {
            self.samples = Every::NEVER;
            return self.line.complain("its requests for the time were not answered");
        }
        let slopes = [
            (c + d - a - b) / (2.0 * self.layout.length_m),
            (a - b + c - d) / self.layout.widths_m.iter().sum::<f64>(),
        ];
        let [pitch_deg, roll_deg] = slopes.map(|slope| (slope / 1e3).atan().to_degrees() as f32);
        self.send(t_s, FIRST_PUBLISHER, &fields![0u64, 3u32, pitch_deg, roll_deg, ((a + b + c + d) / 4.0) as f32]);
        if t_s - self.asked_s > ASK_TIME_S {
            self.asked_s = t_s;
            self.send(t_s, TIME, &[0; 8]);
        }
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for frame in self.line.frames(bytes, find_frame) {
            match (Le(&frame).u16(5), frame.len() - 8, self.topic.clone()) {
                (TOPIC_LIST, 0, Some(topic)) => {
                    let names =
                        [&topic, "std_msgs/Float32MultiArray", "6a40e0ffa6a17a503ac3f8616991b1f6"].map(text).concat();
                    self.send(t_s, TIME, &[0; 8]);
                    self.send(
                        t_s,
                        TOPIC_LIST,
                        &[fields![FIRST_PUBLISHER], names.into_iter().take(240).collect(), fields![280u32]].concat(),
                    );
                    (self.samples, self.asked_s, self.answered_s) = (Every::after(t_s + 0.03, PERIOD_S), t_s, t_s);
                }
                (TIME, 8, _) => self.answered_s = t_s,
                (STOP, 0, _) => self.samples = Every::NEVER,
                _ => self.line.complain("a frame that it does not know"),
            }
        }
    }
}

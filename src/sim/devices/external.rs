//! A user's program that sends wheel odometry or poses at 50 Hz.

use super::Placement;
use super::line::{Every, Line, Talker};
use crate::geometry::Stamp;
use crate::protocol::{Command, Datagram, ExternalPose, Frame, Header, Request, WheelOdometry};

const PERIOD_S: f64 = 0.02;
const DELAY_S: f64 = 0.001;
const SPEED_SIGMA_MPS: f64 = 0.01;
const YAW_RATE_SIGMA_RADPS: f64 = 0.005;
/// The wheels are this much larger than the program thinks.
const SCALE_ERROR: f64 = 0.005;

pub struct Program {
    placement: Placement,
    line: Line,
    sends_poses: bool,
    samples: Every,
}

impl Program {
    pub fn new(placement: Placement, sends_poses: bool) -> Self {
        Self { placement, line: Line::default(), sends_poses, samples: Every::after(0.0, PERIOD_S) }
    }

    fn request(&mut self, t_s: f64) -> Request {
        let t_s = self.placement.sensed_s(t_s);
        if self.sends_poses {
            let pose = self.placement.solution(t_s, 0.01, 0.1).pose;
            let (position, orientation) = (pose.translation.vector.into(), pose.rotation.coords.into());
            let (position_sigma_m, attitude_sigma_rad) = (0.01, 0.002);
            return Request::ExternalPose(ExternalPose {
                frame: Frame::Odom,
                resets: 0,
                position,
                orientation,
                position_sigma_m,
                attitude_sigma_rad,
            });
        }
        let (facing, Placement { scene, noise, body_from_sensor, .. }) =
            (self.placement.world_from_sensor(t_s).rotation, &mut self.placement);
        let speed_mps = (facing.inverse() * scene.motion.velocity_mps(t_s, &body_from_sensor.translation.vector)).x;
        let yaw_rate_radps = scene.motion.angular_rate_radps(t_s).z;
        // Encoders that stand still count nothing.
        let shaking = f64::from(u8::from(speed_mps.abs() + yaw_rate_radps.abs() > 1e-4));
        Request::WheelOdometry(WheelOdometry {
            speed_mps: (speed_mps * (1.0 - SCALE_ERROR) + noise.normal(shaking * SPEED_SIGMA_MPS)) as f32,
            speed_sigma_mps: SPEED_SIGMA_MPS as f32,
            yaw_rate_radps: (yaw_rate_radps + noise.normal(shaking * YAW_RATE_SIGMA_RADPS)) as f32,
            yaw_rate_sigma_radps: YAW_RATE_SIGMA_RADPS as f32,
        })
    }
}

impl Talker for Program {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.samples.next_s
    }

    fn measure(&mut self) {
        let t_s = self.samples.take();
        let sequence = (t_s / PERIOD_S).round() as u32;
        let header = Header {
            run_id: 7,
            sequence,
            time_ns: Stamp::from_s(self.placement.clock_s(t_s)).0,
            age_us: (DELAY_S * 1e6) as u32,
            ..Header::default()
        };
        if let Ok(mut datagram) = Datagram::new(&Command { request: self.request(t_s), ..Command::default() }) {
            self.line.send(t_s + DELAY_S, datagram.seal(&header).into());
        }
    }
}

//! Gathers the navigation readings of each instant into one row.

use std::collections::VecDeque;
use std::io::Write;

use super::{cells, seconds};
use crate::geometry::{NS_PER_S, Rotation, Vec3};
use crate::sensors::{FixQuality, GnssFix, InsSolution, Reading};

pub const HEADER: &str = "t,lat_deg,lon_deg,height_m,sea_height_m,roll_deg,pitch_deg,yaw_deg,heading_deg,\
    east_mps,north_mps,up_mps,sigma_east_m,sigma_north_m,sigma_up_m,status,satellites,\
    antenna_lat_deg,antenna_lon_deg,antenna_height_m,local_x_m,local_y_m,local_z_m,\
    speed_mps,yaw_rate_radps,ride_height_m,joint_deg";

/// Rows are held back this long, in case more comes for them or for the time before.
const HELD_ROWS: usize = 64;
const REORDERING_NS: i64 = NS_PER_S;

#[derive(Default)]
struct Row {
    ns: i64,
    fix: Option<GnssFix>,
    solution: Option<InsSolution>,
    /// Roll, pitch and yaw.
    angles_rad: [Option<f64>; 3],
    local_m: Option<Vec3>,
    local_mps: Option<Vec3>,
    /// The last four columns.
    others: [Option<f64>; 4],
}

fn parts(vector: Option<Vec3>) -> [Option<f64>; 3] {
    [0, 1, 2].map(|axis| vector.map(|vector| vector[axis]))
}

fn word(quality: FixQuality) -> &'static str {
    match quality {
        FixQuality::None => "none",
        FixQuality::DeadReckoning => "dead_reckoning",
        FixQuality::Single => "single",
        FixQuality::Differential => "differential",
        FixQuality::RtkFloat => "rtk_float",
        FixQuality::RtkFixed => "rtk_fixed",
    }
}

impl Row {
    fn turn(&mut self, rotation: Rotation) {
        self.angles_rad = <[f64; 3]>::from(rotation.euler_angles()).map(Some);
    }

    fn add(&mut self, reading: Reading) {
        match reading {
            Reading::Gnss(fix) => self.fix = self.fix.filter(|old| old.sea_height_m.is_some()).or(Some(fix)),
            Reading::Ins(solution) => {
                solution.attitude.into_iter().for_each(|attitude| self.turn(attitude.enu_from_sensor));
                self.solution = Some(solution);
            }
            Reading::Attitude(attitude) => self.turn(attitude.enu_from_sensor),
            Reading::Heading(heading) => self.angles_rad[2] = self.angles_rad[2].or(Some(heading.yaw_rad)),
            Reading::LocalPose(pose) => {
                (self.local_m, self.local_mps) = (Some(pose.local_from_sensor.translation.vector), pose.velocity_mps);
                if !pose.has_borrowed_attitude {
                    self.turn(pose.local_from_sensor.rotation);
                }
            }
            Reading::Wheels(wheels) => {
                (self.others[0], self.others[1]) = (Some(wheels.speed_mps), wheels.yaw_rate_radps)
            }
            Reading::RideHeight(ride) => {
                (self.angles_rad, self.others[2]) =
                    ([Some(ride.roll_rad), Some(ride.pitch_rad), None], Some(ride.height_m));
            }
            Reading::Joint(joint) => self.others[3] = Some(joint.angle_rad.to_degrees()),
            Reading::Imu(_) => {}
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        let Self { fix, solution, .. } = *self;
        let (place, heights, velocity, sigma_m, status) = match (solution, fix) {
            (
                Some(InsSolution { position, is_height_above_sea, velocity_enu_mps, position_sigma_m, status, .. }),
                _,
            ) => {
                let heights =
                    [!is_height_above_sea, is_height_above_sea].map(|is_it| is_it.then_some(position.height_m));
                (
                    [position.lat_deg, position.lon_deg].map(Some),
                    heights,
                    parts(velocity_enu_mps),
                    position_sigma_m,
                    status,
                )
            }
            (None, Some(fix)) => {
                let velocity =
                    [fix.velocity_mps.map(|[east, _]| east), fix.velocity_mps.map(|[_, north]| north), fix.climb_mps];
                (
                    [fix.lat_deg, fix.lon_deg].map(Some),
                    [fix.height_m, fix.sea_height_m],
                    velocity,
                    fix.sigma_m,
                    word(fix.quality),
                )
            }
            (None, None) => ([None; 2], [None; 2], parts(self.local_mps), None, ""),
        };
        let [roll, pitch, yaw] = self.angles_rad.map(|angle| angle.map(f64::to_degrees));
        let heading = yaw.map(|yaw| (90.0 - yaw).rem_euclid(360.0));
        let antenna = fix.filter(|_| solution.is_some());
        seconds(out, self.ns);
        cells(out, 10, place);
        cells(out, 4, heights);
        cells(out, 6, [roll, pitch, yaw.map(|yaw| (yaw + 180.0).rem_euclid(360.0) - 180.0), heading]);
        cells(out, 4, velocity.into_iter().chain(parts(sigma_m)));
        let _ = write!(out, ",{status}");
        cells(out, 0, [fix.and_then(|fix| fix.satellites).map(f64::from)]);
        cells(out, 10, [antenna.map(|fix| fix.lat_deg), antenna.map(|fix| fix.lon_deg)]);
        cells(out, 4, [antenna.and_then(|fix| fix.height_m)]);
        cells(out, 6, parts(self.local_m).into_iter().chain(self.others));
        out.push(b'\n');
    }
}

#[derive(Default)]
pub struct Epochs(VecDeque<Row>);

impl Epochs {
    pub fn add(&mut self, ns: i64, reading: Reading, out: &mut Vec<u8>) {
        if matches!(reading, Reading::Imu(_) | Reading::Ins(InsSolution { usable: false, .. })) {
            return;
        }
        let is_just_later = |row: &&Row| (1..REORDERING_NS).contains(&row.ns.saturating_sub(ns));
        let mut place = self.0.len() - self.0.iter().rev().take_while(is_just_later).count();
        // These have the times of their arrival, which two can share.
        let stands_alone = matches!(reading, Reading::RideHeight(_) | Reading::Joint(_));
        if stands_alone || place == 0 || self.0[place - 1].ns != ns {
            self.0.insert(place, Row { ns, ..Row::default() });
            place += 1;
        }
        self.0[place - 1].add(reading);
        let due = self.0.len().saturating_sub(HELD_ROWS);
        self.0.drain(..due).for_each(|row| row.write(out));
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.0.drain(..).for_each(|row| row.write(out));
    }
}

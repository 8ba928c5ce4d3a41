//! The pose of every preset, through its drivers and in its own scene.

use clearway::internals::pose::PoseEstimate;
use clearway::internals::sim::Bench;
use clearway::protocol::{Message, PoseQuality};

use super::drive::{Sample, smear_m};
use super::filter::below;
use crate::support::{config, pose_in, scene};

#[test]
fn every_preset_has_a_good_and_steady_pose() {
    for (preset, name) in [
        ("car", "street"),
        ("bumper-lidar", "avenue"),
        ("spinning-laser", "yard"),
        ("indoor-rover", "office"),
        ("drone", "window"),
    ] {
        let (config, scene, mut samples) = (config(preset, &[("terrain.enabled", "false")]), scene(name), Vec::new());
        Bench::new(&config, &scene, 1).unwrap().run_until(7.0, |header, message| {
            let (Message::Pose(pose), t_s) = (message, Bench::scene_time_s(header)) else { return };
            assert!(t_s < 2.0 || pose.quality == PoseQuality::Good, "{preset} at {t_s} s: {pose:?}");
            let odom_from_body = pose_in(&pose);
            let (estimate, (error_m, error_mps, error_rad)) =
                (PoseEstimate { odom_from_body, ..Default::default() }, Default::default());
            if pose.quality == PoseQuality::Good {
                samples.push(Sample { t_s, estimate, truth: scene.motion.pose_at(t_s), error_m, error_mps, error_rad });
            }
        });
        let [across_m, height_m] = smear_m(&samples, 0.0, 2.0);
        println!("{preset}, good from {:.1} s:", samples[0].t_s);
        below!(across_m => 0.2, height_m => 0.08);
    }
}

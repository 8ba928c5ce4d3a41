//! When a track is kept and when it ends.

use super::TrackingSettings;
use super::history::Observation;
use super::objects::IN_SIGHT_S;
use super::range_image::Visibility;
use super::track::Track;
use crate::geometry::{Stamp, Vec3};

/// A track ends when so many sweeps have seen its place empty.
const MOST_MISSES: u32 = 4;
/// A track is established once free space has proved its motion in so many sweeps. Until then it is given up quickly.
const ESTABLISHED_PROOFS: u32 = 4;
const TENTATIVE_S: f64 = 0.45;
/// A track needs so many proofs to be held in the blind zone, where a ghost would stop the vehicle for long.
const BLIND_HOLD_PROOFS: u32 = 2;
/// In the blind zone a thing is taken to stray from a straight line at this speed, up to this far.
const BLIND_STRAY_MPS: f64 = 0.3;
const MOST_BLIND_STRAY_M: f64 = 0.4;
/// A track that goes this far without proof follows the edge of a shadow or of the field of view.
const LONGEST_UNPROVEN_M: f64 = 4.0;
/// A thing that has stood in plain sight for this long is parked, and is left to the maps.
const PARKED_S: f64 = 60.0;

/// Takes note that the newest sweep did not show a track. `blind_reach_m` is how far the blind zone may reach.
pub fn note_unseen(track: &mut Track, now: &Observation, blind_reach_m: f64) {
    // Another LiDAR may have it in sight.
    if track.unseen_s(now.time) <= IN_SIGHT_S {
        return;
    }
    let lookup = now.image.lookup(&now.origin_m);
    let seen_at = |place_m: &Vec3| lookup.at((place_m - now.origin_m).cast::<f32>().into());
    let is_blind =
        |place_m: &Vec3| (place_m - now.origin_m).norm() <= blind_reach_m && seen_at(place_m) == Visibility::OutOfView;

    let (last, predicted) = (track.predicted_bounds(track.seen), track.predicted_bounds(now.time));
    let may_be_held = track.proofs >= BLIND_HOLD_PROOFS && track.misses == 0;
    if may_be_held && is_blind(&predicted.centre_m) {
        // It may have stopped anywhere on its way through the blind zone.
        let entered = if is_blind(&last.centre_m) { last } else { predicted };
        let stray_m = (BLIND_STRAY_MPS * track.unseen_s(now.time)).min(MOST_BLIND_STRAY_M);
        track.blind_bounds = Some(track.blind_bounds.unwrap_or(entered).joined(&predicted.grown(stray_m)));
    }

    let is_seen_empty = match track.blind_bounds {
        Some(bounds) => {
            let is_partly_blind = bounds.corners_m().any(|corner_m| is_blind(&corner_m.xy().push(bounds.centre_m.z)));
            !is_partly_blind && seen_at(&bounds.centre_m).is_empty()
        }
        None => track.shape().conflicts(&track.velocity_mps, now) * 2 > track.shape().len(),
    };
    track.misses += u32::from(is_seen_empty);
}

pub fn has_ended(track: &Track, time: Stamp, settings: &TrackingSettings) -> bool {
    let is_established = track.proofs >= ESTABLISHED_PROOFS;
    let longest_unseen_s = match track.blind_bounds {
        Some(_) => settings.blind_hold_s,
        None if is_established => settings.occlusion_s,
        None => TENTATIVE_S.min(settings.occlusion_s),
    };
    let longest_standing_s = if is_established { PARKED_S } else { 2.0 * TENTATIVE_S };
    let is_gone = track.misses >= MOST_MISSES;
    let is_lost = track.unseen_s(time) > longest_unseen_s;
    let is_parked = track.seen.since(track.moved) > longest_standing_s;
    let is_phantom = track.unproven_m > LONGEST_UNPROVEN_M;
    is_gone || is_lost || is_parked || is_phantom
}

//! Cuts a snapshot of the tracked objects into datagrams.

use super::objects::{MOST_OBJECTS, TrackedObject, TrackedObjects};
use crate::geometry::Vec3;
use crate::protocol::{Object, Objects};

/// So many fill a datagram.
const PART_OBJECTS: usize = 22;
pub const MOST_PARTS: usize = MOST_OBJECTS.div_ceil(PART_OBJECTS);

/// A message with room for any part.
pub fn empty_message() -> Objects {
    Objects { objects: Vec::with_capacity(PART_OBJECTS), ..Objects::default() }
}

fn on_the_wire(object: &TrackedObject, origin_m: &Vec3) -> Object {
    Object {
        id: object.id,
        centre_m: (object.centre_m - origin_m).cast().into(),
        velocity_mps: object.velocity_mps.cast().into(),
        size_m: object.size_m.cast().into(),
        yaw_rad: object.yaw_rad as f32,
        position_sigma_m: object.position_sigma_m as f32,
        velocity_sigma_mps: object.velocity_sigma_mps as f32,
        unseen_s: object.unseen_s as f32,
    }
}

impl TrackedObjects {
    /// Makes `message` each part of its next update in turn, and shows it to `send`.
    pub fn cut(&self, origin_m: &Vec3, message: &mut Objects, mut send: impl FnMut(&Objects)) {
        message.update = message.update.wrapping_add(1);
        message.parts = self.objects.len().div_ceil(PART_OBJECTS).max(1) as u16;
        (message.frame, message.origin_m) = (self.frame, (*origin_m).into());
        for part in 0..message.parts {
            let objects = self.objects.iter().skip(usize::from(part) * PART_OBJECTS).take(PART_OBJECTS);
            message.part = part;
            message.objects.clear();
            message.objects.extend(objects.map(|object| on_the_wire(object, origin_m)));
            send(message);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Datagram;

    #[test]
    fn every_part_fits_a_datagram_and_an_empty_update_is_one_part() {
        for (count, parts) in [(0, 1), (PART_OBJECTS, 1), (MOST_OBJECTS, MOST_PARTS)] {
            let tracked = TrackedObjects { objects: vec![TrackedObject::default(); count], ..Default::default() };
            let mut sent = Vec::new();
            tracked.cut(&Vec3::zeros(), &mut empty_message(), |part| {
                assert!(Datagram::new(part).is_ok());
                sent.push(part.objects.len());
            });
            assert_eq!((sent.len(), sent.iter().sum()), (parts, count));
        }
    }
}

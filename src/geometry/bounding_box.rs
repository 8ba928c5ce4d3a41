//! An upright box.

use nalgebra::Vector2;

use super::Vec3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BoundingBox {
    pub centre_m: Vec3,
    /// Along its heading, across it, and upwards.
    pub size_m: Vec3,
    /// The cosine and the sine of its yaw.
    pub heading: Vector2<f64>,
}

impl BoundingBox {
    /// The smallest box with this heading round some places.
    pub fn around(places_m: impl Iterator<Item = Vec3>, heading: Vector2<f64>) -> Self {
        let axes = Self { centre_m: Vec3::zeros(), size_m: Vec3::zeros(), heading };
        let (mut low_m, mut high_m) = (Vec3::repeat(f64::MAX), Vec3::repeat(f64::MIN));
        for local_m in places_m.map(|place_m| axes.local_m(&place_m)) {
            (low_m, high_m) = (low_m.inf(&local_m), high_m.sup(&local_m));
        }
        Self { centre_m: axes.place_m(&((low_m + high_m) / 2.0)), size_m: high_m - low_m, heading }
    }

    pub fn yaw_rad(&self) -> f64 {
        self.heading.y.atan2(self.heading.x)
    }

    /// How far a place is outside the box, along the axis on which it is farthest out. It is negative inside.
    #[inline]
    pub fn gap_m(&self, place_m: &Vec3) -> f64 {
        let gaps_m = self.local_m(place_m).abs() - self.size_m / 2.0;
        gaps_m.x.max(gaps_m.y).max(gaps_m.z)
    }

    /// The widest gap between two boxes along an axis of either. It is negative if they overlap.
    pub fn gap_to_m(&self, other: &Self) -> f64 {
        let one_way_m = |own: &Self, other: &Self| {
            let aligned = Self::around(other.corners_m(), own.heading);
            (own.local_m(&aligned.centre_m).abs() - (own.size_m + aligned.size_m) / 2.0).max()
        };
        one_way_m(self, other).max(one_way_m(other, self))
    }

    /// The box with this one's heading that holds both.
    pub fn joined(&self, other: &Self) -> Self {
        Self::around(self.corners_m().chain(other.corners_m()), self.heading)
    }

    pub fn shifted(&self, shift_m: &Vec3) -> Self {
        Self { centre_m: self.centre_m + shift_m, ..*self }
    }

    pub fn grown(&self, margin_m: f64) -> Self {
        Self { size_m: self.size_m.add_scalar(2.0 * margin_m), ..*self }
    }

    /// The low and the high corner of the box round it that lies along the frame's axes.
    pub fn bounds_m(&self) -> [Vec3; 2] {
        let (cos, sin, half_m) = (self.heading.x.abs(), self.heading.y.abs(), self.size_m / 2.0);
        let reach_m = Vec3::new(cos * half_m.x + sin * half_m.y, sin * half_m.x + cos * half_m.y, half_m.z);
        [self.centre_m - reach_m, self.centre_m + reach_m]
    }

    pub fn corners_m(&self) -> impl Iterator<Item = Vec3> {
        let side = |corner: usize, axis: usize| if corner >> axis & 1 == 0 { -0.5 } else { 0.5 };
        (0..8).map(move |corner| self.place_m(&Vec3::from_fn(|axis, _| side(corner, axis) * self.size_m[axis])))
    }

    /// A place from the box's centre and along its axes.
    #[inline]
    pub(super) fn local_m(&self, place_m: &Vec3) -> Vec3 {
        let (offset_m, cos, sin) = (place_m - self.centre_m, self.heading.x, self.heading.y);
        Vec3::new(cos * offset_m.x + sin * offset_m.y, cos * offset_m.y - sin * offset_m.x, offset_m.z)
    }

    fn place_m(&self, local_m: &Vec3) -> Vec3 {
        let (cos, sin) = (self.heading.x, self.heading.y);
        self.centre_m + Vec3::new(cos * local_m.x - sin * local_m.y, sin * local_m.x + cos * local_m.y, local_m.z)
    }
}

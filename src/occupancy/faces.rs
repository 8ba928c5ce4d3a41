//! Groups occupied voxels into faces. They are read from the grid, so the order in which they came cannot matter.

use nalgebra::{Matrix3, Vector3};

use super::{Bits, FaceSettings, Voxel, VoxelGrid};
use crate::protocol::{Face, Obstacles};

type Vec3f = Vector3<f32>;

/// Of more occupied voxels than this, the highest are left out.
const MOST_VOXELS: usize = 200_000;
const FACES_PER_PART: usize = 24;
/// A normal comes from the voxels this near.
const REACH: i32 = 2;
/// A voxel this near a face's plane belongs to it even at an edge, where its own normal is a blend of two.
const FLUSH_VOXELS: f32 = 0.75;
/// How far the way to the vehicle counts beside a free neighbour, in choosing a normal's side. It only breaks ties.
const VIEWER_WEIGHT: f32 = 0.9;
/// Added to a spread, so that a perfect plane's can be inverted.
const LEAST_SPREAD: f32 = 0.05;

struct Patch {
    voxel: Voxel,
    normal: Vec3f,
    /// The spread of its neighbours along the normal, as a share of all their spread.
    roughness: f32,
}

pub struct Faces {
    /// The occupied voxels, in the grid's order.
    patches: Vec<Patch>,
    /// For each word of the grid, how many occupied voxels come before it.
    before: Vec<u32>,
    /// Each patch's roughness and index, flattest first.
    seeds: Vec<(u32, u32)>,
    /// The patches of the face that is growing.
    members: Vec<u32>,
    /// The voxels that are in no face yet.
    left: Bits,
    faces: Vec<Face>,
    message: Obstacles,
}

fn vector(voxel: Voxel) -> Vec3f {
    voxel.map(|along| along as f32).into()
}

/// The plane through a voxel's occupied neighbours. Its normal points to the free ones, which also settle it where
/// the occupied lie in a line.
fn patch(grid: &VoxelGrid, voxel: Voxel, viewer: &Vec3f) -> Patch {
    // For a run of five voxels: their number, and the sums of x and of its square.
    const SUMS: [[i32; 3]; 32] = {
        let (mut sums, mut at) = ([[0; 3]; 32], 0);
        while at < 32 * 5 {
            let (run, x) = (at / 5, (at % 5) as i32 - REACH);
            if run >> (at % 5) & 1 == 1 {
                sums[run] = [sums[run][0] + 1, sums[run][1] + x, sums[run][2] + x * x];
            }
            at += 1;
        }
        sums
    };

    // The moments of the occupied neighbours, and the sum of the ways to the nearest free ones.
    let (mut sums, mut open) = ([0; 10], [0; 3]);
    for z in -REACH..=REACH {
        for y in -REACH..=REACH {
            let start = [voxel[0] - REACH, voxel[1] + y, voxel[2] + z];
            let [n, x, xx] = SUMS[grid.occupied.run(start, 5) as usize];
            let row = [n, x, n * y, n * z, xx, x * y, x * z, n * y * y, n * y * z, n * z * z];
            sums = std::array::from_fn(|term| sums[term] + row[term]);
            if y.abs() < REACH && z.abs() < REACH {
                let [n, x, _] = SUMS[grid.free.run(start, 5) as usize & 0b01110];
                open = [open[0] + x, open[1] + n * y, open[2] + n * z];
            }
        }
    }

    let [n, x, y, z, xx, xy, xz, yy, yz, zz] = sums.map(|sum| sum as f32);
    let mean = Vec3f::new(x, y, z) / n;
    let spread = Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz) / n - mean * mean.transpose();
    let outward = vector(open) + (viewer - vector(voxel)).try_normalize(1e-3).unwrap_or(Vec3f::z()) * VIEWER_WEIGHT;
    // Inverse iteration turns any direction to that of least spread.
    let inverse = (spread + Matrix3::identity() * LEAST_SPREAD).try_inverse().unwrap_or(Matrix3::identity());
    let normal = (inverse * (inverse * (inverse * outward))).normalize();
    Patch { voxel, normal, roughness: (normal.dot(&(spread * normal)).max(0.0) + 1.0 / n) / (spread.trace() + 0.1) }
}

impl Faces {
    /// The most datagrams of an update. The faces that do not fit are the farthest.
    pub const MOST_PARTS: usize = 48;

    pub fn new(size: Voxel) -> Self {
        let left = Bits::new(size);
        Self {
            patches: Vec::with_capacity(MOST_VOXELS),
            before: Vec::with_capacity(left.words().len()),
            seeds: Vec::with_capacity(MOST_VOXELS),
            members: Vec::with_capacity(MOST_VOXELS),
            left,
            faces: Vec::with_capacity(MOST_VOXELS),
            message: Obstacles { faces: Vec::with_capacity(FACES_PER_PART), ..Obstacles::default() },
        }
    }

    /// The faces, nearest first and measured from the vehicle. Each grows from the flattest voxel that is left.
    pub fn find(&mut self, grid: &VoxelGrid, settings: &FaceSettings) -> &[Face] {
        let viewer = grid.to_voxels(&grid.frame_from_body.translation.vector).cast::<f32>() - Vec3f::repeat(0.5);
        self.left.copy_from(&grid.occupied);
        self.before.clear();
        self.before.extend(
            grid.occupied.words().iter().scan(0, |sum, word| Some(std::mem::replace(sum, *sum + word.count_ones()))),
        );
        self.patches.clear();
        let mut voxels = grid.occupied.ones();
        self.patches.extend(voxels.by_ref().take(MOST_VOXELS).map(|voxel| patch(grid, voxel, &viewer)));
        voxels.for_each(|voxel| self.left.put(voxel, false));

        self.seeds.clear();
        self.seeds.extend(self.patches.iter().zip(0..).map(|(patch, index)| (patch.roughness.to_bits(), index)));
        self.seeds.sort_unstable();
        self.faces.clear();
        for rank in 0..self.seeds.len() {
            let seed = self.seeds[rank].1;
            if self.left.get(self.patches[seed as usize].voxel) {
                self.grow(seed, &grid.occupied, settings);
                if self.members.len() >= settings.min_voxels as usize {
                    self.faces.push(self.describe(&viewer, grid.voxel_m as f32));
                }
            }
        }

        let gap = |face: &Face| Vec3f::from(face.min_m).sup(&-Vec3f::from(face.max_m)).sup(&Vec3f::zeros()).norm();
        self.faces.sort_unstable_by(|a, b| gap(a).total_cmp(&gap(b)));
        &self.faces
    }

    fn grow(&mut self, seed: u32, occupied: &Bits, settings: &FaceSettings) {
        let (gap, least_cos) = (settings.gap_voxels, settings.angle_deg.to_radians().cos() as f32);
        let Patch { voxel: root, normal, .. } = self.patches[seed as usize];
        self.members.clear();
        self.members.push(seed);
        self.left.put(root, false);
        let mut next = 0;
        while let Some(&member) = self.members.get(next) {
            next += 1;
            let Patch { voxel: from, normal: own, .. } = self.patches[member as usize];
            // An edge is taken in, but the face does not spread from it.
            if own.dot(&normal).abs() < least_cos {
                continue;
            }
            for (y, z) in (-gap..=gap).flat_map(|z| (-gap..=gap).map(move |y| (from[1] + y, from[2] + z))) {
                for bit in Bits::each(self.left.run([from[0] - gap, y, z], 2 * gap + 1)) {
                    let voxel = [from[0] - gap + bit, y, z];
                    let word = occupied.word_of(voxel);
                    let index =
                        self.before[word] + (occupied.words()[word] & !(u64::MAX << (voxel[0] & 63))).count_ones();
                    let off = (vector(voxel) - vector(from)).dot(&normal).abs();
                    let is_alike = self.patches[index as usize].normal.dot(&normal).abs() >= least_cos;
                    if off < if is_alike { 2.0 * FLUSH_VOXELS } else { FLUSH_VOXELS } {
                        self.left.put(voxel, false);
                        self.members.push(index);
                    }
                }
            }
        }
    }

    /// The face of `members`, with the side that most of them chose.
    fn describe(&self, viewer: &Vec3f, voxel_m: f32) -> Face {
        let members = || self.members.iter().map(|&index| &self.patches[index as usize]);
        let places = || members().map(|patch| (vector(patch.voxel) - viewer) * voxel_m);
        let lead = self.patches[self.members[0] as usize].normal;
        let (mut normal, mut votes) = (Vec3f::zeros(), 0.0);
        for patch in members() {
            let agreement = patch.normal.dot(&lead);
            normal += patch.normal * agreement.powi(3);
            votes += agreement;
        }
        let half = Vec3f::repeat(voxel_m / 2.0);
        Face {
            centroid_m: (places().sum::<Vec3f>() / self.members.len() as f32).into(),
            normal: (normal.normalize() * 1f32.copysign(votes)).into(),
            min_m: (places().fold(Vec3f::repeat(f32::MAX), |low, place| low.inf(&place)) - half).into(),
            max_m: (places().fold(Vec3f::repeat(f32::MIN), |high, place| high.sup(&place)) + half).into(),
            voxels: self.members.len() as u32,
        }
    }

    /// Gives the faces last found as messages. There is always one, so that no faces replace some.
    pub fn cut(&mut self, grid: &VoxelGrid, mut emit: impl FnMut(&Obstacles)) {
        let (message, parts) =
            (&mut self.message, self.faces.len().div_ceil(FACES_PER_PART).clamp(1, Self::MOST_PARTS));
        (message.update, message.parts) = (message.update.wrapping_add(1), parts as u16);
        (message.frame, message.origin_m) = (grid.frame, grid.frame_from_body.translation.vector.into());
        for part in 0..parts {
            message.part = part as u16;
            message.faces.clear();
            message.faces.extend(self.faces.iter().skip(part * FACES_PER_PART).take(FACES_PER_PART));
            emit(message);
        }
    }
}

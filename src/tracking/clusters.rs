//! Groups samples into connected clusters.

use std::ops::Range;

use nalgebra::Vector3;

use super::ground::cell_of;
use super::samples::{MOST_SAMPLES, Samples};

/// Samples in neighbouring cells are connected. A cell is 0.3 m for a range of 40 m.
const CELLS_IN_RANGE: usize = 133;
const SIDE: usize = 2 * CELLS_IN_RANGE + 8;
/// Beyond so many cells from the vehicle the returns are sparse, and a gap of one cell is bridged.
const SPARSE_CELLS: f32 = 50.0;
/// The vertical gap that is bridged grows with the range, as the gap between two beams does.
const GAP_M: f32 = 0.4;
const GAP_PER_M: f32 = 0.04;
const LEAST_SAMPLES: usize = 3;
const MOST_CLUSTERS: usize = 2048;
const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Cluster {
    members: Range<usize>,
    pub centroid_m: Vector3<f32>,
    pub low_m: Vector3<f32>,
    pub high_m: Vector3<f32>,
}

impl Cluster {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// The diagonal of its bounds, seen from above.
    pub fn span_m(&self) -> f32 {
        (self.high_m - self.low_m).xy().norm()
    }
}

pub struct Clusters {
    pub list: Vec<Cluster>,
    /// The places of the samples, cluster by cluster.
    members: Vec<u32>,
}

impl Clusters {
    pub fn new() -> Self {
        Self { list: Vec::with_capacity(MOST_CLUSTERS), members: Vec::with_capacity(MOST_SAMPLES) }
    }

    pub fn members(&self, cluster: &Cluster) -> &[u32] {
        &self.members[cluster.members.clone()]
    }
}

/// Samples that lie over each other in one cell.
#[derive(Clone, Copy)]
struct Stack {
    cell: u32,
    next_in_cell: u32,
    /// The stack's parent in the union-find forest.
    parent: u32,
    /// Both include half the gap that is bridged.
    low_m: f32,
    high_m: f32,
    is_sparse: bool,
    /// For the root of a cluster, how many samples it has, and then where the next of them goes.
    count: u32,
}

pub struct Clusterer {
    cell_m: f32,
    first_in_cell: Vec<u32>,
    stacks: Vec<Stack>,
    /// Each sample's place, and its stack.
    stacked: Vec<(u32, u32)>,
}

impl Clusterer {
    pub fn new(range_m: f64) -> Self {
        Self {
            cell_m: range_m as f32 / CELLS_IN_RANGE as f32,
            first_in_cell: vec![NONE; SIDE * SIDE],
            stacks: Vec::with_capacity(MOST_SAMPLES),
            stacked: Vec::with_capacity(MOST_SAMPLES),
        }
    }

    /// Clusters the samples at the `chosen` places.
    pub fn apply(&mut self, samples: &Samples, chosen: impl Iterator<Item = usize>, clusters: &mut Clusters) {
        for index in chosen {
            let stack = self.stack(samples.xyz(index));
            self.stacked.push((index as u32, stack));
        }
        for stack in 0..self.stacks.len() {
            self.connect(stack);
        }
        self.gather(clusters);
        for cluster in &mut clusters.list {
            for &index in &clusters.members[cluster.members.clone()] {
                let at_m = Vector3::from(samples.xyz(index as usize));
                cluster.centroid_m += at_m;
                (cluster.low_m, cluster.high_m) = (cluster.low_m.inf(&at_m), cluster.high_m.sup(&at_m));
            }
            cluster.centroid_m /= cluster.len() as f32;
        }
        self.stacked.clear();
        for stack in self.stacks.drain(..) {
            self.first_in_cell[stack.cell as usize] = NONE;
        }
    }

    /// Adds a sample to a stack that it touches, or else to a new one.
    fn stack(&mut self, [x, y, z]: [f32; 3]) -> u32 {
        let (cell, range_m) = (cell_of(x, y, self.cell_m, SIDE), (x * x + y * y).sqrt());
        let half_gap_m = (GAP_M + GAP_PER_M * range_m) / 2.0;
        let (low_m, high_m, first) = (z - half_gap_m, z + half_gap_m, self.first_in_cell[cell as usize]);
        let mut next = first;
        while let Some(stack) = self.stacks.get_mut(next as usize) {
            if low_m <= stack.high_m && stack.low_m <= high_m {
                (stack.low_m, stack.high_m) = (stack.low_m.min(low_m), stack.high_m.max(high_m));
                return next;
            }
            next = stack.next_in_cell;
        }
        let (own, is_sparse) = (self.stacks.len() as u32, range_m > SPARSE_CELLS * self.cell_m);
        self.stacks.push(Stack { cell, next_in_cell: first, parent: own, low_m, high_m, is_sparse, count: 0 });
        self.first_in_cell[cell as usize] = own;
        own
    }

    /// Joins a stack to those that it touches in its own cell and in the neighbouring cells that come after it.
    fn connect(&mut self, index: usize) {
        const NEAR: usize = 5;
        const STEPS: [usize; 13] = [
            0,
            1,
            SIDE - 1,
            SIDE,
            SIDE + 1,
            2,
            SIDE - 2,
            SIDE + 2,
            2 * SIDE - 2,
            2 * SIDE - 1,
            2 * SIDE,
            2 * SIDE + 1,
            2 * SIDE + 2,
        ];
        let own = self.stacks[index];
        let mut root = self.root(index as u32);
        for step in &STEPS[..if own.is_sparse { STEPS.len() } else { NEAR }] {
            let mut next = self.first_in_cell.get(own.cell as usize + step).copied().unwrap_or(NONE);
            while let Some(&other) = self.stacks.get(next as usize) {
                if other.parent != root && own.low_m <= other.high_m && other.low_m <= own.high_m {
                    let other_root = self.root(next);
                    self.stacks[root.max(other_root) as usize].parent = root.min(other_root);
                    root = root.min(other_root);
                }
                next = other.next_in_cell;
            }
        }
    }

    fn root(&mut self, mut index: u32) -> u32 {
        while self.stacks[index as usize].parent != index {
            let grandparent = self.stacks[self.stacks[index as usize].parent as usize].parent;
            self.stacks[index as usize].parent = grandparent;
            index = grandparent;
        }
        index
    }

    /// Sorts the samples by cluster, with a counting sort.
    fn gather(&mut self, clusters: &mut Clusters) {
        // A parent comes before its children, so one pass points every stack at its root.
        for index in 0..self.stacks.len() {
            self.stacks[index].parent = self.stacks[self.stacks[index].parent as usize].parent;
        }
        for (_, stack) in &mut self.stacked {
            *stack = self.stacks[*stack as usize].parent;
            self.stacks[*stack as usize].count += 1;
        }
        clusters.list.clear();
        let mut end = 0;
        for stack in &mut self.stacks {
            let members = end..end + stack.count as usize;
            (stack.count, end) = (members.start as u32, members.end);
            if members.len() >= LEAST_SAMPLES && clusters.list.len() < MOST_CLUSTERS {
                let [centroid_m, low_m, high_m] = [0.0, f32::MAX, f32::MIN].map(Vector3::repeat);
                clusters.list.push(Cluster { members, centroid_m, low_m, high_m });
            }
        }
        clusters.members.resize(end, 0);
        for &(index, root) in &self.stacked {
            let next = &mut self.stacks[root as usize].count;
            clusters.members[*next as usize] = index;
            *next += 1;
        }
    }
}

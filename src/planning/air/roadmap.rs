//! The three published roadmaps: PRM, its grid form GPRM, and its particle form PPRM.
//!
//! They are as published, but that a failure doubles the samples and a dead end the grid, so that none needs tuning.

use std::collections::BinaryHeap;
use std::task::Poll;

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::shorten::length;
use super::space::Space;
use crate::geometry::Vec3;
use crate::planning::course::ranked;
use crate::planning::hull::voxel_at;
use crate::planning::{PlanSettings, Planner};
use crate::protocol::PathReason;

const MOST_DOUBLINGS: u32 = 4;
/// With fewer particles than this, a PPRM samples afresh.
const FEWEST_PARTICLES: usize = 2;
const TRIES_PER_SAMPLE: usize = 8;
/// A GPRM's cells grow when it would have more than this many for each sample of a PRM.
const CELLS_PER_SAMPLE: f64 = 4.0;

pub struct Roadmap {
    settings: PlanSettings,
    random: fastrand::Rng,
    /// The start, the goal, and then the samples.
    nodes: Vec<Vec3>,
    edges: Vec<Vec<u32>>,
    doublings: u32,
    /// The GPRM's cell and grid, in voxels.
    cell: f64,
    grid: f64,
    /// Measured from the goal, so that they keep their place when the map rolls.
    particles: Vec<Vec3>,
}

impl Roadmap {
    pub fn new(settings: &PlanSettings) -> Self {
        let (random, (nodes, edges, particles)) = (fastrand::Rng::with_seed(settings.seed.into()), Default::default());
        Self { settings: settings.clone(), random, nodes, edges, doublings: 0, cell: 0.0, grid: 0.0, particles }
    }

    pub fn begin(&mut self, ends: [Vec3; 2], voxel_m: f64, is_same_goal: bool) {
        (self.nodes, self.doublings) = (ends.into(), 0);
        (self.cell, self.grid) = (self.settings.gprm_cell_m / voxel_m, self.settings.gprm_grid_m / voxel_m);
        if !is_same_goal {
            self.particles.clear();
        }
    }

    pub fn resume(&mut self, space: &Space, work: &mut i64, path: &mut Vec<Vec3>) -> Poll<Result<(), PathReason>> {
        while *work > 0 {
            self.nodes.truncate(2);
            let samples = self.settings.samples << self.doublings;
            let found = match self.settings.planner {
                Planner::Gprm => self.gprm(space, samples),
                Planner::Pprm => self.pprm(space, samples),
                _ => {
                    self.scatter(space, samples);
                    self.connect(space);
                    self.shortest(None)
                }
            };
            *work -= (self.nodes.len() * self.settings.neighbours) as i64;
            if let Some(found) = found {
                *path = self.places(&found);
                if path.windows(2).all(|leg| space.is_clear(&leg[0], &leg[1])) {
                    return Poll::Ready(Ok(()));
                }
            }
            // A GPRM's way out of its grid may lead into what the map already knows to be shut.
            if self.settings.planner == Planner::Gprm
                && space.size().iter().any(|&side| self.grid < 2.0 * f64::from(side))
            {
                self.grid *= 2.0;
            } else if self.doublings < MOST_DOUBLINGS {
                self.doublings += 1;
            } else {
                return Poll::Ready(Err(PathReason::Searching));
            }
        }
        Poll::Pending
    }

    fn places(&self, path: &[u32]) -> Vec<Vec3> {
        path.iter().map(|&node| self.nodes[node as usize]).collect()
    }

    /// Adds a free place in a box, if one is soon found. A space one voxel high is sampled in its middle.
    fn sample(&mut self, space: &Space, low: Vec3, size: Vec3) {
        let mut draw = || {
            let place = low + size.map(|side| side * self.random.f64());
            if space.size()[2] == 1 { Vec3::new(place.x, place.y, 0.5) } else { place }
        };
        self.nodes.extend((0..TRIES_PER_SAMPLE).map(|_| draw()).find(|place| space.is_free(voxel_at(place))));
    }

    fn scatter(&mut self, space: &Space, samples: usize) {
        (0..samples).for_each(|_| self.sample(space, Vec3::zeros(), space.size().map(f64::from).into()));
    }

    fn join(&mut self, a: usize, b: usize) {
        self.edges[a].push(b as u32);
        self.edges[b].push(a as u32);
    }

    fn connect(&mut self, space: &Space) {
        let tree = RTree::bulk_load(
            self.nodes
                .iter()
                .zip(0..)
                .map(|(&place, node)| GeomWithData::<[f64; 3], usize>::new(place.into(), node))
                .collect(),
        );
        self.edges = vec![Vec::new(); self.nodes.len()];
        for node in 0..self.nodes.len() {
            let place = self.nodes[node].into();
            for near in tree.nearest_neighbor_iter(place).take(self.settings.neighbours + 1) {
                let other = near.data;
                if other != node
                    && !self.edges[node].contains(&(other as u32))
                    && space.is_clear(&self.nodes[node], &self.nodes[other])
                {
                    self.join(node, other);
                }
            }
        }
    }

    /// A* from the start to the goal, without one edge if asked.
    fn shortest(&self, without: Option<[u32; 2]>) -> Option<Vec<u32>> {
        let distance = |a: u32, b: u32| (self.nodes[a as usize] - self.nodes[b as usize]).norm();
        let (mut best, mut open) = (vec![(f64::INFINITY, 0); self.nodes.len()], BinaryHeap::from([ranked(0.0, 0)]));
        best[0].0 = 0.0;
        while let Some(node) = open.pop().map(|entry| entry as u32) {
            if node == 1 {
                let mut path: Vec<_> =
                    std::iter::successors(Some(1), |&node| (node != 0).then(|| best[node as usize].1)).collect();
                path.reverse();
                return Some(path);
            }
            for &next in self.edges[node as usize].iter().filter(|&&next| without != Some([node, next])) {
                let cost = best[node as usize].0 + distance(node, next);
                if cost < best[next as usize].0 {
                    best[next as usize] = (cost, node);
                    open.push(ranked((cost + distance(next, 1)) as f32, next));
                }
            }
        }
        None
    }

    /// A sample in each cell of a grid round the vehicle. Only the obstacles inside the grid count.
    fn gprm(&mut self, space: &Space, samples: usize) -> Option<Vec<u32>> {
        let (start, goal, half) = (self.nodes[0], self.nodes[1], Vec3::repeat(self.grid / 2.0));
        let (low, high) = ((start - half).sup(&Vec3::zeros()), (start + half).inf(&space.size().map(f64::from).into()));
        let counts = |cell: f64| (high - low).map(|side| (side / cell).ceil().max(1.0));
        let mut cell = self.cell / f64::from(1 << self.doublings).cbrt();
        while counts(cell).product() > CELLS_PER_SAMPLE * samples as f64 {
            cell *= 1.1;
        }

        let (size, [columns, rows, layers]) =
            ((high - low).component_div(&counts(cell)), counts(cell).map(|count| count as u32).into());
        for index in 0..columns * rows * layers {
            let at = Vec3::from([index % columns, index / columns % rows, index / columns / rows].map(f64::from));
            self.sample(space, low + at.component_mul(&size), size);
        }
        self.connect(space);

        // A goal outside the grid is joined to the samples at the rim that have a clear way out toward it.
        if (0..3).any(|axis| !(low[axis]..=high[axis]).contains(&goal[axis])) {
            for node in 2..self.nodes.len() {
                let (from, way) = (self.nodes[node], goal - self.nodes[node]);
                let leaves = |axis: usize| {
                    (if way[axis] > 0.0 { high[axis] - from[axis] } else { from[axis] - low[axis] }) / way[axis].abs()
                };
                let inside = way * (0..3).map(leaves).fold(1.0, f64::min);
                if inside.norm() < 2.0 * cell && space.is_clear(&from, &(from + inside)) {
                    self.join(node, 1);
                }
            }
        }
        self.shortest(None)
    }

    /// The points of the likely paths are the next cycle's particles, and its samples are drawn round them.
    fn pprm(&mut self, space: &Space, samples: usize) -> Option<Vec<u32>> {
        let (start, goal) = (self.nodes[0], self.nodes[1]);
        let particles = std::mem::take(&mut self.particles);
        let particles: Vec<_> =
            particles.iter().map(|particle| goal + particle).filter(|place| space.is_free(voxel_at(place))).collect();
        if particles.len() < FEWEST_PARTICLES {
            self.scatter(space, samples);
        } else {
            let spread = Vec3::repeat(2.0 * (goal - start).norm() / particles.len() as f64);
            self.nodes.extend(&particles);
            particles
                .iter()
                .cycle()
                .take(samples)
                .for_each(|particle| self.sample(space, particle - spread / 2.0, spread));
        }
        self.connect(space);
        let best = self.shortest(None)?;
        let excess = |path: &[u32]| length(&self.places(path)) - (goal - start).norm();
        // The second shortest path lacks at least one edge of the shortest.
        let others = best.windows(2).filter_map(|edge| self.shortest(Some([edge[0], edge[1]])));
        let second = others.min_by(|a, b| excess(a).total_cmp(&excess(b)));
        let total = excess(&best) + second.as_deref().map_or(f64::INFINITY, excess);
        let likely =
            [&best].into_iter().chain(&second).filter(|path| 1.0 - excess(path) / total > self.settings.pprm_threshold);
        let mut kept: Vec<_> = likely.flatten().copied().filter(|&node| node > 1).collect();
        kept.sort_unstable();
        kept.dedup();
        self.particles = self.places(&kept).iter().map(|place| place - goal).collect();
        Some(best)
    }
}

//! Joining saddles into grids.

use std::collections::{BTreeMap, VecDeque};

use super::Pixel;
use super::saddles::Saddle;

/// The cosine of the most that a neighbour may lie off an edge.
const ALONG_EDGE: f64 = 0.94;

type Cell = [i32; 2];

#[derive(Clone)]
pub struct Grid {
    pub size: [usize; 2],
    /// Row by row.
    pub corners: Vec<Pixel>,
    /// How many of them were seen; the others follow from their neighbours.
    pub seen: usize,
}

/// The nearest saddle along each of a saddle's edges, both ways, that has its colours the other way round.
/// They are in order of turning.
fn neighbours(saddles: &[Saddle], own: &Saddle) -> [Option<usize>; 4] {
    let [first, second] = own.edges;
    let second = second * first.perp(&second).signum();
    let mut nearest = [(f64::MAX, None); 4];
    let stronger_than = |share: f64| saddles.partition_point(|other| other.contrast > share * own.contrast);
    for (index, other) in saddles.iter().enumerate().take(stronger_than(0.3)).skip(stronger_than(3.3)) {
        let (x, y) = (other.at[0] - own.at[0], other.at[1] - own.at[1]);
        let (distance2, along) = (x * x + y * y, |edge: &Pixel| edge[0] * x + edge[1] * y);
        let is_along = |edge: &Pixel| along(edge).powi(2) > ALONG_EDGE * ALONG_EDGE * distance2;
        for (axis, edge) in [(0, &first), (1, &second)] {
            let way = if along(edge) > 0.0 { axis } else { axis + 2 };
            if (16.0..nearest[way].0).contains(&distance2) && is_along(edge) && is_along(&other.edges[1 - axis]) {
                nearest[way] = (distance2, Some(index));
            }
        }
    }
    nearest.map(|(_, index)| index)
}

/// Every grid of at least 3 by 3, among saddles in order of falling contrast.
pub fn grids(saddles: &[Saddle]) -> Vec<Grid> {
    let links: Vec<_> = saddles.iter().map(|saddle| neighbours(saddles, saddle)).collect();
    let way_back = |from: usize, to: usize| links[to].iter().position(|&link| link == Some(from));
    let mutual = |from: usize, way: usize| links[from][way % 4].and_then(|to| Some((to, way_back(from, to)?)));
    // A link counts only as the side of a square: four links, turning the same way, that come back to the start.
    let closes = |start: usize, way: usize, turn: usize| {
        let step = |(at, way), _| mutual(at, way).map(|(to, back)| (to, back + turn));
        (0..4).try_fold((start, way), step).is_some_and(|(end, _)| end == start)
    };
    let (mut is_taken, mut grids) = (vec![false; saddles.len()], Vec::new());
    for seed in 0..saddles.len() {
        let mut cells = BTreeMap::new();
        // Each saddle comes with the number of its way that leads along the grid's x.
        let mut queue = VecDeque::from([(seed, [0, 0], 0)]);
        while let Some((at, cell, x_way)) = queue.pop_front() {
            if is_taken[at] || cells.contains_key(&cell) {
                continue;
            }
            is_taken[at] = true;
            cells.insert(cell, saddles[at].at);
            for (turns, [x, y]) in [[1, 0], [0, 1], [-1, 0], [0, -1]].into_iter().enumerate() {
                let way = x_way + turns;
                let Some((to, back)) = mutual(at, way).filter(|_| closes(at, way, 1) || closes(at, way, 3)) else {
                    continue;
                };
                let behind = cells.get(&[cell[0] - x, cell[1] - y]).map(|before| saddles[at].at - before);
                if behind.is_none_or(|step| (saddles[to].at - saddles[at].at - step).norm() < 0.45 * step.norm()) {
                    queue.push_back((to, [cell[0] + x, cell[1] + y], (back + 6 - turns) % 4));
                }
            }
        }
        grids.extend(Grid::new(cells));
    }
    grids
}

impl Grid {
    /// Drops outer rows that are mostly empty, which are the background's doing, and fills the gaps in the rest.
    fn new(mut cells: BTreeMap<Cell, Pixel>) -> Option<Self> {
        let (low, size) = loop {
            let ends = |axis: usize| {
                let places = cells.keys().map(|cell| cell[axis]);
                Some([places.clone().min()?, places.max()?])
            };
            let ends = [ends(0)?, ends(1)?];
            let size = ends.map(|[low, high]| (high - low + 1) as usize);
            let sides = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(axis, end)| {
                let count = cells.keys().filter(|cell| cell[axis] == ends[axis][end]).count();
                (100 * count / size[1 - axis], axis, ends[axis][end])
            });
            match sides.into_iter().min()? {
                _ if size[0].min(size[1]) < 3 => return None,
                (..=50, axis, place) => cells.retain(|cell, _| cell[axis] != place),
                _ => break (ends.map(|[low, _]| low), size),
            }
        };
        let seen = cells.len();
        let all = (0..size[1] as i32).flat_map(|y| (0..size[0] as i32).map(move |x| [low[0] + x, low[1] + y]));
        for [x, y] in all.clone().chain(all.clone()) {
            let guess = |[dx, dy]: Cell| {
                Some(cells.get(&[x + dx, y])? + cells.get(&[x, y + dy])? - cells.get(&[x + dx, y + dy])?)
            };
            let guesses: Vec<Pixel> = [[1, 1], [1, -1], [-1, 1], [-1, -1]].into_iter().filter_map(guess).collect();
            if !guesses.is_empty() {
                cells.entry([x, y]).or_insert(guesses.iter().sum::<Pixel>() / guesses.len() as f64);
            }
        }
        Some(Self { size, corners: all.map(|cell| cells.get(&cell).copied()).collect::<Option<_>>()?, seen })
    }

    /// The same grid with other corners, some of them missing.
    pub fn refilled(&self, corners: &[Option<Pixel>]) -> Option<Self> {
        let cell = |index: usize| [(index % self.size[0]) as i32, (index / self.size[0]) as i32];
        Self::new(corners.iter().enumerate().filter_map(|(index, corner)| Some((cell(index), (*corner)?))).collect())
    }

    /// In the pixels of an image that is `times` as large.
    pub fn enlarged(mut self, times: u32) -> Self {
        for corner in &mut self.corners {
            *corner = (corner.add_scalar(0.5) * f64::from(times)).add_scalar(-0.5);
        }
        self
    }

    /// Turned if need be to have the `wanted` size.
    pub fn arranged(&self, wanted: [usize; 2]) -> Option<Self> {
        let [columns, rows] = self.size;
        let turned = (0..columns).flat_map(|x| (0..rows).rev().map(move |y| self.corners[y * columns + x]));
        match wanted {
            _ if wanted == self.size => Some(self.clone()),
            _ if wanted == [rows, columns] => Some(Self { size: wanted, corners: turned.collect(), seen: self.seen }),
            _ => None,
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let middle = other.corners.len() / 2;
        self.corners.iter().any(|corner| (corner - other.corners[middle]).norm() < 0.3 * other.spacing_px(middle))
    }

    pub fn span_px(&self) -> f64 {
        (self.corners[0] - self.corners[self.corners.len() - 1]).norm()
    }

    /// From a corner to the nearest edge that does not pass through it.
    pub fn spacing_px(&self, index: usize) -> f64 {
        let [columns, rows] = self.size;
        let beside = if index % columns + 1 < columns { index + 1 } else { index - 1 };
        let below = if index / columns + 1 < rows { index + columns } else { index - columns };
        let [along, across] = [beside, below].map(|other| self.corners[other] - self.corners[index]);
        along.perp(&across).abs() / along.norm().max(across.norm())
    }
}

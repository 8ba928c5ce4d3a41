//! Merges any number of points into voxels in fixed memory, by keeping sorted runs of them on disk.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::CloudPoint;
use crate::camera::Tint;
use crate::geometry::Vec3;

const RECORD_BYTES: usize = 48;
const MOST_RECORDS_PER_READ: usize = 4096;

#[derive(Clone, Copy)]
struct Voxel {
    key: [i32; 3],
    /// Sums over its points: the count, x, y and z in voxels from its corner, the intensity, and the tint.
    sums: [f32; 9],
}

impl Voxel {
    /// Takes in another if it is the same voxel.
    fn absorb(&mut self, other: &Self) -> bool {
        let is_same = self.key == other.key;
        self.sums.iter_mut().zip(other.sums).filter(|_| is_same).for_each(|(sum, more)| *sum += more);
        is_same
    }
}

pub struct VoxelStore {
    voxel_m: f64,
    held: Vec<Voxel>,
    most_held: usize,
    file: File,
    /// In records.
    runs: Vec<Range<usize>>,
}

impl VoxelStore {
    /// Its file is made beside `path` and has no name, so it goes when the process does.
    pub fn beside(path: &Path, voxel_m: f64, most_held: usize) -> io::Result<Self> {
        let name = path.with_added_extension(format!("{}.voxels", std::process::id()));
        let file = File::options().read(true).append(true).create_new(true).open(&name)?;
        fs::remove_file(name)?;
        Ok(Self { voxel_m, held: Vec::with_capacity(most_held), most_held, file, runs: Vec::new() })
    }

    pub fn clear(&mut self) -> io::Result<()> {
        self.held.clear();
        self.runs.clear();
        self.file.set_len(0)
    }

    /// A point that is not finite, or is too far out for a key, is left out.
    pub fn add(&mut self, at_m: &Vec3, intensity: u8, tint: &Tint) -> io::Result<()> {
        if self.held.len() >= self.most_held {
            self.compact();
            if self.held.len() > self.most_held / 2 {
                self.spill()?;
            }
        }
        let (x, y, z) = (at_m.x / self.voxel_m, at_m.y / self.voxel_m, at_m.z / self.voxel_m);
        if ![x, y, z].iter().all(|voxels| voxels.abs() < i32::MAX.into()) {
            return Ok(());
        }
        let (within, [red, green, blue]) = (|value: f64| (value - value.floor()) as f32, tint.weighted);
        self.held.push(Voxel {
            key: [x.floor() as i32, y.floor() as i32, z.floor() as i32],
            sums: [1.0, within(x), within(y), within(z), intensity.into(), red, green, blue, tint.weight],
        });
        Ok(())
    }

    fn compact(&mut self) {
        self.held.sort_unstable_by_key(|voxel| voxel.key);
        self.held.dedup_by(|next, kept| kept.absorb(next));
    }

    fn spill(&mut self) -> io::Result<()> {
        let (start, mut file) = (self.runs.last().map_or(0, |run| run.end), BufWriter::new(&self.file));
        self.runs.push(start..start + self.held.len());
        for Voxel { key, sums } in self.held.drain(..) {
            file.write_all(key.map(i32::to_ne_bytes).as_flattened())?;
            file.write_all(sums.map(f32::to_ne_bytes).as_flattened())?;
        }
        file.flush()
    }

    /// Gives the mean of each voxel, with the share of them that has been given so far.
    pub fn drain(mut self, mut take: impl FnMut(CloudPoint, f64) -> anyhow::Result<()>) -> anyhow::Result<()> {
        self.compact();
        self.spill()?;
        self.held = Vec::new();
        let (total, chunk) = (
            self.runs.last().map_or(0, |run| run.end),
            (self.most_held / self.runs.len()).clamp(1, MOST_RECORDS_PER_READ),
        );

        // The runs are merged through a heap of the least voxel that waits in each.
        let mut waiting = vec![Vec::new(); self.runs.len()];
        let mut heads = BinaryHeap::new();
        let mut refill = |run: usize, waiting: &mut Vec<Voxel>, heads: &mut BinaryHeap<_>| -> io::Result<()> {
            if waiting.is_empty() {
                let mut bytes = vec![0; self.runs[run].len().min(chunk) * RECORD_BYTES];
                self.file.read_exact_at(&mut bytes, (self.runs[run].start * RECORD_BYTES) as u64)?;
                waiting.extend(bytes.chunks(RECORD_BYTES).rev().map(|record| {
                    let words = record.as_chunks::<4>().0;
                    let key = std::array::from_fn(|axis| i32::from_ne_bytes(words[axis]));
                    Voxel { key, sums: std::array::from_fn(|sum| f32::from_ne_bytes(words[3 + sum])) }
                }));
                self.runs[run].start += waiting.len();
            }
            heads.extend(waiting.last().map(|next| Reverse((next.key, run))));
            Ok(())
        };
        for (run, waiting) in waiting.iter_mut().enumerate() {
            refill(run, waiting, &mut heads)?;
        }

        let (mut voxel, mut done) = (Voxel { key: [0; 3], sums: [0.0; 9] }, 0);
        while let Some(Reverse((key, run))) = heads.pop() {
            voxel.key = key;
            waiting[run].pop().inspect(|next| _ = voxel.absorb(next));
            refill(run, &mut waiting[run], &mut heads)?;
            done += 1;
            if heads.peek().is_none_or(|Reverse((next, _))| *next != key) {
                let [count, x, y, z, intensity, red, green, blue, weight] = std::mem::take(&mut voxel.sums);
                let mean = |axis: usize, sum: f32| (f64::from(key[axis]) + f64::from(sum / count)) * self.voxel_m;
                let colour = Tint { weighted: [red, green, blue], weight }.colour();
                let point =
                    CloudPoint { xyz_m: [mean(0, x), mean(1, y), mean(2, z)], intensity: intensity / count, colour };
                take(point, done as f64 / total as f64)?;
            }
        }
        Ok(())
    }
}

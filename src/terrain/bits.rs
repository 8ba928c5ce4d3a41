//! A grid of single bits, on which shapes are grown and flooded 64 cells at a time.

use fearless_simd::{u8x16, u8x64};

use crate::geometry::lanes::{Set, SimdBase, SimdMask, set_bits};
use crate::geometry::{Simd, vectorised};

/// Each row is followed by at least one spare bit, which stays clear so that nothing wraps round to the next row.
#[derive(Clone, Debug)]
pub struct Bits {
    words: Vec<u64>,
    columns: usize,
    row_words: usize,
    /// The rows from which a flood has yet to spread.
    is_pending: Vec<bool>,
    simd: Simd,
}

impl Default for Bits {
    fn default() -> Self {
        Self::new([0; 2])
    }
}

impl Bits {
    pub fn new([columns, rows]: [usize; 2]) -> Self {
        let (row_words, simd) = (columns / 64 + 1, Simd::detect());
        Self { words: vec![0; row_words * rows], columns, row_words, is_pending: vec![false; rows], simd }
    }

    pub fn clear(&mut self) {
        self.words.fill(0);
    }

    pub fn set(&mut self, [column, row]: [usize; 2]) {
        self.words[row * self.row_words + column / 64] |= 1 << (column % 64);
    }

    /// Sets a few cells along a row, which must not cross a multiple of 64.
    pub fn set_run(&mut self, [column, row]: [usize; 2], cells: usize) {
        self.words[row * self.row_words + column / 64] |= ((1 << cells) - 1) << (column % 64);
    }

    /// Becomes the blocks of four by four cells in which a finer grid has any cell set.
    pub fn coarsen(&mut self, fine: &Self) {
        self.clear();
        for (row, words) in fine.words.chunks_exact(fine.row_words).enumerate() {
            for (number, &word) in words.iter().enumerate().filter(|(_, word)| **word != 0) {
                let blocks =
                    (0..16).fold(0, |blocks, block| blocks | u64::from(word >> (4 * block) & 15 != 0) << block);
                self.words[row / 4 * self.row_words + number / 4] |= blocks << (16 * (number % 4));
            }
        }
    }

    /// Keeps only the cells whose block of four by four is set in a coarser grid.
    pub fn keep_blocks(&mut self, coarse: &Self) {
        for (row, words) in self.words.chunks_exact_mut(self.row_words).enumerate() {
            for (number, word) in words.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
                let blocks = coarse.words[row / 4 * coarse.row_words + number / 4] >> (16 * (number % 4));
                *word &= (0..16).fold(0, |cells, block| cells | ((blocks >> block & 1) * 15) << (4 * block));
            }
        }
    }

    /// Becomes those of another grid's cells that are within `radius` of `centre`.
    pub fn copy_disc(&mut self, other: &Self, centre: [f32; 2], radius: f32) {
        self.clear();
        let rows = self.words.chunks_exact_mut(self.row_words).zip(other.words.chunks_exact(self.row_words));
        for (row, (words, others)) in rows.enumerate().skip((centre[1] - radius) as usize).take(2 * radius as usize + 3)
        {
            let half_squared = radius * radius - (row as f32 + 0.5 - centre[1]).powi(2);
            if half_squared <= 0.0 || others.iter().fold(0, |any, word| any | word) == 0 {
                continue;
            }
            let [first, end] = [-1.0, 1.0]
                .map(|side| ((centre[0] + side * half_squared.sqrt() + 0.5) as u32 as usize).min(self.columns));
            words[first / 64..=end / 64].copy_from_slice(&others[first / 64..=end / 64]);
            words[first / 64] &= u64::MAX << (first % 64);
            words[end / 64] &= !(u64::MAX << (end % 64));
        }
    }

    /// Takes the cells of a layer that have any bit of `mask`. Rows are a multiple of sixteen cells long.
    pub fn pack(&mut self, layer: &[u8], mask: u8) {
        #[inline(always)]
        fn pack_row<S: Set>(set: S, cells: &[u8], mask: u8, words: &mut [u64]) {
            let (whole, rest) = cells.as_chunks();
            for (word, cells) in words.iter_mut().zip(whole) {
                *word = (u8x64::load_array_ref(set, cells) & mask).simd_ne(0).to_bitmask();
            }
            words[whole.len()] = 0;
            for (part, cells) in rest.as_chunks().0.iter().enumerate() {
                words[whole.len()] |= (u8x16::load_array_ref(set, cells) & mask).simd_ne(0).to_bitmask() << (16 * part);
            }
        }
        let rows = self.words.chunks_exact_mut(self.row_words).zip(layer.chunks_exact(self.columns));
        vectorised!(self.simd, |set| for (words, cells) in rows {
            pack_row(set, cells, mask, words);
        });
    }

    /// Calls `visit` with each run of set cells, as indices into a layer.
    pub fn runs(&self, mut visit: impl FnMut(std::ops::Range<usize>)) {
        for (row, words) in self.words.chunks_exact(self.row_words).enumerate() {
            for (number, &word) in words.iter().enumerate() {
                let mut left = word;
                while left != 0 {
                    let start = left.trailing_zeros();
                    let first = row * self.columns + number * 64 + start as usize;
                    visit(first..first + (left >> start).trailing_ones() as usize);
                    left &= left.wrapping_add(1 << start);
                }
            }
        }
    }

    /// Sets the cells that were clear, and clears the others.
    pub fn invert(&mut self) {
        let used = (1 << (self.columns % 64)) - 1;
        self.words.iter_mut().for_each(|word| *word = !*word);
        self.words.chunks_exact_mut(self.row_words).for_each(|words| words[self.row_words - 1] &= used);
    }

    /// Grows by a near disc of so many cells. This is morphological dilation.
    pub fn dilate(&mut self, radius: usize, scratch: &mut Self) {
        (0..radius).for_each(|turn| self.grow(turn % 2 == 1, scratch));
    }

    /// Fills the gaps that a disc of this radius does not fit into. This is morphological closing.
    pub fn close(&mut self, radius: usize, scratch: &mut Self) {
        for _ in 0..2 {
            self.dilate(radius, scratch);
            self.invert();
        }
    }

    /// Clears the cells that have none of their eight neighbours set.
    pub fn drop_lone(&mut self, scratch: &mut Self) {
        let (own, beside, row) = (&mut self.words[..], &mut scratch.words[..], self.row_words);
        merge(beside, own, |_, word| word << 1 | word >> 1);
        merge(&mut beside[1..], own, |beside, before| beside | before >> 63);
        merge(beside, &own[1..], |beside, after| beside | after << 63);
        // Clearing a lone cell changes nothing for the others, so it can be done in place.
        for word in 0..own.len() {
            let wide = |word: usize| own.get(word).map_or(0, |own| own | beside[word]);
            own[word] &= beside[word] | wide(word.wrapping_sub(row)) | wide(word + row);
        }
    }

    #[inline(always)]
    pub fn get(&self, [column, row]: [usize; 2]) -> bool {
        self.words[row * self.row_words + column / 64] >> (column % 64) & 1 != 0
    }

    /// Calls `visit` with each set cell, as an index into a layer and as its column and row.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize, [usize; 2])) {
        for (row, words) in self.words.chunks_exact(self.row_words).enumerate() {
            for (first, &word) in (0..).step_by(64).zip(words) {
                for column in set_bits(word).map(|bit| first + bit) {
                    visit(row * self.columns + column, [column, row]);
                }
            }
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.words.copy_from_slice(&other.words);
    }

    /// Replaces each word by `combine` of it and the other grid's. It must not set what is clear in both.
    pub fn combine(&mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) {
        vectorised!(self.simd, merge(&mut self.words, &other.words, combine));
    }

    /// Grows by one cell, to the four neighbours or to all eight. Taking turns at the two makes a near disc.
    pub fn grow(&mut self, with_corners: bool, scratch: &mut Self) {
        #[inline(always)]
        fn grow(own: &mut [u64], wide: &mut [u64], row: usize, used: u64, with_corners: bool) {
            merge(wide, own, |_, word| word | word << 1 | word >> 1);
            merge(&mut wide[1..], own, |wide, before| wide | before >> 63);
            merge(wide, &own[1..], |wide, after| wide | after << 63);
            wide.chunks_exact_mut(row).for_each(|words| words[row - 1] &= used);
            if with_corners {
                own.copy_from_slice(wide);
            }
            merge(&mut wide[row..], own, |wide, below| wide | below);
            merge(wide, &own[row..], |wide, above| wide | above);
        }
        let used = (1 << (self.columns % 64)) - 1;
        vectorised!(self.simd, grow(&mut self.words, &mut scratch.words, self.row_words, used, with_corners));
        std::mem::swap(&mut self.words, &mut scratch.words);
    }

    /// Spreads to all of `open` that is joined to it, side to side.
    pub fn flood(&mut self, open: &Self) {
        self.combine(open, |own, open| own & open);
        for (is_pending, words) in self.is_pending.iter_mut().zip(self.words.chunks_exact(self.row_words)) {
            *is_pending = words.iter().fold(0, |any, word| any | word) != 0;
        }
        let rows = self.is_pending.len();
        while let Some(first) = self.is_pending.iter().position(|&is_pending| is_pending) {
            for row in (first..rows).chain((0..rows).rev()) {
                if std::mem::take(&mut self.is_pending[row]) {
                    self.spread_along(row, open);
                    for other in [row.wrapping_sub(1), row + 1].into_iter().filter(|&other| other < rows) {
                        self.spread_across(row, other, open);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn spread_across(&mut self, from: usize, to: usize, open: &Self) {
        let ([from_first, to_first], mut gained) = ([from, to].map(|row| row * self.row_words), 0);
        for (number, &open) in open.words[to_first..][..self.row_words].iter().enumerate() {
            let new = self.words[from_first + number] & open & !self.words[to_first + number];
            self.words[to_first + number] |= new;
            gained |= new;
        }
        self.is_pending[to] |= gained != 0;
    }

    #[inline(always)]
    fn spread_along(&mut self, row: usize, open: &Self) {
        // Adding a seed to a run of ones carries to the run's end.
        let upward = |seeds: u64, open: u64| (open.wrapping_add(seeds) ^ open | seeds) & open;
        let span = row * self.row_words..(row + 1) * self.row_words;
        let mut carry = 0;
        for (word, &open) in self.words[span.clone()].iter_mut().zip(&open.words[span.clone()]) {
            *word = upward((*word | carry) & open, open);
            carry = *word >> 63;
        }
        for (word, &open) in self.words[span.clone()].iter_mut().zip(&open.words[span]).rev() {
            *word |= carry << 63 & open;
            if *word >> 1 & open & !*word != 0 {
                *word = upward(word.reverse_bits(), open.reverse_bits()).reverse_bits();
            }
            carry = *word & 1;
        }
    }
}

#[inline(always)]
fn merge(words: &mut [u64], others: &[u64], combine: impl Fn(u64, u64) -> u64) {
    for (word, &other) in words.iter_mut().zip(others) {
        *word = combine(*word, other);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unpack(bits: &Bits, cells: usize) -> Vec<u8> {
        let mut layer = vec![0; cells];
        bits.runs(|run| layer[run].fill(1));
        layer
    }

    #[test]
    fn growing_and_flooding_agree_with_doing_it_cell_by_cell() {
        for size @ [columns, rows] in [[128, 32], [80, 48]] {
            let mut random = fastrand::Rng::with_seed(1);
            let open: Vec<u8> = (0..columns * rows).map(|_| u8::from(random.f32() < 0.65)).collect();
            let seeds: Vec<u8> = open.iter().map(|&open| open & u8::from(random.f32() < 0.01)).collect();
            let grown = |layer: &[u8], reach: usize| -> Vec<u8> {
                let is_near = |a: usize, b: usize| {
                    let apart = [(a % columns).abs_diff(b % columns), (a / columns).abs_diff(b / columns)];
                    apart[0].max(apart[1]) <= 1 && apart[0] + apart[1] <= reach
                };
                let around = |cell: usize| cell.saturating_sub(columns + 1)..(cell + columns + 2).min(layer.len());
                (0..layer.len())
                    .map(|cell| u8::from(around(cell).any(|other| layer[other] == 1 && is_near(cell, other))))
                    .collect()
            };
            let [mut bits, mut open_bits, mut scratch] = [size; 3].map(Bits::new);
            for reach in [1, 2] {
                bits.pack(&seeds, 1);
                bits.grow(reach == 2, &mut scratch);
                assert_eq!(unpack(&bits, open.len()), grown(&seeds, reach));
            }
            bits.pack(&seeds, 1);
            open_bits.pack(&open, 1);
            bits.flood(&open_bits);
            let step = |layer: &Vec<u8>| {
                Some(grown(layer, 1).iter().zip(&open).map(|(a, b)| a & b).collect()).filter(|next| next != layer)
            };
            assert_eq!(Some(unpack(&bits, open.len())), std::iter::successors(Some(seeds), step).last());
        }
    }
}

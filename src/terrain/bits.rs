//! A grid of single bits, on which shapes are grown and flooded 64 cells at a time.

/// Each row is followed by at least one spare bit, which stays clear so that nothing wraps round to the next row.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bits {
    words: Vec<u64>,
    columns: usize,
    row_words: usize,
}

impl Bits {
    pub fn new([columns, rows]: [usize; 2]) -> Self {
        let row_words = columns / 64 + 1;
        Self { words: vec![0; row_words * rows], columns, row_words }
    }

    pub fn clear(&mut self) {
        self.words.fill(0);
    }

    pub fn set(&mut self, [column, row]: [usize; 2]) {
        self.words[row * self.row_words + column / 64] |= 1 << (column % 64);
    }

    /// Becomes the cells within `radius` of `centre`.
    pub fn fill_disc(&mut self, centre: [f32; 2], radius: f32) {
        self.clear();
        for (row, words) in self.words.chunks_exact_mut(self.row_words).enumerate() {
            let half_squared = radius * radius - (row as f32 + 0.5 - centre[1]).powi(2);
            if half_squared <= 0.0 {
                continue;
            }
            let [first, end] = [-1.0, 1.0]
                .map(|side| ((centre[0] + side * half_squared.sqrt() + 0.5) as u32 as usize).min(self.columns));
            let below = |column: usize, word: usize| {
                u64::MAX.unbounded_shr(64 - column.saturating_sub(64 * word).min(64) as u32)
            };
            words.iter_mut().enumerate().for_each(|(number, word)| *word = below(end, number) & !below(first, number));
        }
    }

    /// Takes the cells of a layer that have any bit of `mask`. Rows are a multiple of eight cells long.
    pub fn pack(&mut self, layer: &[u8], mask: u8) {
        const ONES: u64 = u64::MAX / 255;
        for (words, cells) in self.words.chunks_exact_mut(self.row_words).zip(layer.chunks_exact(self.columns)) {
            words.fill(0);
            for (word, cells) in words.iter_mut().zip(cells.chunks(64)) {
                for (byte, &eight) in cells.as_chunks().0.iter().enumerate() {
                    let masked = u64::from_le_bytes(eight) & (ONES * u64::from(mask));
                    let non_zero = ((((masked & (ONES * 0x7F)) + ONES * 0x7F) | masked) >> 7) & ONES;
                    // The product gathers the low bit of each byte in its top byte.
                    *word |= (non_zero.wrapping_mul(0x0102_0408_1020_4080) >> 56) << (8 * byte);
                }
            }
        }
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

    pub fn copy_from(&mut self, other: &Self) {
        self.words.copy_from_slice(&other.words);
    }

    /// Replaces each word by `combine` of it and the other grid's. It must not set what is clear in both.
    pub fn combine(&mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, &other)| *word = combine(*word, other));
    }

    /// Grows by one cell, to the four neighbours or to all eight. Taking turns at the two makes a near disc.
    pub fn grow(&mut self, with_corners: bool, scratch: &mut Self) {
        let (len, row) = (self.words.len(), self.row_words);
        let (own, wide) = (&mut self.words[..], &mut scratch.words[..len]);
        wide.iter_mut().zip(&*own).for_each(|(wide, word)| *wide = word | word << 1 | word >> 1);
        wide[1..].iter_mut().zip(&*own).for_each(|(wide, before)| *wide |= before >> 63);
        wide.iter_mut().zip(&own[1..]).for_each(|(wide, after)| *wide |= after << 63);
        let used = (1 << (self.columns % 64)) - 1;
        wide.iter_mut().skip(row - 1).step_by(row).for_each(|last| *last &= used);
        if with_corners {
            own.copy_from_slice(wide);
        }
        wide[row..].iter_mut().zip(&*own).for_each(|(wide, below)| *wide |= below);
        wide.iter_mut().zip(&own[row..]).for_each(|(wide, above)| *wide |= above);
        std::mem::swap(&mut self.words, &mut scratch.words);
    }

    /// Spreads to all of `open` that is joined to it, side to side.
    pub fn flood(&mut self, open: &Self) {
        self.combine(open, |own, open| own & open);
        let rows = self.words.len() / self.row_words;
        let is_open = |row: &usize| open.words[row * self.row_words..][..self.row_words].iter().any(|&word| word != 0);
        let (Some(first), Some(last)) = ((0..rows).find(is_open), (0..rows).rfind(is_open)) else { return };
        (first..=last).for_each(|row| self.spread_along(row, open));
        let mut is_spreading = true;
        while std::mem::take(&mut is_spreading) {
            for (row, from) in
                (first..last).map(|row| (row + 1, row)).chain((first..last).rev().map(|row| (row, row + 1)))
            {
                let mut gained = 0;
                for word in 0..self.row_words {
                    let at = row * self.row_words + word;
                    let new = self.words[from * self.row_words + word] & open.words[at] & !self.words[at];
                    self.words[at] |= new;
                    gained |= new;
                }
                if gained != 0 {
                    self.spread_along(row, open);
                    is_spreading = true;
                }
            }
        }
    }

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

//! A box of voxels with one bit each.

use super::Voxel;

/// Rows run along x and take whole words. Everything outside the box reads as clear.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bits {
    size: Voxel,
    row_words: usize,
    words: Vec<u64>,
}

impl Bits {
    pub fn new(size: Voxel) -> Self {
        let row_words = (size[0] as usize).div_ceil(64);
        Self { size, row_words, words: vec![0; row_words * size[1] as usize * size[2] as usize] }
    }

    /// Clears it and gives it a new size, in the same memory if that is enough.
    pub fn reset(&mut self, size: Voxel) {
        (self.size, self.row_words) = (size, (size[0] as usize).div_ceil(64));
        self.words.clear();
        self.words.resize(self.row_words * size[1] as usize * size[2] as usize, 0);
    }

    pub fn copy_from(&mut self, other: &Self) {
        (self.size, self.row_words) = (other.size, other.row_words);
        self.words.clone_from(&other.words);
    }

    #[inline(always)]
    pub fn size(&self) -> Voxel {
        self.size
    }

    #[inline(always)]
    pub fn contains(&self, [x, y, z]: Voxel) -> bool {
        ((x as u32) < self.size[0] as u32) & ((y as u32) < self.size[1] as u32) & ((z as u32) < self.size[2] as u32)
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// The word that holds a voxel of the box.
    #[inline(always)]
    pub fn word_of(&self, [x, y, z]: Voxel) -> usize {
        (z as usize * self.size[1] as usize + y as usize) * self.row_words + x as usize / 64
    }

    /// Empty outside the box.
    #[inline(always)]
    pub fn row(&self, y: i32, z: i32) -> &[u64] {
        if self.contains([0, y, z]) { &self.words[self.word_of([0, y, z])..][..self.row_words] } else { &[] }
    }

    #[inline(always)]
    pub fn row_mut(&mut self, y: i32, z: i32) -> &mut [u64] {
        if !self.contains([0, y, z]) {
            return &mut [];
        }
        let first = self.word_of([0, y, z]);
        &mut self.words[first..][..self.row_words]
    }

    #[inline(always)]
    pub fn get(&self, voxel: Voxel) -> bool {
        self.contains(voxel) && self.words[self.word_of(voxel)] >> (voxel[0] & 63) & 1 == 1
    }

    #[inline(always)]
    pub fn put(&mut self, voxel: Voxel, is_set: bool) {
        if self.contains(voxel) {
            let (word, bit) = (self.word_of(voxel), voxel[0] & 63);
            self.words[word] = self.words[word] & !(1 << bit) | u64::from(is_set) << bit;
        }
    }

    /// The bits of 1 to 64 voxels along x, the first lowest.
    #[inline(always)]
    pub fn run(&self, [x, y, z]: Voxel, len: i32) -> u64 {
        let row = self.row(y, z);
        let word = |index: i32| u128::from(row.get(index as usize).copied().unwrap_or(0));
        ((word(x >> 6) | word((x >> 6) + 1) << 64) >> (x & 63)) as u64 & u64::MAX >> (64 - len)
    }

    /// The voxels that are set, in the order of memory.
    pub fn ones(&self) -> impl Iterator<Item = Voxel> {
        self.words.iter().enumerate().filter(|(_, word)| **word != 0).flat_map(|(index, &word)| {
            let (row, x) = ((index / self.row_words) as i32, (index % self.row_words * 64) as i32);
            let (y, z) = (row % self.size[1], row / self.size[1]);
            Self::each(word).map(move |bit| [x + bit, y, z])
        })
    }

    /// The places of a word's set bits.
    #[inline(always)]
    pub fn each(mut word: u64) -> impl Iterator<Item = i32> {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as i32);
            word &= word.wrapping_sub(1);
            bit
        })
    }

    /// Becomes the opposite of `other`.
    pub fn invert_from(&mut self, other: &Self) {
        self.copy_from(other);
        self.words.iter_mut().for_each(|word| *word = !*word);
        self.trim();
    }

    /// Clears what has been written past the end of each row.
    pub fn trim(&mut self) {
        let kept = u64::MAX >> (-self.size[0] & 63);
        self.words.chunks_exact_mut(self.row_words.max(1)).for_each(|row| row[row.len() - 1] &= kept);
    }

    /// Becomes half the size of `fine`, with a bit set wherever any of its eight is.
    pub fn halve_from(&mut self, fine: &Self) {
        self.reset(fine.size.map(|voxels| (voxels + 1) / 2));
        for (y, z) in (0..fine.size[2]).flat_map(|z| (0..fine.size[1]).map(move |y| (y, z))) {
            let coarse = self.row_mut(y / 2, z / 2);
            for (index, &word) in fine.row(y, z).iter().enumerate().filter(|(_, word)| **word != 0) {
                const KEPT: [u64; 5] = [
                    0x3333_3333_3333_3333,
                    0x0F0F_0F0F_0F0F_0F0F,
                    0x00FF_00FF_00FF_00FF,
                    0xFFFF_0000_FFFF,
                    0xFFFF_FFFF,
                ];
                let pairs = (word | word >> 1) & 0x5555_5555_5555_5555;
                let packed = (0..5).fold(pairs, |bits, step| (bits | bits >> (1 << step)) & KEPT[step]);
                coarse[index / 2] |= packed << (index % 2 * 32);
            }
        }
    }
}

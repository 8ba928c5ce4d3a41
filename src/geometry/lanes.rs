//! Sixteen values side by side, for the loops that the compiler cannot vectorise by itself: those that look values up,
//! carry a sum along, or keep only some of what they make.
//!
//! Code that uses these runs inside [`vectorised!`](super::vectorised), in `#[inline(always)]` functions and without
//! closures, since whatever is not inlined loses the instruction set.

pub use fearless_simd::Simd as Set;
pub use fearless_simd::prelude::{Bytes, Select, SimdBase, SimdFloat, SimdInt, SimdMask};
pub use fearless_simd::{f32x16 as Floats, i32x16 as Ints, mask32x16 as Mask};

pub const LANES: usize = 16;

/// `first`, `first + 1`, and so on.
#[inline(always)]
pub fn counting<S: Set>(set: S, first: usize) -> Ints<S> {
    Ints::load_array(set, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]) + first as i32
}

/// The values from `first` on. Past the end they are zero.
#[inline(always)]
fn window<T: Copy + Default>(values: &[T], first: usize) -> [T; LANES] {
    #[cold]
    fn padded<T: Copy + Default>(values: &[T], first: usize) -> [T; LANES] {
        std::array::from_fn(|lane| values.get(first + lane).copied().unwrap_or_default())
    }
    match values.get(first..first.wrapping_add(LANES)).and_then(<[T]>::first_chunk) {
        Some(&whole) => whole,
        None => padded(values, first),
    }
}

/// The values from `first` on. Past the end they are zero.
#[inline(always)]
pub fn floats<S: Set>(set: S, values: &[f32], first: usize) -> Floats<S> {
    Floats::load_array(set, window(values, first))
}

/// The same for integers.
#[inline(always)]
pub fn ints<S: Set>(set: S, values: &[i32], first: usize) -> Ints<S> {
    Ints::load_array(set, window(values, first))
}

/// The same for narrow integers.
#[inline(always)]
pub fn widened<S: Set>(set: S, values: &[i16], first: usize) -> Ints<S> {
    let (low, high) = set.widen_i16x16(fearless_simd::i16x16::load_array(set, window(values, first)));
    set.combine_i32x8(low, high)
}

/// For values that fit.
#[inline(always)]
pub fn narrowed<S: Set>(values: Ints<S>) -> [i16; LANES] {
    let (low, high) = values.simd.split_i32x16(values);
    values.simd.narrow_i32x8(low, high).to_array()
}

/// The nearest integers to values under 2²² in size.
#[inline(always)]
pub fn rounded<S: Set>(values: Floats<S>) -> Ints<S> {
    (values + super::simd::ROUNDING).bitcast::<Ints<S>>() - super::simd::ROUNDING.to_bits() as i32
}

#[inline(always)]
pub fn to_floats<S: Set>(values: Ints<S>) -> Floats<S> {
    values.to_float()
}

/// Each lane's sum with all the lanes before it, and with `before`. It wraps.
#[inline(always)]
pub fn running_sum<S: Set>(values: Ints<S>, before: i32) -> Ints<S> {
    let sums = values + values.shift_elements_right::<1>(0);
    let sums = sums + sums.shift_elements_right::<2>(0);
    let sums = sums + sums.shift_elements_right::<4>(0);
    sums + sums.shift_elements_right::<8>(0) + before
}

/// The bits of the lanes in which runs of equal keys start, and of those in which they end, among the first `len`.
/// No key is negative, and a run also starts at each bit of `breaks`.
#[inline(always)]
pub fn run_edges<S: Set>(keys: Ints<S>, len: usize, breaks: u64) -> (u64, u64) {
    let present = (1u64 << len.min(LANES)) - 1;
    let starts = (keys.simd_ne(keys.shift_elements_right::<1>(-1)).to_bitmask() | breaks) & present;
    (starts, (starts | !present) >> 1 & present)
}

/// The places of the bits that are set, lowest first.
#[inline(always)]
pub fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        place
    })
}

/// A plain number that a table for [`look_up`] can hold.
pub trait Entry: Copy {
    const IS_SIGNED: bool;
    fn to_lane(self) -> i32;
}

macro_rules! entries {
    ($($type:ty, $is_signed:literal, $to_lane:expr;)*) => {$(
        impl Entry for $type {
            const IS_SIGNED: bool = $is_signed;
            #[inline(always)]
            fn to_lane(self) -> i32 {
                $to_lane(self)
            }
        }
    )*};
}
entries! {
    u8, false, i32::from;
    i16, true, i32::from;
    i32, true, i32::from;
    f32, true, |value: f32| value.to_bits() as i32;
}

/// The entries at some places of a table; for a place outside it, the last. Floats come as their bits.
#[inline(always)]
pub fn look_up<S: Set, T: Entry>(table: &[T], places: Ints<S>) -> Ints<S> {
    let set = places.simd;
    assert!((4..=i32::MAX as usize).contains(&size_of_val(table)));
    let places: Ints<S> = places.bitcast::<fearless_simd::u32x16<S>>().min(table.len() as u32 - 1).bitcast();
    #[cfg(target_arch = "x86_64")]
    {
        // The instruction reads four bytes, so a narrow entry is read with those before it, or after it at the start.
        let spare = 4 - size_of::<T>() as i32;
        let wanted = places * size_of::<T>() as i32;
        let offsets = if spare == 0 { wanted } else { (wanted - spare).max(0) };
        if let Some(words) = gather(table, offsets) {
            let top = if spare == 0 { words } else { words << ((offsets - wanted + spare) << 3) };
            let entries = top >> (8 * spare as u32);
            return if T::IS_SIGNED { entries } else { entries & (u32::MAX >> (8 * spare)) as i32 };
        }
    }
    let mut entries = places.to_array();
    for entry in &mut entries {
        *entry = table[*entry as usize].to_lane();
    }
    Ints::load_array(set, entries)
}

/// The four bytes at each of some offsets into a table, if the processor has an instruction for it.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[expect(unsafe_code, reason = "no safe crate has gathers, and without them a sweep takes a tenth longer")]
fn gather<S: Set, T: Entry>(table: &[T], offsets: Ints<S>) -> Option<Ints<S>> {
    use std::arch::x86_64::{__m256i, __m512i, _mm256_i32gather_epi32, _mm512_i32gather_epi32};
    use std::mem::transmute;

    let (base, lanes) = (table.as_ptr().cast(), offsets.to_array());
    // SAFETY: the level proves that the processor has the instruction. The one caller keeps the four bytes at each
    // offset inside the table, whose entries have no padding. Any bits are a valid vector or integer.
    let words = match offsets.simd.level() {
        fearless_simd::Level::Avx512(_) => unsafe {
            transmute::<__m512i, [i32; LANES]>(_mm512_i32gather_epi32::<1>(
                transmute::<[i32; LANES], __m512i>(lanes),
                base,
            ))
        },
        fearless_simd::Level::Avx2(_) => unsafe {
            let [low, high] = transmute::<[i32; LANES], [__m256i; 2]>(lanes);
            let halves = [_mm256_i32gather_epi32::<1>(base, low), _mm256_i32gather_epi32::<1>(base, high)];
            transmute::<[__m256i; 2], [i32; LANES]>(halves)
        },
        _ => return None,
    };
    Some(Ints::load_array(offsets.simd, words))
}

/// Columns of equal length, to which the chosen lanes of vectors are added.
pub struct Rows<const COLUMNS: usize> {
    /// Longer than `len` by two vectors or more, since whole vectors are written and read.
    columns: [Vec<i32>; COLUMNS],
    len: usize,
}

impl<const COLUMNS: usize> Default for Rows<COLUMNS> {
    fn default() -> Self {
        Self { columns: std::array::from_fn(|_| vec![0; 2 * LANES]), len: 0 }
    }
}

impl<const COLUMNS: usize> Rows<COLUMNS> {
    /// Empties it, and makes room for so many rows. Room that is never written takes no memory.
    #[inline(always)]
    pub fn restart(&mut self, most: usize) {
        if self.columns[0].len() < most + 2 * LANES {
            self.columns = std::array::from_fn(|_| vec![0; most + most / 4 + 2 * LANES]);
        }
        self.len = 0;
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn add<S: Set>(&mut self, values: [Ints<S>; COLUMNS], chosen: Mask<S>) {
        for (column, values) in self.columns.iter_mut().zip(values) {
            values.compress(chosen).store_slice(&mut column[self.len..self.len + LANES]);
        }
        self.len += chosen.to_bitmask().count_ones() as usize;
    }

    /// Fills two vectors' worth of rows after the last with one row, without counting them.
    #[inline(always)]
    pub fn pad(&mut self, row: [i32; COLUMNS]) {
        for (column, value) in self.columns.iter_mut().zip(row) {
            column[self.len..self.len + 2 * LANES].fill(value);
        }
    }

    /// The columns, with the padding after them.
    #[inline(always)]
    pub fn padded(&self) -> [&[i32]; COLUMNS] {
        let mut columns = [&[][..]; COLUMNS];
        for (slice, column) in columns.iter_mut().zip(&self.columns) {
            *slice = &column[..self.len + 2 * LANES];
        }
        columns
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Simd, vectorised};

    #[test]
    fn every_instruction_set_looks_up_the_ends_of_a_table_and_stays_inside_it() {
        let places = [0, 1, 2, 3, 4, 5, 6, 7, -1, i32::MIN, i32::MAX, 1 << 30, 4, 3, 1, 0];
        let (bytes, halves) = ([200u8, 1, 2, 3, 255], [-7i16, 300, 2, -30_000, 9]);
        let reals = [0.5f32, -1.0, 2.0, 3.0, 4.0];
        let place = |lane: usize| (places[lane] as u32).min(4) as usize;
        let expected: [[i32; LANES]; 3] = [
            std::array::from_fn(|lane| bytes[place(lane)].to_lane()),
            std::array::from_fn(|lane| halves[place(lane)].to_lane()),
            std::array::from_fn(|lane| reals[place(lane)].to_lane()),
        ];
        for simd in Simd::all() {
            let found = vectorised!(simd, |set| {
                let places = Ints::load_array(set, places);
                [*look_up(&bytes, places), *look_up(&halves, places), *look_up(&reals, places)]
            });
            assert_eq!(found, expected);
        }
    }

    #[test]
    fn rows_keep_the_chosen_lanes_in_order() {
        for simd in Simd::all() {
            let mut rows = Rows::<1>::default();
            rows.restart(5);
            for bits in [0b1000_0000_0000_0101, 0, 0b1010] {
                vectorised!(simd, |set| rows.add([running_sum(counting(set, 0), 100)], Mask::from_bitmask(set, bits)));
            }
            rows.pad([-1]);
            assert_eq!((rows.count(), &rows.padded()[0][..6]), (5, &[100, 103, 220, 101, 106, -1][..]));
        }
    }
}

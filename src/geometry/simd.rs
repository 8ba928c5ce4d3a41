//! The instruction set, chosen at run time.

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Simd(pub fearless_simd::Level);

impl Simd {
    /// The widest one.
    pub fn detect() -> Self {
        Self(fearless_simd::Level::new())
    }

    /// The one that every processor of this architecture has, which the tests compare against.
    #[cfg(test)]
    pub fn plain() -> Self {
        Self(fearless_simd::Level::baseline())
    }
}

/// Compiles an expression once for each instruction set and runs the given one.
///
/// Only inlined code is affected, so the loops go in `#[inline(always)]` functions. Rust never fuses a multiply
/// with an add unasked, so every instruction set gives the same bits.
macro_rules! dispatch {
    ($simd:expr, $body:expr) => {
        match $simd.0 {
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx512(set) => fearless_simd::Simd::vectorize(
                set,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx2(set) => fearless_simd::Simd::vectorize(
                set,
                #[inline(always)]
                || $body,
            ),
            // SSE2 on x86-64, NEON on aarch64.
            _ => $body,
        }
    };
}
pub(crate) use dispatch as vectorised;

/// The nearest integer to a value under 2²² in size. Unlike `as`, which must saturate, this vectorises.
#[inline(always)]
pub fn small_integer(value: f32) -> i32 {
    // At this size a float's last bit is worth exactly 1.
    const SHIFT: f32 = 12_582_912.0;
    ((value + SHIFT).to_bits() as i32).wrapping_sub(SHIFT.to_bits() as i32)
}

/// A stand-in for the angle of a vector as a fraction of a turn, from 0 to 1. It rises with the angle, within a
/// factor of 1.6 of its rate, and costs one division.
#[inline(always)]
pub fn turn_fraction(x: f32, y: f32) -> f32 {
    0.5 + (0.25 - 0.25 * x / (x.abs() + y.abs() + f32::MIN_POSITIVE)).copysign(y)
}

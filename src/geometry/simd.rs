//! The instruction set, chosen at run time.

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Simd(pub fearless_simd::Level);

impl Simd {
    /// The widest one.
    pub fn detect() -> Self {
        Self(fearless_simd::Level::new())
    }

    /// All that it has, for the tests to compare.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let mut all = vec![Self(fearless_simd::Level::baseline()), Self::detect()];
        #[cfg(target_arch = "x86_64")]
        all.extend(Self::detect().0.as_avx2().map(|set| Self(fearless_simd::Level::Avx2(set))));
        all
    }
}

/// The instruction set that every processor of this architecture has.
#[inline(always)]
pub fn baseline() -> impl fearless_simd::Simd {
    let level = fearless_simd::Level::baseline();
    #[cfg(target_arch = "x86_64")]
    return level.as_sse2().expect("SSE2 is part of x86-64");
    #[cfg(target_arch = "aarch64")]
    return level.as_neon().expect("NEON is part of aarch64");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    return fearless_simd::Fallback::new();
}

/// Compiles an expression once for each instruction set and runs the given one.
///
/// Only inlined code is affected, so the loops go in `#[inline(always)]` functions. Rust never fuses a multiply
/// with an add unasked, so every instruction set gives the same bits.
///
/// In the form `|set| expression`, the expression gets the instruction set, for use with [`lanes`](super::lanes).
macro_rules! dispatch {
    ($simd:expr, |$set:ident| $body:expr) => {
        match $simd.0 {
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx512($set) => fearless_simd::Simd::vectorize(
                $set,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx2($set) => fearless_simd::Simd::vectorize(
                $set,
                #[inline(always)]
                || $body,
            ),
            _ => {
                let $set = $crate::geometry::baseline();
                $body
            }
        }
    };
    ($simd:expr, $body:expr) => {
        $crate::geometry::vectorised!($simd, |_set| $body)
    };
}
pub(crate) use dispatch as vectorised;

/// At this size a float's last bit is worth exactly 1.
pub(super) const ROUNDING: f32 = 12_582_912.0;

/// The nearest integer to a value under 2²² in size. Unlike `as`, which must saturate, this vectorises.
#[inline(always)]
pub fn small_integer(value: f32) -> i32 {
    ((value + ROUNDING).to_bits() as i32).wrapping_sub(ROUNDING.to_bits() as i32)
}

/// A stand-in for the angle of a vector as a fraction of a turn, from 0 to 1. It rises with the angle, within a
/// factor of 1.6 of its rate, and costs one division.
#[inline(always)]
pub fn turn_fraction(x: f32, y: f32) -> f32 {
    0.5 + (0.25 - 0.25 * x / (x.abs() + y.abs() + f32::MIN_POSITIVE)).copysign(y)
}

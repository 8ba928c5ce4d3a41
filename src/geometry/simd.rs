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
        fearless_simd::dispatch!($simd.0, _ => $body)
    };
}
pub(crate) use dispatch as vectorised;

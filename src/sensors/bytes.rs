//! Numbers at fixed places in a frame.

/// Little-endian fields. Bytes past the end read as zero, so a short frame cannot panic.
#[derive(Clone, Copy)]
pub struct Le<'a>(pub &'a [u8]);

macro_rules! readers {
    ($($type:ident),+) => {$(
        pub fn $type(self, at: usize) -> $type {
            $type::from_le_bytes(std::array::from_fn(|byte| self.0.get(at + byte).copied().unwrap_or(0)))
        }
    )+};
}

impl Le<'_> {
    readers!(u8, u16, i16, u32, i32, u64, f32, f64);

    pub fn three_f32(self, at: usize) -> [f64; 3] {
        [0, 4, 8].map(|offset| self.f32(at + offset).into())
    }
}

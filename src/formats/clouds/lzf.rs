//! LZF, the compression inside a PCD file: runs of literal bytes, and copies of earlier ones.

const LONGEST_RUN: usize = 32;
const LONGEST_COPY: usize = 264;
const FARTHEST: usize = 8192;
const HASH_BITS: u32 = 14;

/// `None` unless the data is sound and gives exactly `len` bytes. Memory grows with the data, not with the claim.
pub fn decompress(mut packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut plain = Vec::with_capacity(len.min(4 * packed.len()));
    while let Some(control) = packed.split_off_first().map(|&byte| usize::from(byte)) {
        if control < LONGEST_RUN {
            plain.extend_from_slice(packed.split_off(..control + 1)?);
        } else {
            let extra = if control >> 5 == 7 { *packed.split_off_first()? } else { 0 };
            let back = ((control & 31) << 8 | usize::from(*packed.split_off_first()?)) + 1;
            let from = plain.len().checked_sub(back)?;
            // A byte at a time, because a copy may overlap itself.
            (from..from + (control >> 5) + usize::from(extra) + 2).for_each(|index| plain.push(plain[index]));
        }
        if plain.len() > len {
            return None;
        }
    }
    (plain.len() == len).then_some(plain)
}

/// Appends to `packed`. Streams that are joined decompress to their joined contents.
pub fn compress(plain: &[u8], packed: &mut Vec<u8>) {
    let literals = |bytes: &[u8], packed: &mut Vec<u8>| {
        for run in bytes.chunks(LONGEST_RUN) {
            packed.push(run.len() as u8 - 1);
            packed.extend_from_slice(run);
        }
    };
    let (mut last_seen, mut written, mut at) = (vec![0; 1 << HASH_BITS], 0, 0);
    while let Some(&[a, b, c]) = plain[at..].first_chunk() {
        let hash = u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9E37_79B1) >> (32 - HASH_BITS);
        let from = std::mem::replace(&mut last_seen[hash as usize], at);
        let same = || plain[at..].iter().zip(&plain[from..]).take(LONGEST_COPY).take_while(|(a, b)| a == b).count();
        let len = if (1..=FARTHEST).contains(&(at - from)) { same() } else { 0 };
        if len < 3 {
            at += 1;
            continue;
        }
        literals(&plain[written..at], packed);
        let back = at - from - 1;
        packed.push(((len - 2).min(7) << 5 | back >> 8) as u8);
        packed.extend(len.checked_sub(9).map(|extra| extra as u8));
        packed.push(back as u8);
        at += len;
        written = at;
    }
    literals(&plain[written..], packed);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_and_shrinks_what_repeats() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (symbols, most_bytes) in [(1, 400), (3, 15_000), (255, 21_000)] {
            let (plain, mut packed): (Vec<_>, _) = ((0..20_000).map(|_| rng.u8(..symbols)).collect(), Vec::new());
            compress(&plain, &mut packed);
            assert!(packed.len() < most_bytes, "{}", packed.len());
            assert_eq!(decompress(&packed, plain.len() - 1), None);
            assert_eq!(decompress(&packed, plain.len()), Some(plain));
        }
    }
}

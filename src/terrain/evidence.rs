//! Evidence that adds up over sweeps and sensors, for and against.

/// A running vote on one question. Positive means yes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Evidence(i8);

/// How many votes in a row it takes to overturn a firm answer, either way.
#[derive(Clone, Copy)]
pub struct Patience {
    pub to_believe: i8,
    pub to_give_up: i8,
}

impl Evidence {
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn is_believed(self) -> bool {
        self.0 > 0
    }

    /// The first vote decides. Each that agrees makes the answer firmer, up to the patience. An answer that is overturned
    /// starts firm, so that votes which go to and fro do not make it flicker.
    #[inline]
    pub fn vote(&mut self, is_yes: bool, patience: Patience) {
        let (vote, firm) = if is_yes { (1, patience.to_give_up) } else { (-1, -patience.to_believe) };
        let sum = (self.0 + vote).max(-patience.to_believe).min(patience.to_give_up);
        self.0 = if sum == 0 { firm } else { sum };
    }

    /// Lets the next vote decide, unless it is already believed.
    #[inline]
    pub fn forget_votes_against(&mut self) {
        self.0 = self.0.max(0);
    }

    /// Believes it at once, whatever was voted before.
    #[inline]
    pub fn prove(&mut self, patience: Patience) {
        self.0 = patience.to_give_up;
    }
}

/// The number of height bands between the ground and the vehicle's roof.
pub const BANDS: i32 = u32::BITS as i32;

/// The number of returns from which something is believed to stand in a cell. Rain and dust give one or two.
const BELIEVED: u8 = 3;
/// From this many it stays until beams have passed through it. With fewer, it fades when it is not seen again.
const SURE: u8 = 5;
const MOST: u8 = 8;
/// The number of sweeps in a row that must miss it before it begins to fade. Several sensors may be taking turns.
const MISSES_BEFORE_FADING: u8 = 3;
const SLIVER_BANDS: u32 = 3;

/// What has been seen to stand in a cell. Heights are kept as bands above `base_m`, with a bit for each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Obstacle {
    /// The ground's height when it was first seen, in the map's frame.
    pub base_m: f32,
    /// The bands from which returns have come.
    pub occupied: u32,
    /// The bands that beams have passed through since the last return.
    pub clear: u32,
    /// Returns add to it, and beams that pass through take from it.
    weight: u8,
    misses: u8,
}

impl Obstacle {
    pub const NONE: Self = Self { base_m: 0.0, occupied: 0, clear: 0, weight: 0, misses: 0 };

    #[inline]
    pub fn is_believed(&self) -> bool {
        self.weight >= BELIEVED
    }

    /// Whether there is any evidence, even too little to believe.
    #[inline]
    pub fn is_suspected(&self) -> bool {
        self.weight > 0
    }

    /// The bit of the highest band from which returns have come.
    #[inline]
    pub fn top_band(&self) -> u32 {
        1 << (self.occupied | 1).ilog2()
    }

    #[inline]
    pub fn bands_under_the_top(&self) -> u32 {
        self.top_band() - 1
    }

    /// Whether it is only a few bands thick, and the last sweep had no return from it.
    #[inline]
    pub fn is_missed_sliver(&self) -> bool {
        self.misses > 0 && self.occupied.count_ones() <= SLIVER_BANDS
    }

    /// Takes the returns of one sweep. A lone one counts only where it repeats an earlier one, as a wire's does.
    #[inline]
    pub fn add_returns(&mut self, bands: u32, returns: u32) {
        let nearby_bands = bands | bands << 1 | bands >> 1;
        let is_unrelated = returns < BELIEVED.into() && nearby_bands & self.occupied == 0;
        if is_unrelated && self.is_believed() {
            return;
        }
        if is_unrelated {
            (self.weight, self.occupied) = (0, 0);
        }
        self.weight = (u32::from(self.weight) + returns).min(MOST.into()) as u8;
        self.occupied |= bands;
        self.clear = 0;
        self.misses = 0;
    }

    /// Takes a sweep that had no returns from it, and whose beams passed through these bands.
    ///
    /// Only the bands that it occupied count, so a boom is not cleared by the beams that pass under it. Each counts
    /// once, so a person who has left is gone in a sweep or two, while a chain outlasts the beams that narrowly miss it.
    #[inline]
    pub fn add_miss(&mut self, passed: u32) {
        self.clear |= passed;
        self.misses = self.misses.saturating_add(1);
        if passed & self.occupied != 0 {
            let cleared_bands = (self.clear & self.occupied).count_ones() as u8;
            self.weight = self.weight.saturating_sub(cleared_bands * cleared_bands.min(2));
        } else if self.weight < SURE && self.misses > MISSES_BEFORE_FADING {
            self.weight -= 1;
        }
        if self.weight == 0 {
            *self = Self::NONE;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn votes_add_up_in_both_directions_and_do_not_flicker() {
        let answers = |votes: &str| -> String {
            let mut evidence = Evidence::NONE;
            let answer = |vote: char| {
                evidence.vote(vote == 'y', Patience { to_believe: 2, to_give_up: 3 });
                if evidence.is_believed() { 'y' } else { 'n' }
            };
            votes.chars().map(answer).collect()
        };
        assert_eq!(answers("yyyynnnn"), "yyyyyynn");
        assert_eq!(answers("nnnnyyyy"), "nnnnnyyy");
        assert_eq!(answers("ynynynyn"), "ynnnnnnn");
    }

    fn hit(bands: u32, returns: u32) -> Obstacle {
        let mut obstacle = Obstacle::NONE;
        obstacle.add_returns(bands, returns);
        obstacle
    }

    #[test]
    fn lone_returns_count_only_where_they_repeat() {
        let (mut rain, mut wire) = (Obstacle::NONE, Obstacle::NONE);
        for band in [4, 20, 9, 27, 14] {
            rain.add_returns(1 << band, 1);
            wire.add_returns(1 << 12, 1);
        }
        assert!(!rain.is_believed() && wire.is_believed());
        (0..=MISSES_BEFORE_FADING).for_each(|_| rain.add_miss(0));
        assert_eq!(rain, Obstacle::NONE);
    }

    #[test]
    fn an_obstacle_goes_only_when_beams_pass_through_its_own_heights() {
        let (mut boom, mut person, mut chain) = (hit(0b11 << 16, 20), hit(0x00FF_FFF0, 20), hit(1 << 10, 20));
        (0..1000).for_each(|_| boom.add_miss(0xFFFF | 0xFFF << 18));
        person.add_miss(0x0011_1100);
        (0..5).for_each(|_| chain.add_miss(u32::MAX));
        assert!(boom.is_believed() && !person.is_believed() && chain.is_believed());
    }
}

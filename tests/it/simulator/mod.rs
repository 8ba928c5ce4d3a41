//! The simulator's own tests: other tests are only as good as its LiDARs and its judges.

mod lidars;
mod mission;
mod score;

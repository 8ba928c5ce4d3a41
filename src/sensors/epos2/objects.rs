//! The EPOS2's objects that are used, and their values.

/// Objects: the index, with the sub-index above it.
pub const CONTROL: u32 = 0x6040;
pub const STATUS: u32 = 0x6041;
pub const MODE: u32 = 0x6060;
pub const ACTIVE_MODE: u32 = 0x6061;
pub const POSITION: u32 = 0x6064;
pub const TARGET: u32 = 0x607A;
pub const LIMITS: [u32; 2] = [0x1_607D, 0x2_607D];
pub const SPEED_LIMIT: u32 = 0x607F;
pub const SPEED: u32 = 0x6081;
pub const RAMPS: [u32; 2] = [0x6083, 0x6084];

/// Control words.
pub const QUICK_STOP: i32 = 0x02;
pub const SHUT_DOWN: i32 = 0x06;
pub const ENABLE: i32 = 0x0F;
pub const MOVE_NOW: i32 = 0x3F;
pub const CLEAR_FAULT: i32 = 0x80;

/// Status bits.
pub const ENABLED: i32 = 0x04;
pub const FAULT: i32 = 0x08;

/// The mode in which it moves to targets by itself.
pub const PROFILE_POSITION: i32 = 1;

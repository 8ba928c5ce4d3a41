//! Tables of numbers, as programs write them and as spreadsheets save them.

mod cells;
mod rows;
mod table;

pub use rows::Rows;
pub use table::{Column, Table};

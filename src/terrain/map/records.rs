//! The cells' records, packed together. Most cells have none, and a pass over those that do reads memory in order.

use crate::geometry::GridWindow;
use crate::terrain::cell::Cell;

const NO_RECORD: u32 = u32::MAX;

pub struct Records {
    /// Each with its column and its row.
    records: Vec<([u16; 2], Cell)>,
    /// For each cell of the grid, the place of its record.
    places: Vec<u32>,
    columns: usize,
}

impl Records {
    pub fn new(window: &GridWindow) -> Self {
        Self {
            records: Vec::with_capacity(window.cells()),
            places: vec![NO_RECORD; window.cells()],
            columns: window.size[0],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn clear(&mut self) {
        self.records.clear();
        self.places.fill(NO_RECORD);
    }

    /// Keeps the records over their ground as the window moves, and drops those that it leaves behind.
    pub fn roll(&mut self, new: &GridWindow, old: &GridWindow) {
        if new.first == old.first {
            return;
        }
        self.records.retain_mut(|(place, _)| {
            let moved = [0, 1].map(|axis| i64::from(place[axis]) + old.first[axis] - new.first[axis]);
            *place = moved.map(|cells| cells as u16);
            (0..2).all(|axis| (0..new.size[axis] as i64).contains(&moved[axis]))
        });
        self.places.fill(NO_RECORD);
        for (number, ([column, row], _)) in (0..).zip(&self.records) {
            self.places[usize::from(*row) * self.columns + usize::from(*column)] = number;
        }
    }

    /// A cell without a record, or outside the grid, is unseen.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &Cell {
        self.places
            .get(index)
            .and_then(|&place| self.records.get(place as usize))
            .map_or(&Cell::UNSEEN, |(_, cell)| cell)
    }

    /// The record of a cell, which is begun if it has none.
    #[inline(always)]
    pub fn entry(&mut self, index: usize) -> &mut Cell {
        if self.places[index] == NO_RECORD {
            let (row, column) = (index as u32 / self.columns as u32, index as u32 % self.columns as u32);
            self.places[index] = self.records.len() as u32;
            self.records.push(([column as u16, row as u16], Cell::UNSEEN));
        }
        &mut self.records[self.places[index] as usize].1
    }

    /// Each record, with its cell as an index into a layer and as its column and row.
    #[inline(always)]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (usize, [usize; 2], &mut Cell)> {
        let columns = self.columns;
        self.records.iter_mut().map(move |([column, row], cell)| {
            let (column, row) = (usize::from(*column), usize::from(*row));
            (row * columns + column, [column, row], cell)
        })
    }
}

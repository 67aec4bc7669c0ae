use std::sync::{OnceLock, atomic::AtomicU32};

use crate::Number;

const PAGE_CELLS: usize = 1 << 16;

/// Four bytes for each number of the plan, allocated a page at a time on first use.
pub(super) struct Column {
    pages: Box<[OnceLock<Box<[AtomicU32]>>]>,
}

impl Default for Column {
    fn default() -> Self {
        let pages = Number::COUNT.div_ceil(PAGE_CELLS);
        Self {
            pages: (0..pages).map(|_| OnceLock::new()).collect(),
        }
    }
}

impl Column {
    /// `None` for a number outside the plan.
    pub fn cell(&self, number: Number) -> Option<&AtomicU32> {
        let index = number.index()?;
        let page = self.pages.get(index / PAGE_CELLS)?;
        let cells = page.get_or_init(|| (0..PAGE_CELLS).map(|_| AtomicU32::new(0)).collect());
        cells.get(index % PAGE_CELLS)
    }

    /// The cells of the pages in use, with their indices.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &AtomicU32)> {
        let pages = self.pages.iter().enumerate();
        pages
            .filter_map(|(page, cells)| Some((page * PAGE_CELLS, cells.get()?)))
            .flat_map(|(first, cells)| (first..).zip(cells))
    }
}

//! One value per cell, in pages that are made on first write and copied on write after a snapshot.

use std::sync::Arc;

use super::{Address, TILE_AREA};

type Values<T> = Box<[T; TILE_AREA]>;

/// A page is owned outright between snapshots, so that a write needs no atomic operation.
enum Page<T> {
    Absent,
    Owned(Values<T>),
    Shared(Arc<Values<T>>),
}

/// The values of one kind for the tiles of a [`Tiles`](super::Tiles), by slot. A page that was
/// never written reads as `T::default()`.
pub(crate) struct Plane<T> {
    pages: Vec<Page<T>>,
    allocated: usize,
}

impl<T> Default for Plane<T> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            allocated: 0,
        }
    }
}

impl<T: Copy + Default> Plane<T> {
    pub fn page(&self, slot: u32) -> Option<&[T; TILE_AREA]> {
        match self.pages.get(slot as usize)? {
            Page::Absent => None,
            Page::Owned(values) => Some(values),
            Page::Shared(values) => Some(values),
        }
    }

    #[inline]
    pub fn page_mut(&mut self, slot: u32) -> &mut [T; TILE_AREA] {
        if !self.is_changed(slot) {
            self.own(slot as usize);
        }
        match &mut self.pages[slot as usize] {
            Page::Owned(values) => values,
            _ => unreachable!("the page has just been made owned"),
        }
    }

    #[inline]
    pub fn get(&self, at: Address) -> T {
        self.page(at.slot)
            .map_or_else(T::default, |page| page[usize::from(at.offset) % TILE_AREA])
    }

    #[inline]
    pub fn get_mut(&mut self, at: Address) -> &mut T {
        &mut self.page_mut(at.slot)[usize::from(at.offset) % TILE_AREA]
    }

    /// Whether the page was written since the last snapshot.
    #[inline]
    pub fn is_changed(&self, slot: u32) -> bool {
        matches!(self.pages.get(slot as usize), Some(Page::Owned(_)))
    }

    /// A copy that shares every page until one side writes to it.
    pub fn snapshot(&mut self) -> Self {
        let share = |page: &mut Page<T>| {
            let values = match std::mem::replace(page, Page::Absent) {
                Page::Absent => return Page::Absent,
                Page::Owned(values) => Arc::new(values),
                Page::Shared(values) => values,
            };
            *page = Page::Shared(Arc::clone(&values));
            Page::Shared(values)
        };
        Self {
            pages: self.pages.iter_mut().map(share).collect(),
            allocated: self.allocated,
        }
    }

    pub fn bytes(&self) -> usize {
        self.allocated * size_of::<[T; TILE_AREA]>()
    }

    #[cold]
    fn own(&mut self, slot: usize) {
        if slot >= self.pages.len() {
            self.pages.resize_with(slot + 1, || Page::Absent);
        }
        let values = match std::mem::replace(&mut self.pages[slot], Page::Absent) {
            Page::Owned(values) => values,
            Page::Shared(values) => Arc::unwrap_or_clone(values),
            Page::Absent => {
                self.allocated += 1;
                let values = vec![T::default(); TILE_AREA].into_boxed_slice().try_into();
                values.unwrap_or_else(|_| unreachable!("the vector has the length of a page"))
            }
        };
        self.pages[slot] = Page::Owned(values);
    }
}

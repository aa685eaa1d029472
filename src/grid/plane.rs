//! A word for every cell of the tiles in use.

use super::pages::Pages;
use super::{Address, TILE_AREA};

/// A tile's words, row by row. No vector load straddles two cache lines.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Page(pub [u32; TILE_AREA]);

impl Page {
    pub fn zeros() -> Box<Self> {
        Box::new(Self([0; TILE_AREA]))
    }
}

/// Words by the slots of a [`Tiles`](super::Tiles). A page that was never written reads as 0.
#[derive(Default)]
pub(crate) struct Plane(Pages<Page>);

impl Plane {
    #[inline]
    pub fn page(&self, slot: u32) -> Option<&[u32; TILE_AREA]> {
        self.0.get(slot).map(|page| &page.0)
    }

    #[inline]
    pub fn page_mut(&mut self, slot: u32) -> &mut [u32; TILE_AREA] {
        &mut self.0.get_mut(slot, Page::zeros).0
    }

    #[inline]
    pub fn get(&self, at: Address) -> u32 {
        self.page(at.slot)
            .map_or(0, |page| page[usize::from(at.offset) % TILE_AREA])
    }

    #[inline]
    pub fn get_mut(&mut self, at: Address) -> &mut u32 {
        &mut self.page_mut(at.slot)[usize::from(at.offset) % TILE_AREA]
    }

    pub fn snapshot(&mut self) -> Self {
        Self(self.0.snapshot())
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

//! Values for the few cells of a tile that need one, such as those along a wall.

use super::pages::Pages;
use super::{Address, TILE_AREA, TILE_SIDE};

/// The side of a patch, in cells.
const SIDE: usize = 4;
const PER_ROW: usize = TILE_SIDE / SIDE;

/// The place of a patch that does not exist. It is out of bounds of any list of patches.
const NOWHERE: u16 = u16::MAX;

#[derive(Clone)]
struct Page<T> {
    places: [u16; TILE_AREA / (SIDE * SIDE)],
    patches: Vec<[T; SIDE * SIDE]>,
}

/// Values by the slots of a [`Tiles`](super::Tiles), in patches of 4 by 4 cells that are made on
/// first write. Any other cell reads as `T::default()`.
#[derive(Default)]
pub(crate) struct Patches<T> {
    pages: Pages<Page<T>>,
    count: usize,
}

/// Which patch of its tile a cell is in, and which cell of that patch it is.
#[inline]
fn locate(at: Address) -> (usize, usize) {
    let offset = usize::from(at.offset) % TILE_AREA;
    let (x, y) = (offset % TILE_SIDE, offset / TILE_SIDE);
    (y / SIDE * PER_ROW + x / SIDE, y % SIDE * SIDE + x % SIDE)
}

impl<T: Copy + Default> Patches<T> {
    #[inline]
    pub fn get(&self, at: Address) -> T {
        let (patch, cell) = locate(at);
        let page = self.pages.get(at.slot);
        let patch = page.and_then(|page| page.patches.get(usize::from(page.places[patch])));
        patch.map_or_else(T::default, |patch| patch[cell])
    }

    #[inline(always)]
    pub fn get_mut(&mut self, at: Address) -> &mut T {
        let (patch, cell) = locate(at);
        let page = self.pages.get_mut(at.slot, || {
            Box::new(Page {
                places: [NOWHERE; _],
                patches: Vec::new(),
            })
        });
        if page.places[patch] == NOWHERE {
            page.add(patch);
            self.count += 1;
        }
        &mut page.patches[usize::from(page.places[patch])][cell]
    }

    pub fn snapshot(&mut self) -> Self {
        Self {
            pages: self.pages.snapshot(),
            count: self.count,
        }
    }

    pub fn bytes(&self) -> usize {
        self.pages.bytes() + self.count * size_of::<[T; SIDE * SIDE]>()
    }
}

impl<T: Copy + Default> Page<T> {
    #[cold]
    #[inline(never)]
    fn add(&mut self, patch: usize) {
        self.places[patch] = self.patches.len() as u16;
        self.patches.push([T::default(); _]);
    }
}

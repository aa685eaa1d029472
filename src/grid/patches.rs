//! Values for the few cells of a tile that need one, such as those along a wall.

use super::pages::Pages;
use super::{Address, TILE_AREA, TILE_SIDE};

/// The side of a patch, in cells.
pub(crate) const PATCH_SIDE: usize = 4;
pub(crate) const PATCH_AREA: usize = PATCH_SIDE * PATCH_SIDE;
const PER_ROW: usize = TILE_SIDE / PATCH_SIDE;

/// The place of a patch that does not exist. It is out of bounds of any list of patches.
const NOWHERE: u16 = u16::MAX;

/// It takes as few cache lines as it can.
#[derive(Clone)]
#[repr(align(64))]
struct Patch<T>([T; PATCH_AREA]);

#[derive(Clone)]
struct Page<T> {
    places: [u16; TILE_AREA / PATCH_AREA],
    patches: Vec<Patch<T>>,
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
    (
        y / PATCH_SIDE * PER_ROW + x / PATCH_SIDE,
        y % PATCH_SIDE * PATCH_SIDE + x % PATCH_SIDE,
    )
}

impl Address {
    /// The first cell of a patch.
    #[inline]
    pub fn of_patch(slot: u32, patch: usize) -> Self {
        let offset = ((patch / PER_ROW * TILE_SIDE + patch % PER_ROW) * PATCH_SIDE) as u16;
        Self { slot, offset }
    }
}

impl<T: Copy + Default> Patches<T> {
    #[inline]
    pub fn get(&self, at: Address) -> T {
        let (patch, cell) = locate(at);
        let page = self.pages.get(at.slot);
        let patch = page.and_then(|page| page.patches.get(usize::from(page.places[patch])));
        patch.map_or_else(T::default, |patch| patch.0[cell])
    }

    #[inline(always)]
    pub fn get_mut(&mut self, at: Address) -> &mut T {
        let (patch, cell) = locate(at);
        &mut self.patch_mut(at.slot, patch)[cell]
    }

    /// A patch's values, row by row. A tile's patches are counted row by row too.
    #[inline(always)]
    pub fn patch_mut(&mut self, slot: u32, patch: usize) -> &mut [T; PATCH_AREA] {
        let page = self.pages.get_mut(slot, || {
            Box::new(Page {
                places: [NOWHERE; _],
                patches: Vec::new(),
            })
        });
        if page.places[patch] == NOWHERE {
            page.add(patch);
            self.count += 1;
        }
        &mut page.patches[usize::from(page.places[patch])].0
    }

    pub fn snapshot(&mut self) -> Self {
        Self {
            pages: self.pages.snapshot(),
            count: self.count,
        }
    }

    pub fn bytes(&self) -> usize {
        self.pages.bytes() + self.count * size_of::<[T; PATCH_AREA]>()
    }
}

impl<T: Copy + Default> Page<T> {
    #[cold]
    #[inline(never)]
    fn add(&mut self, patch: usize) {
        self.places[patch] = self.patches.len() as u16;
        // Doubling would leave a quarter of a large map's memory unused.
        if self.patches.len() == self.patches.capacity() {
            self.patches.reserve_exact(4 + self.patches.len() / 4);
        }
        self.patches.push(Patch([T::default(); _]));
    }
}

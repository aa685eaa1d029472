//! A counter for every cell of the tiles in use, which takes less memory while its tile is at rest.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use multiversion::multiversion;

use super::pages::Pages;
use super::plane::Page;
use super::{Address, TILE_AREA};

/// A page as the planes of its counters' bytes, the lowest first, without those that are all zero.
/// A counter's top bit is a flag, so it is rotated to the bottom. Most pages need one or two planes.
type Packed = [[u8; TILE_AREA]];

/// The next version of a page. No two maps of a process draw the same one.
static NEXT_VERSION: AtomicU64 = AtomicU64::new(1);

/// Counters by the slots of a [`Tiles`](super::Tiles). A page that was never written reads as 0.
#[derive(Default)]
pub(crate) struct Counters {
    pages: Pages<Page>,
    packed: Vec<Option<Arc<Packed>>>,
    packed_count: usize,
    versions: Vec<u64>,
}

/// One tile's counters, for reading.
#[derive(Clone, Copy)]
pub(crate) enum PageView<'a> {
    Plain(&'a [u32; TILE_AREA]),
    Packed(&'a Packed),
}

impl<'a> PageView<'a> {
    pub const ZEROS: Self = Self::Plain(&[0; TILE_AREA]);

    #[inline(always)]
    pub fn get(self, offset: u16) -> u32 {
        let offset = usize::from(offset) % TILE_AREA;
        match self {
            Self::Plain(page) => page[offset],
            Self::Packed(planes) => {
                let push =
                    |word: u32, plane: &[u8; TILE_AREA]| word << 8 | u32::from(plane[offset]);
                planes.iter().rfold(0, push).rotate_right(1)
            }
        }
    }

    /// As many counters from `offset` on as `buffer` holds, which may be used for them.
    #[inline]
    pub fn span<'b>(self, offset: u16, buffer: &'b mut [u32]) -> &'b [u32]
    where
        'a: 'b,
    {
        match self {
            Self::Plain(page) => &page[usize::from(offset)..][..buffer.len()],
            Self::Packed(planes) => {
                unpack(planes, offset.into(), buffer);
                buffer
            }
        }
    }

    pub fn whole(self) -> Cow<'a, [u32; TILE_AREA]> {
        match self {
            Self::Plain(page) => Cow::Borrowed(page),
            Self::Packed(planes) => {
                let mut page = [0; TILE_AREA];
                unpack(planes, 0, &mut page);
                Cow::Owned(page)
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn unpack(planes: &Packed, first: usize, counters: &mut [u32]) {
    counters.fill(0);
    for (shift, plane) in (0..).step_by(8).zip(planes) {
        for (counter, &byte) in counters.iter_mut().zip(&plane[first..]) {
            *counter |= (u32::from(byte) << shift).rotate_right(1);
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn pack(page: &[u32; TILE_AREA]) -> Arc<Packed> {
    let used = page.iter().fold(0, |bits, counter| bits | counter);
    let count = (u32::BITS - used.rotate_left(1).leading_zeros()).div_ceil(8) as usize;
    let mut planes = [[0; TILE_AREA]; 4];
    for (shift, plane) in (0..).step_by(8).zip(&mut planes[..count]) {
        for (byte, counter) in plane.iter_mut().zip(page) {
            *byte = (counter.rotate_left(1) >> shift) as u8;
        }
    }
    planes[..count].into()
}

impl Counters {
    #[inline]
    pub fn page(&self, slot: u32) -> PageView<'_> {
        match self.pages.get(slot) {
            Some(page) => PageView::Plain(&page.0),
            None => match self.packed.get(slot as usize) {
                Some(Some(planes)) => PageView::Packed(planes),
                _ => PageView::ZEROS,
            },
        }
    }

    #[inline]
    pub fn page_mut(&mut self, slot: u32) -> &mut [u32; TILE_AREA] {
        let restore = || {
            let mut page = Page::zeros();
            if let Some(planes) = self.packed.get_mut(slot as usize).and_then(Option::take) {
                unpack(&planes, 0, &mut page.0);
                self.packed_count -= 1;
            }
            page
        };
        &mut self.pages.get_mut(slot, restore).0
    }

    #[inline]
    pub fn get(&self, at: Address) -> u32 {
        self.page(at.slot).get(at.offset)
    }

    #[inline]
    pub fn get_mut(&mut self, at: Address) -> &mut u32 {
        &mut self.page_mut(at.slot)[usize::from(at.offset) % TILE_AREA]
    }

    /// On a snapshot: a number for each page. A tile that has the same number in two snapshots, even
    /// of different maps, has not been written in either since they parted.
    pub fn versions(&self) -> &[u64] {
        &self.versions
    }

    fn note_changes(&mut self) {
        let version = NEXT_VERSION.fetch_add(1, Ordering::Relaxed);
        for slot in self.pages.changed() {
            self.versions.resize(self.versions.len().max(slot + 1), 0);
            self.versions[slot] = version;
        }
    }

    /// Packs each page that no snapshot shares. It is unpacked again at its next write.
    pub fn pack(&mut self) {
        self.note_changes();
        self.packed.resize(self.versions.len(), None);
        for (slot, packed) in self.packed.iter_mut().enumerate() {
            if let Some(page) = self.pages.take_unshared(slot) {
                *packed = Some(pack(&page.0));
                self.packed_count += 1;
            }
        }
    }

    pub fn snapshot(&mut self) -> Self {
        self.note_changes();
        Self {
            pages: self.pages.snapshot(),
            packed: self.packed.clone(),
            packed_count: self.packed_count,
            versions: self.versions.clone(),
        }
    }

    /// The bytes that they take while none is packed, so that no limit depends on the packing.
    pub fn bytes(&self) -> usize {
        self.pages.bytes() + self.packed_count * size_of::<Page>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packing_changes_no_counter_and_no_version() {
        let mut counters = Counters::default();
        let largest = [0, 127, 1 << 31 | 127, 128, 1 << 20, u32::MAX];
        let page = |largest: u32| std::array::from_fn(|i| largest >> (i % 32));
        for (slot, largest) in (0..).zip(largest) {
            *counters.page_mut(slot) = page(largest).map(|counter: u32| counter & largest);
        }
        let (plain, bytes) = (counters.snapshot(), counters.bytes());
        let expected: Vec<_> = (0..7).map(|slot| *plain.page(slot).whole()).collect();
        let versions = plain.versions().to_vec();
        counters.pack();
        assert_eq!(counters.packed_count, 0);
        drop(plain);
        counters.pack();
        let planes = counters.packed.iter().flatten().map(|planes| planes.len());
        assert!(planes.eq([0, 1, 1, 2, 3, 4]));
        let packed = counters.snapshot();
        assert_eq!((packed.versions(), packed.bytes()), (&versions[..], bytes));
        for (slot, expected) in (0..).zip(&expected) {
            let view = packed.page(slot);
            assert!(*view.whole() == *expected && view.get(96) == expected[96]);
            assert_eq!(view.span(70, &mut [0; 9]), &expected[70..79]);
            assert!(counters.page_mut(slot) == expected);
        }
        assert_eq!(counters.bytes(), bytes + size_of::<Page>());
        assert_ne!(counters.snapshot().versions()[0], versions[0]);
    }
}

//! A page for each tile: made on first write, and copied on write after a snapshot.

use std::sync::Arc;

/// The box stays in the `Arc`, so that sharing a page and taking it back copy nothing.
#[derive(Clone)]
struct Shared<P>(Box<P>);

/// Pages by the slots of a [`Tiles`](super::Tiles). A page is either owned or shared. It is owned
/// from its first write after a snapshot, so that further writes need no atomic operation.
pub(super) struct Pages<P> {
    owned: Vec<Option<Box<P>>>,
    shared: Vec<Option<Arc<Shared<P>>>>,
    count: usize,
}

impl<P> Default for Pages<P> {
    fn default() -> Self {
        Self {
            owned: Vec::new(),
            shared: Vec::new(),
            count: 0,
        }
    }
}

impl<P: Clone> Pages<P> {
    #[inline]
    pub fn get(&self, slot: u32) -> Option<&P> {
        match self.owned.get(slot as usize) {
            Some(Some(page)) => Some(page),
            _ => Some(&self.shared.get(slot as usize)?.as_ref()?.0),
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: u32, blank: impl FnOnce() -> Box<P>) -> &mut P {
        let slot = slot as usize;
        if slot >= self.owned.len() {
            self.grow(slot);
        }
        self.owned[slot]
            .get_or_insert_with(|| Self::own(self.shared.get_mut(slot), &mut self.count, blank))
    }

    /// The slots that were written since the last snapshot.
    pub fn changed(&self) -> impl Iterator<Item = usize> {
        (0..self.owned.len()).filter(|&slot| self.owned[slot].is_some())
    }

    /// Takes a page out, unless a snapshot shares it.
    pub fn take_unshared(&mut self, slot: usize) -> Option<Box<P>> {
        let owned = self.owned.get_mut(slot).and_then(Option::take);
        let page = owned.or_else(|| {
            let shared = self
                .shared
                .get_mut(slot)?
                .take_if(|page| Arc::strong_count(page) == 1)?;
            Some(Arc::unwrap_or_clone(shared).0)
        })?;
        self.count -= 1;
        Some(page)
    }

    /// A copy that shares every page until one side writes to it.
    pub fn snapshot(&mut self) -> Self {
        self.shared
            .resize(self.shared.len().max(self.owned.len()), None);
        for (owned, shared) in self.owned.iter_mut().zip(&mut self.shared) {
            if let Some(page) = owned.take() {
                *shared = Some(Arc::new(Shared(page)));
            }
        }
        Self {
            owned: Vec::new(),
            shared: self.shared.clone(),
            count: self.count,
        }
    }

    pub fn bytes(&self) -> usize {
        self.count * size_of::<P>()
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self, slot: usize) {
        self.owned.resize(slot + 1, None);
    }

    #[cold]
    #[inline(never)]
    fn own(
        shared: Option<&mut Option<Arc<Shared<P>>>>,
        count: &mut usize,
        blank: impl FnOnce() -> Box<P>,
    ) -> Box<P> {
        let page = shared.and_then(Option::take);
        *count += usize::from(page.is_none());
        page.map_or_else(blank, |page| Arc::unwrap_or_clone(page).0)
    }
}

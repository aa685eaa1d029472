//! One rule's cells, behind an interface that is called once per scan or per row of a tile.

use std::any::Any;
use std::sync::Arc;

use multiversion::multiversion;

use super::pass_counts::{SETTLED, Update};
use crate::fusion::{CellValue, FusionBackend, Reading};
use crate::grid::{Address, Counters, PATCH_AREA, Patches};
use crate::settings::Settings;

/// The readings of cells that were only ever passed are tabulated up to this many passes.
const TABULATED_RUNS: u32 = 512;

/// A value for each cell of a patch, row by row.
pub(crate) type Lanes<T> = [T; PATCH_AREA];

/// What one scan's passes do to a patch.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct PatchPasses {
    pub passes: Lanes<u32>,
    /// The share of the old evidence that is left. Only set if the map forgets.
    pub keeps: Lanes<f64>,
    /// Of one pass. Only set with distance decay.
    pub log_odds: Lanes<f64>,
    /// Which patch of its tile this is.
    pub patch: usize,
}

/// What the store knows of consecutive cells of one tile.
#[derive(Clone, Copy)]
pub(crate) struct Span<'a> {
    pub first: Address,
    pub entries: &'a [u32],
    /// The share of each cell's evidence that is still remembered.
    pub keeps: &'a [f64],
}

/// The cells of a rule whose type is chosen at run time.
pub(crate) trait Evidence: Any + Send + Sync {
    /// Whether passes may be left in runs.
    fn takes_runs(&self) -> bool;

    fn apply(&mut self, updates: &[Update]);

    /// Applies one scan's passes to patches of a tile. The flags say whether their `keeps` and their
    /// `log_odds` are set.
    fn pass(&mut self, slot: u32, patches: &[PatchPasses], fades: bool, decays: bool);

    /// Reads each cell of the span into `readings`; `None` if it was never observed.
    fn read(&self, span: Span, readings: &mut [Option<Reading>]);

    /// Reads one cell that was observed.
    fn read_cell(&self, at: Address, entry: u32, keep: f64) -> Reading;

    /// Log-odds of any cell, as [`FusionBackend::quick_log_odds`] has them.
    fn quick_log_odds(&self, at: Address, entry: u32, keep: f64) -> f64;

    /// Appends those of many cells of a map that does not forget.
    fn all_quick_log_odds(&self, cells: &[Option<Address>], entries: &Counters, all: &mut Vec<f64>);

    /// By entry: the readings of cells that were only ever passed, and not often. The first is `None`.
    fn open_space(&self) -> &[Option<Reading>];

    /// Whether readings carry a count.
    fn counts(&self) -> bool;

    /// Merges a whole tile of `other`, which holds the same rule, into a whole tile of this.
    /// Cells that only `other` observed are copied as they are.
    fn merge(&mut self, ours: Span, other: &dyn Evidence, theirs: Span);

    /// Makes a cell as if it had never been observed.
    fn clear(&mut self, at: Address);

    fn snapshot(&mut self) -> Box<dyn Evidence>;

    /// Takes over the cells of `other`, which holds the same rule.
    fn adopt(&mut self, other: &mut dyn Evidence);

    fn bytes(&self) -> usize;

    /// The number of values in a cell.
    fn width(&self) -> usize;

    /// Appends the values of the cells at `offsets` of a tile.
    fn store(&self, slot: u32, offsets: &[u16], values: &mut Vec<f64>);

    /// The inverse of [`store`](Self::store). False if a cell is not valid for the rule.
    fn load(&mut self, slot: u32, offsets: &[u16], values: &[f64]) -> bool;
}

/// A rule, and what is worked out once for it.
struct Rule<B: FusionBackend> {
    backend: B,
    l_occ: f64,
    l_free: f64,
    hit: B::Cell,
    pass: B::Cell,
    /// By entry, so the first is `None`.
    open_space: Vec<Option<Reading>>,
}

pub(crate) struct Cells<B: FusionBackend> {
    rule: Arc<Rule<B>>,
    cells: Patches<B::Cell>,
}

impl<B: FusionBackend> Rule<B> {
    /// The stored cell as it stands now. In a map that forgets, all `passes` are of this moment.
    #[inline]
    fn current(&self, mut cell: B::Cell, passes: u32, keep: f64) -> B::Cell {
        if keep < 1.0 {
            cell = self.backend.discount(cell, keep);
        }
        self.backend.repeat(cell, self.pass, passes)
    }
}

#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
fn pass<B: FusionBackend>(
    all: &mut Cells<B>,
    slot: u32,
    patches: &[PatchPasses],
    fades: bool,
    decays: bool,
) {
    let Rule { backend, pass, .. } = &*all.rule;
    for patch in patches {
        let cells = all.cells.patch_mut(slot, patch.patch);
        if decays {
            let observations = backend.observe_passes(&patch.log_odds);
            pass_patch(backend, cells, patch, fades, |i| observations[i]);
        } else {
            let pass = *pass;
            pass_patch(backend, cells, patch, fades, |_| pass);
        }
    }
}

/// Cells that were not passed take part too, and stay as they are, which beats a branch.
#[inline(always)]
fn pass_patch<B: FusionBackend>(
    backend: &B,
    cells: &mut Lanes<B::Cell>,
    patch: &PatchPasses,
    fades: bool,
    observation: impl Fn(usize) -> B::Cell,
) {
    let keeps = if fades { &patch.keeps } else { &[1.0; _] };
    for (i, cell) in cells.iter_mut().enumerate() {
        let faded = backend.discount(*cell, keeps[i]);
        *cell = backend.repeat(faded, observation(i), patch.passes[i]);
    }
}

/// From 0 up to `-ln(share)`, by the bits of the number. The logarithm is at most 0.09 above their line.
#[inline(always)]
fn at_most_surprisal(share: f64) -> f64 {
    let log2 = (share.abs().to_bits() >> 32) as f64 / f64::from(1 << 20) - 1023.0 + 0.09;
    (-log2 * std::f64::consts::LN_2).max(0.0)
}

impl<B: FusionBackend> Cells<B> {
    pub fn boxed(backend: B, settings: &Settings) -> Box<dyn Evidence> {
        let pass = backend.observe(settings.l_free);
        let runs = if backend.repeats_in_closed_form() {
            TABULATED_RUNS
        } else {
            0
        };
        let after = |passes| backend.read(backend.repeat(B::Cell::default(), pass, passes));
        let rule = Rule {
            open_space: (0..=runs)
                .map(|passes| (passes > 0).then(|| after(passes)))
                .collect(),
            l_occ: settings.l_occ,
            l_free: settings.l_free,
            hit: backend.observe(settings.l_occ),
            pass,
            backend,
        };
        Box::new(Self {
            rule: Arc::new(rule),
            cells: Patches::default(),
        })
    }

    /// Cell `i` of the span as it stands now.
    fn current(&self, span: Span, i: usize) -> B::Cell {
        let stored = self.cells.get(span.first.plus(i));
        self.rule
            .current(stored, span.entries[i] & !SETTLED, span.keeps[i])
    }
}

impl<B: FusionBackend> Evidence for Cells<B> {
    fn takes_runs(&self) -> bool {
        self.rule.backend.repeats_in_closed_form()
    }

    fn apply(&mut self, updates: &[Update]) {
        let rule = &*self.rule;
        let (l_occ, hit) = (rule.l_occ, rule.hit);
        let mut other = (l_occ, hit);
        for update in updates {
            let observation = if update.log_odds == l_occ {
                hit
            } else if update.log_odds == rule.l_free {
                rule.pass
            } else {
                if update.log_odds != other.0 {
                    other = (update.log_odds, rule.backend.observe(update.log_odds));
                }
                other.1
            };
            let cell = self.cells.get_mut(update.at);
            *cell = rule
                .backend
                .update(rule.current(*cell, update.passes, update.keep), observation);
        }
    }

    fn pass(&mut self, slot: u32, patches: &[PatchPasses], fades: bool, decays: bool) {
        pass(self, slot, patches, fades, decays);
    }

    fn read(&self, span: Span, readings: &mut [Option<Reading>]) {
        let rule = &*self.rule;
        for (i, (reading, &entry)) in readings.iter_mut().zip(span.entries).enumerate() {
            *reading = match rule.open_space.get(entry as usize) {
                Some(&tabulated) if entry == 0 || span.keeps[i] == 1.0 => tabulated,
                _ => Some(rule.backend.read(self.current(span, i))),
            };
        }
    }

    fn read_cell(&self, at: Address, entry: u32, keep: f64) -> Reading {
        let rule = &*self.rule;
        match rule.open_space.get(entry as usize) {
            Some(&Some(tabulated)) if keep == 1.0 => tabulated,
            _ => (rule.backend).read(rule.current(self.cells.get(at), entry & !SETTLED, keep)),
        }
    }

    #[inline(always)]
    fn quick_log_odds(&self, at: Address, entry: u32, keep: f64) -> f64 {
        let rule = &*self.rule;
        let cell = rule.current(self.cells.get(at), entry & !SETTLED, keep);
        rule.backend.quick_log_odds(cell).unwrap_or_else(|| {
            let reading = rule.backend.read(cell);
            match reading.probability > 0.5 {
                true => at_most_surprisal(1.0 - reading.belief).max(f64::MIN_POSITIVE),
                false => -at_most_surprisal(reading.plausibility),
            }
        })
    }

    fn all_quick_log_odds(
        &self,
        cells: &[Option<Address>],
        entries: &Counters,
        all: &mut Vec<f64>,
    ) {
        let of = |at| self.quick_log_odds(at, entries.get(at), 1.0);
        all.extend(cells.iter().map(|at| at.map_or(0.0, of)));
    }

    fn open_space(&self) -> &[Option<Reading>] {
        &self.rule.open_space
    }

    fn counts(&self) -> bool {
        self.rule.backend.read(self.rule.hit).count.is_some()
    }

    fn merge(&mut self, ours: Span, other: &dyn Evidence, theirs: Span) {
        let other: &Self = (other as &dyn Any)
            .downcast_ref()
            .expect("the rules were compared");
        for (i, &entry) in theirs.entries.iter().enumerate() {
            let cell = if ours.entries[i] != 0 && entry != 0 {
                self.rule
                    .backend
                    .merge(self.current(ours, i), other.current(theirs, i))
            } else if entry & SETTLED != 0 {
                other.cells.get(theirs.first.plus(i))
            } else {
                continue;
            };
            *self.cells.get_mut(ours.first.plus(i)) = cell;
        }
    }

    fn clear(&mut self, at: Address) {
        *self.cells.get_mut(at) = B::Cell::default();
    }

    fn snapshot(&mut self) -> Box<dyn Evidence> {
        Box::new(Self {
            rule: Arc::clone(&self.rule),
            cells: self.cells.snapshot(),
        })
    }

    fn adopt(&mut self, other: &mut dyn Evidence) {
        if let Some(other) = (other as &mut dyn Any).downcast_mut::<Self>() {
            self.cells = std::mem::take(&mut other.cells);
        }
    }

    fn bytes(&self) -> usize {
        self.cells.bytes()
    }

    fn width(&self) -> usize {
        B::Cell::LEN
    }

    fn store(&self, slot: u32, offsets: &[u16], values: &mut Vec<f64>) {
        for &offset in offsets {
            let start = values.len();
            values.resize(start + B::Cell::LEN, 0.0);
            self.cells
                .get(Address { slot, offset })
                .store(&mut values[start..]);
        }
    }

    fn load(&mut self, slot: u32, offsets: &[u16], values: &[f64]) -> bool {
        let mut stored = offsets.iter().zip(values.chunks_exact(B::Cell::LEN));
        stored.all(|(&offset, values)| {
            let cell = B::Cell::load(values);
            *self.cells.get_mut(Address { slot, offset }) = cell;
            values.iter().all(|value| value.is_finite()) && self.rule.backend.is_valid(cell)
        })
    }
}

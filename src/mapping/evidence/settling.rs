//! Handing one scan's passes to the rules, where they cannot wait in runs.
//!
//! With `half_life` or `distance_decay`, a pass is worth something else in each scan, but within a
//! scan all passes of one cell are alike. So the scan is counted apart, and each cell takes its
//! count in one step. The work goes patch by patch, in loops that become vector instructions.

use multiversion::multiversion;

use super::halving::{SLIGHT, halved, slightly_halved};
use super::pass_counts::{Runs, SETTLED, Update};
use super::rule_cells::{Lanes, PatchPasses};
use super::store::Store;
use crate::grid::{
    Address, Cell, Lattice, PATCH_AREA, PATCH_SIDE, Point, TILE_AREA, TILE_SIDE, TileIndex,
};
use crate::settings::Settings;

const PATCHES_PER_ROW: usize = TILE_SIDE / PATCH_SIDE;

/// How observations weaken with their distance from the lidar.
#[derive(Clone, Copy)]
struct Decay {
    per_metre: f64,
    l_free: f64,
    lattice: Lattice,
    origin: Point,
}

impl Decay {
    fn share(&self, cell: Cell) -> f64 {
        (-self.per_metre * self.lattice.centre(cell).distance(self.origin)).exp()
    }

    /// The log-odds of a pass in the patch whose first cell is `corner`.
    #[inline(always)]
    fn passes(&self, corner: Cell, log_odds: &mut Lanes<f64>) {
        const COLUMNS: Lanes<f64> = [
            0., 1., 2., 3., 0., 1., 2., 3., 0., 1., 2., 3., 0., 1., 2., 3.,
        ];
        const ROWS: Lanes<f64> = [
            0., 0., 0., 0., 1., 1., 1., 1., 2., 2., 2., 2., 3., 3., 3., 3.,
        ];
        let centre = self.lattice.centre(corner);
        let (x, y) = (centre.x - self.origin.x, centre.y - self.origin.y);
        let halvings = self.per_metre * std::f64::consts::LOG2_E;
        for i in 0..PATCH_AREA {
            let x = x + COLUMNS[i] * self.lattice.resolution;
            let y = y + ROWS[i] * self.lattice.resolution;
            log_odds[i] = halvings * (x * x + y * y).sqrt();
        }
        for value in log_odds {
            *value = self.l_free * halved(*value);
        }
    }
}

impl Store {
    /// Takes a scan from `origin` that was counted from an empty start: first its `hits`, each with
    /// the passes before it, then the passes that are left. Both are empty afterwards.
    pub fn settle_scan(
        &mut self,
        scan: &mut Runs,
        hits: &mut Vec<Update>,
        origin: Point,
        settings: &Settings,
    ) {
        let decay = (settings.distance_decay > 0.0).then_some(Decay {
            per_metre: settings.distance_decay,
            l_free: settings.l_free,
            lattice: settings.lattice(),
            origin,
        });
        let indices = scan.tiles.indices();
        let slots: Vec<_> = indices.iter().map(|&i| self.runs.tiles.claim(i)).collect();
        if !self.forgets() {
            // They are from before the decay was turned on, or from a map without it.
            self.settle_runs_of(slots.iter().copied(), 1, settings.l_free);
        }
        let mut decayed = Vec::with_capacity(if decay.is_some() { 2 * hits.len() } else { 0 });
        for hit in hits.iter_mut() {
            let cell = indices[hit.at.slot as usize].cell(hit.at.offset.into());
            hit.at.slot = slots[hit.at.slot as usize];
            *self.runs.entries.get_mut(hit.at) = SETTLED;
            if let Some(share) = decay.map(|decay| decay.share(cell)) {
                let weakened = |log_odds| Update {
                    passes: 0,
                    log_odds: log_odds * share,
                    ..*hit
                };
                decayed.extend((0..hit.passes).map(|_| weakened(settings.l_free)));
                decayed.push(weakened(hit.log_odds));
            }
        }
        self.apply(if decay.is_some() { &mut decayed } else { hits });
        hits.clear();

        let mut row = [PatchPasses::default(); PATCHES_PER_ROW];
        for ((theirs, &index), slot) in (0..).zip(indices).zip(slots) {
            let counts = scan.entries.page_mut(theirs);

            settle_tile(self, (index, slot), counts, decay.as_ref(), &mut row);
        }
        scan.tiles.clear();
    }
}

#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
fn settle_tile(
    store: &mut Store,
    tile: (TileIndex, u32),
    counts: &mut [u32; TILE_AREA],
    decay: Option<&Decay>,
    row: &mut [PatchPasses; PATCHES_PER_ROW],
) {
    const BAND: usize = PATCH_SIDE * TILE_SIDE;
    let (index, slot) = tile;
    let per_second = store.half_life.recip().min(f64::MAX);
    for (band, counts) in counts.as_chunks_mut::<BAND>().0.iter_mut().enumerate() {
        let mut in_use = patches_in_use(counts);
        if in_use == 0 {
            continue;
        }
        let entries = &mut store.runs.entries.page_mut(slot).as_chunks_mut::<BAND>().0[band];
        for (entry, count) in entries.iter_mut().zip(counts.iter_mut()) {
            *entry |= if *count != 0 { SETTLED } else { 0 };
            *count &= !SETTLED;
        }
        let row = &mut row[..in_use.count_ones() as usize];
        for patch in row.iter_mut() {
            let column = in_use.trailing_zeros() as usize % PATCHES_PER_ROW;
            in_use &= in_use - 1;
            patch.patch = band * PATCHES_PER_ROW + column;
            for (y, passes) in patch
                .passes
                .as_chunks_mut::<PATCH_SIDE>()
                .0
                .iter_mut()
                .enumerate()
            {
                *passes =
                    std::mem::take(&mut counts.as_chunks_mut().0[y * PATCHES_PER_ROW + column]);
            }
        }
        if store.half_life > 0.0 {
            for patch in row.iter_mut() {
                renew(
                    store.times.patch_mut(slot, patch.patch),
                    store.clock.now,
                    patch,
                );
            }
            // In a loop of its own, this does not hold up the fetching of the times.
            for patch in row.iter_mut() {
                fade(&mut patch.keeps, per_second);
            }
        }
        if let Some(decay) = decay {
            for patch in row.iter_mut() {
                let corner = Address::of_patch(slot, patch.patch).offset;
                decay.passes(index.cell(corner.into()), &mut patch.log_odds);
            }
        }
        for evidence in &mut store.evidence {
            evidence.pass(slot, row, store.half_life > 0.0, decay.is_some());
        }
    }
}

/// For four rows of a tile: a bit for each patch that was observed.
#[inline(always)]
fn patches_in_use(counts: &[u32; PATCH_SIDE * TILE_SIDE]) -> u32 {
    let mut columns = [0; TILE_SIDE];
    for (x, any) in columns.iter_mut().enumerate() {
        *any = (0..PATCH_SIDE).fold(0, |any, y| any | counts[y * TILE_SIDE + x]);
    }
    let mut in_use = 0;
    for (i, [a, b, c, d]) in columns.as_chunks().0.iter().enumerate() {
        in_use |= if a | b | c | d != 0 { 1 << i } else { 0 };
    }
    in_use
}

/// Sets the `keeps` of the cells passed to their ages, and their `times` to `now`.
#[inline(always)]
fn renew(times: &mut Lanes<f64>, now: f64, patch: &mut PatchPasses) {
    // Copies, so that the compiler need not fear that the two overlap.
    let (then, passes) = (*times, patch.passes);
    let renewed = std::array::from_fn(|i| if passes[i] != 0 { now } else { then[i] });
    *times = renewed;
    patch.keeps = std::array::from_fn(|i| renewed[i] - then[i]);
}

/// Turns ages into the shares of evidence that are left. Most cells were passed a moment ago.
#[inline(always)]
fn fade(ages: &mut Lanes<f64>, per_second: f64) {
    let times = ages.map(|age| age * per_second);
    let is_slight = |times: f64| (0.0..=SLIGHT).contains(&times);
    if times
        .iter()
        .fold(true, |all, &times| all & is_slight(times))
    {
        for i in 0..PATCH_AREA {
            ages[i] = slightly_halved(times[i]);
        }
    } else {
        for i in 0..PATCH_AREA {
            ages[i] = halved(times[i]);
        }
    }
}

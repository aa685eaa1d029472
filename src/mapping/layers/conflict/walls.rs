//! Setting aside the hits that touch something solid, which are no conflict. That is nearly all of them.

use std::hint::select_unpredictable;

use multiversion::multiversion;

use super::SOLID;
use super::sparks::Sparks;
use crate::grid::branchless::choose;
use crate::grid::ray::Ray;
use crate::grid::{Address, Cell, TILE_SIDE};
use crate::mapping::evidence::store::Store;

/// A hit is compared with the cells of this many hits to each side.
const BESIDE: usize = 2;

/// A cell that touches none on any map.
const NOWHERE: Cell = Cell::new(i32::MAX, i32::MAX);

/// Buffers that are reused from scan to scan.
#[derive(Default)]
pub(super) struct Walls {
    /// The cell of each ray's end.
    ends: Vec<Option<Address>>,
    log_odds: Vec<f64>,
    /// The x and the y of those ends that are solid, with [`BESIDE`] more places at either end.
    solid: [Vec<i32>; 2],
    is_doubtful: Vec<u32>,
    doubtful: Vec<u32>,
    open: Vec<Ray>,
}

#[inline]
fn touch(a: Cell, b: Cell) -> bool {
    let within = |a: i32, b: i32| a.wrapping_sub(b).wrapping_add(1) as u32 <= 2;
    within(a.x, b.x) & within(a.y, b.y)
}

impl Walls {
    /// At least the rays whose hits touch nothing solid, each once.
    ///
    /// Most hits are beside the solid cell of another. Those are sorted out first, and without a branch.
    pub fn hits_in_the_open(
        &mut self,
        rays: &[Ray],
        (store, backend): (&mut Store, usize),
        sparks: &Sparks,
    ) -> &[Ray] {
        self.ends.clear();
        self.ends
            .extend(rays.iter().map(|ray| store.runs.find(ray.to)));
        store.all_quick_log_odds(backend, &self.ends, &mut self.log_odds);
        mark_doubtful(self, rays, sparks);

        let doubtful = choose(
            &mut self.doubtful,
            self.is_doubtful.iter().map(|it| *it != 0),
        );

        self.open.clear();
        let (mut solid, mut last) = (NOWHERE, None);
        for &index in doubtful {
            let (ray, end) = (&rays[index as usize], self.ends[index as usize]);
            if touch(solid, ray.to) || last.replace((ray.from, ray.to)) == Some((ray.from, ray.to))
            {
                continue;
            }
            match end.and_then(|end| solid_around(ray.to, end.slot, (store, backend), sparks)) {
                Some(cell) => solid = cell,
                None => self.open.push(*ray),
            }
        }
        &self.open
    }
}

#[multiversion(targets(
    "x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2",
    "x86_64+avx2+bmi1+bmi2"
))]
fn mark_doubtful(walls: &mut Walls, rays: &[Ray], sparks: &Sparks) {
    let (count, [xs, ys]) = (rays.len(), &mut walls.solid);
    for list in [&mut *xs, &mut *ys] {
        list.clear();
        list.resize(count + 2 * BESIDE, NOWHERE.x);
    }
    let places = xs[BESIDE..].iter_mut().zip(&mut ys[BESIDE..]);
    for ((x, y), (ray, &log_odds)) in places.zip(rays.iter().zip(&walls.log_odds)) {
        let is_solid = (log_odds > SOLID) & !sparks.may_have(ray.to);
        (*x, *y) = (
            select_unpredictable(is_solid, ray.to.x, NOWHERE.x),
            ray.to.y,
        );
    }
    walls.is_doubtful.resize(count, 0);
    let (xs, ys) = (&xs[..count + 2 * BESIDE], &ys[..count + 2 * BESIDE]);
    for (i, (is_doubtful, ray)) in walls.is_doubtful.iter_mut().zip(rays).enumerate() {
        let touches = |any, j| any | touch(Cell::new(xs[i + j], ys[i + j]), ray.to);
        *is_doubtful = u32::from(ray.is_hit() & !(0..2 * BESIDE + 1).fold(false, touches));
    }
}

/// Looks for a solid cell among the eight around one, as far as they are in its tile.
#[inline]
fn solid_around(
    centre: Cell,
    slot: u32,
    (store, backend): (&mut Store, usize),
    sparks: &Sparks,
) -> Option<Cell> {
    let [x, y] = [centre.x, centre.y].map(|index| index as usize % TILE_SIDE);
    let rows = &store.candidates.occupied(slot, true).0;
    let three = |y: usize| (rows.get(y)).map_or(0, |&row| (u128::from(row) << 1 >> x) as u32 & 7);
    let mut places = three(y.wrapping_sub(1)) | (three(y) & 5) << 4 | three(y + 1) << 8;
    while places != 0 {
        let place = places.trailing_zeros() as i32;
        places &= places - 1;
        let cell = Cell::new(centre.x + (place & 3) - 1, centre.y + (place >> 2) - 1);
        let at = Address::new(slot, cell);
        let log_odds = store.quick_log_odds(backend, at, store.runs.entries.get(at));
        if log_odds > SOLID && !sparks.may_have(cell) {
            return Some(cell);
        } else if log_odds <= 0.0 && store.evidence.len() == 1 {
            store.candidates.note_unoccupied(at);
        }
    }
    None
}

//! Counting a pass in every cell of a ray: the inner loop of `update: per_beam`.

use multiversion::multiversion;

use crate::grid::Address;
use crate::grid::legs::Legs;
use crate::grid::ray::{Line, Ray};
use crate::mapping::evidence::pass_counts::{Runs, Update};

/// Counts the rays' passes, and settles and lists their hits. `slopes` is a buffer.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
pub(super) fn count(
    rays: &[Ray],
    slopes: &mut Vec<i64>,
    runs: &mut Runs,
    updates: &mut Vec<Update>,
) {
    find_slopes(rays, slopes);
    for (ray, &slope) in rays.iter().zip(&*slopes) {
        let line = &Line {
            slope,
            ..ray.line()
        };
        if line.is_steep {
            by_tiles::<true>(ray, line, runs, updates);
        } else {
            by_tiles::<false>(ray, line, runs, updates);
        }
    }
}

/// In a loop of their own, the divisions become vector instructions.
#[multiversion(targets("x86_64+avx512vbmi2+avx512vl+avx512dq+bmi1+bmi2", "x86_64+avx2"))]
fn find_slopes(rays: &[Ray], slopes: &mut Vec<i64>) {
    slopes.resize(rays.len(), 0);
    for (slope, ray) in slopes.iter_mut().zip(rays) {
        *slope = ray.line().slope;
    }
}

#[inline(always)]
fn by_tiles<const STEEP: bool>(ray: &Ray, line: &Line, runs: &mut Runs, updates: &mut Vec<Update>) {
    // If the passes lead up to the cell hit, it is walked too, so that its tile is at hand. Its pass
    // is taken back.
    let walks_hit = ray.is_hit() & (ray.passed == line.length);
    let mut legs = Legs::<STEEP>::new(ray.from, line, ray.passed + i32::from(walks_hit));
    while let Some(leg) = legs.next() {
        let slot = runs.tiles.claim(leg.tile);
        let page = runs.entries.page_mut(slot);
        leg.walk(|offset, amount| page[offset] += amount);
        if legs.left == 0 && walks_hit {
            let at = Address::new(slot, ray.to);
            let entry = &mut page[usize::from(at.offset)];
            *entry -= 1;
            return updates.push(Update::ending(entry, at, ray.log_odds));
        }
    }
    if ray.is_hit() {
        let at = runs.claim(ray.to);
        updates.push(runs.settle(at, ray.log_odds));
    }
}

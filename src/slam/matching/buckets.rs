//! Finding the items near a point.

use crate::slam::planar::Vec2;

/// Items sorted into square buckets. The grid wraps around, so its size follows the number of
/// items and not their extent. Callers check distances, as far items may share a bucket.
#[derive(Clone, Debug, Default)]
pub(super) struct Buckets<T> {
    items: Vec<T>,
    /// Where each bucket starts among the items, row by row, and where the last ends.
    starts: Vec<u32>,
    /// Buckets along each side, a power of two.
    side: usize,
    per_metre: f64,
}

/// Rounds down, without the library call that `floor` is on plain x86-64.
#[inline]
pub(super) fn floor(value: f64) -> i64 {
    let whole = value as i64;
    whole.wrapping_sub(i64::from(whole as f64 > value))
}

impl<T: Copy> Buckets<T> {
    pub fn new(items: &[T], position: impl Fn(&T) -> Vec2, bucket_size: f64) -> Self {
        let side = (4 * items.len()).isqrt().next_power_of_two().max(32);
        let per_metre = bucket_size.recip();
        let wrap = |metres: f64| floor(metres * per_metre) as usize & (side - 1);
        let bucket = |at: Vec2| wrap(at.y) * side + wrap(at.x);
        let buckets: Vec<_> = items.iter().map(|item| bucket(position(item))).collect();
        let mut starts = vec![0_u32; side * side + 1];
        for &bucket in &buckets {
            starts[bucket] += 1;
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut sorted = items.to_vec();
        for (item, &bucket) in items.iter().zip(&buckets).rev() {
            starts[bucket] -= 1;
            sorted[starts[bucket] as usize] = *item;
        }
        Self {
            items: sorted,
            starts,
            side,
            per_metre,
        }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Visits every item within `radius` of `centre`, and some others.
    #[inline]
    pub fn visit_near<'a>(&'a self, centre: Vec2, radius: f64, mut visit: impl FnMut(&'a T)) {
        if self.items.is_empty() {
            return;
        }
        let span = |metres: f64| {
            let [low, high] = [-radius, radius].map(|end| floor((metres + end) * self.per_metre));
            let count = (high.wrapping_sub(low) as usize).min(self.side - 1) + 1;
            (low as usize & (self.side - 1), count)
        };
        let ((left, columns), (bottom, rows)) = (span(centre.x), span(centre.y));
        let wrapped = (left + columns).saturating_sub(self.side);
        for row in bottom..bottom + rows {
            let starts = &self.starts[(row & (self.side - 1)) * self.side..];
            let run =
                |from: usize, to: usize| &self.items[starts[from] as usize..starts[to] as usize];
            run(left, left + columns - wrapped)
                .iter()
                .for_each(&mut visit);
            if wrapped > 0 {
                run(0, wrapped).iter().for_each(&mut visit);
            }
        }
    }
}

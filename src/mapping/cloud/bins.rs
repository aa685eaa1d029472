//! The bins into which a cloud's points are sorted, by bearing and elevation.

/// Both are at most 0.45 degrees wide near the horizon.
pub(super) const SECTORS: usize = 1024;
pub(super) const ELEVATIONS: usize = 256;
/// A few more than are needed, so that the bins of one sector do not share a set of the cache.
pub(super) const STRIDE: usize = SECTORS + 4;
/// The bin of a point that is left out.
pub(super) const NOWHERE: u32 = (ELEVATIONS * STRIDE) as u32;

/// The points at one bearing and elevation.
#[derive(Clone, Copy)]
pub(super) struct Bin {
    /// Of the nearest. Both are in one number, so that its least is found without a branch.
    pub reach_and_height: u64,
    /// The least and the greatest of their metres up per metre out.
    pub slopes: [f32; 2],
}

impl Bin {
    pub const EMPTY: Self = Self {
        reach_and_height: u64::MAX,
        slopes: [f32::MAX, f32::MIN],
    };

    /// The reach and the height of its nearest point.
    #[inline]
    pub fn nearest(&self) -> (f32, f32) {
        let both = self.reach_and_height;
        (
            f32::from_bits((both >> 32) as u32),
            f32::from_bits(both as u32),
        )
    }
}

//! Small steps for inner loops, without the branches of their equals in the standard library.

/// The whole number nearest to a value within 2^51 of zero. The processor rounds as it adds, which
/// is several times cheaper than `round` and a checked cast.
#[inline]
pub(crate) fn nearest(value: f64) -> i64 {
    const ONLY_WHOLE_NUMBERS: f64 = (3u64 << 51) as f64;
    (value + ONLY_WHOLE_NUMBERS)
        .to_bits()
        .wrapping_sub(ONLY_WHOLE_NUMBERS.to_bits()) as i64
}

/// The same for a value within 2^22 of zero.
#[inline(always)]
pub(crate) fn nearest_small(value: f32) -> i32 {
    const ONLY_WHOLE_NUMBERS: f32 = (3 << 22) as f32;
    (value + ONLY_WHOLE_NUMBERS)
        .to_bits()
        .wrapping_sub(ONLY_WHOLE_NUMBERS.to_bits()) as i32
}

/// `min` in one instruction. If `a` is NaN, it is `b`.
#[inline(always)]
pub(crate) fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// `max` in one instruction. If `a` is NaN, it is `b`.
#[inline(always)]
pub(crate) fn greatest(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Lists the indices at which `wanted` holds, without a branch. Where that is hard to foresee, it is
/// quicker than testing in the loop that does the work.
#[inline(always)]
pub(crate) fn choose(chosen: &mut Vec<u32>, wanted: impl ExactSizeIterator<Item = bool>) -> &[u32] {
    if chosen.len() < wanted.len() {
        chosen.resize(wanted.len(), 0);
    }
    let (slots, mut count) = (chosen.as_mut_slice(), 0);
    for (index, is_wanted) in wanted.enumerate() {
        slots[count] = index as u32;
        count += usize::from(is_wanted);
    }
    &slots[..count]
}

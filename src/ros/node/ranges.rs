//! The least and the greatest value of a numeric setting, for its `ParameterDescriptor`.
//!
//! They are found by trying values on the table, so they cannot differ from what it allows.

use r2r::rcl_interfaces::msg::{FloatingPointRange, IntegerRange};

use crate::settings::{Spec, Table, Value};

pub(super) fn floating_point<T: Table>(spec: &Spec) -> Option<FloatingPointRange> {
    let Value::Real(default) = spec.default else {
        return None;
    };
    // The bits of a double's magnitude count up as it does.
    let rank = |number: f64| number.abs().to_bits() as i64 * number.signum() as i64;
    let number = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
    let [from_value, to_value] = [f64::NEG_INFINITY, f64::INFINITY].map(|end| {
        let value = |rank| Value::Real(number(rank));
        number(furthest::<T>(spec, rank(default), rank(end), value))
    });
    Some(FloatingPointRange {
        from_value,
        to_value,
        step: 0.0,
    })
}

pub(super) fn integer<T: Table>(spec: &Spec) -> Option<IntegerRange> {
    let Value::Int(default) = spec.default else {
        return None;
    };
    let [from_value, to_value] =
        [i64::MIN, i64::MAX].map(|end| furthest::<T>(spec, default, end, Value::Int));
    Some(IntegerRange {
        from_value,
        to_value,
        step: 1,
    })
}

/// The last that is allowed on the way from `allowed` to `end`, by bisection.
fn furthest<T: Table>(
    spec: &Spec,
    mut allowed: i64,
    end: i64,
    value: impl Fn(i64) -> Value,
) -> i64 {
    let mut table = T::default();
    if table.put(spec.name, &value(end)) {
        return end;
    }
    let mut refused = end;
    while allowed.abs_diff(refused) > 1 {
        let middle = allowed.midpoint(refused);
        if table.put(spec.name, &value(middle)) {
            allowed = middle;
        } else {
            refused = middle;
        }
    }
    allowed
}

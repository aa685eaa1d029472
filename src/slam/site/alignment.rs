//! Where one map lies on another, if nothing but their evidence is at hand.

use crate::grid::{Point, Pose};
use crate::mapping::Mapper;
use crate::slam::localiser::{Basis, Expectation, FixedMap, Tour, Unregistered};
use crate::slam::parameters::{ALIGNED_CELLS, BASIN};
use crate::slam::planar::{Pose2, Vec2, lifted, seen_from_above};

/// The frame of `guest` in that of `host`. It is `expected` to be as it was, if that is known, and
/// that decides where the maps alone do not.
pub(crate) fn align(
    host: &Mapper,
    guest: &Mapper,
    expected: Option<&Pose>,
) -> Result<Pose, Unregistered> {
    let [host, guest] = [host, guest].map(|it| FixedMap::of_view(it.view()).unwrap_or_default());
    let (tour, expected) = (Tour::through(&guest), expected.map(seen_from_above));
    let hinted = Expectation {
        given: None,
        hints: Vec::from_iter(expected),
    };
    let found = host.register(&tour, &hinted).or_else(|why| {
        let given = Expectation {
            given: Some((expected.ok_or(why.clone())?, BASIN.times(1.0 / 3.0))),
            hints: Vec::new(),
        };
        let found = host.register(&tour, &given).ok();
        found
            .filter(|it| it.basis != Basis::ScansAgainstGiven)
            .ok_or(why)
    });
    found.map(|it| lifted(&it.rigid_frame()))
}

/// The most metres by which a part of a map moves if its frame goes from one pose to another.
pub(crate) fn shift_of(map: &Mapper, from: &Pose, to: &Pose) -> f64 {
    let [from, to] = [from, to].map(seen_from_above);
    let corners = map.bounds().into_iter().flat_map(|bounds| {
        let [low, high] =
            [bounds.min, bounds.max].map(|cell| map.settings().lattice().centre(cell));
        [
            (low.x, low.y),
            (low.x, high.y),
            (high.x, low.y),
            (high.x, high.y),
        ]
    });
    let shift = |(x, y)| {
        let [a, b] = [from, to].map(|frame| {
            (frame * Pose2::new(Vec2::new(x, y), 0.0))
                .translation
                .vector
        });
        (a - b).norm()
    };
    corners.map(shift).fold(0.0, f64::max)
}

/// Says what is wrong if two maps on the same cells do not line up or do not touch. It is a clause
/// about `guest`.
pub(crate) fn misalignment(host: &Mapper, guest: &Mapper) -> Option<String> {
    let shared = host.bounds()?.intersection(guest.bounds()?);
    let mut touches = false;
    if let Some(shared) = shared {
        (guest.view()).for_each(shared, |cell, _| {
            touches = touches || host.view().read(cell).is_some()
        });
    }
    if !touches {
        return Some(
            "shares no cell with the others, so nothing shows that they have one frame".into(),
        );
    }
    match align(host, guest, Some(&Pose::default())) {
        Ok(frame)
            if shift_of(guest, &Pose::default(), &frame)
                < ALIGNED_CELLS * host.settings().resolution =>
        {
            None
        }
        Ok(frame) => {
            let (Point { x, y }, degrees) = (frame.position(), frame.yaw().to_degrees());
            Some(format!(
                "does not line up with the others, so the merged map is wrong: it fits if it is turned \
                 by {degrees:.1} degrees and moved by x = {x:.2} m, y = {y:.2} m"
            ))
        }
        // A map without walls lines up with any.
        Err(_)
            if [host, guest]
                .iter()
                .any(|it| FixedMap::of_view(it.view()).is_err()) =>
        {
            None
        }
        Err(_) => Some("does not line up with the others, so the merged map is wrong".into()),
    }
}

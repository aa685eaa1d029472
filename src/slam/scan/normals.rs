//! The normal at each point of a scan, from the line that fits its neighbours best.

use super::{Point, Surfel};
use crate::slam::parameters::{
    BEARING_NOISE, LINE_SCATTER, NORMAL_RADIUS, ROUGHNESS, UNKNOWN_NORMAL,
};
use crate::slam::planar::Vec2f;

/// The sums of x, y, x², xy and y² over the points before an index.
type Moments = [f64; 5];

pub(super) fn surfels(points: &[Point]) -> Vec<Surfel> {
    let mut moments: Vec<Moments> = Vec::with_capacity(points.len() + 1);
    let mut sums = [0.0; 5];
    moments.push(sums);
    for point in points {
        let terms = terms(point);
        sums = std::array::from_fn(|term| sums[term] + terms[term]);
        moments.push(sums);
    }
    let (mut first, mut last) = (0, 0);
    let surfel = |(index, point): (usize, &Point)| {
        let squared_radius = NORMAL_RADIUS.powi(2) + 80.0 * point.range_variance;
        let is_near = |other: usize| {
            (points[other].position - point.position).norm_squared() < squared_radius
        };
        while !is_near(first) {
            first += 1;
        }
        last = last.max(index);
        while last + 1 < points.len() && is_near(last + 1) {
            last += 1;
        }
        let line = |(before, after): (usize, usize)| {
            let (from, to) = (index.checked_sub(before)?, index + after + 1);
            let is_sound = to <= points.len() && (to - from > 3 || is_even(&points[from..to]));
            is_sound.then(|| on_line(point, &moments[from], &moments[to], to - from))?
        };
        // Far along a wall the points are metres apart, and at a corner only one side is straight.
        let (before, after) = (index - first, last - index);
        let one_sided = || {
            let spans = [(before.max(2), 0), (0, after.max(2))];
            let lines = spans.into_iter().filter_map(line);
            lines.min_by(|a, b| a.normal_variance.total_cmp(&b.normal_variance))
        };
        let facing_the_sensor = || Surfel {
            position: point.position,
            normal: point.position / -point.position.norm().max(f32::MIN_POSITIVE),
            variance: point.range_variance + ROUGHNESS.powi(2),
            normal_variance: UNKNOWN_NORMAL,
        };
        (line((before.max(1), after.max(1))).or_else(one_sided))
            .or_else(|| line((1, 1)))
            .unwrap_or_else(facing_the_sensor)
    };
    points.iter().enumerate().map(surfel).collect()
}

/// Two points of one object and a third far behind them always look like a line.
fn is_even(three: &[Point]) -> bool {
    let [a, b] = [0, 2].map(|end| (three[end].position - three[1].position).norm());
    a.max(b) < NORMAL_RADIUS + 3.0 * a.min(b)
}

fn terms(point: &Point) -> Moments {
    let [x, y] = [point.position.x, point.position.y].map(f64::from);
    [x, y, x * x, x * y, y * y]
}

/// The point with the normal of the `count` points around it, if the noise explains their scatter.
/// The point itself is left out of the fit. A normal that shared its noise would pull every match
/// the same way along a corridor, and stretch the map.
#[inline]
fn on_line(point: &Point, from: &Moments, to: &Moments, count: usize) -> Option<Surfel> {
    let (own, share) = (terms(point), ((count - 1) as f64).recip());
    let [x, y, xx, xy, yy]: Moments =
        std::array::from_fn(|term| (to[term] - from[term] - own[term]) * share);
    let covariance = [xx - x * x, xy - x * y, yy - y * y];
    let (normal, along, across) = principal_axes(covariance.map(|term| term as f32));
    let cosine = (normal.dot(&point.position) / point.range).clamp(-1.0, 1.0);
    let sideways = (BEARING_NOISE * point.range).powi(2);
    let variance =
        ROUGHNESS.powi(2) + sideways + (point.range_variance - sideways) * cosine * cosine;
    let (others, offset) = (
        (count - 1) as f32,
        Vec2f::new((own[0] - x) as f32, (own[1] - y) as f32),
    );
    let normal_variance = variance.max(across) / (others * (along - across));
    let leverage = (1.0 + normal.perp(&offset).powi(2) / along) / others;
    let scatter = across * others + normal.dot(&offset).powi(2) / (1.0 + leverage);
    (scatter < LINE_SCATTER * variance * others && normal_variance < UNKNOWN_NORMAL / 2.0).then(
        || Surfel {
            position: point.position,
            normal: normal * -cosine.signum(),
            variance,
            normal_variance,
        },
    )
}

/// From a covariance's xx, xy and yy: its minor axis, and the variances along its major and minor axis.
#[inline]
fn principal_axes([xx, xy, yy]: [f32; 3]) -> (Vec2f, f32, f32) {
    let half_gap = ((xx - yy).powi(2) / 4.0 + xy * xy).sqrt();
    let along = (xx + yy) / 2.0 + half_gap;
    let minor = match xx > yy {
        true => Vec2f::new(-xy, along - yy),
        false => Vec2f::new(along - xx, -xy),
    };
    (
        minor * minor.norm().max(f32::MIN_POSITIVE).recip(),
        along,
        along - 2.0 * half_gap,
    )
}

//! The checks on a lidar's ranges and angles.

use std::collections::HashMap;
use std::f64::consts::TAU;

use super::poses::locate::deskew_warning;
use super::range_limit::noise_below_limit;
use super::{Findings, seconds};
use crate::mapping::{Scan, Stamp};
use crate::settings::Settings;

/// A lidar is blind after this many scans in a row without a return.
const BLIND_SCANS: u32 = 10;
/// On its way into the open, a lidar has returns in fewer than one in this many beams.
const FEW_RETURNS: usize = 3;
/// Some return of any scan in metres is nearer than this, or than `max_range`.
const NEAREST_RETURN: f64 = 100.0;
/// Angles that span more than two turns, and no more than this, are in degrees.
const WIDEST_IN_DEGREES: f64 = 370.0;
const MOST_LIDARS: usize = 256;

#[derive(Default)]
struct Sight {
    /// The number of returns in its last scan that was not blind.
    last_returns: Option<usize>,
    /// Whether its last scan without a return had beams that found nothing in range.
    was_in_the_open: bool,
    /// The number of scans in a row without a return, and the stamp of the first.
    blind: (u32, Stamp),
    /// The metres below `range_max` within which its readings are noise, once a scan has shown that.
    limit_noise: Option<f32>,
}

/// Corrects what can be known of a scan, and notes the rest.
#[derive(Default)]
pub(crate) struct ScanChecks {
    lidars: HashMap<String, Sight>,
}

impl ScanChecks {
    /// `angle_max` is the message's, which a [`Scan`] does not have.
    pub fn examine(
        &mut self,
        topic: &str,
        scan: &mut Scan,
        angle_max: Option<f32>,
        settings: &Settings,
        findings: &mut Findings,
    ) {
        if settings.deskew
            && let Some(warning) = deskew_warning(scan, settings)
        {
            findings.note("deskew", topic, || warning);
        }
        if scan.cloud.is_some() {
            return;
        }
        check_angles(topic, scan, angle_max, findings);
        mark_no_returns(scan, settings);
        if !self.lidars.contains_key(topic) && self.lidars.len() < MOST_LIDARS {
            self.lidars.insert(topic.into(), Sight::default());
        }
        if let Some(sight) = self.lidars.get_mut(topic) {
            sight.mark_noisy_limit(topic, scan, findings);
            sight.check(topic, scan, settings, findings);
        }
    }
}

fn check_angles(topic: &str, scan: &mut Scan, angle_max: Option<f32>, findings: &mut Findings) {
    let beams = scan.ranges.len() as f64;
    let implied = |last| ((f64::from(last) - scan.angle_min) / scan.angle_increment).round() + 1.0;
    // Some publishers leave it unset, and many give the end of the last beam's sector.
    let angle_max = angle_max.filter(|last| f64::from(*last) != scan.angle_min);
    if let Some(implied) = angle_max
        .map(implied)
        .filter(|implied| (implied - beams).abs() > 1.0)
    {
        findings.note("angle_increment", topic, || {
            format!(
                "angle_max of {topic} implies {implied} beams, but a scan has {beams}; beams are \
                 placed by angle_min and angle_increment. If walls look bent, correct the driver"
            )
        });
    }
    let span = scan.angle_increment.abs() * (beams - 1.0);
    if span > 2.0 * TAU {
        let is_degrees = span <= WIDEST_IN_DEGREES;
        findings.note("angle_unit", topic, || {
            let guess = if is_degrees {
                ", so they are read as degrees"
            } else {
                ""
            };
            format!(
                "the angles of {topic} span {span:.0}, far more than a turn in radians{guess}; \
                 have the driver give angle_min and angle_increment in radians"
            )
        });
        if is_degrees {
            scan.angle_min = scan.angle_min.to_radians();
            scan.angle_increment = scan.angle_increment.to_radians();
        }
    }
}

/// Turns the readings that mean "nothing in range" into +inf, as REP 117 has it.
fn mark_no_returns(scan: &mut Scan, settings: &Settings) {
    let (zero, above) = (settings.zero_is_no_return, settings.above_max_is_no_return);
    for range in &mut scan.ranges {
        let is_no_return = *range == scan.range_max
            || (zero && *range == 0.0)
            || (above && *range > scan.range_max);
        *range = if is_no_return { f32::INFINITY } else { *range };
    }
}

impl Sight {
    fn mark_noisy_limit(&mut self, topic: &str, scan: &mut Scan, findings: &mut Findings) {
        if self.limit_noise.is_none()
            && let Some(noise) = noise_below_limit(scan)
        {
            self.limit_noise = Some(noise);
            findings.note("noisy_limit", topic, || {
                format!(
                    "readings of {topic} pile up just under its range_max of {} m, as when a \
                     simulator adds noise to beams without a return, so those within {noise:.2} m \
                     of it are taken for no return; have the driver give +inf for them",
                    scan.range_max
                )
            });
        }
        if let Some(noise) = self.limit_noise {
            let pile = scan.range_max - noise..scan.range_max;
            let noisy = scan.ranges.iter_mut().filter(|range| pile.contains(range));
            noisy.for_each(|range| *range = f32::INFINITY);
        }
    }

    fn check(&mut self, topic: &str, scan: &Scan, settings: &Settings, findings: &mut Findings) {
        let shortest = scan.range_min.max(f32::MIN_POSITIVE);
        let longest = scan
            .range_max
            .min(settings.max_range.max(NEAREST_RETURN) as f32);
        let is_return = |range: &f32| (shortest..=longest).contains(range);
        let returns = scan.ranges.iter().filter(|range| is_return(range)).count();
        // A lidar may well start in the open or drive into it, but its returns do not all go at once.
        let is_in_the_open = || scan.ranges.contains(&f32::INFINITY);
        let has_had_few =
            (self.last_returns).is_some_and(|last| last * FEW_RETURNS < scan.ranges.len());
        if returns > 0 || (has_had_few && is_in_the_open()) {
            if self.last_returns.is_none() && self.was_in_the_open {
                findings.all.retain(|known| !known.is("blind", topic));
            }
            (self.last_returns, self.blind.0) = (Some(returns), 0);
            return;
        }
        self.was_in_the_open = is_in_the_open();
        let (count, since) = self.blind;
        self.blind = (
            count.saturating_add(1),
            if count == 0 { scan.stamp } else { since },
        );
        if self.blind.0 < BLIND_SCANS {
            return;
        }
        findings.note("blind", topic, || {
            let readings = scan.ranges.iter().filter(|range| range.is_finite() && **range > 0.0);
            let cause = match readings.copied().reduce(f32::min) {
                Some(nearest) if f64::from(nearest) > NEAREST_RETURN => format!(
                    "the nearest is {nearest}, as if in millimetres; have the driver give metres"
                ),
                Some(_) => format!(
                    "all are outside range_min and range_max, {} to {} m; correct those in the driver",
                    scan.range_min, scan.range_max
                ),
                None => "all are 0, NaN or infinite; check that the lidar turns and is not covered".into(),
            };
            format!("{topic} has no usable range since {:.3} s: {cause}", seconds(self.blind.1))
        });
    }
}

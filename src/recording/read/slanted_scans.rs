//! Scans that are one ring of a 3D lidar, and not the level one.
//!
//! Ouster's driver publishes its highest ring as a `LaserScan` by default. The message is in the level
//! frame of the clouds, so it draws the ceiling as walls. Only the clouds can tell.

use std::collections::BTreeMap;

use super::contents::Contents;
use crate::files::quoted;
use crate::mapping::{Points, Scan};
use crate::recording::Recording;
use crate::recording::bag::decode::{Decoded, decode};
use crate::recording::bag::{Reader, Topic};
use crate::settings::Settings;

/// A scan and a cloud are of one sensor if their frames are within these metres.
const SAME_SENSOR: f64 = 0.1;
/// The first cloud of each topic is looked for among this many.
const MOST_CLOUDS: usize = 20;
/// A ring within these degrees of the horizon is level.
const LEVEL: i32 = 3;
/// Ranges are compared at this many quantiles, since drivers order and stagger their beams as they like.
const QUANTILES: usize = 20;
/// A scan is a ring if their ranges differ by less than this share on average, and those of every
/// level ring by this many times as much.
const SAME_RANGES: (f32, f32) = (0.03, 3.0);

/// A topic of scans, and that of the clouds of which they are a slanted ring.
#[derive(Clone, Debug)]
pub(crate) struct SlantedScans {
    scans: String,
    pub clouds: String,
    /// The ring's elevation.
    degrees: i32,
}

impl SlantedScans {
    /// Looks at the first of the scans that would be mapped, and at the first clouds. Damage is left
    /// to the passes that read everything.
    pub(super) fn find(
        recording: &Recording,
        contents: &Contents,
        settings: &Settings,
    ) -> Option<Self> {
        let mut lidars = contents.used_lidars(settings);
        lidars.retain(|lidar| lidar.first.cloud.is_none());
        let mut unseen = contents.names(|topic| topic.has_clouds() && !lidars.is_empty());
        let mut reader = Reader::new(&recording.files, Topic::has_clouds);
        for _ in 0..MOST_CLOUDS {
            if unseen.is_empty() {
                break;
            }
            let (topic, bytes) = reader.next().ok()??;
            if !unseen.contains(&topic.name) {
                continue;
            }
            let Ok(Decoded::Scan(cloud, _)) = decode(topic.content?, bytes) else {
                continue;
            };
            unseen.retain(|name| *name != topic.name);
            for lidar in &lidars {
                let mount = contents
                    .tree
                    .lookup(&lidar.first.frame, &cloud.frame, cloud.stamp);
                if mount.is_ok_and(|mount| mount.is_near(&Default::default(), SAME_SENSOR))
                    && let Some(degrees) = slanted_ring(&lidar.first, cloud.points()?)
                {
                    let (scans, clouds) = (lidar.topic.clone(), topic.name.clone());
                    return Some(Self {
                        scans,
                        clouds,
                        degrees,
                    });
                }
            }
        }
        None
    }

    /// For a user who has named no topic.
    pub(super) fn note(&self) -> String {
        format!("{}, so the clouds are mapped in its place", self.finding())
    }

    /// For a user who has asked for the scans.
    pub(super) fn warning(&self) -> String {
        format!(
            "{}, so it draws the {} as walls; map only the clouds, with --cloud-topic {}",
            self.finding(),
            if self.degrees > 0 { "ceiling" } else { "floor" },
            quoted(&self.clouds)
        )
    }

    fn finding(&self) -> String {
        format!(
            "{} is the ring of {} that points {} degrees {}",
            self.scans,
            self.clouds,
            self.degrees.abs(),
            if self.degrees > 0 { "up" } else { "down" }
        )
    }
}

/// The degrees of elevation at which a cloud has the ranges of a scan, unless that is level.
fn slanted_ring(scan: &Scan, points: &Points) -> Option<i32> {
    let is_valid = |range: &f32| *range > scan.range_min && *range < scan.range_max;
    let ours = quantiles(scan.ranges.iter().copied().filter(is_valid).collect())?;
    let mut rings = BTreeMap::<i32, Vec<f32>>::new();
    for &[x, y, z] in &points.positions {
        let (reach, range) = (x.hypot(y), x.hypot(y).hypot(z));
        let degrees = z.atan2(reach).to_degrees().round() as i32;
        rings
            .entry(degrees)
            .or_default()
            .extend(Some(range).filter(is_valid));
    }
    let misfit = |(degrees, ranges)| {
        let pairs = ours.into_iter().zip(quantiles(ranges)?);
        let sum: f32 = pairs
            .map(|(ours, theirs)| (ours - theirs).abs() / ours)
            .sum();
        Some((sum / QUANTILES as f32, degrees))
    };
    let misfits: Vec<(f32, i32)> = rings.into_iter().filter_map(misfit).collect();
    let &(best, degrees) = misfits.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut level = misfits.iter().filter(|(_, degrees)| degrees.abs() <= LEVEL);
    let is_clear = level.all(|(misfit, _)| *misfit > SAME_RANGES.0.max(SAME_RANGES.1 * best));
    (best < SAME_RANGES.0 && is_clear).then_some(degrees)
}

fn quantiles(mut ranges: Vec<f32>) -> Option<[f32; QUANTILES]> {
    ranges.sort_unstable_by(f32::total_cmp);
    let middle_of = |part: usize| ranges[(2 * part + 1) * ranges.len() / (2 * QUANTILES)];
    (ranges.len() >= QUANTILES).then(|| std::array::from_fn(middle_of))
}

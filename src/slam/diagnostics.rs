//! What may be wrong with a map, in the same words for a recording and for a robot.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::back_end::Update;
use super::engine::Record;
use super::front_end::Status;
use super::graph::Keyframe;
use super::localiser::Whereabouts;
use super::parameters::{BLURRING_SKEW, LONG_BLIND, LONG_COAST, RELOCATED, Tolerance, WRONG_YAW};
use super::planar::{Pose2, Vec2, separation};
use super::results::SensorCalibration;
use crate::files::{flag, static_tf_value};
use crate::intake::seconds;
use crate::mapping::Stamp;

/// A warning about the map. It prints as a sentence that names the cause and the next step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub(crate) kind: &'static str,
    text: String,
}

impl Diagnostic {
    /// Whether it goes on harming the map until the user acts.
    pub(crate) fn is_lasting(&self) -> bool {
        ["mount", "doubled"].contains(&self.kind)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A keyframe at which tracking began anew while there was odometry.
#[derive(Clone, Copy, Debug)]
struct Restart {
    keyframe: usize,
    stamp: Stamp,
    tracked: Pose2,
}

/// Watches the scans and the back end's updates for what the user should be warned of.
#[derive(Clone, Debug, Default)]
pub(super) struct Monitor {
    scans: usize,
    has_changed: bool,
    reported: BTreeSet<&'static str>,
    /// The stamp at which the present drive on odometry alone began and its metres, and the same of the longest.
    coast: (Stamp, f64),
    longest_coast: (Stamp, f64),
    /// The metres driven where neither the surfaces nor odometry showed how far.
    blind_metres: f64,
    /// How many keyframes there are, and how many of them the sweep bends badly.
    keyframes: usize,
    skewed: usize,
    last_keyframe: Pose2,
    restarts: Vec<Restart>,
    relocation: Option<(Stamp, Tolerance)>,
    /// The stamp of the first scan that was ambiguous, and how many were.
    ambiguous: Option<(Stamp, usize)>,
    doubled: Option<Vec2>,
    /// What has gone wrong on a fixed map: a given pose, a place at which scans were drawn, and how it fits.
    was_contradicted: bool,
    withdrawn: Option<Vec2>,
    of_map: BTreeMap<&'static str, Diagnostic>,
}

impl Monitor {
    /// The number of a new scan.
    pub fn count_scan(&mut self) -> usize {
        self.scans += 1;
        self.scans - 1
    }

    pub fn watch(&mut self, record: &Record, keyframe: Option<&Keyframe>, sensors: usize) {
        let tracked = &record.tracked;
        if tracked.status == Status::Matched {
            self.coast = (record.stamp, 0.0);
        }
        if tracked.is_ambiguous && record.is_sure {
            self.ambiguous.get_or_insert((record.stamp, 0)).1 += 1;
        }
        let Some(keyframe) = keyframe else { return };
        let last = std::mem::replace(&mut self.last_keyframe, keyframe.tracked);
        // With several sensors, each takes its own keyframes.
        let metres = match keyframe.link {
            Some(_) if sensors == 1 => separation(&last, &keyframe.tracked).metres,
            Some(_) => super::parameters::KEYFRAME_SPACING.metres / sensors as f64,
            None => 0.0,
        };
        if self.keyframes == 0 {
            self.coast.0 = record.stamp;
        } else if keyframe.link.is_none() && tracked.has_odometry {
            self.restarts.push(Restart {
                keyframe: keyframe.id.index,
                stamp: record.stamp,
                tracked: tracked.pose,
            });
        }
        self.coast.1 += metres * f64::from(tracked.status == Status::Coasting);
        if self.coast.1 > self.longest_coast.1 {
            self.longest_coast = self.coast;
        }
        self.blind_metres += metres * f64::from(tracked.is_degenerate && !tracked.has_odometry);
        self.skewed += usize::from(
            tracked.skew.xy().norm() + tracked.skew.z.abs() * keyframe.reach > BLURRING_SKEW,
        );
        (self.keyframes, self.has_changed) = (self.keyframes + 1, true);
    }

    /// Takes an update, and the corrections of all keyframes after it.
    pub fn note(&mut self, update: &Update, corrections: &[Option<Pose2>]) {
        // The front end's frame goes on by the odometry while tracking is lost.
        let leap = |restart: &Restart| {
            let found = (*corrections.get(restart.keyframe)?)?;
            let expected = corrections[..restart.keyframe]
                .iter()
                .rev()
                .find_map(|it| *it)?;
            let leap = separation(&(found * restart.tracked), &(expected * restart.tracked));
            (!RELOCATED.covers(leap)).then_some((restart.stamp, leap))
        };
        self.relocation = self.restarts.iter().find_map(leap);
        self.was_contradicted |= update.has_contradicted;
        self.withdrawn = update.withdrawn.or(self.withdrawn);
        self.of_map.extend(
            update
                .whereabouts
                .iter()
                .flat_map(map_warnings)
                .map(|it| (it.kind, it)),
        );
        (self.doubled, self.has_changed) = (update.doubled, true);
    }

    /// Poses that were kept as they were given have neither drifted nor slipped.
    pub fn trust_odometry(&mut self) {
        (self.longest_coast.1, self.ambiguous) = (0.0, None);
    }

    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// Those of the present diagnostics whose kind was absent the last time.
    pub fn unreported(&mut self, mut present: Vec<Diagnostic>) -> Vec<Diagnostic> {
        let known = std::mem::replace(
            &mut self.reported,
            present.iter().map(|it| it.kind).collect(),
        );
        present.retain(|it| !known.contains(it.kind));
        present
    }

    pub fn diagnostics(&self, sensors: &[SensorCalibration], is_deskewed: bool) -> Vec<Diagnostic> {
        let mut found = Vec::new();
        if self.blind_metres > LONG_BLIND {
            let text = format!(
                "for about {:.0} m the scans do not show how far the robot went, as along a bare \
                 corridor, so lengths there are guesses; record odometry too",
                self.blind_metres
            );
            found.push(("blind", text));
        }
        if let Some((stamp, leap)) = self.relocation {
            let text = format!(
                "at {:.3} s, after lost tracking, the robot is found {:.1} m and {:.0} degrees from \
                 where its odometry leads. Unless it was carried there, that place only looks alike \
                 and the map is wrong from then on; map again without that part",
                seconds(stamp),
                leap.metres,
                leap.radians.to_degrees()
            );
            found.push(("relocated", text));
        }
        if let (stamp, metres @ LONG_COAST..) = self.longest_coast {
            let text = format!(
                "for {metres:.0} m from {:.3} s the lidar sees too little to be matched, so the map \
                 keeps the odometry's drift there; drive nearer to the walls",
                seconds(stamp)
            );
            found.push(("coasting", text));
        }
        if let Some((stamp, count)) = self.ambiguous {
            let text = format!(
                "at {:.3} s{} a scan fits neither where the odometry leads nor clearly elsewhere, so \
                 the map may be shifted or turned from there on; look at it, and if so record more \
                 scans or drive more slowly",
                seconds(stamp),
                match count {
                    1 => String::new(),
                    _ => format!(", for the first of {count} times,"),
                }
            );
            found.push(("ambiguous", text));
        }
        if let Some(at) = self.doubled {
            let text = format!(
                "near x = {:.0} m, y = {:.0} m two visits contradict each other, and no reliable \
                 loop closure was found, so the map may be bent or doubled there; drive through \
                 that place again, past a corner or something else that is unlike the rest",
                at.x, at.y
            );
            found.push(("doubled", text));
        }
        if !is_deskewed && self.skewed > 10 + self.keyframes / 50 {
            let text = "the lidar moves so far during a sweep that its scans are bent, which blurs \
                        the map; turn deskew on, as `occfuse slam` and slam.launch.py do";
            found.push(("skew", text.into()));
        }
        if self.was_contradicted {
            let text = "the scans contradict the pose that was given, so the robot is looked for on \
                        the whole map; check that pose";
            found.push(("contradicted", text.into()));
        } else if let Some(at) = self.withdrawn {
            let text = format!(
                "the robot was taken to be near x = {:.0} m, y = {:.0} m of the saved map, which only \
                 looks alike, so the scans that were drawn there have been withdrawn; look at the map",
                at.x, at.y
            );
            found.push(("withdrawn", text));
        }
        let found = found
            .into_iter()
            .map(|(kind, text)| Diagnostic { kind, text });
        mount_warnings(sensors)
            .into_iter()
            .chain(found)
            .chain(self.of_map.values().cloned())
            .collect()
    }
}

pub(super) fn mount_warnings(sensors: &[SensorCalibration]) -> Vec<Diagnostic> {
    let texts = sensors.iter().filter_map(|it| wrong_mount(it, sensors));
    texts
        .map(|text| Diagnostic {
            kind: "mount",
            text,
        })
        .collect()
}

/// What is wrong with how the scans fit a saved map.
pub(super) fn map_warnings(whereabouts: &Whereabouts) -> impl Iterator<Item = Diagnostic> + use<> {
    let scale = whereabouts.scale.map(|scale| {
        let text = format!(
            "the saved map is {:.1}% {} than the lidar measures; multiply its resolution by {:.3}, \
             or check the lidar's ranges",
            100.0 * (scale - 1.0).abs(),
            if scale > 1.0 { "larger" } else { "smaller" },
            scale.recip()
        );
        Diagnostic {
            kind: "scale",
            text,
        }
    });
    let fit = whereabouts.fits_poorly.then(|| Diagnostic {
        kind: "poor_fit",
        text: "more than half of what the lidar sees is not where the saved map has it. Either the \
               site has changed that much, and should be mapped again, or the pose is wrong; check it"
            .into(),
    });
    scale.into_iter().chain(fit)
}

/// The flag that gives a lidar the mount that was found. `None` if the poses are the lidar's own.
pub(crate) fn mount_flag(sensor: &SensorCalibration) -> Option<String> {
    let mount = sensor.corrected_mount();
    let ([x, y, z], [i, j, k, w]) = (mount.translation(), mount.quaternion());
    let rotation = nalgebra::UnitQuaternion::new_normalize(nalgebra::Quaternion::new(w, i, j, k));
    let (roll, pitch, yaw) = rotation.euler_angles();
    // They are rounded first, so that none reads -0.000.
    let values =
        [x, y, z, yaw, pitch, roll].map(|it| format!("{:.3}", (it * 1e3).round() / 1e3 + 0.0));
    let value = static_tf_value(&sensor.base_frame, &sensor.frame, &values.join(" "));
    (sensor.base_frame != sensor.frame).then(|| flag("static-tf", &value))
}

fn wrong_mount(sensor: &SensorCalibration, all: &[SensorCalibration]) -> Option<String> {
    let (lidar, error) = (&sensor.frame, sensor.yaw_error());
    let cure = || {
        mount_flag(sensor)
            .map(|flag| format!("correct the mount in the robot's tf, or with {flag}"))
    };
    if sensor.is_mirrored {
        return Some(format!(
            "{lidar} turns left when the odometry turns right, so the map is probably a mirror \
             image. Either the odometry's turns have the wrong sign, or the lidar is upside down{}",
            cure().map_or(String::new(), |cure| format!("; if so, {cure}"))
        ));
    }
    let is_truer = |other: &SensorCalibration| {
        other.yaw_error().abs() < error.abs() && (error - other.yaw_error()).cos() < WRONG_YAW.cos()
    };
    let harm = match all.iter().any(is_truer) {
        true => {
            "The lidars disagreed until that was found, so this map is wrong and must be made again"
        }
        false if error.abs() > WRONG_YAW => "The map is corrected for that",
        false => return None,
    };
    let finding = format!(
        "{lidar} is turned by {:.0} degrees from where the odometry has it",
        error.to_degrees()
    );
    Some(match cure() {
        Some(cure) => format!(
            "{finding}: the yaw that fits is {:.3}. {harm}; {cure}",
            sensor.corrected_mount().yaw()
        ),
        None => format!("{finding}. {harm}"),
    })
}

//! Where the floor is under each sensor, and which returns are the floor or the robot itself.

mod axes;
mod base;
mod estimate;
mod height_check;
mod origin;
mod planar;
mod plane;
mod slant;
mod storeys;
mod tracker;
mod world_frame;

use std::collections::HashMap;

pub(crate) use storeys::Storeys;
pub(crate) use world_frame::{assign_sensor_frame, check_frame, likely_sensor};

use super::{Dropped, Findings, NoPose, TfTree, nanoseconds, seconds};
use crate::grid::Pose;
use crate::mapping::{Cloud, PosedScan};
use crate::settings::Settings;
use axes::Axes;
use base::{Base, Kind};
use estimate::Surfaces;
use height_check::HeightCheck;
use origin::Origins;
use tracker::{Stance, Tracker};

/// The kind of finding that tells of a choice, and of no fault.
pub(crate) const FLOOR_FOUND: &str = "floor_found";

/// A `base_link` that starts up to this many metres above the map's height 0 stands on a floor there,
/// and so does any other base up to the second figure.
const HIGHEST_BASE: (f64, f64) = (0.5, 2.5);
/// No sensor whose cloud is of use sits lower than this many metres.
const LOWEST_SENSOR: f64 = 0.1;
/// A floor that is found within this many metres of where tf has it is there.
const SAME_FLOOR: f64 = 0.03;
/// A surface this many metres above the lowest may be a table, unless a body stands above it.
const LOWEST_TABLE: f64 = 0.55;
/// By tf, a body is askew on its floor by up to these radians. Anything steeper is a ramp.
const ASKEW: f64 = 0.05;
/// After these metres a base is on the ground that a camera saw first, or has left it behind.
const MOVED_ON: f64 = 2.0;
/// A sensor is blind after this many clouds in a row with nothing in them.
const BLIND_CLOUDS: u32 = 10;
const MOST_SENSORS: usize = 256;

struct Sensor {
    /// The number of the tree's links when `base` was chosen.
    links: usize,
    base: Base,
    /// Its pose on the base. That of a 2D lidar is looked up only once.
    on_base: Pose,
    empty_clouds: u32,
    axes: Axes,
    tracker: Tracker,
    height_check: HeightCheck,
}

/// A base's metres above the floor.
#[derive(Clone, Copy)]
struct Clearance {
    metres: f64,
    /// Where the base was when a cloud first showed it.
    measured_at: Option<Pose>,
    /// A slope may be a ramp ahead and not the floor under the base, so a height that was taken from
    /// one is measured again until the base has moved on.
    is_final: bool,
}

/// Completes posed scans with what their heights tell.
#[derive(Default)]
pub(crate) struct Floor {
    /// Leave the returns as they came, for scans that are to be sent on and not fused.
    pub keeps_returns: bool,
    origins: Origins,
    sensors: HashMap<String, Sensor>,
    /// By the base's frame.
    clearances: HashMap<String, Clearance>,
}

impl Floor {
    /// Gives a scan its mount above the floor, reduces a cloud to its fans, and takes the floor and
    /// the robot's body out of a 2D scan. `world_at` gives a frame in the map frame, where tf does
    /// not link it to the sensor.
    pub fn complete(
        &mut self,
        mut posed: PosedScan,
        (tree, map_frame): (&TfTree, &str),
        world_at: impl Fn(&str) -> Result<Pose, NoPose>,
        settings: &Settings,
        findings: &mut Findings,
    ) -> Result<PosedScan, Dropped> {
        let stamp = posed
            .scan
            .stamp
            .saturating_add(nanoseconds(settings.stamp_offset));
        world_frame::bring_to_sensor(&mut posed, tree, stamp, world_at).map_err(Dropped::NoPose)?;
        if settings.sensor_frame.is_empty() {
            self.origins
                .bring_to_sensor(&mut posed, (tree, stamp), findings);
        }
        let (frame, is_cloud) = (posed.scan.frame.as_str(), posed.scan.cloud.is_some());
        if self
            .sensors
            .get(frame)
            .is_none_or(|sensor| sensor.links != tree.link_count())
        {
            if self.sensors.len() >= MOST_SENSORS {
                (self.sensors, self.clearances) = Default::default();
            }
            let base = Base::of(tree, frame, map_frame, settings.base_height > 0.0);
            let on_base = tree.lookup(&base.frame, frame, stamp).unwrap_or_default();
            let sensor = Sensor {
                links: tree.link_count(),
                base,
                on_base,
                empty_clouds: 0,
                axes: Axes::default(),
                tracker: Tracker::default(),
                height_check: HeightCheck::default(),
            };
            self.sensors.insert(frame.into(), sensor);
        }
        let Some(sensor) = self.sensors.get_mut(frame) else {
            return Ok(posed);
        };
        if is_cloud && let Ok(on_base) = tree.lookup(&sensor.base.frame, frame, stamp) {
            sensor.on_base = on_base;
        }
        sensor.axes.correct(&mut posed.scan, tree, findings);
        let mount = sensor.find_mount(&posed, &mut self.clearances, settings, findings);
        let frame = posed.scan.frame.as_str();
        if let Some(points) = posed.scan.points().filter(|_| sensor.height_check.is_due()) {
            let base = Base::of(tree, frame, map_frame, true);
            let on_base = tree.lookup(&base.frame, frame, stamp).unwrap_or_default();
            let above_base = mount.translation()[2] - (mount * on_base.inverse()).translation()[2];
            (sensor.height_check).look(points, (frame, &mount), above_base, settings, findings);
        }
        posed.scan.mount = Some(mount);
        if self.keeps_returns {
            return Ok(posed);
        } else if is_cloud {
            posed.reduce(settings);
            sensor.check_sight(&posed, settings, findings);
        } else {
            planar::sort_out(&mut posed, settings);
        }
        Ok(posed)
    }
}

impl Sensor {
    /// The sensor above the floor: as tf and `base_height` have it, and else as the clouds show it.
    fn find_mount(
        &mut self,
        posed: &PosedScan,
        known: &mut HashMap<String, Clearance>,
        settings: &Settings,
        findings: &mut Findings,
    ) -> Pose {
        let is_given = settings.base_height > 0.0;
        let clearance = match self.base.kind {
            Kind::Footprint | Kind::Body if is_given => {
                return self.mount(&posed.pose, settings.base_height);
            }
            Kind::Footprint => return self.mount(&posed.pose, 0.0),
            Kind::Mount if is_given => settings.base_height,
            Kind::Body | Kind::Mount => self.clearance(posed, known, settings, findings),
        };
        let usual = self.mount(&posed.pose, clearance);
        let Some(points) = posed.scan.points() else {
            return usual;
        };
        if !is_given && !known.get(&self.base.frame).is_some_and(|it| it.is_final) {
            // What it has learnt may rest on a wrong height.
            self.tracker = Tracker::default();
        }
        let stance = Stance {
            sensor: posed.pose,
            base: posed.pose * self.on_base.inverse(),
            usual,
            level: self.level_mount(&posed.pose, clearance),
        };
        if !is_given {
            self.tracker.note(stance.base);
        }
        self.tracker
            .mount(points, &stance, settings.max_slope.to_radians())
    }

    /// The sensor above the floor, with the base at this height. Nothing says that a mere mount is
    /// upright on the robot, so under one the floor is taken to be level.
    fn mount(&self, pose: &Pose, clearance: f64) -> Pose {
        match self.base.kind {
            Kind::Mount => self.level_mount(pose, clearance),
            _ => Pose::from_euler([0.0, 0.0, clearance], 0.0, 0.0, 0.0) * self.on_base,
        }
    }

    /// The sensor above a level floor, with the base at this height.
    fn level_mount(&self, pose: &Pose, clearance: f64) -> Pose {
        let base = *pose * self.on_base.inverse();
        let [x, y, z] = base.translation();
        Pose::from_euler([x, y, z - clearance], base.yaw(), 0.0, 0.0).inverse() * *pose
    }

    /// The height of a base that is no footprint: from the first cloud that shows the floor, and
    /// until then from the first pose.
    fn clearance(
        &self,
        posed: &PosedScan,
        known: &mut HashMap<String, Clearance>,
        settings: &Settings,
        findings: &mut Findings,
    ) -> f64 {
        let base = posed.pose * self.on_base.inverse();
        let mut clearance = known.get(&self.base.frame).copied().unwrap_or_else(|| {
            let start = base.translation()[2];
            let highest = if self.base.kind == Kind::Body {
                HIGHEST_BASE.0
            } else {
                HIGHEST_BASE.1
            };
            let metres = if (0.0..=highest).contains(&start) {
                start
            } else {
                0.0
            };
            *known.entry(self.base.frame.clone()).or_insert(Clearance {
                metres,
                measured_at: None,
                is_final: false,
            })
        });
        let Some(points) = posed.scan.points().filter(|_| !clearance.is_final) else {
            return clearance.metres;
        };
        let upright = self.mount(&posed.pose, 0.0);
        let steepest = match self.base.kind {
            Kind::Mount => settings.max_slope.to_radians(),
            _ => ASKEW,
        };
        let measure = |expected: Option<f64>| {
            let (surfaces, mount) = Surfaces::levelled(points, &upright, expected, steepest);
            let depth = surfaces.floor(|lowest| match self.base.kind {
                Kind::Mount => lowest - LOWEST_TABLE,
                _ => mount.translation()[2] - SAME_FLOOR,
            });
            (depth, surfaces, mount)
        };
        // Most of the ground may lie below the robot's floor, and slope otherwise.
        let rough = measure(None);
        let exact = rough.0.map(|depth| measure(Some(depth)));
        let (found, surfaces, mount) = exact.filter(|it| it.0.is_some()).unwrap_or(rough);
        let above_base = mount.translation()[2];
        let found = found.map(|depth| depth - above_base);
        // A body does not sit below the floor, so that surface is a table or a shelf.
        if let Some(metres) =
            found.filter(|metres| self.base.kind == Kind::Mount || *metres > -SAME_FLOOR)
        {
            let has_changed = (metres - clearance.metres).abs() > SAME_FLOOR;
            if has_changed {
                clearance.metres = metres;
            }
            if self.base.kind == Kind::Mount && (has_changed || clearance.measured_at.is_none()) {
                let (base, cure) = (
                    &self.base.frame,
                    findings.shell.spell("base_height", "METRES"),
                );
                let message = format!(
                    "tf has no base_footprint, and the clouds show a floor {metres:.2} m below {base}; if that is not the floor, give {cure}"
                );
                findings.update(FLOOR_FOUND, base, message);
            }
            let first = clearance.measured_at.get_or_insert(base);
            clearance.is_final = mount == upright || !first.is_near(&base, MOVED_ON);
            known.insert(self.base.frame.clone(), clearance);
        } else if above_base + clearance.metres < LOWEST_SENSOR && !points.positions.is_empty() {
            if !surfaces.is_empty() {
                let (frame, base, shell) = (&posed.scan.frame, &self.base.frame, findings.shell);
                findings.note("no_floor", frame, || {
                    format!(
                        "tf has no base_footprint, and the cloud of {frame} at {:.3} s shows no floor, so \
                         until one does, obstacles below the sensor are missed. Give the height of {base} \
                         above the floor, with {}",
                        seconds(posed.scan.stamp),
                        shell.spell("base_height", "METRES")
                    )
                });
            }
            return LOWEST_SENSOR - above_base;
        }
        clearance.metres
    }

    fn check_sight(&mut self, posed: &PosedScan, settings: &Settings, findings: &mut Findings) {
        let Some(Cloud::Fans(fans)) = posed.scan.cloud.as_deref() else {
            return;
        };
        self.empty_clouds = if fans.has_returns() {
            0
        } else {
            self.empty_clouds.saturating_add(1)
        };
        let frame = &posed.scan.frame;
        if self.empty_clouds >= BLIND_CLOUDS {
            findings.note("blind", frame, || {
                format!(
                    "{BLIND_CLOUDS} clouds of {frame} in a row, up to {:.3} s, have no point on the floor \
                     or up to max_height ({} m) above it, within max_range. The sensor is taken to be \
                     {:.2} m above the floor; check that, its axes in tf, that it gives metres, and that \
                     it is not covered",
                    seconds(posed.scan.stamp), settings.max_height, fans.sensor_height
                )
            });
        }
    }
}

//! The mapper's input: a scan, its pose, and why one may not be fused.

use std::borrow::Cow;
use std::sync::Arc;

use super::cloud::{Cloud, Fans, MAX_POINTS, Points, Viewpoint};
use crate::grid::Pose;
use crate::settings::Settings;

/// A point in time in nanoseconds, on whatever clock the scans and poses share.
pub type Stamp = i64;

/// The most beams that a scan may have.
pub(crate) const MAX_BEAMS: usize = 100_000;

/// One sweep of a 2D lidar, with the meaning of ROS's `LaserScan` and REP 117.
///
/// Beam `i` points at `angle_min + i * angle_increment` radians, counter-clockwise about the
/// lidar's z axis from its x axis. A range counts if it is above 0 and within
/// `range_min..=range_max`; +inf means that nothing was in range.
///
/// A point cloud is a scan too: see [`from_points`](Self::from_points). It has no ranges.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scan {
    /// The time of the first beam.
    pub stamp: Stamp,
    /// The lidar's tf frame.
    pub frame: String,
    /// The direction of the first beam, in radians.
    pub angle_min: f64,
    /// Radians from one beam to the next; negative for a lidar that turns clockwise.
    pub angle_increment: f64,
    /// Seconds from one beam to the next.
    pub time_increment: f64,
    /// The shortest valid range, in metres.
    pub range_min: f32,
    /// The longest valid range, in metres.
    pub range_max: f32,
    /// Metres for each beam.
    pub ranges: Vec<f32>,
    /// The beams that have ended on the floor, with their ranges, which are NaN in `ranges`.
    pub(crate) floor_returns: Vec<(usize, f32)>,
    pub(crate) cloud: Option<Arc<Cloud>>,
    /// The sensor's pose above the floor under the robot, if that is known.
    pub(crate) mount: Option<Pose>,
}

impl Scan {
    /// A scan at time 0 from a lidar without range limits.
    pub fn new(angle_min: f64, angle_increment: f64, ranges: Vec<f32>) -> Self {
        Self {
            stamp: 0,
            frame: String::new(),
            angle_min,
            angle_increment,
            time_increment: 0.0,
            range_min: 0.0,
            range_max: f32::INFINITY,
            ranges,
            floor_returns: Vec::new(),
            cloud: None,
            mount: None,
        }
    }

    /// A point cloud at time 0: `[x, y, z]` in metres in the sensor's frame, in any order.
    ///
    /// The floor is level, and lies `base_height` below the sensor, or without that setting at the
    /// map's height 0.
    pub fn from_points(positions: Vec<[f32; 3]>) -> Self {
        Self::of_cloud(Points {
            positions,
            ..Points::default()
        })
    }

    pub(crate) fn of_cloud(points: Points) -> Self {
        Self {
            cloud: Some(Arc::new(Cloud::Points(points))),
            ..Self::new(0.0, 0.0, Vec::new())
        }
    }

    /// A cloud's points, unless they have been reduced.
    pub(crate) fn points(&self) -> Option<&Points> {
        match self.cloud.as_deref()? {
            Cloud::Points(points) => Some(points),
            Cloud::Fans(_) => None,
        }
    }

    /// The number of its beams, or of its points.
    pub(crate) fn beams(&self) -> usize {
        self.cloud
            .as_ref()
            .map_or(self.ranges.len(), |cloud| cloud.points())
    }

    /// The bytes that its returns take.
    pub(crate) fn bytes(&self) -> usize {
        let cloud = self.cloud.as_ref().map_or(0, |cloud| cloud.bytes());
        size_of_val(&self.ranges[..]) + size_of_val(&self.floor_returns[..]) + cloud
    }

    /// This scan as taken from `pose`, the lidar's pose in the map frame.
    pub fn at(self, pose: Pose) -> PosedScan {
        PosedScan {
            scan: self,
            pose,
            end_pose: None,
        }
    }

    /// Refuses a scan that no pose could make sense of.
    pub(crate) fn check(&self) -> Result<(), Skip> {
        let beams = self.beams();
        if self.cloud.is_some() {
            return (beams <= MAX_POINTS)
                .then_some(())
                .ok_or(Skip::TooManyBeams);
        }
        let last_angle = self.angle_min + self.angle_increment * beams as f64;
        let has_directions = last_angle.is_finite() && (self.angle_increment != 0.0 || beams == 1);
        if beams > MAX_BEAMS {
            Err(Skip::TooManyBeams)
        } else if beams > 0 && has_directions && self.range_min <= self.range_max {
            Ok(())
        } else {
            Err(Skip::Malformed)
        }
    }
}

/// A scan and where the lidar was.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PosedScan {
    /// The ranges.
    pub scan: Scan,
    /// The lidar in the map frame, at the first beam.
    pub pose: Pose,
    /// The lidar at the last beam. If given, each beam is cast from its own pose between the two.
    pub end_pose: Option<Pose>,
}

impl PosedScan {
    /// Whether it is a 2D scan that is skipped for its tilt. A cloud may have any.
    pub(crate) fn is_too_tilted(&self, settings: &Settings) -> bool {
        // The slack absorbs rounding, so that a `max_tilt` of 0 takes level scans.
        self.scan.cloud.is_none() && self.pose.tilt().to_degrees() > settings.max_tilt + 1e-5
    }

    /// What a cloud shows. `None` for a 2D scan.
    pub(crate) fn fans(&self, settings: &Settings) -> Option<Cow<'_, Fans>> {
        Some(match self.scan.cloud.as_deref()? {
            Cloud::Fans(fans) => Cow::Borrowed(fans),
            Cloud::Points(points) => {
                let from = Viewpoint {
                    pose: self.pose,
                    end_pose: self.end_pose,
                    floor: self.floor(settings),
                };
                Cow::Owned(points.reduced(&from, settings))
            }
        })
    }

    /// Puts a cloud's fans in the place of its points.
    pub(crate) fn reduce(&mut self, settings: &Settings) {
        if let Some(Cow::Owned(mut fans)) = self.fans(settings) {
            fans.shrink_to_fit();
            self.scan.cloud = Some(Arc::new(Cloud::Fans(fans)));
            self.end_pose = None;
        }
    }

    /// The frame on the floor under the robot, in the map frame. For a scan that does not tell, it
    /// lies `base_height` below the sensor, or else at the map's height 0.
    pub(crate) fn floor(&self, settings: &Settings) -> Pose {
        if let Some(mount) = self.scan.mount {
            return self.pose * mount.inverse();
        }
        let [x, y, z] = self.pose.translation();
        let height = if settings.base_height > 0.0 {
            settings.base_height
        } else {
            z
        };
        Pose::from_euler([x, y, z - height], self.pose.yaw(), 0.0, 0.0)
    }
}

/// Why the mapper did not fuse a scan. The map is as it was before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Skip {
    /// The scan has no ranges, or angles or range limits that mean nothing.
    #[error(
        "the scan has no ranges, an angle that is not finite, an angle_increment of 0, or \
         range_min above range_max; check the lidar's driver"
    )]
    Malformed,
    /// The scan has more than 100,000 beams, or the cloud more than 2^24 points.
    #[error("the scan has more than {MAX_BEAMS} beams, or {MAX_POINTS} points; thin it out first")]
    TooManyBeams,
    /// The scan plane is tilted by more than `max_tilt`.
    #[error("the scan plane is tilted by more than max_tilt; check the lidar's tf, or raise it")]
    Tilted,
    /// The pose is not finite, or is more than a billion cells from the origin.
    #[error("the pose is absurdly far away; check the source of the poses")]
    AbsurdPose,
    /// The map's bounding box would have more than `max_cells` cells, or 2 million on a side.
    #[error(
        "the map's bounding box would exceed max_cells, or 2 million cells on a side; check the \
         poses, or raise resolution or max_cells"
    )]
    TooManyCells,
    /// The evidence has reached `max_memory`, or this scan could take it far beyond.
    #[error("the map would exceed max_memory; raise it, raise resolution, or lower max_range")]
    MemoryFull,
}

impl Skip {
    /// The key under which such scans are counted.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::TooManyBeams => "too_many_beams",
            Self::Tilted => "tilted",
            Self::AbsurdPose => "absurd_pose",
            Self::TooManyCells => "max_cells",
            Self::MemoryFull => "max_memory",
        }
    }
}

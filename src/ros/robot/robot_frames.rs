//! Which frames of the tf tree are the odometry's and the body's.

use std::time::{Duration, Instant};

use crate::grid::Pose;
use crate::intake::{NoPose, TfTree, frame_name, nanoseconds};
use crate::mapping::{PosedScan, Scan};
use crate::ros::server::Config;
use crate::slam::Input;

/// A lidar whose tf shows no motion for this long after its first scan has no odometry.
const WAIT_FOR_ODOMETRY: Duration = Duration::from_secs(2);

/// A scan that is posed in a frame which drifts, but does not jump.
pub(in crate::ros) struct OdometryScan {
    pub input: Input,
    /// The odometry's tf frame, and where it is in that frame. The two differ once the odometry
    /// has been reset, or another has taken over.
    pub tf_frame: (String, Pose),
}

#[derive(Default)]
pub(in crate::ros) struct RobotFrames {
    /// The frame of the first scan, and when it came.
    lidar: Option<(String, Instant)>,
    odometry: Option<String>,
    /// Carries the poses of the present odometry on from those of the one before.
    offset: Pose,
    last_body: Option<Pose>,
    has_changed: bool,
    has_odometry: bool,
}

impl RobotFrames {
    pub fn note(&mut self, scan: &Scan) {
        self.lidar
            .get_or_insert_with(|| (frame_name(&scan.frame).into(), Instant::now()));
    }

    /// The frame in which to pose the scans, once it is known.
    pub fn odometry(&self) -> Option<&str> {
        self.odometry.as_deref()
    }

    /// Looks for the odometry's frame. True if it has changed.
    pub fn update(&mut self, tree: &TfTree, (settings, _): &Config) -> bool {
        let Some((lidar, since)) = &self.lidar else {
            return false;
        };
        let may_lack_odometry = settings.refine && since.elapsed() >= WAIT_FOR_ODOMETRY;
        let alone = || (may_lack_odometry && self.odometry.is_none()).then(|| tree.root(lidar));
        let found = tree.moving_frame(lidar, settings.frame());
        self.has_odometry |= found.is_some();
        match found.or_else(alone) {
            Some(frame) if Some(frame) != self.odometry() => {
                (self.odometry, self.has_changed) = (Some(frame.into()), true);
                true
            }
            _ => false,
        }
    }

    /// Completes a scan that the intake has posed in [`odometry`](Self::odometry).
    pub fn complete(
        &mut self,
        mut posed: PosedScan,
        tree: &TfTree,
        (settings, node): &Config,
    ) -> Result<OdometryScan, NoPose> {
        let frame = self.odometry.as_deref().unwrap_or(settings.frame());
        let lidar = posed.scan.frame.as_str();
        let stamp = posed
            .scan
            .stamp
            .saturating_add(nanoseconds(settings.stamp_offset));
        let name = match node.pose_frame.as_str() {
            "" => tree.body_frame(lidar, frame),
            given => given,
        };
        let body = match (tree.lookup(name, lidar, stamp), self.last_body) {
            (Ok(mount), _) => posed.pose * mount.inverse(),
            // This lidar has poses of its own, which are ahead of the body's.
            (Err(_), Some(last)) if node.pose_frame.is_empty() => self.offset.inverse() * last,
            (Err(why), _) => return Err(why),
        };
        if std::mem::take(&mut self.has_changed)
            && let Some(last) = self.last_body
        {
            self.offset = last * body.inverse();
        }
        let published = tree.lookup(frame, lidar, stamp).unwrap_or(posed.pose);
        let body = *self.last_body.insert(self.offset * body);
        posed.pose = self.offset * posed.pose;
        posed.end_pose = posed.end_pose.map(|end| self.offset * end);
        let tf_frame = (frame.into(), posed.pose * published.inverse());
        let input = Input {
            base_frame: name.into(),
            posed,
            base: body,
            stamp,
            has_odometry: self.has_odometry,
        };
        Ok(OdometryScan { input, tf_frame })
    }
}

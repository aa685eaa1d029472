//! What the localiser shows of the robot: its pose, its candidates, and where the site has changed.

use r2r::Publisher;
use r2r::geometry_msgs::msg::{PoseWithCovariance, PoseWithCovarianceStamped, Vector3};
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use crate::grid::Pose;
use crate::mapping::Stamp;
use crate::ros::messages::{header, pose_message};
use crate::ros::node::{LATCHED, Log, Node};
use crate::slam::{Disagreement, Located};

const BLUE: [f32; 3] = [0.1, 0.35, 0.85];
const ORANGE: [f32; 3] = [0.95, 0.6, 0.1];

pub(super) struct Outputs {
    pose: Publisher<PoseWithCovarianceStamped>,
    markers: Publisher<MarkerArray>,
    /// The markers as they were last published.
    shown: Option<Vec<Marker>>,
    frame: String,
    log: Log,
}

impl Outputs {
    pub fn new(node: &mut Node, frame: &str) -> anyhow::Result<Self> {
        Ok(Self {
            pose: node.publisher("amcl_pose", LATCHED)?,
            markers: node.publisher("pose_candidates", LATCHED)?,
            shown: None,
            frame: frame.into(),
            log: node.log.clone(),
        })
    }

    pub fn send_pose(&self, stamp: Stamp, located: &Located) {
        let mut covariance = vec![0.0; 36];
        for (row, column) in (0..3).flat_map(|row| (0..3).map(move |column| (row, column))) {
            covariance[[0, 1, 5][row] * 6 + [0, 1, 5][column]] = located.covariance[(row, column)];
        }
        let message = PoseWithCovarianceStamped {
            header: header(stamp, &self.frame),
            pose: PoseWithCovariance {
                pose: pose_message(&located.pose),
                covariance,
            },
        };
        self.log.sent("amcl_pose", self.pose.publish(&message));
    }

    pub fn show(&mut self, candidates: &[Pose], changes: &[Disagreement]) {
        let marker = |(ns, id): (&str, i32),
                      kind: i32,
                      pose: &Pose,
                      [x, y, z]: [f64; 3],
                      [r, g, b]: [f32; 3]| Marker {
            header: header(0, &self.frame),
            ns: ns.into(),
            id,
            type_: kind,
            pose: pose_message(pose),
            scale: Vector3 { x, y, z },
            color: ColorRGBA {
                r,
                g,
                b,
                a: if ns == "changes" { 0.4 } else { 1.0 },
            },
            ..Marker::default()
        };
        let arrows = (0..).zip(candidates).map(|(id, pose)| {
            marker(
                ("candidates", id),
                Marker::ARROW as i32,
                pose,
                [1.0, 0.2, 0.2],
                BLUE,
            )
        });
        let discs = (0..).zip(changes).map(|(id, it)| {
            let (pose, width) = (
                Pose::planar(it.position.x, it.position.y, 0.0),
                1.0 + (it.metres as f64).sqrt(),
            );
            marker(
                ("changes", id),
                Marker::CYLINDER as i32,
                &pose,
                [width, width, 0.05],
                ORANGE,
            )
        });
        let clear = Marker {
            header: header(0, &self.frame),
            action: Marker::DELETEALL as i32,
            ..Marker::default()
        };
        let markers: Vec<_> = [clear].into_iter().chain(arrows).chain(discs).collect();
        if self.shown.as_ref() != Some(&markers) {
            self.shown = Some(markers.clone());
            self.log.sent(
                "pose_candidates",
                self.markers.publish(&MarkerArray { markers }),
            );
        }
    }
}

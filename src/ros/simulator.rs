//! `simulator_node`: a robot in the demo's office that obeys `cmd_vel`, to try navigation without hardware.

use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::geometry_msgs::msg::Twist;
use r2r::nav_msgs::msg::Odometry;
use r2r::sensor_msgs::msg::LaserScan;
use r2r::tf2_msgs::msg::TFMessage;

use super::messages::{header, pose_message, scan_message, transform_message};
use super::node::{LATCHED, Node, Parameters, wall_time};
use crate::grid::Pose;
use crate::intake::Transform;
use crate::settings::{Table, settings};
use crate::sim::office::Week;
use crate::sim::rover::Rover;

/// The robot moves and publishes its odometry at each step, and scans at every second one.
const STEP: Duration = Duration::from_millis(50);
/// The robot stops if no velocity has come for this long.
const COMMAND_TIMEOUT: Duration = Duration::from_millis(500);

settings! {
    /// What the simulated robot finds.
    struct SimulatorSettings {
        /// Furnish the office as it is in the demo's recording `next_week`.
        next_week: bool = false;
    }
}

pub(super) async fn run() -> anyhow::Result<()> {
    let Some(mut node) = Node::start("occfuse_simulator", &SimulatorSettings::specs())? else {
        return Ok(());
    };
    let settings = node.settings(SimulatorSettings::default())?;
    let mut rover = Rover::new(if settings.next_week {
        Week::Next
    } else {
        Week::First
    });
    let mut parameters =
        Parameters::new(&mut node, settings, SimulatorSettings::specs(), |_| false)?;
    let mut commands = node.subscribe::<Twist>("cmd_vel", QosProfile::default())?;
    let scans = node.publisher::<LaserScan>("scan", QosProfile::default())?;
    let odometry = node.publisher::<Odometry>("odom", QosProfile::default())?;
    let tf = node.publisher::<TFMessage>("/tf", QosProfile::default())?;
    let tf_static = node.publisher::<TFMessage>("/tf_static", LATCHED)?;
    let link = |stamp, parent, child, pose: &Pose| TFMessage {
        transforms: vec![transform_message(&Transform::new(
            stamp, parent, child, pose,
        ))],
    };
    tf_static.publish(&link(wall_time(), "base_link", "laser", &Pose::default()))?;
    node.announce("A simulated robot stands in the demo's office, and obeys cmd_vel.");

    let (mut command, mut commanded) = (Twist::default(), Instant::now());
    let mut steps = tokio::time::interval(STEP);
    let (mut stepped, mut is_scan_due, mut was_blocked) = (Instant::now(), false, false);
    loop {
        node.spin(Duration::ZERO);
        tokio::select! {
            () = node.stop.received() => return Ok(()),
            _ = parameters.serve() => continue,
            newer = commands.next() => {
                (command, commanded) = (newer, Instant::now());
                continue;
            }
            _ = steps.tick() => {}
        }
        if commanded.elapsed() > COMMAND_TIMEOUT {
            command = Twist::default();
        }
        // After a stall, the robot does not leap ahead.
        let seconds = std::mem::replace(&mut stepped, Instant::now())
            .elapsed()
            .min(2 * STEP)
            .as_secs_f64();
        let is_blocked = !rover.drive(command.linear.x, command.angular.z, seconds);
        if is_blocked && !was_blocked {
            node.log.warn("The robot has run into an obstacle.");
        }
        was_blocked = is_blocked;

        let stamp = wall_time();
        let mut message = Odometry {
            header: header(stamp, "odom"),
            child_frame_id: "base_link".into(),
            ..Odometry::default()
        };
        message.pose.pose = pose_message(&rover.odometry);
        [message.twist.twist.linear.x, message.twist.twist.angular.z] = rover.velocity;
        odometry.publish(&message)?;
        tf.publish(&link(stamp, "odom", "base_link", &rover.odometry))?;
        is_scan_due = !is_scan_due;
        if is_scan_due {
            scans.publish(&scan_message(rover.scan(stamp)))?;
        }
    }
}

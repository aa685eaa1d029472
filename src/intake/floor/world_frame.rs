//! Clouds that do not come in the frame of their sensor.

use std::sync::Arc;

use crate::grid::Pose;
use crate::intake::{Dropped, NoPose, Shell, TfTree, frame_name, frame_roles};
use crate::mapping::{Cloud, PosedScan, Scan, Stamp};
use crate::settings::Settings;

/// Whether the robot moves in a frame.
fn is_world(frame: &str, tree: &TfTree) -> bool {
    let carries_a_body = |body: &str| {
        let is_above = tree.lineage(body).contains(&frame);
        is_above
            && tree
                .chain(frame, body)
                .is_some_and(|links| links.iter().any(|(_, _, link)| link.has_moved))
    };
    frame_roles::is_world(frame)
        || (!frame_roles::is_body(frame)
            && tree
                .frames()
                .filter(|body| frame_roles::is_body(body))
                .any(carries_a_body))
}

/// Makes `sensor_frame` the frame of a cloud, and notes the one that its points are in. Of several
/// topics, only those in a world frame are meant.
pub(crate) fn assign_sensor_frame(scan: &mut Scan, settings: &Settings) {
    let (sensor, own) = (frame_name(&settings.sensor_frame), frame_name(&scan.frame));
    let is_meant = settings.cloud_topics.len() < 2 || frame_roles::is_world(own);
    if let Some(cloud) = scan
        .cloud
        .as_mut()
        .filter(|_| is_meant && !sensor.is_empty() && sensor != own)
        && let Cloud::Points(points) = Arc::make_mut(cloud)
    {
        // Whoever moved the points has given each its own pose.
        if frame_roles::is_world(own) {
            points.times.clear();
        }
        points.world_frame = Some(own.into());
        scan.frame = sensor.into();
    }
}

/// The frame below a world frame that is most likely the sensor's, if the cloud's frame is one.
pub(crate) fn likely_sensor<'a>(frame: &str, tree: &'a TfTree) -> Option<&'a str> {
    let likeness = |name: &&str| (frame_roles::sensor_likeness(name), tree.lineage(name).len());
    let is_below =
        |name: &&str| !frame_roles::is_world(name) && tree.lineage(name)[1..].contains(&frame);
    is_world(frame, tree).then(|| tree.frames().filter(is_below).max_by_key(likeness))?
}

/// Refuses a cloud that is in a world frame, because nothing says where its beams start.
pub(crate) fn check_frame(
    scan: &Scan,
    tree: &TfTree,
    settings: &Settings,
    shell: Shell,
) -> Result<(), Dropped> {
    let frame = &scan.frame;
    if scan.cloud.is_some() && frame != frame_name(&settings.sensor_frame) && is_world(frame, tree)
    {
        let cure = shell.spell(
            "sensor_frame",
            likely_sensor(frame, tree).unwrap_or("FRAME"),
        );
        return Err(Dropped::WorldFrame {
            frame: frame.clone(),
            cure,
        });
    }
    Ok(())
}

/// Puts a cloud's points in its sensor's frame.
pub(super) fn bring_to_sensor(
    posed: &mut PosedScan,
    tree: &TfTree,
    stamp: Stamp,
    world_at: impl Fn(&str) -> Result<Pose, NoPose>,
) -> Result<(), NoPose> {
    if let Some(Cloud::Points(points)) = posed.scan.cloud.as_mut().map(Arc::make_mut)
        && let Some(world) = points.world_frame.take()
    {
        let by_poses = |_| world_at(&world).map(|world| posed.pose.inverse() * world);
        let world = tree
            .lookup(&posed.scan.frame, &world, stamp)
            .or_else(by_poses)?;
        points.placement = world * points.placement;
    }
    Ok(())
}

//! A lidar's pose in the map frame, from tf alone or from a trajectory and tf.

use super::ReadOptions;
use super::advice::BODY_FRAMES;
use super::survey::Survey;
use crate::mapping::{Pose, Settings, Stamp};
use crate::pose::{NoPose, TfTree, Trajectory, frame_name};

pub(super) struct Locator {
    pub survey: Survey,
    map_frame: String,
    pose_frame: Option<String>,
}

impl Locator {
    pub fn new(mut survey: Survey, settings: &Settings, options: &ReadOptions) -> Self {
        let map_frame = settings.frame();
        survey.tree.spoil_leaps(settings.max_jump);
        if let Some(trajectory) = &mut survey.trajectory {
            trajectory.spoil_leaps(settings.max_jump);
        }
        if let Some(Trajectory { name, parent, .. }) = &mut survey.trajectory {
            let is_apart = survey.tree.chain(map_frame, parent).is_none();
            if is_apart && !parent.is_empty() && map_frame == Settings::default().frame() {
                survey.warnings.push(format!(
                    "{name} is in the frame {parent}, which tf does not link to {map_frame}, so the \
                     map is in {parent}; --map-frame {parent} says so"
                ));
                parent.clear();
            }
        }
        Self {
            survey,
            map_frame: map_frame.into(),
            pose_frame: options
                .pose_frame
                .as_deref()
                .map(|frame| frame_name(frame).into()),
        }
    }

    pub fn lidar_at(&self, lidar: &str, stamp: Stamp) -> Result<Pose, NoPose> {
        let Survey {
            tree, trajectory, ..
        } = &self.survey;
        let Some(trajectory) = trajectory else {
            return tree.lookup(&self.map_frame, lidar, stamp);
        };
        let mount = tree.lookup(self.body(trajectory, lidar), lidar, stamp)?;
        let origin = match trajectory.parent.as_str() {
            "" => Pose::default(),
            parent => tree.lookup(&self.map_frame, parent, stamp)?,
        };
        Ok(origin * trajectory.at(stamp)? * mount)
    }

    /// The frame whose poses the trajectory holds.
    fn body<'a>(&'a self, trajectory: &'a Trajectory, lidar: &'a str) -> &'a str {
        let tree = &self.survey.tree;
        let stated = Some(trajectory.child.as_str()).filter(|child| !child.is_empty());
        let usual = || self.survey.body_of(lidar);
        let body = self.pose_frame.as_deref().or(stated).or_else(usual);
        body.unwrap_or_else(|| rigid_top(tree, lidar, &self.map_frame))
    }

    /// What is doubtful about the way in which this lidar is posed.
    pub fn warnings(&self, lidar: &str) -> Vec<String> {
        let Survey {
            tree, trajectory, ..
        } = &self.survey;
        let Some(trajectory) = trajectory else {
            return tree.warnings(&self.map_frame, lidar);
        };
        let body = self.body(trajectory, lidar);
        let mut warnings = tree.warnings(body, lidar);
        let is_guess = self.pose_frame.is_none()
            && trajectory.child.is_empty()
            && !BODY_FRAMES.contains(&body);
        if is_guess && tree.frames().next().is_some() {
            warnings.push(format!(
                "{} is taken to hold the poses of the frame {body}; if it does not, name the right \
                 one with --pose-frame",
                trajectory.name
            ));
        }
        warnings
    }
}

/// The highest frame below the map frame to which the lidar is rigidly attached.
fn rigid_top<'a>(tree: &'a TfTree, lidar: &'a str, map_frame: &str) -> &'a str {
    let step = |frame: &&'a str| {
        let (parent, link) = tree.links_of(frame).next()?;
        (!link.has_moved && parent != map_frame && parent != "odom").then_some(parent)
    };
    // A tree with a loop has no top.
    std::iter::successors(Some(lidar), step)
        .take(100)
        .last()
        .unwrap_or(lidar)
}

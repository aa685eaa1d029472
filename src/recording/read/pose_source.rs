//! A lidar's pose in the map frame, from tf alone or from a trajectory and tf.

use super::contents::Contents;
use crate::files::{FileError, flag};
use crate::grid::Pose;
use crate::intake::agreement::is_bare_odometry;
use crate::intake::{
    BODY_FRAMES, Findings, NoPose, PoseChecks, Trajectory, frame_name, nanoseconds,
};
use crate::mapping::Stamp;
use crate::recording::{ReadOptions, Recording, StaticTf};
use crate::settings::Settings;

pub(super) struct PoseSource {
    /// The frame that the map is in.
    pub map_frame: String,
    /// The frame in which tf is looked up, and its pose in the map frame. With `refine` that is the
    /// odometry's, so that a localiser's jumps are no motion.
    origin: (String, Pose),
    pose_frame: Option<String>,
    is_followed: bool,
    /// The choices that were made for the user.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl PoseSource {
    pub fn choose(contents: &Contents, settings: &Settings, options: &ReadOptions) -> Self {
        let mut source = Self {
            map_frame: settings.frame().into(),
            origin: (settings.frame().into(), Pose::default()),
            pose_frame: options
                .pose_frame
                .as_deref()
                .map(|frame| frame_name(frame).into()),
            is_followed: options.follows(settings),
            notes: Vec::new(),
            warnings: Vec::new(),
        };
        let is_default = settings.frame() == Settings::default().frame();
        let may_choose = is_default && !options.keeps_map_frame;
        if let Some(Trajectory { name, parent, .. }) = &contents.trajectory {
            if contents.chosen_odometry.is_some() {
                source.notes.push(format!(
                    "tf has no poses of the robot, so they come from {name}"
                ));
            }
            if is_default && !parent.is_empty() && contents.tree.chain("map", parent).is_none() {
                let sentence = format!(
                    "{name} is in the frame {parent}, which tf does not link to map, so the map \
                     is in {parent}; to make that explicit, use {}",
                    flag("map-frame", parent)
                );
                source.origin.0.clone_from(parent);
                if may_choose {
                    source.map_frame.clone_from(parent);
                    source.notes.push(sentence);
                } else if !settings.refine {
                    source.warnings.push(sentence);
                }
            }
            return source;
        }
        if let Some(root) = contents
            .root_in_place_of_map(settings)
            .filter(|_| may_choose)
        {
            (source.map_frame, source.origin.0) = (root.into(), root.into());
            let advice = match is_bare_odometry(root, settings) {
                true => {
                    ". Odometry drifts, which can bend the map without lowering the agreement; --refine \
                     corrects that"
                }
                false => "",
            };
            source.notes.push(format!(
                "tf has no frame map, so the map is in {root}, the root of the lidar's tree{advice}"
            ));
        }
        if settings.refine {
            source.follow_odometry(contents, settings);
        }
        source
    }

    fn follow_odometry(&mut self, contents: &Contents, settings: &Settings) {
        let (tree, lidars) = (&contents.tree, contents.used_lidars(settings));
        let Some(lidar) = lidars.first().map(|lidar| lidar.first.frame.as_str()) else {
            return;
        };
        let is_joined = tree.chain(&self.map_frame, lidar).is_some();
        let frame = match tree.odometry_frame(lidar) {
            Some(frame) => frame,
            None if is_joined && tree.moves(lidar) => return,
            None => {
                if !tree.moves(lidar) {
                    self.notes.push(format!(
                        "tf has no poses of {lidar}, so they come from the scans alone"
                    ));
                }
                if is_joined { return } else { tree.root(lidar) }
            }
        };
        // The map stays where the localiser had it at the first scan.
        let links = tree.chain(&self.map_frame, frame).unwrap_or_default();
        let spans = links.iter().filter_map(|(_, _, link)| link.span());
        let start = spans.fold(lidars[0].span.0, |start, (first, _)| start.max(first));
        let anchor = tree.lookup(&self.map_frame, frame, start).ok();
        self.origin = (
            frame.into(),
            anchor.filter(Pose::is_finite).unwrap_or_default(),
        );
    }

    /// Where `static_tf` puts the frame that `lidar_at` answers in, if one of them places the odometry.
    /// A map that was saved in an earlier run's odometry frame has no other name for itself.
    pub fn given_start(&self, options: &ReadOptions) -> Option<Pose> {
        let (frame, anchor) = &self.origin;
        let places_it = |tf: &&StaticTf| {
            tf.0.child == *frame || (tf.0.parent == *frame && *frame == self.map_frame)
        };
        let StaticTf(given) = options.static_tf.iter().rfind(places_it)?;
        if given.child != *frame {
            // The robot has no odometry, so the transform has put the lidar itself on the map.
            return Some(Pose::default());
        }
        Some(Pose::new(given.translation, given.rotation)? * anchor.inverse())
    }

    /// The frame in which tf is looked up.
    pub fn odometry_frame(&self) -> &str {
        &self.origin.0
    }

    pub fn lidar_at(&self, contents: &Contents, lidar: &str, stamp: Stamp) -> Result<Pose, NoPose> {
        let (tree, (frame, anchor)) = (&contents.tree, &self.origin);
        let Some(trajectory) = &contents.trajectory else {
            let pose = tree.lookup(frame, lidar, stamp)?;
            return Ok(if *frame == self.map_frame {
                pose
            } else {
                *anchor * pose
            });
        };
        let mount = tree.lookup(self.body(contents, trajectory, lidar), lidar, stamp)?;
        let origin = match trajectory.parent.as_str() {
            "" => Pose::default(),
            parent => tree.lookup(frame, parent, stamp)?,
        };
        Ok(origin * trajectory.at(stamp)? * mount)
    }

    /// A world frame in the map frame. One that tf does not know is that of the trajectory.
    pub fn world_at(&self, contents: &Contents, world: &str, stamp: Stamp) -> Result<Pose, NoPose> {
        match &contents.trajectory {
            Some(poses) if poses.parent.is_empty() && !contents.tree.has_frame(world) => {
                Ok(Pose::default())
            }
            _ => Ok(self.origin.1 * contents.tree.lookup(&self.origin.0, world, stamp)?),
        }
    }

    /// The frame whose poses the trajectory holds.
    fn body<'a>(
        &'a self,
        contents: &'a Contents,
        trajectory: &'a Trajectory,
        lidar: &'a str,
    ) -> &'a str {
        let stated = Some(trajectory.child.as_str()).filter(|child| !child.is_empty());
        let named = self.pose_frame.as_deref().or(stated);
        named.unwrap_or_else(|| self.robot_frame(contents, lidar))
    }

    /// The frame whose poses a trajectory holds unless something says otherwise.
    pub fn robot_frame<'a>(&self, contents: &'a Contents, lidar: &'a str) -> &'a str {
        contents.tree.body_frame(lidar, &self.map_frame)
    }

    /// Fills in a trajectory from `follow` or from a file with the odometry, where it is sparse.
    pub fn fill_in(
        &self,
        recording: &Recording,
        contents: &mut Contents,
        settings: &Settings,
    ) -> Result<(), FileError> {
        let lidars = contents.used_lidars(settings);
        let Some((trajectory, lidar)) = contents.trajectory.as_ref().zip(lidars.first()) else {
            return Ok(());
        };
        let body = self
            .body(contents, trajectory, &lidar.first.frame)
            .to_owned();
        let offset = nanoseconds(settings.stamp_offset);
        contents.fill_in(
            recording,
            (&body, &self.map_frame),
            offset,
            self.is_followed,
        )
    }

    /// Runs the intake's checks on the stamps and the poses of the lidars that are mapped.
    pub fn check(&mut self, contents: &mut Contents, settings: &Settings, findings: &mut Findings) {
        PoseChecks::configure(&mut contents.tree, settings);
        let mut checks = PoseChecks::default();
        // Pairs of frames between which tf is looked up.
        let mut lookups = Vec::new();
        for lidar in contents.used_lidars(settings) {
            let frame = &lidar.first.frame;
            contents
                .timeline
                .report((&lidar.topic, frame), &lidar.topic, findings);
            let Some(trajectory) = &contents.trajectory else {
                lookups.push((self.origin.0.clone(), frame.clone()));
                continue;
            };
            let body = self.body(contents, trajectory, frame).to_owned();
            let is_guess = self.pose_frame.is_none()
                && trajectory.child.is_empty()
                && !BODY_FRAMES.contains(&body.as_str());
            if is_guess && contents.tree.frames().next().is_some() {
                self.warnings.push(format!(
                    "{} is taken to hold the poses of the frame {body}; if it does not, name the \
                     right one with --pose-frame",
                    trajectory.name
                ));
            }
            lookups.extend([
                (body, frame.clone()),
                (self.origin.0.clone(), trajectory.parent.clone()),
            ]);
        }
        for (target, source) in &lookups {
            for (parent, child) in PoseChecks::links(&contents.tree, target, source) {
                let name = format!("{parent} -> {child}");
                contents.timeline.report((&parent, &child), &name, findings);
            }
            checks.review(&mut contents.tree, (target, source), settings, findings);
        }
        if let Some(trajectory) = &mut contents.trajectory {
            contents
                .timeline
                .report((&trajectory.name, ""), &trajectory.name, findings);
            PoseChecks::review_trajectory(trajectory, settings, findings);
        }
    }
}

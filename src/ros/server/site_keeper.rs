//! The site of a node with `refine`: the earlier drives, and the one that is under way.

use crate::grid::Pose;
use crate::mapping::{Mapper, MergeError};
use crate::ros::node::Log;
use crate::slam::Pose2;
use crate::slam::kept_scans::KeptScans;
use crate::slam::site::{DriveGraph, DrivePoses, Site};

/// Gives the graph of the drive that is under way. If it is asked to, it also gives the poses that
/// the keyframes have without their ties to the map.
pub(in crate::ros) type GraphSource = Box<dyn Fn(bool) -> Option<(DriveGraph, Vec<Pose2>)> + Send>;

/// A site to be saved, and the poses that have left it since the last.
pub(super) struct SiteToSave {
    pub site: Site,
    pub retired: Vec<DrivePoses>,
}

pub(super) struct SiteKeeper {
    pub site: Site,
    pub graph: GraphSource,
    /// What the node's drives are called.
    name: String,
    /// `None` if there is no place to save them.
    retired: Option<Vec<DrivePoses>>,
}

impl SiteKeeper {
    pub fn new(site: Site, name: &str, is_saved: bool) -> Self {
        Self {
            site,
            graph: Box::new(|_| None),
            name: name.into(),
            retired: is_saved.then(Vec::new),
        }
    }

    /// The drive that is under way, unless it has scans that could not be drawn again.
    fn drive(&mut self, kept: &KeptScans, is_untied: bool) -> Option<Site> {
        let (graph, untied) = kept.is_whole().then(|| (self.graph)(is_untied))??;
        let mut drive = Site::of_drive(&self.name, &graph, kept.placed(), self.site.empty_map());
        if is_untied {
            drive.move_to(&untied);
        }
        Some(drive)
    }

    /// The site as the live map has it, with the drive that is under way tied to the earlier ones.
    pub fn snapshot(&mut self, kept: &KeptScans) -> SiteToSave {
        let mut site = self.site.snapshot();
        if kept.has_scans() {
            match self.drive(kept, false) {
                Some(drive) => site.attach(drive),
                None => site = frozen(self.site.empty_map(), kept),
            }
        }
        let retired = self
            .retired
            .as_mut()
            .map(std::mem::take)
            .unwrap_or_default();
        SiteToSave { site, retired }
    }

    /// Makes the drive a part of the site, which may move the earlier ones. `live` is the map so far.
    /// The map that takes its place comes with the base's last pose on that.
    pub fn conclude(
        &mut self,
        kept: &KeptScans,
        live: Mapper,
        log: &Log,
    ) -> Result<(Mapper, Option<Pose>), MergeError> {
        let (places, may_move) = (self.site.places(), self.site.has_keyframes());
        let (mut site, mut is_joined) = (self.site.snapshot(), false);
        let edits = live.edits.clone();
        site.edits.clone_from(&edits);
        match self.drive(kept, may_move) {
            None => site = frozen(live, kept),
            Some(drive) if site.is_empty() => {
                site.attach(drive);
                site.set_drawn(live);
            }
            Some(drive) if !may_move => site.extend(drive)?,
            Some(drive) => {
                let joined = site.continue_with(drive, &Pose2::identity())?;
                joined
                    .doubling()
                    .iter()
                    .for_each(|warning| log.warn(warning));
                is_joined = true;
            }
        }
        if !is_joined {
            // The live map has seen which of the scans came after an edit.
            site.edits = edits;
        }
        let mut map = site.draw()?;
        map.continue_drive();
        if is_joined {
            log.info(site.movement_since(&places));
        }
        site.prune()?;
        let retired = site.retire_poses(|_| false);
        self.retired
            .iter_mut()
            .for_each(|all| all.extend(retired.iter().cloned()));
        self.site = site;
        Ok((map, self.site.last_pose()))
    }
}

fn frozen(map: Mapper, kept: &KeptScans) -> Site {
    let mut site = Site::frozen(map);
    site.adopt_poses(&Vec::from_iter(kept.trajectory()));
    site
}

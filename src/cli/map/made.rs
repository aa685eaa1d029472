//! A map in memory, with all that is needed to save it whole.

use std::path::{Path, PathBuf};

use super::drives::Drive;
use super::refined;
use crate::cli::terminal;
use crate::files::is_same_file;
use crate::map_files::{Names, OpenedSite, SavedMap, SiteFiles, TRAJECTORY};
use crate::mapping::Mapper;
use crate::recording::read_poses;
use crate::slam::site::{DrivePoses, Site};

/// Where a run's map belongs, and whether the run itself saves it there.
pub(super) struct Output {
    pub home: Option<SavedMap>,
    pub is_written: bool,
}

impl Output {
    pub fn written(&mut self) -> Option<&mut SavedMap> {
        self.home.as_mut().filter(|_| self.is_written)
    }
}

pub(in crate::cli) struct Made {
    pub mapper: Mapper,
    /// The pose graph, if the SLAM has made the map.
    pub site: Option<Site>,
    /// The poses of old drives that the graph has given up.
    pub retired: Vec<DrivePoses>,
    /// Where the map was last read from or saved. Saving there again keeps no copy of its own past.
    pub(super) home: Option<SavedMap>,
}

impl Made {
    pub fn new(mapper: Mapper, site: Option<Site>, home: Option<SavedMap>) -> Self {
        Self {
            mapper,
            site,
            retired: Vec::new(),
            home,
        }
    }

    /// Adds the pose graph and the trajectory to a map that has been read from the file `state`.
    pub fn of_file(state: &Path, mut mapper: Mapper) -> anyhow::Result<Self> {
        let mut home = SavedMap::at(state);
        home.continue_from(state, &mapper)?;
        let mut opened = OpenedSite::of(state, &mut mapper)?;
        home.continue_site(&opened);
        opened.warning.iter().for_each(terminal::warn);
        // The poses of a long drive are in that file alone.
        let trajectory = home.names.with(TRAJECTORY);
        if !opened.site.has_poses() && trajectory.is_file() {
            match read_poses(&trajectory) {
                Ok(poses) => opened.site.adopt_poses(&poses),
                Err(error) => {
                    terminal::warn(format_args!("the map's trajectory is left out: {error}"))
                }
            }
        }
        let site = Some(opened.site).filter(|site| site.has_keyframes() || site.has_poses());
        Ok(Self::new(mapper, site, Some(home)))
    }

    /// Saves the map as the commands do, and returns the files' paths.
    pub fn save(&mut self, prefix: &Path) -> anyhow::Result<Vec<PathBuf>> {
        let target = Names::new(prefix).with(".occ");
        let home = self
            .home
            .take_if(|home| is_same_file(&home.names.with(".occ"), &target));
        let is_home = home.is_some();
        let mut saved = home.unwrap_or_else(|| SavedMap::at(prefix));
        let files = saved
            .claim(&self.mapper)
            .map_err(Into::into)
            .and_then(|()| self.write(&mut saved, &[]));
        saved.release();
        if let Some(copy) = saved.take_kept() {
            terminal::note(format_args!(
                "the earlier map is kept as {}",
                copy.display()
            ));
        }
        if is_home || self.home.is_none() {
            self.home = Some(saved);
        }
        files
    }

    /// The picture of the paths shows where the `drives` were recorded, and their loop closures.
    pub(super) fn write(
        &mut self,
        saved: &mut SavedMap,
        drives: &[&Drive],
    ) -> anyhow::Result<Vec<PathBuf>> {
        let Some(site) = &mut self.site else {
            return Ok(saved.save(&self.mapper)?);
        };
        let refined = Vec::from_iter(drives.iter().filter_map(|it| it.refined.as_ref()));
        let picture = refined::picture(site, &refined, &self.mapper)?;
        site.prune()?;
        self.retired
            .extend(site.retire_poses(|drive| drive.is_new()));
        let (files, mut retired) = (SiteFiles::of(site)?, self.retired.clone());
        Ok(saved.save_site(&self.mapper, &files, &mut retired, Some(&picture))?)
    }
}

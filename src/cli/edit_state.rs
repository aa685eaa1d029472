//! `occfuse edit` on a state, whose evidence and pose graph go along.

use std::path::Path;

use crate::grid::{CellRect, Pose};
use crate::map_files::{EditedMap, OpenedSite, Saved, SavedMap, SiteFiles};
use crate::mapping::{Mapper, Stamp};
use crate::slam::site::Site;

pub(super) struct EditedState {
    site: Site,
    output: SavedMap,
    has_heights: bool,
}

impl EditedState {
    /// `state` has been taken out of `map`. `trajectory` is the one beside it.
    pub fn open(
        mut state: Mapper,
        map: &mut EditedMap,
        trajectory: &[(Stamp, Pose)],
        prefix: &Path,
    ) -> anyhow::Result<Self> {
        let mut output = SavedMap::at(prefix);
        state.edits = Some(map.edits.clone());
        output.claim(&state)?;
        let OpenedSite {
            mut site, warning, ..
        } = OpenedSite::of(&map.path, &mut state)?;
        map.warnings.extend(warning);
        if !site.has_poses() {
            site.adopt_poses(trajectory);
        }
        Ok(Self {
            site,
            output,
            has_heights: state.has_heights(),
        })
    }

    pub fn change_frame(&mut self, frame: &Pose, map: &mut EditedMap) -> anyhow::Result<()> {
        self.site.change_frame(frame)?;
        self.show(map)
    }

    pub fn crop(&mut self, rect: CellRect, map: &mut EditedMap) -> anyhow::Result<()> {
        self.site.crop(rect)?;
        self.show(map)
    }

    /// Gives `map` the cells and the edits that the site has now.
    fn show(&mut self, map: &mut EditedMap) -> anyhow::Result<()> {
        let drawn = self.site.draw()?;
        map.unedited = (drawn.view().grid(&[]))
            .ok_or_else(|| anyhow::anyhow!("nothing is left of the map"))?;
        map.edits = drawn.edits.unwrap_or_default();
        map.warnings
            .extend(std::mem::take(&mut self.has_heights).then(|| {
                "the obstacles' heights are not kept, so when the map is resumed, a beam at any \
             height can clear them"
                    .to_owned()
            }));
        Ok(())
    }

    pub fn save(mut self) -> anyhow::Result<Saved> {
        let map = self.site.draw()?;
        let files = match self.site.has_keyframes() || self.site.has_poses() {
            true => {
                self.output
                    .save_site(&map, &SiteFiles::of(&self.site)?, &mut Vec::new(), None)?
            }
            false => self.output.save(&map)?,
        };
        Ok(Saved {
            files,
            kept: self.output.take_kept(),
            warnings: Vec::new(),
        })
    }
}

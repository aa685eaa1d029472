//! A place where one run saves its map, and keeps a copy of any other map before replacing it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::claim::Claim;
use super::fingerprint::Fingerprint;
use super::kept_copies::keep;
use super::names::{Names, PATH_PICTURE, TRAJECTORY};
use super::ownership::remove_together;
use super::replace::Turn;
use super::save::{StagedMap, description, write_image};
use super::site_files::{OpenedSite, SiteFiles, after_evidence};
use super::trajectory::tum_text;
use crate::files::{FileError, duplicate, write_atomically};
use crate::mapping::{Layer, Mapper};
use crate::slam::site::DrivePoses;

pub(crate) struct SavedMap {
    pub names: Names,
    /// What may be replaced without a copy: this run has written it, started from it or copied it.
    own: Vec<Fingerprint>,
    own_trajectory: Option<Fingerprint>,
    /// The state that the run goes on from, if it has a pose graph. It is not replaced without a copy
    /// unless that graph goes on too.
    state_with_graph: Option<Fingerprint>,
    /// Whether the trajectory here has poses that the next one will lack.
    has_older_poses: bool,
    kept: Option<PathBuf>,
    claim: Option<Claim>,
    /// Files of a replaced map that are to go once the new one is in place.
    stale: Vec<PathBuf>,
    /// A file that this run reads, with links resolved.
    input: Option<PathBuf>,
}

impl SavedMap {
    pub fn at(prefix: &Path) -> Self {
        Self {
            names: Names::new(prefix),
            own: Vec::new(),
            own_trajectory: None,
            state_with_graph: None,
            has_older_poses: false,
            kept: None,
            claim: None,
            stale: Vec::new(),
            input: None,
        }
    }

    /// Finds out now, and not after the work, whether a map like this one can be saved here. No
    /// other program can save here from then on, until this is dropped.
    pub fn claim(&mut self, map: &Mapper) -> Result<(), FileError> {
        self.names.check(map)?;
        self.lock()
    }

    /// Lets other programs save here again, until this is next claimed or saved to.
    pub fn release(&mut self) {
        self.claim = None;
    }

    fn lock(&mut self) -> Result<(), FileError> {
        if self.claim.is_none() {
            self.claim = Some(Claim::take(&self.names)?);
        }
        Ok(())
    }

    /// Keeps a file that this run reads, even if it was the replaced map's trajectory.
    pub fn spare(&mut self, input: &Path) {
        self.input = input.canonicalize().ok();
    }

    /// Tells it that the run goes on from `map`, which was read from the file `state`. If that is
    /// the one here, it needs no copy, and nor does its image unless somebody has edited it.
    pub fn continue_from(&mut self, state: &Path, map: &Mapper) -> Result<(), FileError> {
        if state.canonicalize().ok() != self.names.with(".occ").canonicalize().ok() {
            return Ok(());
        }
        match after_evidence(state).is_ok_and(|graph| graph.is_some()) {
            true => self.state_with_graph = Fingerprint::of_file(state)?,
            false => self.own.extend(Fingerprint::of_file(state)?),
        }
        self.own_trajectory = Fingerprint::of_file(&self.names.with(TRAJECTORY))?;
        self.own.extend(self.names.noted_images());
        if let Some(bounds) = map.bounds() {
            let mut image = Fingerprint::default();
            write_image(map.view(), bounds, &mut image).expect("a fingerprint takes any bytes");
            let yaml = description(map.view(), Layer::Map, bounds, &self.names);
            self.own.extend([image, Fingerprint::of(yaml.as_bytes())]);
        }
        Ok(())
    }

    /// Tells it, after [`continue_from`](Self::continue_from), that the site of that state goes on too.
    pub fn continue_site(&mut self, opened: &OpenedSite) {
        self.own
            .extend(self.state_with_graph.filter(|_| opened.warning.is_none()));
        self.has_older_poses = self.own_trajectory.is_some() && !opened.holds_trajectory;
    }

    /// Has the next save keep a copy of what is here, since the map is about to lose it.
    pub fn start_anew(&mut self) {
        self.own.clear();
    }

    /// Writes all of the map's files or none, and returns their paths.
    pub fn save(&mut self, map: &Mapper) -> Result<Vec<PathBuf>, FileError> {
        self.save_site(map, &SiteFiles::default(), &mut Vec::new(), None)
    }

    /// The same, with the graph, the trajectories and any picture of them. The poses that have been
    /// `retired` from the graph are written first, and leave that list.
    pub fn save_site(
        &mut self,
        map: &Mapper,
        site: &SiteFiles,
        retired: &mut Vec<DrivePoses>,
        picture: Option<&[u8]>,
    ) -> Result<Vec<PathBuf>, FileError> {
        self.lock()?;
        let (names, trajectory) = (self.names.clone(), site.trajectory.as_deref());
        let mut staged = StagedMap::new(map, &names)?;
        staged.state.write(|file| file.write_all(&site.graph))?;
        for (suffix, content) in [(TRAJECTORY, trajectory), (PATH_PICTURE, picture)] {
            content.map_or(Ok(()), |content| staged.add(suffix, content))?;
        }
        for drive in &site.others {
            staged.add(&drive.suffix(), tum_text(&drive.poses).as_bytes())?;
        }
        let archived = self.archive(retired, trajectory.is_some())?;
        let mut new = vec![Fingerprint::of(staged.layers[0].description.as_bytes())];
        new.extend(Fingerprint::of_file(staged.layers[0].image.preview()?)?);
        new.extend(Fingerprint::of_file(staged.state.preview()?)?);
        self.own.extend(&new);

        let turn = Turn::take(&names)?;
        let trajectory = trajectory.map(Fingerprint::of);
        self.keep_unless_own(trajectory)?;
        if !map.overrides.is_empty() {
            self.write_note(&self.own)?;
        }
        let files = [staged.commit(&turn)?, archived].concat();
        if map.overrides.is_empty() {
            // One that stays does no harm.
            let _ = fs::remove_file(self.names.note());
        }
        (self.own, self.own_trajectory) = (new, trajectory.or(self.own_trajectory));
        self.remove_stale(&files);
        Ok(files)
    }

    /// Puts older poses into files that are not written again.
    pub fn archive(
        &mut self,
        retired: &mut Vec<DrivePoses>,
        replaces_trajectory: bool,
    ) -> Result<Vec<PathBuf>, FileError> {
        let mut files = Vec::new();
        while let Some(drive) = retired.last() {
            files.push(drive.write(&self.names)?);
            retired.pop();
        }
        let trajectory = self.names.with(TRAJECTORY);
        let is_due = self.has_older_poses && replaces_trajectory && trajectory.is_file();
        if let Some((_, checksum)) = self
            .own_trajectory
            .filter(|_| is_due)
            .map(<(u64, u32)>::from)
        {
            let file = self
                .names
                .with(&format!(".drives-{checksum:08x}{TRAJECTORY}"));
            duplicate(&trajectory, &file)?;
            self.has_older_poses = false;
            files.push(file);
        }
        Ok(files)
    }

    /// Copies the map that is here unless all of it may be replaced, as it may afterwards.
    /// `trajectory` is the one that is about to be written, if any is.
    fn keep_unless_own(&mut self, trajectory: Option<Fingerprint>) -> Result<(), FileError> {
        let names = &self.names;
        let mut present = fingerprints(names, &[".occ"])?;
        let is_another_map = !present.iter().all(|state| self.own.contains(state));
        present.extend(fingerprints(names, &[".yaml", ".pgm"])?);
        if present.is_empty() {
            // Beside a map it is only that map's picture.
            present = fingerprints(names, &[".png"])?;
        }
        let replaceable = [None, self.own_trajectory, trajectory];
        let loses_trajectory = trajectory.is_some()
            && !replaceable.contains(&Fingerprint::of_file(&names.with(TRAJECTORY))?);
        if loses_trajectory || !present.iter().all(|file| self.own.contains(file)) {
            self.kept = Some(keep(names)?);
            self.own.extend(present);
        }
        if is_another_map {
            self.stale = names.trajectory_files();
        }
        Ok(())
    }

    fn remove_stale(&mut self, written: &[PathBuf]) {
        let mut stale = std::mem::take(&mut self.stale);
        stale.retain(|file| !written.contains(file) && file.canonicalize().ok() != self.input);
        remove_together(&stale);
    }

    /// Where the last copy went, if one has been made since this was last asked.
    pub fn take_kept(&mut self) -> Option<PathBuf> {
        self.kept.take()
    }

    fn write_note(&self, images: &[Fingerprint]) -> Result<(), FileError> {
        let text = serde_json::json!(images).to_string();
        if fs::read(self.names.note()).is_ok_and(|noted| noted == text.as_bytes()) {
            return Ok(());
        }
        write_atomically(&self.names.note(), text.as_bytes())
    }
}

impl Names {
    /// The hidden file that names the images which are ours although the state does not give them.
    fn note(&self) -> PathBuf {
        let path = self.with(".checksums");
        let mut name = std::ffi::OsString::from(".");
        name.push(path.file_name().unwrap_or_default());
        path.with_file_name(name)
    }

    pub(super) fn noted_images(&self) -> Vec<Fingerprint> {
        serde_json::from_slice(&fs::read(self.note()).unwrap_or_default()).unwrap_or_default()
    }
}

#[cfg(any(feature = "ros", test))]
impl SavedMap {
    /// Writes the state alone. The images stay as they are.
    pub fn save_state(&mut self, state: &[u8]) -> Result<(), FileError> {
        self.lock()?;
        let names = self.names.clone();
        let _turn = Turn::take(&names)?;
        self.keep_unless_own(None)?;
        let mut own = fingerprints(&self.names, &[".yaml", ".pgm"])?;
        if !own.is_empty() {
            self.write_note(&own)?;
        }
        write_atomically(&self.names.with(".occ"), state)?;
        own.push(Fingerprint::of(state));
        self.own = own;
        self.remove_stale(&[]);
        Ok(())
    }
}

fn fingerprints(names: &Names, endings: &[&str]) -> Result<Vec<Fingerprint>, FileError> {
    let each = |end: &&str| Fingerprint::of_file(&names.with(end)).transpose();
    endings.iter().filter_map(each).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Pose;
    use crate::map_files::{Nav2Map, load_state};
    use crate::mapping::Scan;
    use crate::settings::Settings;

    /// A round room.
    fn room(radius: f32) -> Mapper {
        let mut mapper = Mapper::new(Settings::default()).unwrap();
        let scan = Scan::new(0.0, 0.02, vec![radius; 315]).at(Pose::default());
        (0..3).for_each(|_| mapper.insert(&scan).unwrap());
        mapper
    }

    fn state_of(map: &Mapper) -> Vec<u8> {
        let mut state = Vec::new();
        map.write_state(&mut state).unwrap();
        state
    }

    struct Lab(tempfile::TempDir);

    impl Lab {
        fn new() -> Self {
            Self(tempfile::tempdir().unwrap())
        }

        fn path(&self, name: &str) -> PathBuf {
            self.0.path().join(name)
        }

        fn start(&self, resumes: bool) -> SavedMap {
            let mut saved = SavedMap::at(&self.path("lab"));
            if resumes {
                let map = load_state(&self.path("lab.occ"), &Settings::default()).unwrap();
                saved.continue_from(&self.path("lab.occ"), &map).unwrap();
            }
            saved
        }

        /// A run that saves once. Returns the copy that it made.
        fn run(&self, resumes: bool, radius: f32) -> Option<PathBuf> {
            let mut saved = self.start(resumes);
            saved.save(&room(radius)).unwrap();
            saved.take_kept()
        }

        fn contents(&self) -> Vec<Vec<u8>> {
            let files = fs::read_dir(self.0.path()).unwrap();
            files
                .map(|file| fs::read(file.unwrap().path()).unwrap())
                .collect()
        }
    }

    #[test]
    fn another_mappers_map_is_kept_so_that_it_loads() {
        for (image, named) in [
            ("lab.pgm", "lab.pgm"),
            ("lab.png", "/moved/lab.png"),
            ("floor.pgm", "floor.pgm"),
        ] {
            let lab = Lab::new();
            fs::write(lab.path(image), "P2 2 1 255 0 254").unwrap();
            let rest = "resolution: 1\norigin: [0, 0, 0]\nnegate: 0\nfree_thresh: 0.2\noccupied_thresh: 0.6";
            fs::write(
                lab.path("lab.yaml"),
                format!("# mine\nimage: '{named}'\n{rest}"),
            )
            .unwrap();
            let copy = lab.run(false, 1.0).unwrap();
            assert_eq!(copy, lab.path("lab.kept-1.yaml"));
            assert_eq!(
                Nav2Map::load(&copy, "").unwrap().known_area(),
                2.0,
                "{image}"
            );
        }
    }

    #[test]
    fn a_map_that_is_continued_or_made_again_needs_no_copy() {
        let lab = Lab::new();
        assert_eq!(
            [lab.run(false, 1.0), lab.run(false, 1.0), lab.run(true, 2.0)],
            [None, None, None]
        );
        // A run that is killed while its state is ahead of its images.
        lab.start(true).save_state(&state_of(&room(3.0))).unwrap();
        assert_eq!(lab.run(true, 4.0), None);
        assert_eq!(lab.contents().len(), 12);
    }

    #[test]
    fn an_edit_by_hand_is_kept_whether_or_not_a_run_is_under_way() {
        let lab = Lab::new();
        let edit = |name| {
            let edited = [fs::read(lab.path(name)).unwrap(), b"# edit".into()].concat();
            fs::write(lab.path(name), &edited).unwrap();
            edited
        };
        lab.run(false, 1.0);
        let edited = edit("lab.pgm");
        let mut saved = lab.start(true);
        saved.save(&room(2.0)).unwrap();
        assert_eq!(
            fs::read(saved.take_kept().unwrap().with_extension("pgm")).unwrap(),
            edited
        );
        edit("lab.yaml");
        saved.save(&room(2.0)).unwrap();
        assert!(
            fs::read(saved.take_kept().unwrap())
                .unwrap()
                .ends_with(b"# edit")
        );

        saved.start_anew();
        saved.save_state(b"empty").unwrap();
        assert_eq!(saved.take_kept(), Some(lab.path("lab.kept-3.yaml")));
        saved.save(&room(1.0)).unwrap();
        assert_eq!(saved.take_kept(), None);
    }

    #[test]
    fn a_trajectory_of_the_same_name_is_kept() {
        let lab = Lab::new();
        fs::write(lab.path("lab.tum"), "another system's").unwrap();
        let save = |saved: &mut SavedMap, stamp| {
            let site = SiteFiles {
                trajectory: Some(tum_text(&[(stamp, Pose::default())]).into()),
                ..SiteFiles::default()
            };
            saved
                .save_site(&room(1.0), &site, &mut Vec::new(), None)
                .unwrap();
            saved.take_kept()
        };
        let mut saved = lab.start(false);
        let copy = save(&mut saved, 1).unwrap();
        assert_eq!(fs::read(copy).unwrap(), b"another system's");
        assert_eq!(save(&mut saved, 2), None);
        drop(saved);
        assert_eq!(save(&mut lab.start(true), 3), None);
    }

    #[test]
    fn a_second_writer_is_refused_until_the_first_has_ended() {
        let lab = Lab::new();
        let mut first = lab.start(false);
        first.claim(&room(1.0)).unwrap();
        let refusals = [
            lab.start(false).claim(&room(1.0)).unwrap_err(),
            lab.start(false).save(&room(1.0)).unwrap_err(),
            crate::save_map(&room(1.0), &lab.path("./lab.yaml")).unwrap_err(),
        ];
        assert!(
            refusals
                .iter()
                .all(|it| it.problem.contains("another node"))
        );
        SavedMap::at(&lab.path("hall")).save(&room(1.0)).unwrap();
        drop(first);
        lab.run(false, 1.0);
        assert_eq!(lab.contents().len(), 24);
    }

    #[test]
    fn a_crash_loop_neither_fills_the_disk_nor_pushes_the_good_map_out() {
        let lab = Lab::new();
        fs::write(lab.path("lab.previous.occ"), "left by an earlier release").unwrap();
        let false_starts = |steps: std::ops::Range<u8>| {
            for step in steps {
                lab.run(false, 0.5 + 0.05 * f32::from(step));
            }
            lab.contents().len()
        };
        let files = false_starts(0..8);
        lab.run(false, 5.0);
        let good = ["lab.occ", "lab.pgm"].map(|name| fs::read(lab.path(name)).unwrap());
        assert_eq!(false_starts(8..20), files);
        assert!(good.iter().all(|file| lab.contents().contains(file)));
        assert!(
            lab.contents()
                .contains(&b"left by an earlier release".to_vec())
        );
    }
}

//! What a map of the SLAM has besides its evidence: the pose graph, and the trajectories.
//!
//! The graph follows the evidence in the state file, so the two are replaced in one step and no copy
//! parts them. Each has a checksum of its own.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::fingerprint::Fingerprint;
use super::names::{Names, TRAJECTORY};
use super::trajectory::tum_text;
use crate::files::{FileError, write_atomically};
use crate::grid::Pose;
use crate::mapping::Mapper;
use crate::recording::read_poses;
use crate::slam::site::{DrivePoses, GraphError, Site};

/// The graph is wrapped in a frame that Zstandard's readers pass over.
const SKIPPABLE_FRAME: [u8; 4] = 0x184D_2A50_u32.to_le_bytes();
/// The poses of a map without a graph are carried on if their file has at most this many bytes.
const ADOPTED_BYTES: u64 = 2_000_000;
/// The last row of a trajectory lies within this many bytes of its end.
const LAST_BYTES: u64 = 1024;

/// The site that was stored with a map.
pub(crate) struct OpenedSite {
    pub site: Site,
    /// Where the robot was when the map was saved.
    pub last_pose: Option<Pose>,
    /// Why the graph is of no use, if there is one.
    pub warning: Option<String>,
    /// Whether the site holds all poses of the trajectory beside the state.
    pub(super) holds_trajectory: bool,
}

/// What follows the evidence and its optional parts in a state file.
pub(super) fn after_evidence(state: &Path) -> io::Result<Option<impl Read + use<>>> {
    let mut input = BufReader::new(File::open(state)?);
    Mapper::skip_state(&mut input)?;
    Ok((!input.fill_buf()?.is_empty()).then_some(input))
}

impl OpenedSite {
    /// The site of a map that is new, or comes from a Nav2 map.
    pub fn without_file(map: &mut Mapper) -> Self {
        Self {
            site: Site::frozen(map.snapshot()),
            last_pose: None,
            warning: None,
            holds_trajectory: true,
        }
    }

    /// `map` has been read from `state`. Without a sound graph, it is a frozen site.
    pub fn of(state: &Path, map: &mut Mapper) -> Result<Self, FileError> {
        let rest = after_evidence(state).map_err(|error| FileError::reading(state, error))?;
        let read = |mut rest: _| {
            Read::read_exact(&mut rest, &mut [0; 8])?;
            Site::read_graph(rest, map)
        };
        let graph: Result<_, GraphError> = rest.map(read).transpose();
        let warning = graph.as_ref().err().map(|error| {
            format!(
                "the pose graph in {} {error}. The map itself is whole, but its drives can no \
                 longer move; to recover the graph, resume a backup or map the recordings again",
                state.display()
            )
        });
        let (mut site, written) =
            (graph.ok().flatten()).unwrap_or_else(|| (Site::frozen(map.snapshot()), None));

        let path = state.with_extension("tum");
        let present = Fingerprint::of_file(&path)?;
        let mut holds_trajectory = present.is_none() || present == written.map(Fingerprint::from);
        let is_short = fs::metadata(&path).is_ok_and(|it| it.len() <= ADOPTED_BYTES);
        if !holds_trajectory
            && is_short
            && !site.has_poses()
            && map.scans() > 0
            && let Ok(poses) = read_poses(&path)
        {
            site.adopt_poses(&poses);
            holds_trajectory = true;
        }
        Ok(Self {
            last_pose: site.last_pose().or_else(|| last_row(&path)),
            site,
            warning,
            holds_trajectory,
        })
    }
}

fn last_row(path: &Path) -> Option<Pose> {
    let (mut file, mut text) = (File::open(path).ok()?, String::new());
    let start = file.metadata().ok()?.len().saturating_sub(LAST_BYTES);
    file.seek(SeekFrom::Start(start)).ok()?;
    file.read_to_string(&mut text).ok()?;
    let fields = text.lines().next_back()?.split_whitespace();
    let numbers: Vec<f64> = fields.map(|it| it.parse().ok()).collect::<Option<_>>()?;
    let [_, x, y, z, qx, qy, qz, qw] = numbers.try_into().ok()?;
    Pose::new([x, y, z], [qx, qy, qz, qw])
}

/// A site as the contents of its files.
#[derive(Default)]
pub(crate) struct SiteFiles {
    /// What is to follow the evidence.
    pub graph: Vec<u8>,
    pub(super) trajectory: Option<Vec<u8>>,
    /// The drives whose stamps overlap those of that trajectory.
    pub(super) others: Vec<DrivePoses>,
}

impl SiteFiles {
    /// The site must have been pruned.
    pub fn of(site: &Site) -> io::Result<Self> {
        let (shared, others) = site.trajectories();
        let trajectory = (!shared.is_empty()).then(|| tum_text(&shared).into_bytes());
        let held = Fingerprint::of(trajectory.as_deref().unwrap_or_default());
        let mut graph = [SKIPPABLE_FRAME, [0; 4]].concat();
        site.write_graph(
            (!site.has_too_many_poses()).then_some(held.into()),
            &mut graph,
        )?;
        let length = u32::try_from(graph.len() - 8);
        let length = length.map_err(|_| io::Error::other("the pose graph exceeds 4 GB"))?;
        graph[4..8].copy_from_slice(&length.to_le_bytes());
        Ok(Self {
            graph,
            trajectory,
            others,
        })
    }
}

impl DrivePoses {
    /// The end of the name of the drive's own trajectory file.
    pub(super) fn suffix(&self) -> String {
        format!(
            ".drive-{}-{}{TRAJECTORY}",
            self.number,
            self.start / 1_000_000_000
        )
    }

    pub(super) fn write(&self, names: &Names) -> Result<PathBuf, FileError> {
        let path = names.with(&self.suffix());
        write_atomically(&path, tum_text(&self.poses).as_bytes()).map(|()| path)
    }
}

//! Joining any number of sites, each of which may meet any of the others or none.

use super::{Joined, Site};
use crate::mapping::MergeError;
use crate::slam::localiser::{Expectation, Unregistered};
use crate::slam::parameters::{BASIN, CONTINUATION, ROUGH_POSE};
use crate::slam::planar::{Pose2, seen_from_above};

/// A site, and the numbers of the given sites that it is made of. It has the frame of the first.
pub(crate) struct Group {
    pub site: Site,
    pub members: Vec<usize>,
    /// Its frame in that of the first group, if a user has said so.
    pub given: Option<Pose2>,
    /// Why it is no part of the first group.
    pub apart: Unregistered,
}

impl Group {
    pub fn new(site: Site, number: usize, given: Option<Pose2>) -> Self {
        Self {
            site,
            members: vec![number],
            given,
            apart: Unregistered::default(),
        }
    }

    /// Why it is no part of the first group, as a clause.
    pub fn why_apart(&self) -> &'static str {
        match (self.given, self.apart.is_ambiguous) {
            (Some(_), _) => "its scans contradict the pose that was given",
            (None, true) => "its scans fit in several places",
            (None, false) => "its scans do not fit well anywhere",
        }
    }

    /// What may be expected of its frame on another site.
    fn expectation(&self, on: &Site, is_first: bool) -> Expectation {
        let start = self.site.first_pose().as_ref().map(seen_from_above);
        let begins = self.site.drives().first().map_or(0, |it| it.start);
        let last = on
            .last_row()
            .filter(|(stamp, _)| stamp.abs_diff(begins) <= CONTINUATION);
        let resumed =
            (last.zip(start)).map(|((_, last), start)| seen_from_above(&last) * start.inverse());
        // Poses that do not begin at zero may come from a localiser that had the same map.
        let recorded = start.filter(|it| !BASIN.joins(it, &Pose2::identity()));
        Expectation {
            given: self
                .given
                .filter(|_| is_first)
                .map(|frame| (frame, ROUGH_POSE)),
            hints: resumed
                .into_iter()
                .chain(recorded.map(|_| Pose2::identity()))
                .collect(),
        }
    }
}

/// Joins the groups that meet, each to the earliest, and tells `note` of each join with the members
/// that have moved. The first of those that are left is the map. Unless `keeps_first`, that is the one
/// with most members.
pub(crate) fn gather(
    groups: &mut Vec<Group>,
    keeps_first: bool,
    mut note: impl FnMut(&[usize], &Joined),
) -> Result<(), MergeError> {
    // A pair is tried again only when one of the two has grown.
    let mut tried = Vec::new();
    let name = |group: &Group| (group.members[0], group.members.len());
    loop {
        let mut pairs = (0..groups.len()).flat_map(|a| (a + 1..groups.len()).map(move |b| [a, b]));
        let Some([a, b]) = pairs.find(|pair| !tried.contains(&pair.map(|it| name(&groups[it]))))
        else {
            let largest = (0..groups.len())
                .rev()
                .max_by_key(|it| groups[*it].members.len());
            match largest.filter(|it| *it > 0 && !keeps_first) {
                Some(largest) => groups[..=largest].rotate_right(1),
                None => return Ok(()),
            }
            continue;
        };
        let (before, after) = groups.split_at_mut(b);
        let (host, guest) = (&mut before[a], &mut after[0]);
        tried.push([name(host), name(guest)]);
        let expected = guest.expectation(&host.site, a == 0);
        match host.site.register(&mut guest.site, &expected)? {
            Ok(registration) => {
                let guest = groups.remove(b);
                note(
                    &guest.members,
                    &groups[a].site.join(guest.site, &registration)?,
                );
                groups[a].members.extend(guest.members);
            }
            Err(why) if a == 0 => guest.apart = why,
            Err(_) => {}
        }
    }
}

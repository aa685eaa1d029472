//! The tf tree: tf2's look-ups, with some tolerance for the trees that real robots publish.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::link::Link;
use crate::grid::Pose;
use crate::intake::frame_roles;
use crate::intake::{NoPose, frame_name};
use crate::mapping::Stamp;

/// The most pairs of frames in a tree, and the longest name in bytes.
const MOST_LINKS: usize = 10_000;
const LONGEST_NAME: usize = 1000;
/// The most frames that a message lists.
const LISTED: usize = 40;

/// A `TransformStamped`: where `child` is in `parent`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Transform {
    pub stamp: Stamp,
    pub parent: String,
    pub child: String,
    pub translation: [f64; 3],
    /// `[x, y, z, w]`.
    pub rotation: [f64; 4],
}

impl Transform {
    pub fn new(stamp: Stamp, parent: &str, child: &str, pose: &Pose) -> Self {
        Self {
            stamp,
            parent: parent.into(),
            child: child.into(),
            translation: pose.translation(),
            rotation: pose.quaternion(),
        }
    }
}

#[derive(Clone, Debug)]
struct Frame {
    name: String,
    /// One for each parent. A healthy frame has one at most.
    links: Vec<Link>,
}

/// Frames and the transforms between them.
///
/// The default tree keeps everything, and needs [`sort`](Self::sort) before its first look-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct TfTree {
    frames: Vec<Frame>,
    ids: BTreeMap<String, usize>,
    links: usize,
    /// The number of transforms taken.
    taken: u64,
    /// How far back a live tree remembers.
    keep: Option<Stamp>,
    /// The longest gap that is bridged, in nanoseconds. `None` is any.
    pub(super) max_gap: Option<u64>,
    /// The stamp of the newest scan so far. A static transform that changes counts after it.
    pub scans_until: Option<Stamp>,
}

impl TfTree {
    /// A tree for a running node, which remembers at least the last `seconds`.
    pub fn live(seconds: f64) -> Self {
        Self {
            keep: Some(crate::intake::nanoseconds(seconds)),
            ..Self::default()
        }
    }

    /// Adds a transform from `/tf` or `/tf_static`, or says why tf2 would refuse it too.
    pub fn insert(&mut self, transform: &Transform, is_static: bool) -> Result<(), String> {
        let (parent, child) = (frame_name(&transform.parent), frame_name(&transform.child));
        let refusal = |fault: &str| {
            format!("the transform from \"{parent:.100}\" to \"{child:.100}\" is ignored: {fault}")
        };
        let is_name = |name: &str| (1..=LONGEST_NAME).contains(&name.len());
        if !is_name(parent) || !is_name(child) || parent == child {
            return Err(refusal("it needs two different frame names"));
        }
        let pose = Pose::new(transform.translation, transform.rotation).ok_or_else(|| {
            refusal("a value is not finite, or its quaternion is not of unit length")
        })?;
        if self.links == MOST_LINKS && self.keep.is_some() {
            self.evict();
        }
        self.taken += 1;
        let (id, index) = self
            .link(parent, child)
            .ok_or_else(|| refusal(&format!("the tree already has {MOST_LINKS} links")))?;
        let links = &mut self.frames[id].links;
        links[index].seen.1 = self.taken;
        if let Some(scans_until) = self.scans_until.filter(|_| !is_static) {
            links[index].note_arrival(transform.stamp, scans_until);
        }
        match (is_static, self.keep) {
            (true, _) => {
                links[index].fix(pose, self.scans_until);
                // Of two static parents the later one counts, as in tf2.
                if links[index].samples.is_empty() {
                    links[..=index].rotate_right(1);
                }
            }
            (false, Some(keep)) => links[index].push_live(transform.stamp, pose, keep),
            (false, None) => links[index].push(transform.stamp, pose),
        }
        Ok(())
    }

    /// The child's id and the index of its link to the parent, both made if need be.
    fn link(&mut self, parent: &str, child: &str) -> Option<(usize, usize)> {
        if let (Some(&parent), Some(&child)) = (self.ids.get(parent), self.ids.get(child))
            && let Some(index) = (self.frames[child].links.iter()).position(|l| l.parent == parent)
        {
            return Some((child, index));
        }
        if self.links == MOST_LINKS {
            return None;
        }
        self.links += 1;
        let [parent, child] = [parent, child].map(|name| {
            *self.ids.entry(name.into()).or_insert_with(|| {
                self.frames.push(Frame {
                    name: name.into(),
                    links: Vec::new(),
                });
                self.frames.len() - 1
            })
        });
        self.frames[child].links.push(Link::to(parent, self.taken));
        Some((child, self.frames[child].links.len() - 1))
    }

    /// Forgets half of the links, so that ever new frame names cannot lock out real ones. Those that
    /// came first stay, as a robot's static ones do, and so do those published last.
    fn evict(&mut self) {
        let (mut began, mut last): (Vec<_>, Vec<_>) =
            self.links_mut().map(|link| link.seen).unzip();
        let early = *began.select_nth_unstable(MOST_LINKS / 4).1;
        let recent = *last.select_nth_unstable(MOST_LINKS * 3 / 4).1;
        let frames = std::mem::take(&mut self.frames);
        let names: Vec<_> = frames.iter().map(|frame| frame.name.clone()).collect();
        (self.ids, self.links) = (BTreeMap::new(), 0);
        for Frame { name, links } in frames {
            for mut link in links {
                if (link.seen.0 < early || link.seen.1 >= recent)
                    && let Some((id, index)) = self.link(&names[link.parent], &name)
                {
                    let place = &mut self.frames[id].links[index];
                    link.parent = place.parent;
                    *place = link;
                }
            }
        }
    }

    fn links_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.frames.iter_mut().flat_map(|frame| &mut frame.links)
    }

    /// Takes a link out of the tree, if it is there.
    pub fn remove_link(&mut self, parent: &str, child: &str) {
        if let (Some(&parent), Some(&child)) = (self.ids.get(parent), self.ids.get(child)) {
            let links = &mut self.frames[child].links;
            self.links -= links.extract_if(.., |link| link.parent == parent).count();
        }
    }

    /// Puts transforms that came in any order in order of time.
    pub fn sort(&mut self) {
        self.links_mut().for_each(Link::sort);
    }

    /// Forgets `/tf` and keeps `/tf_static`, as is due when the clock jumps back.
    pub fn clear_dynamic(&mut self) {
        self.links_mut()
            .for_each(|link| link.forget_from(Stamp::MIN));
        self.scans_until = None;
    }

    pub(in crate::intake) fn link_mut(&mut self, parent: &str, child: &str) -> Option<&mut Link> {
        let (parent, child) = (*self.ids.get(parent)?, *self.ids.get(child)?);
        let mut links = self.frames[child].links.iter_mut();
        links.find(|link| link.parent == parent)
    }

    /// The latest time up to which every link above a frame has come, which is what a stamp of 0
    /// means to tf2. `None` if none is on `/tf`.
    pub fn latest(&self, frame: &str) -> Option<Stamp> {
        let newest = |frame| {
            let links = self.links_of(frame);
            links.filter_map(|(_, link)| Some(link.span()?.1)).max()
        };
        self.lineage(frame).into_iter().filter_map(newest).min()
    }

    /// The nearest frame above `frame` that is named as odometry's are, if the robot moves in it.
    pub fn odometry_frame<'a>(&'a self, frame: &'a str) -> Option<&'a str> {
        let carries = |above: &&str| {
            let chain = self.chain(above, frame).unwrap_or_default();
            chain.iter().any(|(_, _, link)| !link.samples.is_empty())
        };
        let mut above = self.lineage(frame).into_iter();
        above.find(|above| frame_roles::is_odometry(above) && carries(above))
    }

    /// Whether a link above the frame has moved.
    pub fn moves(&self, frame: &str) -> bool {
        let has_moved = |frame| self.links_of(frame).any(|(_, link)| link.has_moved);
        self.lineage(frame).into_iter().any(has_moved)
    }

    /// Where `source` is in `target` at `stamp`.
    pub fn lookup(&self, target: &str, source: &str, stamp: Stamp) -> Result<Pose, NoPose> {
        let (target, source) = (frame_name(target), frame_name(source));
        if target == source {
            return Ok(Pose::default());
        }
        if let (Some(&target), Some(&source)) = (self.ids.get(target), self.ids.get(source)) {
            // With two parents there may be several ways. That which meets nearest to the target
            // takes a fixed mount as it is, and not through two moving links.
            let above_source = self.ancestors_at(source, stamp);
            for (frame, target_pose) in self.ancestors_at(target, stamp) {
                if let Some((_, source_pose)) = above_source.iter().find(|(id, _)| *id == frame) {
                    return Ok(target_pose.inverse() * *source_pose);
                }
            }
        }
        Err(self.diagnose(target, source, stamp))
    }

    /// The frame and all above it, each with the frame's pose in it. Preferred parents come first.
    fn ancestors_at(&self, frame: usize, stamp: Stamp) -> Vec<(usize, Pose)> {
        let mut found = Vec::new();
        let mut seen = FxHashSet::default();
        let mut open = vec![(frame, Pose::default())];
        while let Some((id, pose)) = open.pop() {
            if !seen.insert(id) {
                continue;
            }
            found.push((id, pose));
            let links = &self.frames[id].links;
            let mut ranked: Vec<_> = links.iter().collect();
            ranked.sort_by_key(|link| link.rank(stamp));
            let before = open.len();
            let step = |link: &&Link| Some((link.parent, link.at(stamp, self.max_gap)? * pose));
            open.extend(ranked.iter().rev().filter_map(step));
            if open.len() == before {
                open.extend(handover(links, stamp).map(|(parent, held)| (parent, held * pose)));
            }
        }
        found
    }

    /// The frame and all that are above it at any time, nearest first.
    pub fn lineage<'a>(&'a self, frame: &'a str) -> Vec<&'a str> {
        let mut names = vec![frame_name(frame)];
        let mut seen: FxHashSet<_> = names.iter().copied().collect();
        let mut next = 0;
        while let Some(name) = names.get(next) {
            let parents = self.links_of(name).map(|(parent, _)| parent);
            names.extend(parents.filter(|parent| seen.insert(parent)));
            next += 1;
        }
        names
    }

    /// The links that a look-up between two frames may use, as parent, child and link. `None` if
    /// the frames are not connected.
    pub fn chain<'a>(
        &'a self,
        a: &'a str,
        b: &'a str,
    ) -> Option<Vec<(&'a str, &'a str, &'a Link)>> {
        let (above_a, above_b) = (self.lineage(a), self.lineage(b));
        let meeting = *above_b.iter().find(|frame| above_a.contains(frame))?;
        let below = [above_b, above_a].into_iter().flat_map(|frames| {
            frames
                .into_iter()
                .take_while(move |frame| *frame != meeting)
        });
        Some(below.flat_map(|child| self.links_above(child)).collect())
    }

    /// The frame's parents, each with the link to it.
    pub fn links_of<'a>(
        &'a self,
        child: &str,
    ) -> impl Iterator<Item = (&'a str, &'a Link)> + use<'a> {
        let links = self.ids.get(child).map(|&id| &self.frames[id].links);
        let named = |link: &'a Link| (self.frames[link.parent].name.as_str(), link);
        links.into_iter().flatten().map(named)
    }

    /// All links as parent, child and link, in alphabetical order of the child.
    pub fn links(&self) -> impl Iterator<Item = (&str, &str, &Link)> {
        self.frames().flat_map(|child| self.links_above(child))
    }

    fn links_above<'a>(
        &'a self,
        child: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a str, &'a Link)> {
        self.links_of(child)
            .map(move |(parent, link)| (parent, child, link))
    }

    /// All frames, in alphabetical order.
    pub fn frames(&self) -> impl Iterator<Item = &str> {
        self.ids.keys().map(String::as_str)
    }

    pub fn link_count(&self) -> usize {
        self.links
    }

    pub fn has_frame(&self, frame: &str) -> bool {
        self.ids.contains_key(frame)
    }

    /// The topmost frame above `frame`.
    pub fn root<'a>(&'a self, frame: &'a str) -> &'a str {
        self.lineage(frame).pop().unwrap_or(frame)
    }

    fn diagnose(&self, target: &str, source: &str, stamp: Stamp) -> NoPose {
        let chain = self.chain(target, source).unwrap_or_default();
        let is_broken = |link: &Link| link.at(stamp, self.max_gap).is_none();
        if let Some((parent, child, link)) = chain.iter().find(|(_, _, link)| is_broken(link)) {
            return link.failure(format!("{parent} -> {child}"), stamp);
        }
        let mut frames: Vec<_> = self.frames().take(LISTED + 1).collect();
        if let Some(beyond) = frames.get_mut(LISTED) {
            *beyond = "...";
        }
        NoPose::Unconnected {
            target: target.into(),
            source: source.into(),
            frames: frames.join(", "),
            root: self.root(source).into(),
            has_target: self.has_frame(target),
        }
    }
}

/// Between the last sample under one parent and the first under the next, tf2 holds the older.
fn handover(links: &[Link], stamp: Stamp) -> Option<(usize, Pose)> {
    let starts_later = |link: &Link| link.span().is_some_and(|(first, _)| first > stamp);
    let (parent, (_, pose)) = links
        .iter()
        .filter_map(|link| Some((link.parent, *link.samples.back()?)))
        .filter(|(_, (last, _))| *last < stamp)
        .max_by_key(|(_, (last, _))| *last)?;
    links.iter().any(starts_later).then_some((parent, pose))
}

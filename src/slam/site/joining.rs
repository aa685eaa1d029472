//! Making one site of two, once it is known where they meet.

use super::{Edge, Site};
use crate::grid::Point;
use crate::mapping::{MergeError, Stamp};
use crate::slam::graph::Constraint;
use crate::slam::localiser::{Basis, Expectation, Registration, Tie};
use crate::slam::parameters::{BASIN, SECTION_ERROR};
use crate::slam::planar::{Pose2, Vec2};

/// Stamps from here on are dates. A clock that began at zero does not tell which drive is newer.
const FIRST_DATE: Stamp = 100_000_000 * 1_000_000_000;

/// How a site has been joined to another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Joined {
    /// Its own frame in the other's.
    pub frame: Pose2,
    pub basis: Basis,
    /// A place where the two contradict each other.
    pub doubled: Option<Point>,
}

impl Joined {
    pub fn warnings(&self) -> Vec<String> {
        let basis = match self.basis {
            Basis::Scans => None,
            Basis::ScansAgainstGiven => Some(
                "the scans contradict the pose that was given, but clearly fit at another place, \
                 so they are drawn there; check the map",
            ),
            Basis::GivenAlone => Some(
                "from the pose that was given, the scans do not touch the map, so nothing has checked \
                 that pose; add a drive that goes from one part to the other",
            ),
        };
        basis
            .map(String::from)
            .into_iter()
            .chain(self.doubling())
            .collect()
    }

    pub fn doubling(&self) -> Option<String> {
        self.doubled.map(|Point { x, y }| {
            format!(
                "the scans contradict the earlier map around x = {x:.1} m, y = {y:.1} m. Unless that \
                 place has changed, the map is bent or doubled there; drive through it once more"
            )
        })
    }
}

pub(super) fn point(at: Vec2) -> Point {
    Point::new(at.x, at.y)
}

impl Site {
    /// Takes in another site where it has been registered. Both may bend to meet, but the frame stays.
    /// One that has a frozen part is only turned and shifted, and then all is frozen.
    pub fn join(&mut self, other: Self, registration: &Registration) -> Result<Joined, MergeError> {
        self.take_in(other, registration, false)
    }

    /// `is_seen` says that this site's edits have been made with the other's scans in sight.
    fn take_in(
        &mut self,
        mut other: Self,
        registration: &Registration,
        is_seen: bool,
    ) -> Result<Joined, MergeError> {
        let mut frame = registration.ties[0].pose * registration.ties[0].own.inverse();
        let mut doubled = registration.doubled;
        if other.has_frozen_part() {
            frame = registration.rigid_frame();
            let (mut map, theirs) = (self.draw()?, other.draw()?);
            let lattice = self.settings().lattice();
            let moved = theirs.transformed(
                &crate::slam::lifted(&frame),
                lattice,
                &self.settings().map_frame,
            );
            map.merge_drives(&moved.map_err(MergeError::TooLarge)?)?;
            self.freeze(map);
        } else {
            let (before, lattice) = ([self.poses(), other.poses()], other.settings().lattice());
            let (theirs, last_own) = (other.edits.take(), self.last_number());
            for drive in &mut other.drives {
                drive.window = drive
                    .window
                    .map(|it| it.moved(&crate::slam::lifted(&frame)));
            }
            other.move_to(&Vec::from_iter(
                other.keyframes.iter().map(|it| frame * it.pose),
            ));
            other.edges.retain(|edge| edge.from.is_some());
            let first = self.keyframes.len();
            let mut ties: Vec<_> = registration
                .ties
                .iter()
                .map(|tie| self.constraint(tie, first))
                .collect();
            // A direction that the surfaces leave open stays as it was found.
            ties[0].information += BASIN.information();
            self.append(other);
            let places = self.places();
            doubled = doubled.or(self.optimise(ties, first));
            let metres = self.movement_since(&places[..first]).metres;
            for drive in &mut self.drives {
                drive.window = drive.window.map(|it| it.padded(metres));
            }
            let own = self.edits.take();
            self.edits = own.map(|it| self.carried(&it, self.settings().lattice(), 0, &before[0]));
            let theirs = theirs.map(|it| self.carried(&it, lattice, first, &before[1]));
            if !is_seen {
                self.join_edits(theirs, last_own)?;
            }
        }
        Ok(Joined {
            frame,
            basis: registration.basis,
            doubled: doubled.map(point),
        })
    }

    /// Takes in a drive whose frame is known to lie at `frame`, as that of a drive's next section is.
    /// It is one drive with any that have been added since the site was opened.
    pub fn continue_with(&mut self, mut other: Self, frame: &Pose2) -> Result<Joined, MergeError> {
        let expected = Expectation {
            given: Some((*frame, SECTION_ERROR)),
            hints: Vec::new(),
        };
        let found = self.register(&mut other, &expected)?.ok();
        let own = other
            .keyframes
            .first()
            .map(|it| it.pose)
            .unwrap_or_default();
        let as_given = || Registration::as_given(0, own, frame, SECTION_ERROR);
        let found = found.filter(|it| it.basis == Basis::Scans);
        let joined = self.take_in(other, &found.unwrap_or_else(as_given), true)?;
        self.unite_new_sections();
        Ok(joined)
    }

    /// Takes in a drive that was tracked on this site's map, at the poses that it has.
    pub fn extend(&mut self, mut other: Self) -> Result<(), MergeError> {
        let (mut map, newer) = (self.draw()?, other.draw()?);
        map.overlay_drive(&newer, self.drives.iter().any(|it| it.is_new))?;
        self.attach(other);
        self.set_drawn(map);
        Ok(())
    }

    /// The same for the graph alone.
    pub fn attach(&mut self, mut other: Self) {
        let first = self.keyframes.len();
        let ties: Vec<_> = other
            .edges
            .extract_if(.., |edge| edge.from.is_none())
            .collect();
        let edge = |edge: &Edge| Edge {
            from: self.holder(&other.keyframes[edge.to].pose),
            to: first + edge.to,
            ..*edge
        };
        let ties: Vec<_> = ties.iter().map(edge).collect();
        self.append(other);
        self.unite_new_sections();
        self.edges.extend(ties);
    }

    /// The keyframe to which a pose on the map is tied: the nearest, or none on frozen ground.
    fn holder(&self, pose: &Pose2) -> Option<usize> {
        let at = pose.translation.vector;
        let cell = self.settings().lattice().cell(point(at));
        let is_frozen = cell.is_some_and(|cell| self.frozen.view().class(cell) == 0);
        let distance =
            |index: &usize| (self.keyframes[*index].pose.translation.vector - at).norm_squared();
        (0..self.keyframes.len() * usize::from(!is_frozen))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    fn constraint(&self, tie: &Tie, first: usize) -> Constraint {
        let from = self.holder(&tie.pose);
        Constraint {
            from,
            to: first + tie.keyframe,
            measured: from.map_or(tie.pose, |from| {
                self.keyframes[from].pose.inv_mul(&tie.pose)
            }),
            information: tie.information,
            is_closure: false,
        }
    }

    pub(super) fn last_number(&self) -> u32 {
        self.drives.iter().map(|it| it.number).max().unwrap_or(0)
    }

    /// Adds another's drives, keyframes and edges as they are.
    fn append(&mut self, other: Self) {
        self.add_history(&other);
        let first = self.keyframes.len();
        let numbers = self.last_number();
        for mut drive in other.drives {
            drive.number = drive.number.saturating_add(numbers);
            drive.first_section = drive.first_section.saturating_add(numbers);
            for row in &mut drive.rows {
                row.keyframe = row.keyframe.map(|index| first + index);
            }
            let is_later = |it: &&super::Drive| drive.start >= FIRST_DATE && it.start > drive.start;
            let place = self.drives.len() - self.drives.iter().rev().take_while(is_later).count();
            self.drawn.take_if(|(_, drawn)| *drawn > place);
            self.drives.insert(place, drive);
        }
        for mut keyframe in other.keyframes {
            keyframe.drive = keyframe.drive.saturating_add(numbers);
            self.keyframes.push(keyframe);
        }
        self.edges.extend(other.edges.into_iter().map(|edge| Edge {
            from: edge.from.map(|from| first + from),
            to: first + edge.to,
            ..edge
        }));
        self.scans = self.scans.saturating_add(other.scans);
    }
}

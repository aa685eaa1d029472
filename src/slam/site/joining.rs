//! Making one site of two: finding where they meet, and optimising them together.

use std::fmt;

use super::parameters::{DOUBLED_LOOKS, LEAST_MOVE, LEVER, SECTION_ERROR};
use super::stored_scan::SurfelReader;
use super::{Edge, Site};
use crate::grid::{CellRect, Point};
use crate::mapping::{MergeError, Stamp};
use crate::slam::graph::{Constraint, PoseGraph, Problem};
use crate::slam::localiser::{
    Basis, Expectation, FixedMap, Registration, Stop, Tie, Tour, Unregistered,
};
use crate::slam::parameters::{BASIN, LOOK_KEYFRAMES, tolerance};
use crate::slam::planar::{Covariance, Pose2, Vec2, inverted, propagated, separation};
use crate::slam::scan::Surfel;

/// Stamps from here on are dates. A clock that began at zero does not tell which drive is newer.
const FIRST_DATE: Stamp = 100_000_000 * 1_000_000_000;

/// The farthest that a keyframe of the earlier drives has moved, and where that one is now.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Movement {
    pub metres: f64,
    pub at: Point,
}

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
                "the scans contradict the pose that was given, and surely fit at another place, where \
                 they are drawn; check the map",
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

impl fmt::Display for Movement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            metres,
            at: Point { x, y },
        } = *self;
        match metres {
            0.0 => write!(f, "the earlier drives have not moved"),
            _ => write!(
                f,
                "the earlier drives have moved by up to {metres:.2} m, at x = {x:.1} m, y = {y:.1} m, \
                 and the frame is the same"
            ),
        }
    }
}

fn point(at: Vec2) -> Point {
    Point::new(at.x, at.y)
}

impl Site {
    /// Finds where another site lies on this one. Neither is changed.
    pub fn register(
        &mut self,
        other: &mut Self,
        expected: &Expectation,
    ) -> Result<Result<Registration, Unregistered>, MergeError> {
        let tour = match other.has_frozen_part() {
            true => Tour::through(&other.surfaces()?.unwrap_or_default()),
            false => other.tour(),
        };
        let surfaces: FixedMap = self.surfaces()?.unwrap_or_default();
        Ok(surfaces.register(&tour, expected))
    }

    /// What its keyframes saw, a few at a time. The first is alone, as poses are given for it.
    fn tour(&self) -> Tour {
        let mut links = vec![None; self.keyframes.len()];
        for edge in self
            .edges
            .iter()
            .filter(|it| it.from.is_some_and(|from| from + 1 == it.to))
        {
            *links[edge.to].get_or_insert_default() += edge.information;
        }
        let (mut reader, mut stops) = (SurfelReader::new(self.settings()), Vec::new());
        let (mut views, mut drift) = (Vec::new(), Covariance::zeros());
        for (index, keyframe) in self.keyframes.iter().enumerate() {
            let back = keyframe
                .pose
                .inv_mul(&self.keyframes[index.saturating_sub(1)].pose);
            // Keyframes that follow each other without an edge are held together in other ways.
            drift = propagated(&drift, &back)
                + links[index].as_ref().map_or(Covariance::zeros(), inverted);
            if let Some(posed) = keyframe.posed_scans().next() {
                let mut surfels = reader.read(posed, &keyframe.pose);
                surfels.retain(|it| self.shows(&keyframe.pose, it));
                views.push((surfels, keyframe.pose));
                if stops.is_empty()
                    || views.len() == LOOK_KEYFRAMES
                    || index + 1 == self.keyframes.len()
                {
                    let (views, drift) = (std::mem::take(&mut views), std::mem::take(&mut drift));
                    stops.push(Stop {
                        keyframe: index,
                        views,
                        drift,
                    });
                }
            }
        }
        Tour::new(stops.into_iter())
    }

    /// Whether its map, if that is drawn, has an obstacle where a keyframe saw this. What it lacks, such
    /// as a person or the floor, says nothing of the place.
    fn shows(&self, keyframe: &Pose2, surfel: &Surfel) -> bool {
        let at = keyframe.translation.vector + keyframe.rotation * surfel.position.cast::<f64>();
        let cell = self.settings().lattice().cell(point(at));
        self.drawn
            .as_ref()
            .zip(cell)
            .is_none_or(|((map, _), cell)| {
                let mut around = [cell]
                    .into_iter()
                    .chain(CellRect::of(cell).padded(1).cells());
                around.any(|cell| map.view().class(cell) == 100)
            })
    }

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

    fn last_number(&self) -> u32 {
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

    /// Moves the keyframes to meet new ties, and keeps those ties that the others bear out. The
    /// keyframes before `first` move only if that shows on the map. Returns a place at which many
    /// ties in a row are not met, if there is one.
    fn optimise(&mut self, mut ties: Vec<Constraint>, first: usize) -> Option<Vec2> {
        let before = self.poses();
        let held = |edge: &Edge| Constraint {
            from: edge.from,
            to: edge.to,
            measured: edge.from.map_or(before[edge.to], |from| {
                before[from].inv_mul(&before[edge.to])
            }),
            information: edge.information,
            is_closure: false,
        };
        // What nothing holds stays where it is.
        let inertia = (0..before.len()).map(|to| Edge {
            from: None,
            to,
            information: tolerance(1e4, 1e3).information(),
        });
        let edges: Vec<_> = self
            .edges
            .iter()
            .copied()
            .chain(inertia)
            .map(|it| held(&it))
            .collect();
        let mut graph = PoseGraph {
            poses: before.clone(),
            ..PoseGraph::default()
        };
        let solve = |graph: &mut PoseGraph, ties: &[Constraint], first: usize| {
            let free = (first..graph.poses.len()).collect();
            Problem::new(free, [&edges, ties].concat(), Vec::new(), false).solve(graph, 0.1);
        };
        let gauge = usize::from(!self.has_frozen_part());
        // The ties may not give way at first, or those that are far from met would have no pull.
        solve(&mut graph, &ties, gauge);
        ties[1..].iter_mut().for_each(|tie| tie.is_closure = true);
        let shows = |(old, new): (&Pose2, &Pose2)| {
            let apart = separation(old, new);
            apart.metres + LEVER * apart.radians > LEAST_MOVE * self.settings().resolution
        };
        let moves = |graph: &PoseGraph| before[..first].iter().zip(&graph.poses).any(shows);
        if moves(&graph) {
            solve(&mut graph, &ties, gauge);
        }
        if !moves(&graph) {
            graph.poses[..first].copy_from_slice(&before[..first]);
            solve(&mut graph, &ties, first);
        }
        ties.sort_by_key(|tie| tie.to);
        let is_far = |tie: &Constraint| {
            let wanted = tie
                .from
                .map_or(tie.measured, |from| graph.poses[from] * tie.measured);
            tie.is_withdrawn(&graph.poses) && !BASIN.joins(&wanted, &graph.poses[tie.to])
        };
        let unmet = ties
            .split(|tie| !is_far(tie))
            .find(|run| run.len() >= DOUBLED_LOOKS);
        let doubled = unmet.map(|run| graph.poses[run[run.len() / 2].to].translation.vector);
        ties.retain(|tie| !tie.is_withdrawn(&graph.poses));
        self.edges.extend(ties.iter().map(|tie| Edge {
            from: tie.from,
            to: tie.to,
            information: tie.information,
        }));
        self.move_to(&graph.poses);
        doubled
    }

    /// Where the keyframes are now, for [`movement_since`](Self::movement_since).
    pub fn places(&self) -> Vec<Vec2> {
        self.keyframes
            .iter()
            .map(|it| it.pose.translation.vector)
            .collect()
    }

    /// How far the keyframes have moved from these places. None may have been pruned since.
    pub fn movement_since(&self, places: &[Vec2]) -> Movement {
        let each = self
            .places()
            .into_iter()
            .zip(places)
            .map(|(now, then)| Movement {
                metres: (now - then).norm(),
                at: point(now),
            });
        each.max_by(|a, b| a.metres.total_cmp(&b.metres))
            .unwrap_or_default()
    }
}

impl Registration {
    /// The tour's frame on the map that meets all ties best.
    pub fn rigid_frame(&self) -> Pose2 {
        // The unknown is the first look, near which turns have little lever.
        let first = self.ties[0];
        let seen_from_first = |tie: &Tie| {
            let to_first = tie.own.inv_mul(&first.own);
            let covariance = propagated(&inverted(&tie.information), &to_first.inverse());
            Constraint {
                from: None,
                to: 0,
                measured: tie.pose * to_first,
                information: inverted(&covariance),
                is_closure: false,
            }
        };
        let mut graph = PoseGraph {
            poses: vec![first.pose],
            ..PoseGraph::default()
        };
        let ties = self.ties.iter().map(seen_from_first).collect();
        Problem::new(vec![0], ties, Vec::new(), false).solve(&mut graph, 1e-3);
        graph.poses[0] * first.own.inverse()
    }
}

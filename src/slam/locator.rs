//! Localising without mapping: lidar odometry for each scan, and the localiser for each keyframe.
//!
//! A [`Locator`] answers at once. Its [`Job`]s go to a [`Finder`] on any thread, which may search the
//! whole map, and whose [`Finding`]s come back however late.

use std::sync::Arc;

use super::calibration::Calibration;
use super::diagnostics::{Diagnostic, map_warnings, mount_warnings};
use super::front_end::{Status, Tracked};
use super::graph::{Delivery, PoseGraph};
use super::input::{Input, moved};
use super::localiser::{
    Certainty, Disagreement, Fix, FixedMap, Guess, Localiser, Trust, Whereabouts,
};
use super::odometer::Odometer;
use super::parameters::{
    BASIN, CALIBRATION_KEYFRAMES, GROWTH, LOST_DEVIATION, PARKED_INTERVAL, RECENT_LOOKS, Tolerance,
};
use super::planar::{Covariance, Pose2, lifted, propagated, seen_from_above, separation};
use super::results::{OdometryCalibration, SensorCalibration};
use super::start::GivenPose;
use crate::grid::Pose;
use crate::settings::Settings;

pub(crate) enum Job {
    Keyframe(Box<Delivery>),
    /// Each of the others begins a new epoch. The view has changed so suddenly that the pose is to
    /// be checked, or so wholly that the robot has probably been carried.
    Check,
    Interrupt,
    StartAnew(Option<Guess>),
    Map(Arc<FixedMap>),
}

/// What the finder knows after some jobs.
pub(crate) struct Finding {
    epoch: u64,
    whereabouts: Whereabouts,
    calibration: Calibration,
    /// The first keyframe that was put at a place which is now known to be wrong.
    pub withdrawn: Option<usize>,
    /// Whether the scans have contradicted a given pose.
    pub has_contradicted: bool,
}

/// The robot at one scan.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    /// Its base in the map frame, and the covariance of that pose's x, y and yaw.
    pub pose: Pose,
    pub covariance: Covariance,
    /// Whether the pose can be relied on. If not, it is the best guess.
    pub is_sure: bool,
    /// Whether the scans have pinned it down, which they may not have done for a rough pose that was given.
    pub is_sharp: bool,
    /// Whether its scan was passed over, so that it rests on the odometry since the last.
    pub is_extrapolated: bool,
    /// Its base in the front end's frame.
    tracked: Pose2,
    /// The newest keyframe.
    pub keyframe: usize,
}

/// What is to be done at the next scan.
#[derive(Clone, Copy)]
enum Wish {
    Given(GivenPose),
    Remembered(Pose),
}

#[derive(Clone, Copy)]
struct Latest {
    /// The newest scan that was matched.
    tracked: Tracked,
    /// The base at the very newest, in the front end's frame and as the odometry gives it.
    base: Pose2,
    given_base: Pose,
    is_extrapolated: bool,
}

pub(crate) struct Locator {
    odometer: Odometer,
    jobs: Vec<Job>,
    /// Findings of earlier epochs are out of date.
    epoch: u64,
    pub whereabouts: Whereabouts,
    /// The fix in use. While the robot is lost, it stays as it was.
    fix: Option<Fix>,
    wish: Option<Wish>,
    latest: Option<Latest>,
}

impl Locator {
    pub fn new(settings: &Settings, is_log: bool) -> Self {
        let mut odometer = Odometer::new(settings);
        (odometer.is_log, odometer.front_end.watches_for_jolts) = (is_log, true);
        Self {
            odometer,
            jobs: Vec::new(),
            epoch: 0,
            whereabouts: Whereabouts::default(),
            fix: None,
            wish: None,
            latest: None,
        }
    }

    /// The robot is there at the next scan.
    pub fn obey(&mut self, given: GivenPose) {
        self.wish = Some(Wish::Given(given));
    }

    /// The robot may be there at the next scan, unless that scan has a given pose.
    pub fn remember(&mut self, pose: Pose) {
        self.wish.get_or_insert(Wish::Remembered(pose));
    }

    /// Forgets where the robot is, and searches the whole map, or another one.
    pub fn forget(&mut self, other_map: Option<Arc<FixedMap>>) {
        if other_map.is_some() {
            (self.fix, self.wish) = (None, None);
        }
        self.begin_epoch(
            other_map.map_or(Job::StartAnew(None), Job::Map),
            Certainty::Searching,
        );
    }

    pub fn reconfigure(&mut self, settings: &Settings) {
        self.odometer.settings = settings.clone();
    }

    /// Makes the next scan a keyframe.
    pub fn look_again(&mut self) {
        self.odometer.patience = Some(0.0);
    }

    fn begin_epoch(&mut self, job: Job, certainty: Certainty) {
        self.jobs.push(job);
        self.epoch += 1;
        self.whereabouts = Whereabouts {
            certainty,
            ..Whereabouts::default()
        };
        self.look_again();
    }

    /// Takes the next scan. True if tracking begins anew with it.
    pub fn push(&mut self, input: &Input) -> bool {
        let is_calm = self.wish.is_none()
            && self.odometer.patience != Some(0.0)
            && self.whereabouts.certainty.is_committed();
        if let Some(latest) = self.latest.as_mut().filter(|_| is_calm)
            && self.odometer.skip(input)
        {
            latest.base *=
                seen_from_above(&latest.given_base).inv_mul(&seen_from_above(&input.base));
            (latest.given_base, latest.is_extrapolated) = (input.base, true);
            return false;
        }
        if self.wish.is_some() {
            self.look_again();
        }
        let Some((tracked, delivery)) = self.odometer.track(input, true) else {
            return false;
        };
        let (base, is_first) = (self.odometer.base(&tracked), self.latest.is_none());
        let is_break = !is_first && self.odometer.is_break(&tracked, delivery.as_ref());
        if is_break {
            self.begin_epoch(Job::Interrupt, self.whereabouts.certainty.interrupted());
        } else if tracked.is_jolted && self.whereabouts.certainty.is_committed() {
            self.begin_epoch(Job::Check, self.whereabouts.certainty);
        }
        self.latest = Some(Latest {
            tracked,
            base,
            given_base: input.base,
            is_extrapolated: false,
        });
        match self.wish.take() {
            Some(Wish::Given(given)) => {
                let guess = given.guess(&base);
                self.begin_epoch(Job::StartAnew(Some(guess)), Certainty::Given);
                self.fix = Some(Fix::of(&guess, base));
            }
            Some(Wish::Remembered(pose)) => {
                let guess = Guess::hint(seen_from_above(&pose) * base.inverse(), Trust::Remembered);
                self.begin_epoch(Job::StartAnew(Some(guess)), Certainty::Searching);
            }
            None => {}
        }
        if let Some(delivery) = delivery {
            // A robot that is sure of its place takes one more look where it parks, and then none.
            let is_settled = delivery.keyframe.is_parked
                && self.whereabouts.certainty.is_committed()
                && self.whereabouts.looks > RECENT_LOOKS / 2;
            self.odometer.patience = (!is_settled).then_some(PARKED_INTERVAL);
            self.jobs.push(Job::Keyframe(delivery.into()));
        }
        is_first || is_break
    }

    /// What the finder is yet to be given.
    pub fn jobs(&mut self) -> Vec<Job> {
        std::mem::take(&mut self.jobs)
    }

    pub fn update(&mut self, finding: Finding) {
        self.odometer.front_end.calibrate(&finding.calibration);
        if finding.epoch != self.epoch || finding.whereabouts.looks == 0 {
            return;
        }
        self.whereabouts = finding.whereabouts;
        let Whereabouts { certainty, fix, .. } = self.whereabouts;
        if certainty.has_pose() {
            self.fix = fix;
        } else {
            self.odometer.patience.get_or_insert(PARKED_INTERVAL);
        }
    }

    /// Whether the newest scan fits the ones before it.
    pub fn has_view(&self) -> bool {
        self.latest
            .is_some_and(|it| it.tracked.status != Status::Unsure)
    }

    /// The robot at the newest scan. `None` until it has had a place on the map.
    pub fn newest(&self) -> Option<Located> {
        let (
            Latest {
                tracked,
                base,
                given_base,
                is_extrapolated,
            },
            fix,
        ) = (self.latest?, self.fix?);
        let (pose, covariance) = fix.place(&base);
        let covariance = covariance + propagated(&tracked.covariance, &base.inv_mul(&tracked.pose));
        let deviation = Tolerance::of(&covariance).metres;
        let is_committed = self.whereabouts.certainty.is_committed()
            && self.whereabouts.looks > 0
            && !self.whereabouts.is_contested;
        Some(Located {
            pose: moved(&given_base, &pose),
            covariance: propagated(&covariance, &Pose2::rotation(pose.rotation.angle())),
            is_extrapolated,
            tracked: base,
            keyframe: tracked.keyframe.unwrap_or(0),
            is_sure: is_committed && self.has_view() && deviation < LOST_DEVIATION,
            is_sharp: deviation < BASIN.metres / 4.0,
        })
    }

    /// The metres by which an earlier pose was off, by what is known now.
    pub fn error_of(&self, earlier: &Located) -> f64 {
        self.fix.map_or(0.0, |fix| {
            separation(
                &fix.place(&earlier.tracked).0,
                &seen_from_above(&earlier.pose),
            )
            .metres
        })
    }

    /// The base at the first scan since the last break in tracking.
    pub fn stretch_start(&self) -> Option<Pose> {
        Some(lifted(&self.fix?.place(&self.odometer.first_base).0))
    }

    /// For each candidate, the base at that scan and at the newest.
    pub fn candidates(&self) -> Vec<[Pose; 2]> {
        let base = self.latest.map(|it| it.base).unwrap_or_default();
        let poses =
            |frame: &Pose2| [self.odometer.first_base, base].map(|it| lifted(&(frame * it)));
        self.whereabouts.candidates.iter().map(poses).collect()
    }

    pub fn calibration(&self) -> (Vec<SensorCalibration>, OdometryCalibration) {
        (
            self.odometer.calibration(),
            self.odometer.odometry_calibration(),
        )
    }

    pub fn mount_warnings(&self) -> Vec<Diagnostic> {
        mount_warnings(&self.odometer.calibration())
    }

    /// What is wrong at present with how the scans fit the map.
    pub fn map_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        map_warnings(&self.whereabouts)
    }
}

/// The back end of a [`Locator`]. Its graph holds only the latest keyframes, without their points,
/// and serves to calibrate the robot.
pub(crate) struct Finder {
    graph: PoseGraph,
    localiser: Localiser,
    epoch: u64,
    /// How many keyframes the graph had when it was last optimised.
    optimised: usize,
}

impl Finder {
    pub fn new(map: Arc<FixedMap>) -> Self {
        Self {
            graph: PoseGraph::default(),
            localiser: Localiser::new(map, Vec::new()),
            epoch: 0,
            optimised: 0,
        }
    }

    /// Does some jobs, and searches only once, however many have piled up.
    pub fn work(&mut self, jobs: impl IntoIterator<Item = Job>) -> Finding {
        for job in jobs {
            self.epoch += u64::from(!matches!(job, Job::Keyframe(_)));
            match job {
                Job::Keyframe(delivery) => self.add(*delivery),
                Job::Check => self.localiser.check(),
                Job::Interrupt => self.localiser.interrupt(),
                Job::StartAnew(guess) => self.localiser.start_anew(Vec::from_iter(guess)),
                Job::Map(map) => self.localiser = Localiser::new(map, Vec::new()),
            }
        }
        self.localiser.judge();
        Finding {
            epoch: self.epoch,
            whereabouts: self.localiser.whereabouts(),
            calibration: self.graph.calibration.clone(),
            withdrawn: self.localiser.take_withdrawal(),
            has_contradicted: self.localiser.take_contradiction(),
        }
    }

    fn add(&mut self, mut delivery: Delivery) {
        let surfels = std::mem::take(&mut delivery.keyframe.scan).surfels;
        let number = delivery.keyframe.id.index;
        self.graph.receive(delivery);
        self.localiser.add(&self.graph, surfels, number);
        if self.graph.keyframes.len() == CALIBRATION_KEYFRAMES {
            self.graph.forget(CALIBRATION_KEYFRAMES / 2);
            self.optimised = CALIBRATION_KEYFRAMES / 2;
        } else if self.graph.keyframes.len() as f64 >= GROWTH * self.optimised as f64 {
            self.graph.optimise();
            self.optimised = self.graph.keyframes.len();
        }
    }

    /// Where the world has stopped matching the map.
    pub fn disagreements(&self) -> Vec<Disagreement> {
        self.localiser.disagreements()
    }
}

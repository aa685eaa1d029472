//! Tries the cures of a warning on the recording, and advises only those that give a better map.

use super::Scans;
use crate::intake::agreement::{Agreement, DOUBTFUL, Returns};
use crate::intake::{Cure, Shell, Warning, capitalised, seconds};
use crate::mapping::{Mapper, Stamp};
use crate::settings::Settings;

/// Scan matching is slow, so in a recording of over twice as many scans it is tried on this many.
const PART: f64 = 1000.0;
/// A better map has this much more agreement, and lacks this share less of it.
const GAIN: (f64, f64) = (0.01, 0.2);
/// A map has other scans than another if their numbers differ by this share.
const OTHER_SCANS: f64 = 0.05;

/// A floor at another height is better if it frees this share more, or if it costs less than that
/// and shows the second share more obstacles.
const FLOOR_GAIN: (f64, f64) = (0.02, 0.05);

/// The seconds after the first scan at which a part starts and ends. `None` is all.
type Part = Option<(f64, f64)>;

/// A setting and its value.
type Change = (&'static str, String);

/// What a recording gives under some settings.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    scans: f64,
    agreement: f64,
    /// The share of the returns that end at an obstacle.
    drawn: f64,
    is_ruined: bool,
}

/// What comes of the flags that are to give a recording its first map.
pub(crate) enum Prospect {
    NoMap,
    /// The map is sound, and has this agreement.
    Sound(f64),
    /// The map is wrong, and scan matching brings this gain.
    NeedsRefining(String),
    /// The map is wrong, and has this agreement.
    Wrong(f64),
}

impl Outcome {
    pub fn new(scans: u64, agreement: Option<Agreement>) -> Self {
        Self {
            scans: scans as f64,
            agreement: agreement.map_or(0.0, |it| it.share),
            drawn: agreement.map_or(0.0, |it| it.drawn()),
            is_ruined: agreement.is_some_and(|it| it.is_ruined),
        }
    }

    /// How this map is better than `before`, if it is.
    fn gain_over(&self, before: &Self) -> Option<String> {
        let rises = |old: f64, new: f64| new - old >= GAIN.0.max(GAIN.1 * (1.0 - old));
        let (old, new) = (before.agreement, self.agreement);
        let is_no_worse = new >= DOUBTFUL.min(old - GAIN.0);
        if self.scans < (1.0 - OTHER_SCANS) * before.scans || !is_no_worse {
            None
        } else if rises(before.drawn, self.drawn) && self.drawn - before.drawn > 2.0 * (new - old) {
            let [old, new] = [before.drawn, self.drawn].map(|share| 100.0 * share);
            Some(format!(
                "{new:.0}% of the returns were drawn, up from {old:.0}%"
            ))
        } else if rises(old, new) {
            Some(format!("agreement rose from {old:.2} to {new:.2}"))
        } else {
            (self.scans > (1.0 + OTHER_SCANS) * before.scans)
                .then(|| format!("{} more scans were mapped", self.scans - before.scans))
        }
    }
}

/// A map's numbers of free and of occupied cells. They tell of its floor, which agreement does not:
/// that judges a cloud by its walls.
#[derive(Clone, Copy, Default)]
struct Areas {
    free: f64,
    occupied: f64,
}

impl Areas {
    fn of(mapper: &Mapper) -> Self {
        let mut areas = Self::default();
        if let Some(bounds) = mapper.bounds() {
            mapper.view().for_each(bounds, |_, reading| {
                let class = mapper.settings().classify(reading);
                areas.free += f64::from(class == 0);
                areas.occupied += f64::from(class == 100);
            });
        }
        areas
    }

    /// How this map's floor is better than that of `before`, if it is.
    fn gain_over(&self, before: &Self) -> Option<String> {
        let (freed, shown) = (self.free - before.free, self.occupied - before.occupied);
        if freed > FLOOR_GAIN.0 * before.free {
            Some(format!("{freed} more cells were free"))
        } else {
            (-freed < FLOOR_GAIN.0 * before.free && shown > FLOOR_GAIN.1 * before.occupied)
                .then(|| format!("{shown} more cells of obstacles were drawn"))
        }
    }
}

/// Maps a recording again, once for each cure and part.
pub(crate) struct Trials<'a> {
    scans: &'a Scans,
    /// Their `max_memory` bounds each map.
    limits: &'a Settings,
    known: Vec<(Option<Change>, Part, Outcome)>,
}

impl<'a> Trials<'a> {
    /// `own` is the outcome of the map of `scans`, if that has been made and holds nothing else.
    pub fn new(scans: &'a Scans, limits: &'a Settings, own: Option<Outcome>) -> Self {
        Self {
            scans,
            limits,
            known: Vec::from_iter(own.map(|outcome| (None, None, outcome))),
        }
    }

    /// The advice that is to follow the warning's finding.
    pub fn advice(&mut self, warning: &Warning) -> String {
        let gains: Vec<_> = (warning.cures.iter())
            .filter_map(|cure| Some((cure, self.gain(cure, warning.stamp)?)))
            .collect();
        if let Some((_, gain)) = gains.first() {
            let cures = Warning::alternatives(gains.iter().map(|(cure, _)| *cure));
            return format!("{cures}. In a trial, {gain}");
        }
        let tried: Vec<_> = warning.cures.iter().map(Cure::description).collect();
        let verdict = format!("{} made no better map in a trial", tried.join(" or "));
        match warning.otherwise.as_str() {
            "" => capitalised(&verdict),
            otherwise => format!("{}; {otherwise}", capitalised(&verdict)),
        }
    }

    /// Maps the scans as they are, and with scan matching if that map is wrong.
    pub fn prospect(&mut self) -> Prospect {
        let settings = &self.scans.settings;
        let middle = self.extent().map(|((first, last), _)| first.midpoint(last));
        let part = middle.filter(|_| settings.refine);
        let outcome = self.outcome(None, part.and_then(|stamp| self.part_around(stamp)));
        if outcome.scans == 0.0 {
            return Prospect::NoMap;
        } else if !outcome.is_ruined {
            return Prospect::Sound(outcome.agreement);
        }
        let may_refine = !settings.refine && settings.follow.is_empty();
        let refine = may_refine.then(|| Cure::refine(settings, Shell::Command));
        let gain = refine.and_then(|cure| self.gain(&cure, middle));
        gain.map_or(Prospect::Wrong(outcome.agreement), Prospect::NeedsRefining)
    }

    fn gain(&mut self, cure: &Cure, stamp: Option<Stamp>) -> Option<String> {
        if cure.setting == "base_height" {
            let areas = |cure| Some(Areas::of(&self.map(cure, None)?.0));
            return areas(Some(cure))?.gain_over(&areas(None)?);
        }
        let part = stamp.filter(|_| cure.setting == "refine");
        if let part @ Some(_) = part.and_then(|stamp| self.part_around(stamp)) {
            let before = self.outcome(None, part);
            let gain = self.gain_by(cure, part, &before);
            // Slow drift shows only in the whole.
            let shows_fault = before.agreement < DOUBTFUL;
            if gain.is_some() || shows_fault || self.outcome(None, None).agreement >= DOUBTFUL {
                return gain.map(|gain| format!("{gain} on a part of the recording"));
            }
        }
        let before = self.outcome(None, None);
        self.gain_by(cure, None, &before)
    }

    /// Scan matching raises the agreement even of nonsense, so it must end in a map that is not wrong.
    fn gain_by(&mut self, cure: &Cure, part: Part, before: &Outcome) -> Option<String> {
        let after = self.outcome(Some(cure), part);
        after
            .gain_over(before)
            .filter(|_| cure.setting != "refine" || !after.is_ruined)
    }

    /// The first and the last stamp of the scans, and their number.
    fn extent(&self) -> Option<((Stamp, Stamp), u64)> {
        let lidars = self.scans.contents.used_lidars(&self.scans.settings);
        let spans = lidars.iter().map(|lidar| lidar.span);
        let span = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        Some((span, lidars.iter().map(|lidar| lidar.count).sum()))
    }

    /// About [`PART`] scans. A part that the user has chosen is not cut further.
    fn part_around(&self, stamp: Stamp) -> Part {
        let (options, ((first, last), count)) = (&self.scans.options, self.extent()?);
        let whole = seconds(last.saturating_sub(first));
        let length = whole * PART / count as f64;
        let is_chosen = options.start.or(options.end).is_some();
        (length < whole / 2.0 && whole < 1e9 && !is_chosen).then(|| {
            let middle = seconds(stamp.saturating_sub(first));
            let start = (middle - length / 2.0).clamp(0.0, whole - length);
            (start, start + length)
        })
    }

    /// A cure that fails has mapped no scan.
    fn outcome(&mut self, cure: Option<&Cure>, part: Part) -> Outcome {
        let key = cure.map(|cure| (cure.setting, cure.value.clone()));
        if let Some((.., known)) = (self.known.iter()).find(|it| it.0 == key && it.1 == part) {
            return *known;
        }
        let judge = |(mapper, returns): (Mapper, Returns)| {
            Outcome::new(mapper.scans(), returns.agreement(mapper.view()))
        };
        let outcome = self.map(cure, part).map(judge).unwrap_or_default();
        self.known.push((key, part, outcome));
        outcome
    }

    fn map(&self, cure: Option<&Cure>, part: Part) -> Option<(Mapper, Returns)> {
        let (mut settings, mut options) = (self.scans.settings.clone(), self.scans.options.clone());
        settings.max_memory = self.limits.max_memory;
        if let Some(cure) = cure {
            if self.scans.extends_a_map && Settings::FIXED.contains(&cure.setting) {
                return None;
            }
            settings = cure.applied_to(settings)?;
        }
        if let Some((start, end)) = part {
            (options.start, options.end) = (Some(start), Some(end));
        }
        let mut mapper = Mapper::new(settings.clone()).ok()?;
        let mut returns = Returns::default();
        for posed in self.scans.recording.scans(&settings, &options).ok()? {
            let posed = posed.ok()?;
            if mapper.insert(&posed).is_ok() {
                returns.add(&posed, &settings);
            }
        }
        Some((mapper, returns))
    }
}

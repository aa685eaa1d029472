//! Watching a committed hypothesis, and overthrowing it when another place is clearly better.

use super::contest::{key, prune, rank, rank_places, spans};
use super::evidence::{Evidence, Misfits, Unmapped};
use super::hypothesis::Hypothesis;
use super::{Certainty, Localiser};
use crate::slam::parameters::{
    EXACT_MISFIT, LOOK_ALIKE_MISFIT, LOOKS_KEPT, MOST_CHALLENGERS, ONE_CHANGE, POOR_MISFIT,
    RECENT_LOOKS, SURE_LEAD, TRACKING_WINDOW,
};

/// What is remembered of how the committed hypothesis has fared.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    /// Running means of its misfit, and of the patches in each look that contradict lasting obstacles.
    pub misfit: f32,
    wall_misfit: f32,
    /// For how many looks the walls have fitted a rival better.
    pub contested: usize,
    /// Whether the view has just changed suddenly.
    pub is_jolted: bool,
}

/// What the latest looks show of the committed hypothesis.
struct Symptoms {
    is_contradicted: bool,
    /// Whether the newest fits much worse than those before: as a whole, and at the walls.
    has_worsened: bool,
    have_walls_moved: bool,
    /// Whether they fit no better than a place that looks alike would: as a whole, and in some direction.
    fits_poorly: bool,
    is_in_doubt: bool,
}

/// How the best rival stands against the committed hypothesis.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Behind,
    /// It is worth another look soon.
    Ahead,
    /// The walls speak for it, so the pose is no longer sure.
    Contesting,
    Winning,
}

/// A rival and the committed hypothesis over one span of looks.
struct Duel<'a> {
    evidence: &'a Evidence,
    rival: &'a Hypothesis,
    own: Misfits,
    held: &'a Misfits,
    is_near: bool,
    /// Whether it also leads the other rivals.
    is_unique: bool,
}

impl Duel<'_> {
    /// `needed` is the lead on the walls with which a rival far away wins.
    fn standing(&self, needed: f32) -> Standing {
        let lead = self.own.lead_over(self.held, 0.0);
        let on_walls = self.own.lasting_lead_over(self.held);
        let cautious = self.evidence.cautious_lead(&self.own, self.held);
        let is_exact = self.evidence.mean_misfit(self.rival) < EXACT_MISFIT;
        let fits_well = is_exact || Localiser::is_convincing(self.rival, self.evidence);
        // The rival is the best of many, and a few cars may well stand today as they once stood there.
        let on_furniture = if is_exact && self.evidence.looks >= RECENT_LOOKS / 2 {
            lead
        } else {
            cautious
        };
        let has_won = match self.is_near {
            true => on_walls > SURE_LEAD / 2.0 || cautious > 0.75 * SURE_LEAD,
            false => {
                fits_well && (on_walls > needed || (self.is_unique && on_furniture > SURE_LEAD))
            }
        };
        if has_won {
            Standing::Winning
        } else if fits_well && on_walls > SURE_LEAD / 2.0 {
            Standing::Contesting
        } else if fits_well
            && self.is_unique
            && lead > SURE_LEAD / 2.0
            && self.evidence.looks >= RECENT_LOOKS
        {
            Standing::Ahead
        } else {
            Standing::Behind
        }
    }
}

impl Localiser {
    fn examine(&mut self) -> Symptoms {
        let (incumbent, watch, looks) = (&self.hypotheses[0], &mut self.watch, self.looks.len());
        let [newest, recent] = [1, RECENT_LOOKS].map(|count| Evidence::of(&self.looks, count));
        let misfit = recent.mean_misfit(incumbent);
        let walls = newest.misfits(incumbent, Unmapped::Harmless).of_lasting();
        let contradiction = newest
            .contradiction(incumbent)
            .max(recent.contradiction(incumbent));
        let symptoms = Symptoms {
            is_contradicted: contradiction > SURE_LEAD / 2.0,
            has_worsened: newest.mean_misfit(incumbent) > misfit + EXACT_MISFIT,
            have_walls_moved: walls > 2.0 * watch.wall_misfit + ONE_CHANGE,
            fits_poorly: misfit > LOOK_ALIKE_MISFIT,
            is_in_doubt: recent.worst_direction(incumbent, Unmapped::Harmless) > LOOK_ALIKE_MISFIT,
        };
        watch.misfit += (misfit - watch.misfit) / looks.min(2 * RECENT_LOOKS) as f32;
        watch.wall_misfit += (walls - watch.wall_misfit) / looks.min(RECENT_LOOKS) as f32;
        symptoms
    }

    /// Tries rivals over ever longer spans of the latest looks, and keeps fewer of them for each. Gives
    /// the best standing that any reaches, and that rival if it wins.
    fn challenge(
        &self,
        mut rivals: Vec<Hypothesis>,
        needed: f32,
    ) -> (Standing, Option<Hypothesis>) {
        let (incumbent, mut standing) = (&self.hypotheses[0], Standing::Behind);
        rivals.retain(|it| key(it) != key(incumbent));
        for span in spans(self.looks.len()) {
            if rivals.is_empty() {
                break;
            }
            rivals
                .iter_mut()
                .for_each(|it| it.retrace(&self.map, &self.looks, span));
            let evidence = Evidence::of(&self.looks, span);
            let (deficits, held) = (
                rank_places(&mut rivals, &evidence),
                evidence.misfits(incumbent, Unmapped::Harmless),
            );
            let rival = &rivals[0];
            let is_beaten = |(other, deficit): (&Hypothesis, &f32)| {
                *deficit > SURE_LEAD / 2.0 || other.is_variant_of(rival)
            };
            let duel = Duel {
                evidence: &evidence,
                rival,
                own: evidence.misfits(rival, Unmapped::Doubtful),
                held: &held,
                is_near: rival.is_near(incumbent),
                is_unique: rivals.iter().zip(&deficits).all(is_beaten),
            };
            standing = standing.max(duel.standing(needed));
            if standing == Standing::Winning {
                return (standing, Some(rivals.swap_remove(0)));
            }
            rivals.retain(|it| {
                held.lead_over(&evidence.misfits(it, Unmapped::Doubtful), 0.0) < SURE_LEAD
            });
            rivals.truncate((MOST_CHALLENGERS / span / 2).max(3));
        }
        (standing, None)
    }

    /// Gives up the committed hypothesis if the scans contradict it, or if a rival clearly beats it.
    pub(super) fn defend(&mut self) {
        if self.hypotheses.len() > 1 {
            // The places within a given pose's covariance compete until one is left.
            self.deficits = rank(&mut self.hypotheses, &Evidence::of(&self.looks, LOOKS_KEPT));
            prune(&mut self.hypotheses, &mut self.deficits, SURE_LEAD);
            self.hypotheses
                .truncate((2 * MOST_CHALLENGERS / self.looks.len() - 1).max(1));
        }
        let (
            symptoms,
            Watch {
                contested,
                is_jolted,
                ..
            },
        ) = (self.examine(), self.watch);
        let pose = self.hypotheses[0].newest.pose;
        let mut outcome = (Standing::Behind, None);
        if symptoms.fits_poorly && (self.since_search + 1).is_multiple_of(RECENT_LOOKS) {
            outcome = self.challenge(self.around(&pose), SURE_LEAD);
        }
        let is_alarmed = symptoms.is_contradicted
            || symptoms.has_worsened
            || symptoms.have_walls_moved
            || contested > 0;
        let is_due = self.since_search
            >= if symptoms.is_in_doubt {
                self.search_interval
            } else {
                LOOKS_KEPT
            };
        if outcome.1.is_none() && (is_alarmed || is_due) {
            self.note_search();
            // After a jolt, or after a long contest, a carry is as likely as not, and a small lead decides.
            let is_suspect =
                (is_jolted && symptoms.have_walls_moved) || contested > RECENT_LOOKS / 2;
            outcome = self.challenge(
                self.search(None, MOST_CHALLENGERS),
                if is_suspect {
                    SURE_LEAD / 4.0
                } else {
                    SURE_LEAD
                },
            );
            if outcome.0 < Standing::Contesting {
                let near = self.challenge(
                    self.search(Some((pose, TRACKING_WINDOW.times(0.7))), 4),
                    SURE_LEAD,
                );
                outcome = (outcome.0.max(near.0), near.1);
            }
        }
        let (standing, usurper) = outcome;
        self.watch.contested = if standing == Standing::Contesting {
            contested + 1
        } else {
            0
        };
        self.watch.is_jolted = false;
        if standing == Standing::Ahead {
            self.since_search = LOOKS_KEPT - RECENT_LOOKS;
        }
        if usurper.is_some() || symptoms.is_contradicted {
            self.overthrow(usurper, is_jolted);
        }
    }

    /// The first look from which on the committed hypothesis does worse than its successor, or than
    /// any right place would. Where both fit alike, the successor is taken to be right.
    fn first_wrong_look(&self, successor: Option<&Hypothesis>) -> usize {
        let misfit = |it: &Hypothesis, look: usize, unmapped| {
            let fits = &it.sightings[look].fits;
            fits.iter().map(|fit| fit.fine(unmapped)).sum::<f32>() / fits.len().max(1) as f32
        };
        let (mut sum, mut most, mut first) = (0.0, f32::MIN, 0);
        for look in (0..self.looks.len()).rev() {
            let other = successor.map_or(POOR_MISFIT, |it| misfit(it, look, Unmapped::Doubtful));
            sum +=
                misfit(&self.hypotheses[0], look, Unmapped::Harmless) - other + EXACT_MISFIT / 20.0;
            if sum > most {
                (most, first) = (sum, look);
            }
        }
        first
    }

    /// Withdraws the looks that were put at a wrong place, and goes on searching with those alone.
    fn overthrow(&mut self, mut usurper: Option<Hypothesis>, is_sudden: bool) {
        let (was_given, looks) = (self.hypotheses[0].is_given, self.looks.len());
        usurper
            .iter_mut()
            .for_each(|it| it.retrace(&self.map, &self.looks, looks));
        if let Some(mut successor) = usurper.take_if(|it| it.is_near(&self.hypotheses[0])) {
            // It is the same place, only a little better.
            successor.is_given = was_given;
            self.hypotheses = vec![successor];
            return;
        }
        let first = if is_sudden {
            looks - 1
        } else {
            self.first_wrong_look(usurper.as_ref())
        };
        if let Some(last_right) = first.checked_sub(1) {
            self.first_keyframe = self.looks[last_right].keyframe + 1;
        }
        self.withdrawn = Some(self.first_keyframe);
        self.certainty = if was_given && first == 0 {
            Certainty::Contradicted
        } else {
            Certainty::Carried
        };
        self.has_contradicted |= self.certainty == Certainty::Contradicted;
        self.hypotheses = Vec::from_iter(usurper);
        self.keep_latest(looks - first);
        self.search_interval = 0;
    }
}

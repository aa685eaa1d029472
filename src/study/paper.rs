//! The paper's main comparisons: one robot, three robots, and the confound of unmatched masses.

use super::Plan;
use super::comparison::{self, Comparison, Measure, magnitude, yes_or_no};
use super::findings::{Findings, Part};
use super::maps::{self, BAYES, Condition, DEMPSTER};
use super::rows::decimal;
use crate::evaluation::Metric;
use crate::report::{Table, fixed, interval, signed};
use crate::settings::BackendKind::{Dempster, Yager};
use crate::sim::mission::Team;

/// The paper's nine differences, Bayes minus Dempster. Each favours Bayes in all of its 15 runs.
const PUBLISHED: [(&str, Metric, f64); 9] = [
    ("single", Metric::CellAccuracy, 0.0013),
    ("single", Metric::BoundarySharpness, 0.0102),
    ("single", Metric::BrierScore, -0.0056),
    ("dynamic", Metric::CellAccuracy, 0.0105),
    ("dynamic", Metric::BoundarySharpness, 0.0701),
    ("dynamic", Metric::MapEntropy, -0.0261),
    ("noisy", Metric::CellAccuracy, 0.0094),
    ("noisy", Metric::BoundarySharpness, 0.0628),
    ("noisy", Metric::MapEntropy, -0.0256),
];

/// The masses that the authors first used: occupied and free for a hit, then for a pass.
const UNMATCHED: [f64; 4] = [0.75, 0.10, 0.10, 0.75];

pub(super) fn single(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "One robot",
        "One robot with exact poses drives a lap of a 50 m world with four rooms, five obstacles \
         and three moving discs. Observations weigh less with distance and at a slant.",
    );
    let mut conditions = [Condition::single(plan)?];
    conditions[0].rules = plan.rules(&[Dempster, Yager]);
    reproduce(plan, findings, &conditions)
}

pub(super) fn multi(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Three robots",
        "Three robots map a 20 m room, and their maps are merged cell by cell. In the authors' \
         conditions, dynamic (moving discs) and noisy (false and lost returns), drift bends the \
         paths but never misaligns a map. In drift, scans are cast from the true pose and fused at \
         the estimated one, and the robots meet on the way; a pose graph of odometry and meetings \
         gives the estimate. drift_uncorrected uses odometry alone.",
    );
    let [dynamic, noisy] = Condition::multi(plan)?;
    let drift = dynamic.varied("drift", |drift| drift.team = Team::PoseGraph);
    let uncorrected = dynamic.varied("drift_uncorrected", |drift| {
        drift.team = Team::DeadReckoning;
        drift.is_split = false;
    });
    let mut conditions = [dynamic, noisy, drift, uncorrected];
    for condition in &mut conditions[..3] {
        condition.rules = plan.rules(&[Dempster, Yager]);
    }
    reproduce(plan, findings, &conditions)?;
    if conditions[2].scenario.robots > 1 {
        findings.add([Part::Verdict(correction(findings))]);
    }
    Ok(())
}

fn reproduce(plan: &Plan, findings: &mut Findings, conditions: &[Condition]) -> anyhow::Result<()> {
    let pictures = maps::run(plan, findings, conditions)?;
    for one in &mut findings.comparisons {
        let is_this = |(condition, metric, _): &(&str, Metric, f64)| {
            (*condition, metric.name(), DEMPSTER) == (&one.condition, one.metric, &one.backend)
        };
        let published = PUBLISHED.into_iter().find(is_this);
        one.published_delta = published.filter(|_| plan.is_unchanged()).map(|row| row.2);
    }
    maps::show(findings, conditions);
    for condition in conditions.iter().filter(|condition| condition.is_split) {
        findings.add([maps::violins(&findings.rows, condition)]);
    }
    findings.add([pictures]);
    Ok(())
}

/// What the pose graph gains over odometry.
fn correction(findings: &Findings) -> String {
    let conditions = ["drift_uncorrected", "drift"];
    let [before, after] = conditions.map(|name| findings.rows.values(name, BAYES, "pose_error"));
    let means = |key| conditions.map(|name| findings.rows.mean(name, BAYES, key));
    let (errors, accuracies) = (means("pose_error"), means(Metric::CellAccuracy.name()));
    format!(
        "From {:.1} meetings a run, the pose graph takes the position error (RMS) from {:.2} m to \
         {:.2} m, and lowers it in {} of {} runs. Bayes's accuracy goes from {:.4} to {:.4}.",
        means("rendezvous")[1],
        errors[0],
        errors[1],
        before
            .iter()
            .zip(&after)
            .filter(|(before, after)| after < before)
            .count(),
        after.len(),
        accuracies[0],
        accuracies[1]
    )
}

pub(super) fn confound(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Unmatched masses",
        "The three robots again. With matched masses, one observation gives the same probability \
         under every rule. The unmatched ones put 0.75 on what was seen and 0.10 on the opposite, \
         so one hit cancels one miss, while Bayes still needs four.",
    );
    let mut conditions = Vec::new();
    for base in Condition::multi(plan)? {
        conditions.push(base.varied(format!("{}_matched", base.name), |matched| {
            matched.settings.unmatched_masses.clear();
            matched.is_pictured = false;
        }));
        conditions.push(
            base.varied(format!("{}_unmatched", base.name), |unmatched| {
                if unmatched.settings.unmatched_masses.is_empty() {
                    unmatched.settings.unmatched_masses = UNMATCHED.into();
                }
            }),
        );
    }
    let pictures = maps::run(plan, findings, &conditions)?;
    let mut table = Table::new(["Condition", "Backend", "Sharpness", "Of Bayes", "Relative"]);
    let [_, sharpness, ..] = Measure::of_maps();
    for one in findings
        .comparisons
        .iter()
        .filter(|one| one.measure == sharpness)
    {
        let mean = |rule| findings.rows.mean(&one.condition, rule, sharpness.key);
        let (theirs, bayes) = (mean(&one.backend), mean(BAYES));
        let relative = match 100.0 * (theirs / bayes - 1.0) {
            percent if percent.is_finite() => format!("{percent:+.0}%"),
            _ => "-".into(),
        };
        table.row([
            &one.condition,
            &one.backend,
            &fixed(theirs),
            &fixed(bayes),
            &relative,
        ]);
    }
    findings.add([Part::Table(table)]);
    maps::show(findings, &conditions);
    findings.add([pictures]);
    Ok(())
}

/// Sets our differences beside the published ones, if there are any to compare.
pub(super) fn against_the_paper<'a>(all: impl Iterator<Item = &'a Comparison>) -> Vec<Part> {
    let mut family: Vec<_> = all
        .filter(|one| one.published_delta.is_some())
        .cloned()
        .collect();
    comparison::correct(&mut family);
    let mut table = Table::new([
        "Condition",
        "Metric",
        "Published",
        "Ours [90% CI]",
        "Off by",
        "Bayes wins",
        "Equivalent",
        "TOST p, Holm",
    ]);
    let mut worst = 0.0_f64;
    for (one, published) in family
        .iter()
        .filter_map(|one| Some((one, one.published_delta?)))
    {
        let deviation = 100.0 * (one.delta / published - 1.0);
        worst = worst.max(deviation.abs());
        table.row([
            one.condition.clone(),
            one.measure.title.into(),
            signed(published),
            interval(one.delta, one.ci90),
            format!("{deviation:+.0}%"),
            one.wins(),
            yes_or_no(one.equivalent),
            magnitude(one.tost_p_holm),
        ]);
    }
    let Some(weakest) = family.iter().min_by_key(|one| one.favours_bayes) else {
        return Vec::new();
    };
    let verdict = format!(
        "Each of these {} differences between Bayes and Dempster is within {}% of the paper's, and \
         has its direction in at least {} runs.",
        family.len(),
        decimal(worst.ceil(), 0),
        weakest.wins()
    );
    let source = "Berlenko and Krinkin, arXiv:2602.18872. Our worlds come from another generator, \
                  so the digits differ. Here Holm's correction covers the lines of this table.";
    vec![
        Part::Title("Against the paper"),
        Part::Verdict(verdict),
        Part::Table(table),
        Part::Note(source.into()),
    ]
}

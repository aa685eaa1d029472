//! Bayes against another rule on one figure, over paired runs.

use serde::Serialize;

use super::rows::{Rows, decimal, distinct};
use super::statistics::{ALPHA, Sample, holm, sign_test};
use crate::evaluation::Metric;
use crate::report::{Axis, Figure, Interval, Table, interval};

/// Rounding alone gives differences up to this, which therefore count as ties.
const TIE: f64 = 1e-12;

/// A figure on which rules are compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Measure {
    pub key: &'static str,
    pub title: &'static str,
    /// A mean difference within this does not matter in practice.
    pub margin: f64,
    pub higher_is_better: bool,
}

impl Measure {
    /// The paper's four metrics, with its margins.
    pub fn of_maps() -> [Self; 4] {
        use Metric::*;
        let margins = [
            (CellAccuracy, 0.02),
            (BoundarySharpness, 0.03),
            (BrierScore, 0.01),
            (MapEntropy, 0.02),
        ];
        margins.map(|(metric, margin)| Self {
            key: metric.name(),
            title: metric.title(),
            margin,
            higher_is_better: metric.higher_is_better(),
        })
    }
}

/// An entry of `comparisons` in the JSON. Every difference is `baseline` minus `backend`.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Comparison {
    pub study: &'static str,
    pub condition: String,
    pub baseline: String,
    pub backend: String,
    pub metric: &'static str,
    pub delta: f64,
    pub ci90: [f64; 2],
    pub cohens_d: f64,
    pub d_ci95_hedges_olkin: [f64; 2],
    pub d_ci95_noncentral: [f64; 2],
    pub favours_bayes: usize,
    pub favours_backend: usize,
    pub runs: usize,
    pub sign_test_p: f64,
    pub margin: f64,
    pub equivalent: bool,
    pub tost_p: f64,
    /// Corrected for all comparisons of the study.
    pub tost_p_holm: f64,
    /// Of the sweep's margins, the smallest that passes and the largest that fails.
    pub smallest_passing_margin: Option<f64>,
    pub largest_failing_margin: Option<f64>,
    pub bayes_factor: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published_delta: Option<f64>,
    #[serde(skip)]
    pub measure: Measure,
}

impl Comparison {
    /// `rules` are the baseline and the other. `tost_p_holm` awaits [`correct`].
    pub fn new(
        study: &'static str,
        rows: &Rows,
        condition: &str,
        rules: [&str; 2],
        measure: Measure,
    ) -> Self {
        let mut differences = rows.differences(condition, rules, measure.key);
        for difference in differences.iter_mut().filter(|value| value.abs() < TIE) {
            *difference = 0.0;
        }
        let (sample, margin) = (Sample::of(&differences), measure.margin);
        let better = if measure.higher_is_better { 1.0 } else { -1.0 };
        let wins = |sign: f64| {
            differences
                .iter()
                .filter(|&value| sign * value > 0.0)
                .count()
        };
        let margins = |outcome: bool| {
            let sweep = sample.margin_sweep(margin);
            sweep.filter_map(move |(margin, passes)| (passes == outcome).then_some(margin))
        };
        let tost_p = sample.tost(margin);
        Self {
            study,
            condition: condition.into(),
            baseline: rules[0].into(),
            backend: rules[1].into(),
            metric: measure.key,
            delta: sample.mean,
            ci90: sample.interval(0.9),
            cohens_d: sample.cohens_d(),
            d_ci95_hedges_olkin: sample.hedges_olkin(),
            d_ci95_noncentral: sample.noncentral_interval(),
            favours_bayes: wins(better),
            favours_backend: wins(-better),
            runs: sample.count,
            sign_test_p: sign_test(wins(better), sample.count),
            margin,
            equivalent: tost_p < ALPHA,
            tost_p,
            tost_p_holm: tost_p,
            smallest_passing_margin: margins(true).next(),
            largest_failing_margin: margins(false).last(),
            bayes_factor: sample.bayes_factor(margin),
            published_delta: None,
            measure,
        }
    }

    fn names(&self) -> [String; 3] {
        [&self.condition, &self.pair(), self.measure.title].map(String::from)
    }

    fn is_against_bayes(&self) -> bool {
        self.baseline.starts_with("bayes")
    }

    /// The backend's name, with the baseline's if that is not Bayes.
    fn pair(&self) -> String {
        match self.is_against_bayes() {
            true => self.backend.clone(),
            false => format!("{} against {}", self.backend, self.baseline),
        }
    }

    pub fn wins(&self) -> String {
        format!("{}/{}", self.favours_bayes, self.runs)
    }
}

/// Applies Holm's correction to a family of comparisons.
pub(super) fn correct(family: &mut [Comparison]) {
    let p_values: Vec<_> = family.iter().map(|one| one.tost_p).collect();
    for (comparison, p) in family.iter_mut().zip(holm(&p_values)) {
        comparison.tost_p_holm = p;
    }
}

pub(super) fn yes_or_no(answer: bool) -> String {
    if answer { "yes" } else { "no" }.into()
}

/// A p-value or a Bayes factor.
pub(super) fn magnitude(value: f64) -> String {
    match value {
        ..1e-10 => "< 1e-10".into(),
        1e10.. => "> 1e10".into(),
        1e-10..1e-3 | 1e3..1e10 => format!("{value:.1e}"),
        _ => decimal(value, 3),
    }
}

/// What the baselines of some comparisons are called.
fn baseline(comparisons: &[Comparison]) -> &'static str {
    match comparisons.iter().all(Comparison::is_against_bayes) {
        true => "Bayes",
        false => "Baseline",
    }
}

pub(super) fn summary(comparisons: &[Comparison]) -> Table {
    let baseline = baseline(comparisons);
    let mut table = Table::new([
        "Condition",
        "Backend",
        "Metric",
        &format!("{baseline} minus backend [90% CI]"),
        "d",
        &format!("{baseline} wins"),
        "Equivalent",
    ]);
    for one in comparisons {
        let figures = [
            match one.runs {
                0 | 1 => "-".into(),
                _ => interval(one.delta, one.ci90),
            },
            decimal(one.cohens_d, 1),
            one.wins(),
            yes_or_no(one.equivalent),
        ];
        table.row(one.names().into_iter().chain(figures));
    }
    table
}

pub(super) fn details(comparisons: &[Comparison]) -> Table {
    let mut table = Table::new([
        "Condition",
        "Backend",
        "Metric",
        "Sign test p",
        "d, Hedges-Olkin",
        "d, noncentral",
        "Margin",
        "TOST p",
        "After Holm",
        "Passes from",
        "Fails up to",
        "Bayes factor",
    ]);
    let ends = |ends: [f64; 2]| ends.map(|end| decimal(end, 2)).join(" to ");
    let margin = |margin: Option<f64>| decimal(margin.unwrap_or(f64::NAN), 3);
    for one in comparisons {
        table.row(one.names().into_iter().chain([
            magnitude(one.sign_test_p),
            ends(one.d_ci95_hedges_olkin),
            ends(one.d_ci95_noncentral),
            decimal(one.margin, 3),
            magnitude(one.tost_p),
            magnitude(one.tost_p_holm),
            margin(one.smallest_passing_margin),
            margin(one.largest_failing_margin),
            magnitude(one.bayes_factor),
        ]));
    }
    table
}

/// A forest plot for each measure, with its margin on either side of zero.
pub(super) fn forests(comparisons: &[Comparison]) -> Vec<Figure> {
    let rules = distinct(
        comparisons
            .iter()
            .flat_map(|one| [&one.baseline, &one.backend]),
    );
    let forest = |measure: Measure| {
        let row = |one: &Comparison| Interval {
            label: match rules.len() {
                ..=2 => one.condition.clone(),
                _ => format!("{} {}", one.condition, one.pair()),
            },
            colour: rules
                .iter()
                .position(|rule| **rule == one.backend)
                .unwrap_or(0),
            value: one.delta,
            ends: one.ci90,
        };
        let rows = comparisons.iter().filter(|one| one.measure == measure);
        let rows: Vec<_> = rows.map(row).collect();
        let side = if measure.higher_is_better {
            "right"
        } else {
            "left"
        };
        let baseline = baseline(comparisons);
        let caption = format!("{}: {baseline} is ahead on the {side}", measure.title);
        let margins = [-measure.margin, measure.margin];
        Figure::intervals(
            &caption,
            Axis::new(&format!("{baseline} minus backend")),
            &rows,
            &margins,
        )
    };
    let measures = distinct(comparisons.iter().map(|one| one.measure));
    measures.into_iter().map(forest).collect()
}

/// A sentence for each rule, on how it fared against Bayes.
pub(super) fn verdict(comparisons: &[Comparison]) -> String {
    let sentence = |backend: &String| {
        let own = || comparisons.iter().filter(|one| one.backend == *backend);
        let leads =
            |wins: fn(&Comparison) -> usize| own().filter(|one| 2 * wins(one) > one.runs).count();
        format!(
            "Against {backend}, Bayes wins most runs in {} of {} comparisons and loses most in {}; \
             {} are within the margin of equivalence.",
            leads(|one| one.favours_bayes),
            own().count(),
            leads(|one| one.favours_backend),
            own().filter(|one| one.equivalent).count()
        )
    };
    let backends = distinct(comparisons.iter().map(|one| &one.backend));
    backends
        .into_iter()
        .map(sentence)
        .collect::<Vec<_>>()
        .join(" ")
}

/// A sentence for each baseline and measure, on how the backends fared against it.
pub(super) fn verdict_by_baseline(comparisons: &[Comparison]) -> String {
    let sentence = |(baseline, measure): (&String, Measure)| {
        let own = || {
            comparisons
                .iter()
                .filter(|one| one.baseline == *baseline && one.measure == measure)
        };
        let sign = if measure.higher_is_better { 1.0 } else { -1.0 };
        let leads = |sign: f64| {
            own()
                .filter(|one| !one.equivalent && one.ci90.iter().all(|end| sign * end < 0.0))
                .count()
        };
        format!(
            "{} against {baseline}: the layers are better in {} of {} comparisons, worse in {}, and equivalent in {}.",
            measure.title.trim_end_matches(", m"),
            leads(sign),
            own().count(),
            leads(-sign),
            own().filter(|one| one.equivalent).count()
        )
    };
    let mut kinds = distinct(comparisons.iter().map(|one| (&one.baseline, one.measure)));
    kinds.sort_by_key(|(baseline, _)| *baseline != &comparisons[0].baseline);
    kinds
        .into_iter()
        .map(sentence)
        .collect::<Vec<_>>()
        .join(" ")
}

//! The single robot again, with one thing changed at a time.

use serde_json::json;

use super::Plan;
use super::findings::{Findings, Part};
use super::maps::{self, Condition};
use super::rows::decimal;
use crate::fusion::Transform;
use crate::grid::{Cell, Point};
use crate::mapping::{Beam, Mapper};
use crate::report::Table;
use crate::settings::BackendKind::{BayesianCount, Dempster, Pcr6, Yager};
use crate::settings::Settings;

/// A name, and the log-odds of a hit and of a pass.
const SENSORS: [(&str, f64, f64); 4] = [
    ("weak", 1.0, -0.3),
    ("default", 2.0, -0.5),
    ("strong", 4.0, -1.0),
    ("symmetric", 1.5, -1.5),
];

/// The lines of the convergence table: so many hits, then so many passes.
const HISTORIES: [(usize, usize); 8] = [
    (1, 0),
    (2, 0),
    (5, 0),
    (6, 0),
    (7, 0),
    (10, 0),
    (20, 0),
    (5, 5),
];

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "Ablations",
        "The single robot, with one thing changed: the rule; Bayes's clamp l_max; a floor under \
         Dempster's ignorance; the sensor model, as log-odds of a hit and a miss (weak 1 and \
         -0.3, default 2 and -0.5, strong 4 and -1, symmetric 1.5 and -1.5); and the transform by \
         which masses are matched. plausibility_both also reads them out by plausibility, and \
         drops the clamp.",
    );
    let mut base = Condition::single(plan)?;
    base.is_pictured = false;
    let mut conditions = vec![base.varied("rules", |all| {
        all.rules = plan.rules(&[Dempster, Yager, Pcr6, BayesianCount]);
    })];
    base.is_split = false;
    let mut vary = |name: String, change: &dyn Fn(&mut Settings)| {
        conditions.push(base.varied(name, |varied| change(&mut varied.settings)));
    };
    for l_max in [5.0, 10.0, 20.0, f64::INFINITY] {
        vary(format!("l_max_{l_max}"), &|settings| settings.l_max = l_max);
    }
    for floor in [0.001, 0.01, 0.05] {
        vary(format!("floor_{floor}"), &|settings| {
            settings.ignorance_floor = floor
        });
    }
    for (name, l_occ, l_free) in SENSORS {
        vary(format!("sensor_{name}"), &|settings| {
            (settings.l_occ, settings.l_free) = (l_occ, l_free)
        });
    }
    vary("plausibility_matching".into(), &|settings| {
        settings.matching = Transform::Plausibility
    });
    vary("plausibility_both".into(), &|settings| {
        settings.matching = Transform::Plausibility;
        settings.readout = Transform::Plausibility;
        settings.l_max = f64::INFINITY;
    });
    maps::run(plan, findings, &conditions)?;
    maps::show(findings, &conditions);
    findings.add([maps::violins(&findings.rows, &conditions[0])]);
    convergence(findings, &conditions[0])
}

/// Each rule's probability for one cell after each of the [`HISTORIES`].
fn convergence(findings: &mut Findings, condition: &Condition) -> anyhow::Result<()> {
    let names = || condition.rules.iter().map(|rule| rule.name());
    let mut table = Table::new(["Hits", "Then passes"].into_iter().chain(names()));
    let settings = Settings {
        distance_decay: 0.0,
        ..condition.settings.clone()
    };
    let [cell, beyond] = [0, 1].map(|x| Cell::new(x, 0));
    let centre = |cell| -> Point { settings.lattice().centre(cell) };
    let beam = |hit| Beam {
        end: centre(if hit { cell } else { beyond }),
        hit,
        incidence: 0.0,
    };
    for (hits, passes) in HISTORIES {
        let mut mapper = Mapper::with_backends(settings.clone(), &condition.backends())?;
        for i in 0..hits + passes {
            mapper.insert_beams(0, centre(cell), &[beam(i < hits)])?;
        }
        let mut line = vec![hits.to_string(), passes.to_string()];
        let mut entry = json!({"hits": hits, "passes": passes});
        for map in mapper.views() {
            let probability = map.read(cell).map_or(f64::NAN, |cell| cell.probability);
            line.push(decimal(probability, 6));
            entry[map.name()] = probability.into();
        }
        table.row(line);
        findings.entries.push(("convergence", entry));
    }
    let note = "The probability of one cell after repeated observations at full weight.";
    findings.add([Part::Table(table), Part::Note(note.into())]);
    Ok(())
}

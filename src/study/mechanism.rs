//! Whether the gap depends on how many maps are merged.

use serde_json::json;

use super::Plan;
use super::comparison::{Measure, magnitude};
use super::findings::{Findings, Part};
use super::maps::{self, BAYES, Condition, reaching};
use super::rows::Rows;
use super::statistics::trend;
use crate::report::{Axis, Figure, Table, signed};
use crate::settings::BackendKind;
use crate::sim::mission::Team;
use crate::sim::scenario::Scenario;

const ROBOTS: [usize; 4] = [1, 2, 3, 5];

pub(super) fn run(plan: &Plan, findings: &mut Findings) -> anyhow::Result<()> {
    findings.introduce(
        "The number of robots",
        "1, 2, 3 or 5 robots (r1 to r5) share 500 scans, so more robots mean more merges. The \
         paper's table comes from a 10 m room; its text describes the 50 m world.",
    );
    let world = Scenario {
        inset: 0.5,
        position_drift: 0.01,
        heading_drift: 0.005,
        rendezvous: 2.0,
        ..Scenario::default()
    };
    let room = Scenario {
        side: 10.0,
        rooms: 1,
        obstacles: 2,
        movers: 0,
        beams: 60,
        ..world
    };
    let places = [
        Condition::new(plan, "room_10m", room, reaching(5.0))?,
        Condition::new(plan, "world_50m", world, reaching(15.0))?,
    ];
    let teams = |place: &Condition| ROBOTS.map(|robots| shared_by(place, robots));
    let conditions: Vec<_> = places.iter().flat_map(teams).collect();
    let pictures = maps::run(plan, findings, &conditions)?;

    let mut table = Table::new([
        "Place",
        "Backend",
        "Metric",
        "Change of the gap per robot",
        "p",
    ]);
    let mut figures = Vec::new();
    for (place, teams) in places.iter().zip(conditions.chunks(ROBOTS.len())) {
        for measure in &Measure::of_maps()[..2] {
            figures.push(bands(&findings.rows, place, teams, measure));
            for rule in place.rules[1..].iter().map(|rule| rule.name()) {
                let points = teams.iter().flat_map(|team| {
                    let gaps = findings
                        .rows
                        .differences(&team.name, [BAYES, rule], measure.key);
                    gaps.into_iter()
                        .map(|gap| (team.scenario.robots as f64, gap))
                });
                let (slope, p) = trend(&points.collect::<Vec<_>>());
                table.row([
                    &place.name,
                    rule,
                    measure.title,
                    &signed(slope),
                    &magnitude(p),
                ]);
                let entry = json!({"place": place.name, "backend": rule, "metric": measure.key, "slope": slope, "p": p});
                findings.entries.push(("trends", entry));
            }
        }
    }
    findings.add([Part::Table(table), Part::Figures(figures)]);
    maps::show(findings, &conditions);
    findings.add([pictures]);
    Ok(())
}

/// Each team has worlds of its own, so that the runs in the regression are independent.
fn shared_by(place: &Condition, robots: usize) -> Condition {
    place.varied(format!("{}_r{robots}", place.name), |team| {
        team.scenario.robots = robots;
        team.scenario.steps = (team.scenario.steps / robots).max(1);
        team.team = Team::Spread;
        team.seed_offset = 10_000 * robots as u64;
        team.is_pictured = robots == 3;
    })
}

fn bands(rows: &Rows, place: &Condition, teams: &[Condition], measure: &Measure) -> Figure {
    let band = |rule: &BackendKind| {
        let point = |team: &Condition| {
            let sample = rows.sample(&team.name, rule.name(), measure.key);
            [team.scenario.robots as f64, sample.mean, sample.deviation]
        };
        (rule.name(), teams.iter().map(point).collect())
    };
    let caption = format!("{}: {}, mean and SD", place.name, measure.title);
    let bands: Vec<_> = place.rules.iter().map(band).collect();
    Figure::bands(&caption, Axis::new("Robots"), Axis::new(""), &bands)
}

//! One suite over every rule, then what holds for single rules.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const HIT: f64 = 2.0;
const PASS: f64 = -0.5;

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn log_odds() -> impl Strategy<Value = f64> {
    prop_oneof![Just(HIT), Just(PASS), -4.0..4.0]
}

fn observations() -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec(log_odds(), 1..60)
}

fn fuse<B: FusionBackend>(rule: &B, observations: &[f64]) -> B::Cell {
    let update = |cell, &log_odds| rule.update(cell, rule.observe(log_odds));
    observations.iter().fold(B::Cell::default(), update)
}

fn probability<B: FusionBackend>(rule: &B, observations: &[f64]) -> f64 {
    rule.read(fuse(rule, observations)).probability
}

#[track_caller]
fn assert_close(a: Reading, b: Reading) {
    let values = |r: Reading| {
        [
            r.probability,
            r.belief,
            r.plausibility,
            r.ignorance,
            r.count.unwrap_or(0.0),
        ]
    };
    let is_close = values(a)
        .iter()
        .zip(values(b))
        .all(|(a, b)| (a - b).abs() < 1e-10);
    assert!(is_close, "{a:?} is not {b:?}");
}

fn model(transform: Transform, ignorance_floor: f64) -> MassModel {
    MassModel {
        matching: transform,
        readout: transform,
        ignorance_floor,
        unmatched: None,
    }
}

fn dempster() -> Dempster {
    Dempster::new(Transform::Pignistic, Transform::Pignistic)
}

const CLAMP: Clamp = Clamp {
    occupied: 9.0,
    free: 5.0,
};

macro_rules! every_rule {
    ($($name:ident: $rule:expr;)+) => {$(
        mod $name {
            use super::*;

            proptest! {
                #![proptest_config(seeded())]

                #[test]
                fn cells_stay_valid(a in observations(), b in observations(), keep in 0.0..=1.0) {
                    let rule = $rule;
                    let merged = rule.merge(fuse(&rule, &a), fuse(&rule, &b));
                    for cell in [fuse(&rule, &a), merged, rule.discount(merged, keep)] {
                        let r = rule.read(cell);
                        prop_assert!(rule.is_valid(cell));
                        prop_assert!([0.0, r.belief, r.probability, r.plausibility, 1.0].is_sorted());
                        prop_assert!((r.plausibility - r.belief - r.ignorance).abs() < 1e-12);
                    }
                }

                #[test]
                fn one_observation_has_the_probability_of_its_log_odds(l in -3.5..3.5) {
                    prop_assert!((probability(&$rule, &[l]) - sigmoid(l)).abs() < 1e-12);
                }

                #[test]
                fn merging_commutes(a in observations(), b in observations()) {
                    let rule = $rule;
                    let (a, b) = (fuse(&rule, &a), fuse(&rule, &b));
                    assert_close(rule.read(rule.merge(a, b)), rule.read(rule.merge(b, a)));
                }

                #[test]
                fn repeating_equals_updating(mut seen in observations(), l in log_odds(), times in 0..300u32) {
                    let rule = $rule;
                    let repeated = rule.repeat(fuse(&rule, &seen), rule.observe(l), times);
                    seen.extend((0..times).map(|_| l));
                    assert_close(rule.read(repeated), rule.read(fuse(&rule, &seen)));
                }

                #[test]
                fn discounts_multiply(seen in observations(), a in 0.0..=1.0, b in 0.0..=1.0) {
                    let rule = $rule;
                    let cell = fuse(&rule, &seen);
                    let twice = rule.discount(rule.discount(cell, a), b);
                    assert_close(rule.read(twice), rule.read(rule.discount(cell, a * b)));
                    assert_close(rule.read(rule.discount(cell, 0.0)), rule.read(Default::default()));
                }
            }

            #[test]
            fn a_million_passes_do_not_freeze_a_cell() {
                let mut seen = vec![PASS; 1_000_000];
                assert!(probability(&$rule, &seen) < 0.02);
                seen.extend(vec![HIT; 260_000]);
                assert!(probability(&$rule, &seen) > 0.98);
            }
        }
    )+};
}

every_rule! {
    bayesian: Bayesian::new(10.0);
    unclamped_bayesian: Bayesian::new(f64::INFINITY);
    lopsided_bayesian: Bayesian::clamped(CLAMP);
    bayesian_count: BayesianCount::new(10.0);
    dempster_weights: dempster();
    clamped_dempster: dempster().clamped(CLAMP);
    dempster_by_plausibility: Dempster::new(Transform::Plausibility, Transform::Plausibility);
    dempster_with_floor: DempsterMasses::new(model(Transform::Pignistic, 0.01));
    yager: Yager::new(MassModel::default());
    yager_by_plausibility: Yager::new(model(Transform::Plausibility, 0.0));
    yager_with_floor: Yager::new(model(Transform::Pignistic, 0.01));
    pcr6: Pcr6::new(MassModel::default());
    pcr6_in_runs: Pcr6::new(MassModel::default()).for_passes(PASS);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn dempsters_ignorance_only_falls(seen in observations()) {
        let ignorance = |n| dempster().read(fuse(&dempster(), &seen[..n])).ignorance;
        for n in 0..seen.len() {
            prop_assert!(ignorance(n + 1) <= ignorance(n) * (1.0 + 1e-12));
        }
    }

    #[test]
    fn weights_equal_the_textbook_recursion(seen in observations()) {
        for transform in [Transform::Pignistic, Transform::Plausibility] {
            let weights = Dempster::new(transform, transform);
            let masses = DempsterMasses::new(model(transform, 0.0));
            assert_close(weights.read(fuse(&weights, &seen)), masses.read(fuse(&masses, &seen)));
            let weights = weights.clamped(CLAMP);
            let masses = DempsterMasses::clamped(model(transform, 0.0), CLAMP);
            assert_close(weights.read(fuse(&weights, &seen)), masses.read(fuse(&masses, &seen)));
        }
    }

    #[test]
    fn passes_observed_together_equal_those_observed_alone(shares in any::<[u8; 16]>(), strongest in 0.0..2.0f64) {
        let log_odds = shares.map(|share| -strongest * f64::from(share) / 255.0);
        for rule in [dempster(), Dempster::new(Transform::Plausibility, Transform::Pignistic)] {
            for (together, l) in rule.observe_passes(&log_odds).into_iter().zip(log_odds) {
                prop_assert!(together[0] == 0.0 && (together[1] - rule.observe(l)[1]).abs() < 2e-12);
            }
        }
    }

    #[test]
    fn dempster_merges_in_any_order(
        (seen, shuffled) in observations().prop_flat_map(|seen| (Just(seen.clone()), Just(seen).prop_shuffle())),
        part in 1..9usize,
    ) {
        let rule = dempster();
        let merged = shuffled.chunks(part).map(|part| fuse(&rule, part)).reduce(|a, b| rule.merge(b, a));
        assert_close(rule.read(merged.unwrap()), rule.read(fuse(&rule, &seen)));
    }

    #[test]
    fn dempster_by_plausibility_is_unclamped_bayes(seen in observations()) {
        let rule = Dempster::new(Transform::Plausibility, Transform::Plausibility);
        let bayes = probability(&Bayesian::new(f64::INFINITY), &seen);
        prop_assert!((probability(&rule, &seen) - bayes).abs() < 1e-12);
    }

    /// Dubois and Prade give each product to the intersection of its two sets, or to their union
    /// if that is empty. Sets are bits here: 1 is occupied, 2 is free, 3 is either.
    #[test]
    fn dubois_prade_equals_yager(a in observations(), b in observations()) {
        let rule = Yager::new(MassModel::default());
        let (a, b) = (fuse(&rule, &a), fuse(&rule, &b));
        let by_set = |m: Masses| [(1, m.occupied), (2, m.free), (3, m.unknown)];
        let mut sums = [0.0; 4];
        for (set, mass) in by_set(a) {
            for (other_set, other_mass) in by_set(b) {
                let both = set & other_set;
                sums[if both == 0 { set | other_set } else { both }] += mass * other_mass;
            }
        }
        assert_close(rule.read(Masses::new(sums[1], sums[2], sums[3])), rule.read(rule.merge(a, b)));
    }
}

#[test]
fn matched_masses_have_the_published_values() {
    let model = MassModel::default();
    assert!((model.observe(HIT).occupied - 0.761_594_16).abs() < 1e-8);
    assert!((model.observe(PASS).free - 0.244_918_66).abs() < 1e-8);
    assert!((dempster().observe(HIT)[0] - 1.433_780_83).abs() < 1e-8);
    assert!((dempster().observe(PASS)[1] - 0.280_929_80).abs() < 1e-8);
}

#[test]
fn repeated_hits_follow_the_closed_form() {
    let unknown = 2.0 * sigmoid(-HIT);
    for n in 1..12 {
        let hits = vec![HIT; n as usize];
        let bayes = sigmoid((HIT * f64::from(n)).min(10.0));
        assert!((probability(&Bayesian::new(10.0), &hits) - bayes).abs() < 1e-12);
        assert!((probability(&BayesianCount::new(10.0), &hits) - bayes).abs() < 1e-12);
        // Without conflict the belief-function rules agree.
        let model = MassModel::default();
        let (yager, pcr6) = (Yager::new(model), Pcr6::new(model));
        for p in [
            probability(&dempster(), &hits),
            probability(&yager, &hits),
            probability(&pcr6, &hits),
        ] {
            assert!((p - (1.0 - unknown.powi(n) / 2.0)).abs() < 1e-12);
        }
    }
}

#[test]
fn dempster_turns_at_the_very_hit_that_outweighs_a_million_passes() {
    // A million times 0.28092980, over 1.43378083, is 195,936.4.
    let mut seen = vec![PASS; 1_000_000];
    seen.extend(vec![HIT; 195_936]);
    assert!(probability(&dempster(), &seen) < 0.5);
    seen.push(HIT);
    assert!(probability(&dempster(), &seen) > 0.5);
}

#[test]
fn conflict_goes_where_each_rule_sends_it() {
    // The agreed masses are 0.32, 0.29 and 0.03; the conflict is 0.30 + 0.06.
    let (a, b) = (Masses::new(0.6, 0.3, 0.1), Masses::new(0.2, 0.5, 0.3));
    let model = MassModel::default();
    let check = |got: Masses, occupied: f64, free: f64| {
        assert!(got.is_valid());
        assert!(
            (got.occupied - occupied).abs() + (got.free - free).abs() < 1e-12,
            "{got:?}"
        );
    };
    check(
        DempsterMasses::new(model).merge(a, b),
        0.32 / 0.64,
        0.29 / 0.64,
    );
    check(Yager::new(model).merge(a, b), 0.32, 0.29);
    let (occupied, free) = (
        0.3 * 0.6 / 1.1 + 0.06 * 0.2 / 0.5,
        0.3 * 0.5 / 1.1 + 0.06 * 0.3 / 0.5,
    );
    check(Pcr6::new(model).merge(a, b), 0.32 + occupied, 0.29 + free);
}

#[test]
fn total_conflict_leaves_nothing_known() {
    let merged = DempsterMasses::new(MassModel::default())
        .merge(Masses::new(1.0, 0.0, 0.0), Masses::new(0.0, 1.0, 0.0));
    assert_eq!(merged, Masses::default());
}

#[test]
fn the_floor_keeps_ignorance() {
    let rule = DempsterMasses::new(model(Transform::Pignistic, 0.05));
    let unknown = fuse(&rule, &[HIT; 100]).unknown;
    assert!((0.05 / 1.05..0.05).contains(&unknown), "{unknown}");
}

#[test]
fn masses_never_become_subnormal() {
    let rule = Yager::new(MassModel::default());
    let mut stepwise = fuse(&rule, &[HIT; 3]);
    for times in 1..4000 {
        stepwise = rule.update(stepwise, rule.observe(PASS));
        for cell in [
            stepwise,
            rule.repeat(fuse(&rule, &[HIT; 3]), rule.observe(PASS), times),
        ] {
            assert!(!(cell.occupied * cell.unknown).is_subnormal());
        }
    }
}

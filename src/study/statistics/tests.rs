use super::effect::noncentral_t_cdf;
use super::*;

#[track_caller]
fn assert_near<const N: usize>(ours: [f64; N], expected: [f64; N], tolerance: f64) {
    let is_near = |i: usize| (ours[i] - expected[i]).abs() <= tolerance;
    assert!((0..N).all(is_near), "{ours:?} is not {expected:?}");
}

#[test]
fn a_moderate_effect_matches_scipy() {
    let sample = Sample::of(&[0.012, -0.004, 0.009, 0.015, 0.001, 0.007, -0.002, 0.011]);
    assert_near(sample.interval(0.9), [0.0014507042, 0.0107992958], 1e-9);
    assert_near([sample.tost(0.012)], [0.0243963141], 1e-9);
    assert_near([sample.cohens_d()], [0.8777231187], 1e-9);
    assert_near(sample.hedges_olkin(), [-0.12558118, 1.88102742], 1e-7);
    assert_near(sample.noncentral_interval(), [0.0298361, 1.6831842], 1e-6);
    assert_near([sample.bayes_factor(0.012)], [81.9322138], 1e-5);
    assert_near([sign_test(6, 8)], [0.14453125], 1e-12);
}

#[test]
fn two_runs_match_scipy() {
    let sample = Sample::of(&[0.3, -0.1]);
    assert_near(sample.interval(0.9), [-1.1627503, 1.3627503], 1e-7);
    assert_near([sample.tost(1.0)], [0.0696044873], 1e-9);
    assert_near(sample.noncentral_interval(), [-1.1572888, 1.7382397], 1e-6);
    assert_near([sample.bayes_factor(1.0)], [228_165.929], 1e-2);
}

#[test]
fn a_huge_effect_matches_scipy() {
    let sample = Sample::of(&[1.0, 1.001, 0.9995, 1.0004]);
    assert_near([sample.tost(1.0)], [0.7353526724], 1e-9);
    assert_near(sample.noncentral_interval(), [422.83854, 2783.06221], 1e-4);
    assert_near([sample.bayes_factor(1.0)], [0.146108348], 1e-8);
}

#[test]
fn the_noncentral_t_distribution_matches_scipy() {
    for (t, freedom, shift, expected) in [
        (1.5, 7.0, 1.0, 0.6607594025),
        (-2.0, 3.0, 0.5, 0.0287270422),
        (52.3, 14.0, 40.0, 0.8778992465),
        (0.1, 1.0, 2.0, 0.0276421616),
        (30.0, 999.0, 29.0, 0.7950064745),
        (0.0, 5.0, 1.0, 0.1586552539),
        (300.0, 1.0, 100.0, 0.7388840781),
    ] {
        assert_near([noncentral_t_cdf(t, freedom, shift)], [expected], 1e-7);
    }
}

#[test]
fn the_trend_matches_scipy() {
    let xs = [1.0, 1.0, 2.0, 2.0, 3.0, 3.0, 5.0, 5.0];
    let ys = [0.12, 0.13, 0.11, 0.14, 0.15, 0.13, 0.12, 0.145];
    let points: Vec<_> = xs.into_iter().zip(ys).collect();
    assert_near(trend(&points).into(), [0.0023571429, 0.5158629633], 1e-9);
}

#[test]
fn holm_steps_down_and_never_falls() {
    let adjusted = holm(&[0.04, 0.01, f64::NAN, 0.03, 0.005, 0.9]);
    assert!(adjusted[2].is_nan());
    let defined = [0, 1, 3, 4, 5].map(|i| adjusted[i]);
    assert_near(defined, [0.09, 0.04, 0.09, 0.025, 0.9], 1e-12);
    assert_eq!(holm(&[0.7, 0.6]), [1.0, 1.0]);
}

#[test]
fn identical_rules_are_equivalent_and_favour_nobody() {
    let sample = Sample::of(&[0.0; 5]);
    assert_eq!((sample.cohens_d(), sample.tost(0.01)), (0.0, 0.0));
    assert_eq!(sample.interval(0.9), [0.0, 0.0]);
    assert_eq!(sample.bayes_factor(0.01), 1e300);
    assert_eq!(sign_test(0, 5), 1.0);
    assert_eq!(Sample::of(&[0.5; 4]).tost(0.01), 1.0);
}

#[test]
fn undefined_samples_give_nan() {
    for values in [&[][..], &[1.0], &[1.0, f64::NAN]] {
        let sample = Sample::of(values);
        assert!(sample.tost(0.1).is_nan() && sample.bayes_factor(0.1).is_nan());
        assert!(sample.noncentral_interval()[0].is_nan());
    }
    assert!(median(&[]).is_nan());
    assert_eq!(median(&[4.0, 1.0, 9.0, 2.0]), 3.0);
}

/// For each of the nine comparisons: the margin; the paper's delta and 90% interval; its d with the Hedges-Olkin and the
/// noncentral interval; then Bayes minus Dempster in the authors' 15 worlds, in units of 1e-7.
const PAPER: &str = "
    0.02   .0013 .0013 .0014   13.51 8.01 19.02 8.54 18.48
        13517 13581 13038 12996 14264 11944 14110 12943
        13116 12603 14515 15071 12312 14216 11617
    0.03   .0102 .0096 .0108   7.78 4.58 10.98 4.88 10.67
        85858 108733 105985 100690 102017 118230 80969 117303
        91843 112566 108810 93766 97627 81454 121060
    0.01   -.0056 -.0057 -.0054   -14.93 -21.00 -8.85 -20.41 -9.44
        -53035 -52863 -55671 -56662 -56565 -54697 -48613 -58378
        -57590 -55637 -62002 -63026 -54431 -52613 -52367
    0.02   .0105 .0097 .0113   6.14 3.59 8.69 3.83 8.44
        106368 128337 90125 92297 85938 117245 130190 137161
        91404 105288 111594 83764 87485 103365 106204
    0.03   .0701 .0647 .0754   5.96 3.48 8.44 3.71 8.19
        740944 688818 560487 700400 645034 672678 790622 1015121
        730128 609276 736066 538103 752130 566432 761361
    0.02   -.0261 -.0278 -.0245   -7.11 -10.04 -4.17 -9.75 -4.45
        -239980 -319266 -229929 -265818 -242842 -298480 -312919 -259074
        -215153 -284661 -293947 -198115 -220459 -260320 -278786
    0.02   .0094 .0087 .0102   6.03 3.52 8.53 3.76 8.29
        94665 109025 84643 93107 75436 98985 123079 130251
        80482 85779 95291 79712 90691 92858 82720
    0.03   .0628 .0566 .0690   4.62 2.67 6.57 2.85 6.38
        630808 668301 506013 670342 491366 567697 794947 954978
        685364 551119 638809 431835 746451 481989 605376
    0.02   -.0256 -.0274 -.0237   -6.32 -8.94 -3.70 -8.69 -3.95
        -240318 -331891 -225347 -237194 -230414 -296912 -312225 -252180
        -212213 -287752 -279143 -180995 -228731 -250340 -272390
";

#[test]
fn the_published_table_follows_from_the_authors_runs() {
    let numbers = PAPER.split_whitespace().map(|word| word.parse().unwrap());
    let numbers: Vec<f64> = numbers.collect();
    let (mut p_values, mut factors, mut at_half_margin) = (vec![], vec![], vec![]);
    for row in numbers.chunks(24) {
        let differences: Vec<_> = row[9..].iter().map(|units| units * 1e-7).collect();
        let (sample, margin) = (Sample::of(&differences), row[0]);
        assert_near([sample.mean], [row[1]], 0.51e-4);
        assert_near(sample.interval(0.9), [row[2], row[3]], 0.51e-4);
        assert_near([sample.cohens_d()], [row[4]], 0.0051);
        assert_near(sample.hedges_olkin(), [row[5], row[6]], 0.0051);
        assert_near(sample.noncentral_interval(), [row[7], row[8]], 0.0051);
        p_values.push(sample.tost(margin));
        factors.push(sample.bayes_factor(margin));
        at_half_margin.push(sample.margin_sweep(margin).next() == Some((margin / 2.0, true)));
    }
    let equivalent = [true, true, true, true, false, false, true, false, false];
    let adjusted = holm(&p_values);
    for (i, is_equivalent) in equivalent.into_iter().enumerate() {
        let holds = match is_equivalent {
            true => p_values[i] < 1e-10 && factors[i] > 1e6,
            false => p_values[i] > 0.9999 && factors[i] < 1e-3,
        };
        assert!(holds, "row {i}: {} and {}", p_values[i], factors[i]);
        assert_eq!(adjusted[i] < ALPHA, is_equivalent);
        assert_eq!(at_half_margin[i], i < 2);
    }
    assert_near([sign_test(15, 15)], [2.0_f64.powi(-15)], 1e-15);
}

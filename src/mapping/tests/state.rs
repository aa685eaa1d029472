//! Saving, resuming, merging and snapshots.

use super::*;

fn reopened(bytes: &[u8]) -> Result<Mapper, StateError> {
    Mapper::read_state(bytes, &Settings::default(), &[])
}

#[test]
fn resuming_equals_never_stopping() {
    let scans = random_scans(4, 14);
    let extras = [
        "l_free=-0.41 l_max=inf",
        "update=per_scan half_life=0.7 conflict=true",
        "ignorance_floor=0.01",
        "preset=navigation l_min=-inf",
        "preset=navigation distance_decay=0.1",
    ];
    for changes in EVERY_KIND
        .map(|kind| extras.map(|extra| format!("backend={} {extra}", kind.name())))
        .concat()
    {
        let mut resumed = reopened(&bytes(&mapped(&changes, &scans[..7]))).unwrap();
        scans[7..]
            .iter()
            .for_each(|scan| resumed.insert(scan).unwrap());
        let whole = mapped(&changes, &scans);
        assert!(bytes(&resumed) == bytes(&whole), "{changes}");
        assert!(
            observed(resumed.view()) == observed(whole.view()),
            "{changes}"
        );
    }
}

#[test]
fn no_damage_goes_unnoticed() {
    let mapper = mapped("backend=dempster", &[beam(1.0, 0.0), beam(4.0, 1.0)]);
    let whole = bytes(&mapper);
    for i in 0..whole.len() {
        assert!(reopened(&whole[..i]).is_err(), "cut at {i}");
        let mut flipped = whole.clone();
        flipped[i] ^= 1 << (i % 8);
        // A few bits of a zstd frame, such as its window size, do not affect the content.
        assert!(
            reopened(&flipped).map_or(true, |same| bytes(&same) == whole),
            "flip at {i}"
        );
    }
    // What follows the evidence is a pose graph, whose own reader finds any damage in it.
    assert!(bytes(&reopened(&[&whole[..], b"x"].concat()).unwrap()) == whole);
    let mut newer = whole;
    newer[8] = 2;
    assert!(matches!(reopened(&newer), Err(StateError::NewerVersion(2))));
}

#[test]
fn merging_names_each_mismatch() {
    let mut ours = mapped("", &[beam(1.0, 0.0)]);
    let theirs = mapped(
        "backend=yager resolution=0.1 map_frame=/map max_range=5",
        &[beam(1.0, 0.0)],
    );
    let expected = [
        "backend is yager instead of bayesian",
        "resolution is 0.1 instead of 0.05",
    ];
    assert_eq!(
        ours.merge(&theirs),
        Err(MergeError::Mismatch(expected.map(String::from).into()))
    );
    assert_eq!(ours.scans(), 1);
}

#[test]
fn reconfiguring_keeps_the_evidence_or_refuses() {
    let scans = random_scans(5, 4);
    let mut mapper = mapped("backend=dempster", &scans);
    let error = mapper
        .reconfigure(settings("backend=dempster l_occ=3"))
        .unwrap_err();
    assert!(error.to_string().contains("l_occ is 3.0 instead of 2.0"));
    let changes = "backend=dempster readout=plausibility";
    mapper.reconfigure(settings(changes)).unwrap();
    assert!(observed(mapper.view()) == observed(mapped(changes, &scans).view()));
}

#[test]
fn a_snapshot_stays_as_it_was_and_knows_what_changed() {
    let mut mapper = mapped("", &[beam(5.0, 0.0)]);
    let first = mapper.snapshot();
    let before = bytes(&first);
    mapper.insert(&beam(1.0, 1.0)).unwrap();
    let second = mapper.snapshot();
    assert_eq!(bytes(&first), before);
    assert_eq!(
        bytes(&second),
        bytes(&mapped("", &[beam(5.0, 0.0), beam(1.0, 1.0)]))
    );
    let changes = |later: &Mapper, earlier: &Mapper| {
        let [later, earlier] = [later, earlier].map(crate::mapping::Edition::of);
        later.differences(&earlier).unwrap()
    };
    let tile = |column: i32| CellRect::new(Cell::new(64 * column, 0), 64, 64);
    assert_eq!(changes(&second, &first), [tile(0)]);
    assert_eq!(changes(&mapper.snapshot(), &second), []);
    let other = mapped("", &[beam(1.0, 0.0)]).snapshot();
    assert_eq!(changes(&other, &second), [tile(0), tile(1)]);
}

#[test]
fn packing_after_every_scan_changes_no_byte_and_no_layer() {
    for changes in [
        "preset=navigation",
        "conflict=true",
        "half_life=2",
        "backend=bayesian_count",
    ] {
        let scans = random_scans(4, 30);
        let (plain, mut packed) = (mapped(changes, &scans), mapped(changes, &[]));
        for scan in &scans {
            packed.insert(scan).unwrap();
            packed.pack();
        }
        assert!(bytes(&packed) == bytes(&plain) && packed.memory() == plain.memory());
        let (bounds, layers) = (plain.bounds().unwrap(), plain.view().layers());
        let rendered = packed.view().render_all(&layers, bounds);
        assert!(rendered == plain.view().render_all(&layers, bounds));
        let probability = |cell| {
            plain
                .view()
                .read(cell)
                .map_or(-1, |it| crate::mapping::percent(it.probability))
        };
        assert!(
            bounds
                .cells()
                .map(probability)
                .eq(rendered[1].iter().copied())
        );
    }
}

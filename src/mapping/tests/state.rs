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
    assert!(reopened(&[&whole[..], b"x"].concat()).is_err());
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
    assert_eq!(second.changed_since(0).len(), 2);
    assert_eq!(
        second.changed_since(first.revision()),
        [CellRect::new(Cell::new(0, 0), 64, 1)]
    );
    assert_eq!(mapper.snapshot().changed_since(second.revision()), []);
}

//! `occfuse demo`, and the other commands on its recording.

use std::fs;

use occfuse::{Layer, Point, Settings, load_state};

use crate::support::{failure, json, occfuse};

#[test]
fn the_demo_maps_its_office_and_leaves_a_recording_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let paths = json(occfuse().arg("demo").current_dir(&folder));
    let path = |key: &str| folder.path().join(paths[key].as_str().unwrap());
    assert!(fs::read(path("picture")).unwrap().starts_with(b"\x89PNG"));
    let report = fs::read_to_string(path("report")).unwrap();
    assert!(report.contains("conflict layer") && report.contains("yager"));

    let mapper = load_state(&path("map").with_extension("occ"), &Settings::default()).unwrap();
    let (map, bounds) = (mapper.view(), mapper.bounds().unwrap());
    let cell = |x, y| map.lattice().cell(Point::new(x, y)).unwrap();
    let probability = |x, y| map.read(cell(x, y)).map(|cell| cell.probability);
    assert!(probability(5.0, 6.825).unwrap() > 0.9, "a wall");
    assert!(probability(9.0, 2.2).unwrap() < 0.1, "the floor");
    assert_eq!(probability(9.0, 9.8), None, "the inside of a desk");
    let lit: Vec<_> = bounds
        .cells()
        .filter(|&cell| map.conflict(cell) > 0.5)
        .collect();
    let on_the_floor = lit
        .iter()
        .filter(|&&cell| map.read(cell).unwrap().probability < 0.5);
    assert!(lit.len() > 100 && on_the_floor.count() > lit.len() / 2);

    let again = folder.path().join("again.occ");
    let mapped = json(
        occfuse()
            .arg("map")
            .arg(path("recording"))
            .arg("-o")
            .arg(&again),
    );
    assert_eq!(mapped["scans_fused"], 500);
    let ours = map.render(Layer::Map, bounds);
    let theirs = load_state(&again, &Settings::default())
        .unwrap()
        .view()
        .render(Layer::Map, bounds);
    let differing = ours.iter().zip(&theirs).filter(|(a, b)| a != b).count();
    assert!(differing * 1000 < ours.len(), "{differing} cells differ");
}

#[test]
fn the_demo_explains_a_bad_setting_or_folder() {
    assert!(failure(occfuse().args(["demo", "--backend", "shafer"]), 2).contains("dempster"));
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(
        failure(occfuse().args(["demo", "-o"]).arg(file.path()), 1).contains("cannot be written")
    );
}

#[test]
fn refine_corrects_the_demos_drifting_recording() {
    let folder = tempfile::tempdir().unwrap();
    let paths = json(occfuse().arg("demo").current_dir(&folder));
    let report = fs::read_to_string(folder.path().join(paths["report"].as_str().unwrap())).unwrap();
    let (_, caption) = report.split_once("With refine: up to ").unwrap();
    assert!(caption[..4].parse::<f64>().unwrap() < 0.05);

    let map = |flags: &[&str]| {
        let arguments = ["map", paths["drifting"].as_str().unwrap(), "-o", "out"];
        json(occfuse().args(arguments).args(flags).current_dir(&folder))
    };
    assert!(map(&[])["warnings"].to_string().contains("--refine"));
    let refined = map(&["--refine"]);
    assert_eq!(refined["scans_fused"], 500);
    assert_eq!(refined["warnings"].to_string(), "[]");
}

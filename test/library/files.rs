//! Saved maps, read back as Nav2 would.

use std::fs;
use std::path::Path;

use occfuse::{Layer, Point, Pose, Scan, Settings, load_state, save_map};
use yaml_rust2::YamlLoader;

use super::{mapped, room};

/// The origin, the width and the `OccupancyGrid` data, by the map server's rules.
fn load(yaml: &Path) -> (Point, usize, Vec<i8>) {
    let keys = &YamlLoader::load_from_str(&fs::read_to_string(yaml).unwrap()).unwrap()[0];
    let image = fs::read(yaml.with_file_name(keys["image"].as_str().unwrap())).unwrap();
    let parts: Vec<_> = image.splitn(5, u8::is_ascii_whitespace).collect();
    assert_eq!((parts[0], parts[3]), (&b"P5"[..], &b"255"[..]));
    let width: usize = str::from_utf8(parts[1]).unwrap().parse().unwrap();
    let value = |&grey: &u8| match (
        keys["mode"].as_str().unwrap(),
        1.0 - f64::from(grey) / 255.0,
    ) {
        ("raw", _) => grey as i8,
        (_, p) if p > keys["occupied_thresh"].as_f64().unwrap() => 100,
        (_, p) if p < keys["free_thresh"].as_f64().unwrap() => 0,
        _ => -1,
    };
    let origin = Point::new(
        keys["origin"][0].as_f64().unwrap(),
        keys["origin"][1].as_f64().unwrap(),
    );
    (
        origin,
        width,
        parts[4].rchunks(width).flatten().map(value).collect(),
    )
}

#[test]
fn every_layer_loads_as_it_was() {
    // The far scan makes the map tall enough to be written in several bands.
    let mut scans = room(10);
    scans.push(Scan::new(0.0, 0.1, vec![1.0; 9]).at(Pose::planar(0.0, 1200.0, 0.0)));
    let mapper = mapped(&[("backend", "bayesian_count"), ("conflict", "on")], &scans);
    let folder = tempfile::tempdir().unwrap();
    let name = "lab: #2 \"née\" v1.5";
    save_map(&mapper, &folder.path().join("new").join(name)).unwrap();

    assert_eq!(mapper.view().layers().len(), 7);
    for layer in mapper.view().layers() {
        let suffix = if layer == Layer::Map {
            String::new()
        } else {
            format!("_{}", layer.name())
        };
        let (origin, width, data) = load(&folder.path().join(format!("new/{name}{suffix}.yaml")));
        assert_eq!((origin, width), (Point::new(-2.05, -1.05), 102));
        assert!(
            data == mapper.view().render(layer, mapper.bounds().unwrap()),
            "{layer:?}"
        );
        if layer == Layer::Map {
            let at = |x: f64, y: f64| {
                data[((y - origin.y) / 0.05) as usize * width + ((x - origin.x) / 0.05) as usize]
            };
            assert_eq!(
                [
                    at(3.025, 0.01),
                    at(0.51, 1.525),
                    at(0.51, 0.51),
                    at(0.51, 2.01)
                ],
                [100, 100, 0, -1]
            );
        }
    }
}

#[test]
fn a_prefix_may_be_a_folder_or_have_an_extension() {
    let mapper = mapped(&[], &room(1));
    let folder = tempfile::tempdir().unwrap();
    for (prefix, yaml) in [
        ("a/", "a/map.yaml"),
        ("b.yaml", "b.yaml"),
        ("c.1", "c.1.yaml"),
    ] {
        assert!(
            save_map(&mapper, &folder.path().join(prefix))
                .unwrap()
                .contains(&folder.path().join(yaml))
        );
    }
}

#[test]
fn a_failed_save_changes_no_file_and_leaves_none() {
    let folder = tempfile::tempdir().unwrap();
    let prefix = folder.path().join("map");
    let files = save_map(&mapped(&[], &room(1)), &prefix).unwrap();
    let blocked = folder.path().join("map_ignorance.yaml");
    fs::remove_file(&blocked).unwrap();
    fs::create_dir(&blocked).unwrap();
    let contents = || {
        files
            .iter()
            .map(|file| fs::read(file).ok())
            .collect::<Vec<_>>()
    };
    let before = contents();

    assert_eq!(
        save_map(&mapped(&[], &room(5)), &prefix).unwrap_err().path,
        blocked
    );
    assert!(contents() == before);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), files.len());
}

#[test]
fn saving_replaces_a_whole_map_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let prefix = folder.path().join("lab");
    save_map(
        &mapped(
            &[("backend", "bayesian_count"), ("conflict", "on")],
            &room(1),
        ),
        &prefix,
    )
    .unwrap();
    let files = save_map(&mapped(&[], &room(2)), &prefix).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), files.len());

    let (yaml, parameters) = (folder.path().join("lab.yaml"), "backend: yager\n");
    fs::write(&yaml, parameters).unwrap();
    let error = save_map(&mapped(&[], &room(2)), &prefix).unwrap_err();
    assert!(error.problem.contains("is not a map"));
    assert_eq!(fs::read_to_string(&yaml).unwrap(), parameters);
}

/// The fixtures hold the first five scans of the room. They are never written again.
#[test]
fn state_files_of_version_1_open_whole_and_resume() {
    let forgetting = [
        ("backend", "yager"),
        ("half_life", "20"),
        ("conflict", "on"),
        ("conflict_half_life", "inf"),
    ];
    for (name, changes) in [
        ("bayesian", &[("l_max", "inf")][..]),
        ("bayesian_count", &[("backend", "bayesian_count")]),
        ("dempster", &[("backend", "dempster")]),
        ("forgetting", &forgetting),
    ] {
        let mut scans = room(8);
        scans[4].scan.ranges[..10].fill(1.0);
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(format!("test/library/fixtures/v1-{name}.occ"));
        let mut resumed = load_state(&fixture, &Settings::default()).unwrap();
        scans[5..]
            .iter()
            .for_each(|scan| resumed.insert(scan).unwrap());

        let whole = mapped(changes, &scans);
        assert_eq!(
            (resumed.settings(), resumed.scans(), resumed.bounds()),
            (whole.settings(), 8, whole.bounds())
        );
        let (layers, bounds) = (whole.view().layers(), whole.bounds().unwrap());
        assert!(
            resumed.view().render_all(&layers, bounds) == whole.view().render_all(&layers, bounds),
            "{name}"
        );
    }
}

use super::{Folder, room_log};
use crate::support::{failure, json};

const VARIANTS: [&str; 6] = [
    "--backend bayesian",
    "--backend bayesian_count --update per_scan",
    "--backend dempster --resolution 0.1",
    "--backend yager",
    "--backend dempster --distance-decay 0.1 --incidence-decay 0.5",
    "--half-life 5 --conflict",
];

fn with_halves() -> Folder {
    let folder = Folder::new();
    folder.write("first.log", room_log(0..90));
    folder.write("second.log", room_log(90..200));
    folder
}

#[test]
fn resuming_with_the_stored_settings_equals_mapping_it_all() {
    let folder = with_halves();
    for (index, flags) in VARIANTS.iter().enumerate() {
        folder.run(&format!("map room.log -o whole{index}/ {flags}"));
        folder.run(&format!("map first.log -o parts{index}/ {flags}"));
        folder.run(&format!(
            "map second.log -o parts{index}/ --resume parts{index}/map.occ"
        ));
        assert!(
            folder.files(&format!("parts{index}")) == folder.files(&format!("whole{index}")),
            "{flags}"
        );
    }
}

#[test]
fn one_time_cuts_a_log_in_two_even_where_its_stamps_go_back() {
    let folder = Folder::new();
    folder.write(
        "mixed.log",
        [0..50, 80..120, 50..80, 120..200].map(room_log).concat(),
    );
    folder.run("map mixed.log -o whole/ --backend yager");
    folder.run("map mixed.log -o parts/ --backend yager --end 10");
    folder.run("map mixed.log -o parts/ --backend Yager --start 10 --resume parts/map.occ");
    assert!(folder.files("parts") == folder.files("whole"));
}

#[test]
fn any_number_of_threads_gives_the_same_bytes() {
    let folder = Folder::new();
    for flags in VARIANTS {
        folder.run(&format!("map room.log -o one/ --threads 1 {flags}"));
        for threads in [2, 7] {
            folder.run(&format!(
                "map room.log -o many/ --threads {threads} {flags}"
            ));
            assert!(
                folder.files("many") == folder.files("one"),
                "{threads} {flags}"
            );
        }
    }
}

#[test]
fn merged_halves_give_dempsters_whole_map_in_either_order() {
    let folder = with_halves();
    for name in ["room", "first", "second"] {
        folder.run(&format!("map {name}.log -o {name} --backend dempster"));
    }
    for states in ["first.occ second.occ", "second.occ first.occ"] {
        folder.run(&format!("merge {states} -o merged"));
        for layer in [".pgm", "_belief.pgm", "_plausibility.pgm"] {
            assert!(
                folder.read(&format!("merged{layer}")) == folder.read(&format!("room{layer}")),
                "{layer}"
            );
        }
    }
}

#[test]
fn another_lattice_or_rule_is_refused_by_name() {
    let folder = with_halves();
    folder.run("map first.log -o first");
    for (name, value) in [
        ("backend", "yager"),
        ("resolution", "0.1"),
        ("grid_origin_x", "0.01"),
        ("l_occ", "1.5"),
    ] {
        let flag = format!("--{} {value}", name.replace('_', "-"));
        folder.run(&format!("map second.log -o second {flag}"));
        for command in [
            "merge first.occ second.occ -o no".into(),
            format!("map second.log --resume first.occ -o no {flag}"),
        ] {
            let message = failure(&mut folder.command(&command), 1);
            assert!(
                message.contains(name) && message.contains(value) && message.contains("first.occ"),
                "{message}"
            );
        }
    }
    assert!(!folder.path("no.occ").exists());
}

#[test]
fn a_damaged_state_is_refused() {
    let folder = Folder::new();
    folder.run("map room.log -o room");
    let state = folder.read("room.occ");
    let mut flipped = state.clone();
    flipped[state.len() / 2] ^= 4;
    for (content, cause) in [
        (&flipped[..], "damaged"),
        (&state[..state.len() - 1], "cut short"),
        (b"P5", "not an occfuse map file"),
    ] {
        folder.write("bad.occ", content);
        for command in [
            "merge room.occ bad.occ -o no",
            "map room.log --resume bad.occ -o no",
        ] {
            let message = failure(&mut folder.command(command), 1);
            assert!(
                message.contains("bad.occ") && message.contains(cause),
                "{message}"
            );
        }
    }
}

/// A limit on the size of files makes a write fail part of the way, as a full disk does. Unless its
/// signal is ignored, it also kills the process at that moment.
#[test]
fn a_full_disk_or_a_kill_leaves_the_earlier_files_whole() {
    let folder = with_halves();
    for (earlier, later) in [
        ("map first.log -o out/", "map room.log -o out/"),
        ("convert first.log out", "convert room.log out"),
    ] {
        folder.run(earlier);
        let before = folder.files("out");
        let message = failure(
            &mut folder.command_after("trap '' XFSZ; ulimit -f 8", later),
            1,
        );
        assert!(message.contains("cannot be written"), "{message}");
        assert!(folder.files("out") == before);

        folder
            .command_after("ulimit -c 0; ulimit -f 8", later)
            .assert()
            .failure();
        let mut after = folder.files("out");
        after.retain(|name, _| !name.ends_with(".partial"));
        assert!(after == before);
        std::fs::remove_dir_all(folder.path("out")).unwrap();
    }
}

#[test]
fn a_map_that_is_replaced_is_kept_and_partial_files_are_cleared() {
    let folder = with_halves();
    let kept = |arguments| json(&mut folder.command(arguments))["kept"].clone();
    assert!(kept("map first.log -o out/").is_null());
    let before = folder.files("out");
    folder.write("out/.occfuse-killed.partial", "half of a map");
    assert_eq!(kept("map second.log -o out/"), "out/map.kept-1.yaml");
    let after = folder.files("out");
    assert!(!after.contains_key(".occfuse-killed.partial"));
    for end in ["occ", "pgm", "png"] {
        assert!(after[&format!("map.kept-1.{end}")] == before[&format!("map.{end}")]);
    }
    assert!(after["map.kept-1.yaml"].starts_with(b"image: map.kept-1.pgm\n"));

    assert!(kept("merge out/map.occ out/map.kept-1.occ -o out/").is_null());
    let output = folder.command("map first.log -o out/").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("kept as out/map.kept-2.yaml"));
}

use std::io::Write;

use serde_json::json;

use super::{Folder, WALLS, room_log};
use crate::support::{failure, json, recording};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_walls_are_where_nav2_will_read_them() {
    let folder = Folder::new();
    let report = json(&mut folder.command("map room.log -o room"));
    assert_eq!(
        [
            &report["scans_read"],
            &report["scans_fused"],
            &report["dropped"]
        ],
        [&json!(200), &json!(200), &json!({})]
    );
    assert!(
        ["read", "fuse", "write"]
            .iter()
            .all(|key| report["seconds"][key].is_f64())
    );

    let yaml = String::from_utf8(folder.read("room.yaml")).unwrap();
    assert!(
        yaml.contains(&format!(
            "origin: [{:.2}, {:.2}, 0.0]",
            WALLS[0][0] - 0.025,
            WALLS[1][0] - 0.025
        )),
        "{yaml}"
    );
    let pgm = folder.read("room.pgm");
    let pixels = pgm.strip_prefix(b"P5\n142 82\n255\n").unwrap();
    let is_wall = |index: usize| matches!(index % 142, 0 | 141) || matches!(index / 142, 0 | 81);
    let wrong = pixels
        .iter()
        .enumerate()
        .filter(|&(index, &grey)| grey != if is_wall(index) { 0 } else { 254 });
    assert!(wrong.count() < 10);
}

#[test]
fn compression_is_recognised_by_content() {
    let folder = Folder::new();
    let plain = folder.read("room.log");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(&plain).unwrap();
    folder.run("map room.log -o plain/");
    for packed in [
        gzip(&plain),
        bzip2.finish().unwrap(),
        zstd::encode_all(&plain[..], 1).unwrap(),
    ] {
        folder.write("packed.bag", packed);
        folder.run("map packed.bag -o packed/");
        assert!(folder.files("packed") == folder.files("plain"));
    }
}

#[test]
fn a_compressed_log_cut_short_is_read_as_far_as_it_goes() {
    let folder = Folder::new();
    let packed = gzip(&folder.read("room.log"));
    folder.write("cut.gz", &packed[..packed.len() / 2]);
    let report = json(&mut folder.command("map cut.gz -o cut"));
    assert!(
        (90..110).contains(&report["scans_fused"].as_u64().unwrap()),
        "{report}"
    );
    assert!(
        report["warnings"][0]
            .as_str()
            .unwrap()
            .contains("cut short")
    );
}

#[test]
fn bad_lines_and_absurd_poses_cost_only_their_scans() {
    let folder = Folder::new();
    let wild = |x: &str| format!("FLASER 2 1 1 {x} 0 0 0 0 0 5 host 5\n");
    let parts = [
        wild("4e4"),
        room_log(0..90),
        wild("nan"),
        wild("700"),
        "FLASER 9 1\n".into(),
        room_log(90..200),
        wild("-1e30"),
    ];
    folder.write("wild.log", parts.concat());
    let report = json(&mut folder.command("map wild.log -o wild"));
    assert_eq!(report["dropped"], json!({"absurd_pose": 4, "malformed": 1}));
    folder.run("map room.log -o room");
    assert!(folder.read("wild.pgm") == folder.read("room.pgm"));
}

#[test]
fn a_log_with_one_time_for_all_scans_maps_and_converts() {
    let folder = Folder::new();
    let timeless = |line: &str| line.rsplitn(4, ' ').last().unwrap().to_owned() + " 0 host 0\n";
    folder.write(
        "timeless.log",
        room_log(0..200).lines().map(timeless).collect::<String>(),
    );
    folder.run("map room.log -o room");
    folder.run("convert timeless.log bag");
    for recording in ["timeless.log", "bag"] {
        folder.run(&format!("map {recording} -o again"));
        assert!(
            folder.read("again.pgm") == folder.read("room.pgm"),
            "{recording}"
        );
    }
}

#[test]
fn a_trajectory_replaces_the_poses_on_the_lines() {
    let folder = Folder::new();
    folder.write("short.log", "FLASER 2 1 1 0 0 0 0 0 0 5 host 5\n");
    folder.write(
        "poses.tum",
        "4 9.025 0.025 0 0 0 0 1\n6 11.025 0.025 0 0 0 0 1\n",
    );
    folder.run("map short.log --poses poses.tum -o moved");
    assert!(
        String::from_utf8(folder.read("moved.yaml"))
            .unwrap()
            .contains("origin: [10.0, -1.0, 0.0]")
    );
}

#[test]
fn wrong_usage_is_told_from_failure() {
    let folder = Folder::new();
    for flags in [
        "--threads 0",
        "--static-tf a",
        "--start soon",
        "--poses a --pose-topic b",
        "--backend magic",
    ] {
        failure(
            &mut folder.command(&format!("map room.log -o map {flags}")),
            2,
        );
    }
    assert!(
        failure(&mut folder.command("map room.log -o room.log/map"), 1)
            .contains("cannot be written")
    );
}

#[test]
fn no_scan_of_a_real_log_is_lost() {
    for (name, scans) in [("intel", 910), ("freiburg-079", 4791)] {
        let Some(log) = recording(&format!("carmen/{name}-corrected.log.gz")) else {
            continue;
        };
        assert_eq!(
            json(Folder::new().command("map -o map").arg(log))["scans_fused"],
            scans
        );
    }
}

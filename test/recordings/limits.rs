//! Past a limit comes a refusal and never an abort, even with little address space.
#![cfg(target_os = "linux")]

use super::Folder;
use crate::support::failure;

const LITTLE_MEMORY: &str = "ulimit -v 200000";

/// Scans of 30 m radius, 45 m apart.
fn wide_log(scans: u32) -> String {
    let ranges = "29 ".repeat(360);
    let line = |step: u32| {
        format!(
            "FLASER 360 {ranges}{} {} 0 0 0 0 {step} host 0\n",
            step / 25 * 45,
            step % 25 * 45
        )
    };
    (0..scans).map(line).collect()
}

fn refusal(folder: &Folder, arguments: &str) -> String {
    let message = failure(&mut folder.command_after(LITTLE_MEMORY, arguments), 1);
    assert!(!folder.path("no.occ").exists());
    message
}

#[test]
fn an_ordinary_map_needs_little_address_space() {
    let folder = Folder::new();
    folder.run("map room.log -o free/");
    folder
        .command_after(LITTLE_MEMORY, "map room.log -o held/ --threads 16")
        .assert()
        .success();
    assert!(folder.files("held") == folder.files("free"));
}

#[test]
fn too_large_an_extent() {
    let folder = Folder::new();
    let scans = |at: &str| format!("FLASER 2 1 1 {at} 0 0 0 0 0 host 0\n").repeat(20);
    folder.write("far.log", scans("0 0") + &scans("90000 90000"));
    let message = refusal(&folder, "map far.log -o no");
    assert!(
        message.contains("max_cells") && message.contains("90000.0"),
        "{message}"
    );
    let info = folder.command("info far.log").output().unwrap();
    assert!(String::from_utf8_lossy(&info.stdout).contains("max_cells"));
}

#[test]
fn too_much_evidence() {
    let folder = Folder::new();
    folder.write("wide.log", wide_log(500));
    assert!(refusal(&folder, "map wide.log -o no --backend dempster").contains("ulimit"));
    assert!(refusal(&folder, "map wide.log -o no --max-memory 10").contains("max_memory is 10 MB"));
}

#[test]
fn one_scan_that_alone_is_too_much() {
    let folder = Folder::new();
    folder.write("one.log", wide_log(1));
    assert!(refusal(&folder, "map one.log -o no --resolution 0.002").contains("max_memory"));
}

#[test]
fn states_that_do_not_fit() {
    let folder = Folder::new();
    folder.write("wide.log", wide_log(25));
    folder.run("map wide.log -o wide");
    for command in ["merge wide.occ wide.occ", "map room.log --resume wide.occ"] {
        assert!(
            refusal(&folder, &format!("{command} -o no --max-memory 5")).contains("max_memory")
        );
    }
}

#[test]
fn yaml_of_millions_of_values() {
    let folder = Folder::new();
    let aliases = (1..8).map(|i| format!("a{i}: &a{i} [{}]\n", format!("*a{}, ", i - 1).repeat(9)));
    for text in [
        format!("scan_topics: [{}]", "a,".repeat(2_000_000)),
        format!("scan_topics: [[{}]]", "a,".repeat(1_500_000)),
        format!("scan_topics: [[{}]]", ",".repeat(300_000)),
        "\n".repeat(3_900_000) + "a",
        format!("a0: &a0 {{a: b}}\n{}", aliases.collect::<String>()),
    ] {
        folder.write("many.yaml", text);
        assert!(refusal(&folder, "map room.log --params many.yaml -o no").contains("many.yaml"));
    }
}

#[test]
fn an_image_that_does_not_fit() {
    let folder = Folder::new();
    let keys =
        "resolution: 1\norigin: [0, 0, 0]\nnegate: 0\nfree_thresh: 0.2\noccupied_thresh: 0.6";
    folder.write("huge.yaml", format!("image: huge.png\n{keys}"));
    for (padding, cause) in [(10, "cannot hold"), (100_000, "ulimit leaves")] {
        let mut image = Vec::new();
        let mut writer = png::Encoder::new(&mut image, 22_000, 22_000)
            .write_header()
            .unwrap();
        writer
            .write_chunk(png::chunk::IDAT, &vec![0; padding])
            .unwrap();
        drop(writer);
        folder.write("huge.png", image);
        let message = refusal(&folder, "eval room.log --map huge.yaml");
        assert!(
            message.contains("22000 x 22000") && message.contains(cause),
            "{message}"
        );
    }
}

fn write_prior(folder: &Folder, resolution: f64, header: &str, pixels: u64) {
    let keys =
        "image: site.pgm\norigin: [0, 0, 0]\nnegate: 1\nfree_thresh: 0.2\noccupied_thresh: 0.6";
    folder.write("site.yaml", format!("{keys}\nresolution: {resolution}"));
    folder.write("site.pgm", header);
    // The pixels are a hole in the file, which takes no room on the disk.
    let image = std::fs::File::options()
        .append(true)
        .open(folder.path("site.pgm"));
    image
        .unwrap()
        .set_len(header.len() as u64 + pixels)
        .unwrap();
}

#[test]
fn priors_that_do_not_fit() {
    let folder = Folder::new();
    for (resolution, side, flags, cause) in [
        (0.05, 40_000, "", "40000 x 40000 pixels, above the limit"),
        (0.05, 20_000, "", "ulimit leaves"),
        (1e6, 10, "", "its resolution is 1000000"),
        (100.0, 10, "--resolution 0.05", "ulimit leaves"),
        (100.0, 3, "--resolution 0.05", "by ulimit"),
        (100.0, 2000, "--resolution 0.05", "max_cells"),
    ] {
        write_prior(
            &folder,
            resolution,
            &format!("P5 {side} {side} 255 "),
            side * side,
        );
        let message = refusal(
            &folder,
            &format!("map room.log --prior site.yaml -o no {flags}"),
        );
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn every_command_refuses_what_does_not_fit() {
    let folder = Folder::new();
    let line = |step| format!("FLASER 2 1 1 0 0 0 0 0 0 {step} host 0\n");
    folder.write("long.log", (0..60_000).map(line).collect::<String>());
    for command in [
        "eval room.log --resolution 0.001",
        "tune room.log --resolution 0.001",
        "map long.log --refine -o no",
        "convert long.log no --refine",
        "demo -o no --resolution 0.002",
        "study single --resolution 0.02",
    ] {
        let message = refusal(&folder, command);
        assert!(message.contains("ulimit"), "{command}: {message}");
    }
}

#[test]
fn too_long_a_line_and_too_many_beams() {
    let folder = Folder::new();
    let line = |beams: usize| {
        format!(
            "FLASER {beams} {}0 0 0 0 0 0 0 host 0\n",
            "1 ".repeat(beams)
        )
    };
    folder.write("long.log", line(5_000_000));
    assert!(
        refusal(&folder, "map long.log -o no").contains("line 1 is longer than the limit of 8 MiB")
    );
    assert!(refusal(&folder, "map room.log --poses long.log -o no").contains("limit of 8 MiB"));
    folder.write("dense.log", line(100_001));
    assert!(refusal(&folder, "map dense.log -o no").contains("more than 100000 beams"));
}

//! A save touches only the map's own files, and all of them or none.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use super::Folder;
use crate::support::failure;

const MAP: &str = "map room.log --end 3";

/// Runs a command that must be refused and leave `out` as it is, and returns its message.
fn refusal(folder: &Folder, shell: &str, flags: &str) -> String {
    let before = folder.files("out");
    let message = failure(
        &mut folder.command_after(shell, &format!("{MAP} {flags}")),
        1,
    );
    assert!(folder.files("out") == before, "{flags}");
    message
}

#[test]
fn maps_that_are_named_like_layers_stay() {
    let folder = Folder::new();
    for name in ["lab_count", "lab_conflict", "lab_path", "hall_belief"] {
        folder.run(&format!("map room.log --end 1 -o out/{name}"));
    }
    let before = folder.files("out");
    folder.run(&format!("{MAP} -o out/lab"));
    let after = folder.files("out");
    assert!(
        before
            .iter()
            .all(|(name, content)| after.get(name) == Some(content))
    );

    for (flags, file) in [
        ("-o out/lab --backend bayesian_count", "lab_count.yaml"),
        ("-o out/lab --refine", "lab_path.png"),
        ("-o out/hall", "hall_belief.yaml"),
        ("-o out/lab_belief", "lab_belief.yaml"),
    ] {
        let message = refusal(&folder, ":", flags);
        assert!(
            message.contains(file) && message.contains("part of the map"),
            "{message}"
        );
    }
}

#[test]
fn one_read_only_file_keeps_the_whole_map() {
    let folder = Folder::new();
    folder.run("map room.log --end 1 --refine -o out/lab");
    for name in ["lab.pgm", "lab_ignorance.yaml", "lab.tum", "lab_path.png"] {
        let set_mode = |mode| {
            fs::set_permissions(
                folder.path("out").join(name),
                fs::Permissions::from_mode(mode),
            )
        };
        set_mode(0o444).unwrap();
        let message = refusal(&folder, ":", "--refine -o out/lab");
        assert!(
            message.contains(&format!("{name}: is read-only")),
            "{message}"
        );
        set_mode(0o644).unwrap();
    }
}

#[test]
fn a_pose_graph_that_cannot_be_written_keeps_the_whole_map() {
    let folder = Folder::new();
    folder.run("map room.log --end 1 --refine --resolution 0.5 -o out/lab");
    // Only the graph and the trajectory are longer than 8 kB, or than 16 kB if the shell's blocks are of 1 kB.
    let limit = "trap '' XFSZ; ulimit -f 16";
    let message = refusal(
        &folder,
        limit,
        "--end 20 --refine --resolution 0.5 -o out/lab",
    );
    assert!(message.contains("lab.occ: cannot be written"), "{message}");
}

#[test]
fn a_replaced_map_takes_its_trajectory_along_but_not_the_users() {
    let folder = Folder::new();
    let has = |name| folder.path(name).exists();
    folder.run(&format!("{MAP} --refine -o lab"));
    let trajectory = folder.read("lab.tum");
    folder.run("map room.log --end 1 -o lab");
    assert!(!has("lab.tum") && !has("lab_path.png"));
    assert_eq!(folder.read("lab.kept-1.tum"), trajectory);

    folder.run(&format!("{MAP} --refine -o lab"));
    folder.run(&format!("{MAP} --poses lab.tum -o lab"));
    folder.run("map room.log --end 1 -o lab");
    assert_eq!(folder.read("lab.tum"), trajectory);
}

#[test]
fn a_folder_may_have_a_name_in_latin_1_but_a_file_that_yaml_names_may_not() {
    let folder = Folder::new();
    let to = |command, name: &[u8]| {
        let mut command = folder.command(command);
        command.arg(OsStr::from_bytes(name));
        command
    };
    to("map room.log -o", b"B\xfcro/lab").assert().success();
    for command in ["map room.log -o", "convert room.log"] {
        assert!(failure(&mut to(command, b"out/B\xfcro"), 1).contains("not UTF-8"));
    }
    assert!(!folder.path("out").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_conversion_that_a_signal_ends_leaves_nothing() {
    let folder = Folder::new();
    // SIGXFSZ comes in the middle of writing, and ends the program as SIGTERM does.
    let mut command = folder.command_after("ulimit -c 0; ulimit -f 16", "convert room.log bag");
    assert_eq!(command.output().unwrap().status.code(), None);
    assert_eq!(Vec::from_iter(folder.files(".").into_keys()), ["room.log"]);
}

//! CARMEN logs and trajectory files.

use std::f64::consts::{FRAC_PI_2, PI};

use super::carmen::{Entry, Log};
use super::lines::{Lines, parse_stamp};
use super::trajectory::PoseTable;
use crate::grid::Pose;
use crate::mapping::PosedScan;
use crate::recording::source::Source;
use crate::recording::tests::{FLASER, ROBOTLASER, TUM};

fn lines(bytes: &[u8]) -> Lines {
    Lines::new(Source::of(bytes)).unwrap()
}

fn log(text: impl AsRef<[u8]>) -> Vec<Entry> {
    let mut log = Log::new(lines(text.as_ref()), &[]);
    std::iter::from_fn(|| log.next().unwrap()).collect()
}

/// The pose at 1.5 s, for scans from 1 to 2 s.
fn pose_in(text: impl AsRef<[u8]>) -> Result<Pose, String> {
    let scans = Some((1_000_000_000, 2_000_000_000));
    let read = PoseTable::read(lines(text.as_ref()))
        .and_then(|table| table.into_trajectory(String::new(), scans));
    let (trajectory, _) = read.map_err(|error| error.to_string())?;
    Ok(trajectory.at(1_500_000_000).unwrap())
}

fn tum_x(text: impl AsRef<[u8]>) -> Result<f64, String> {
    Ok(pose_in(text)?.position().x)
}

/// The text as editors and other systems leave it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    let texts = [
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n") + "\u{1a}",
        text.replace('\n', "\r"),
        text.replace(' ', "\t"),
        text.replace(' ', " \u{a0}"),
        format!("# Hähnel\n\n  {}", text.replace('\n', " # note\n\n")),
        text.trim_end().to_lowercase(),
    ];
    let others = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        [b"# H\xe4hnel\n", text.as_bytes()].concat(),
    ];
    texts
        .map(String::into_bytes)
        .into_iter()
        .chain(others)
        .collect()
}

#[test]
fn carmen_lines_give_the_lidars_own_pose_and_angles() {
    for (line, angles) in [(FLASER, (-FRAC_PI_2, PI / 2.0)), (ROBOTLASER, (-1.0, 1.0))] {
        let PosedScan { scan, pose, .. } = log(line).remove(0).unwrap();
        assert_eq!((scan.angle_min, scan.angle_increment), angles);
        assert_eq!(scan.ranges, [1.5, f32::INFINITY, 2.0]);
        assert_eq!(
            (scan.stamp, pose),
            (10_250_000_000, Pose::planar(1.0, 2.0, 0.5))
        );
    }
}

#[test]
fn a_scan_that_is_logged_as_both_kinds_counts_once() {
    let twice = log(format!("{FLASER}\n{FLASER}"));
    assert_eq!(twice.len(), 2);
    assert_eq!(
        log(format!(
            "{ROBOTLASER}\n{FLASER}\nODOM 1 2\n{ROBOTLASER}\n{FLASER}"
        )),
        log(format!("{ROBOTLASER}\n{ROBOTLASER}"))
    );
}

#[test]
fn flaser_beams_are_spaced_as_carmen_has_them() {
    let degrees = |params: &str, beams: usize, is_paper: bool| {
        let line = format!(
            "{params}\nFLASER {beams} {}0 0 0 0 0 0 1 host 1",
            "2 ".repeat(beams)
        );
        let mut log = Log::new(lines(line.as_bytes()), &[]);
        log.has_paper_spacing = is_paper;
        let scan = log.next().unwrap().unwrap().unwrap().scan;
        [scan.angle_min, scan.angle_increment].map(|angle| (angle.to_degrees() * 1e4).round() / 1e4)
    };
    for (beams, step) in [
        (180, 1.0),
        (181, 1.0),
        (360, 0.5),
        (400, 0.25),
        (401, 0.25),
        (91, 2.0),
    ] {
        assert_eq!(degrees("", beams, false), [-90.0, step]);
    }
    let resolution = "PARAM laser_front_laser_resolution 0.5 host 0";
    assert_eq!(degrees(resolution, 360, false), [-90.0, 0.5]);
    assert_eq!(degrees(resolution, 541, false), [-135.0, 0.5]);
    assert_eq!(
        degrees("PARAM laser_front_laser_fov 100", 401, false),
        [-50.0, 0.25]
    );
    assert_eq!(degrees(resolution, 180, true), [-90.0, 1.0056]);
}

#[test]
fn a_logs_repeated_maximum_is_no_return_but_a_far_wall_or_a_round_room_is() {
    let no_returns = |range: &dyn Fn(usize, usize) -> f64| {
        let line = |scan| {
            let ranges: Vec<_> = (0..181)
                .map(|beam| format!("{:.2}", range(scan, beam)))
                .collect();
            format!(
                "FLASER 181 {} 0 0 0 0 0 0 {scan} host 0\n",
                ranges.join(" ")
            )
        };
        let scans = log((0..10).map(line).collect::<String>());
        let ranges = scans
            .into_iter()
            .flat_map(|entry| entry.unwrap().scan.ranges);
        ranges.filter(|range| range.is_infinite()).count()
    };
    for maximum in [8.0, 51.15] {
        let door = |scan, beam| {
            if beam < 2 * scan {
                maximum - 0.01 * (scan % 2) as f64
            } else {
                3.0
            }
        };
        assert_eq!(no_returns(&door), 90);
    }
    let angle = |beam: usize| (beam as f64 - 90.0).to_radians();
    let wall = |_, beam| {
        if (80..100).contains(&beam) {
            9.5 / angle(beam).cos()
        } else {
            3.0
        }
    };
    assert_eq!((no_returns(&wall), no_returns(&|_, _| 6.0)), (0, 0));
}

#[test]
fn a_header_names_the_columns_and_times_may_be_in_any_unit() {
    let (s, c) = (0.25_f64.sin(), 0.25_f64.cos());
    let tables = [
        (
            "time,x,y,z,qw,qx,qy,qz",
            format!("T,X,2,0,{c},0,0,{s}"),
            1.0,
        ),
        (
            "# timestamp tx ty tz qx qy qz qw",
            format!("T X 2 0 0 0 {s} {c}"),
            1.0,
        ),
        (
            "id;Yaw (deg);vel_x;Pos Y [mm];PosX;Time;note",
            format!("a;{};9;2000;X;T;", 0.5_f64.to_degrees()),
            1.0,
        ),
        (
            "# Fields: stamp [ms] x [m] y [m] theta",
            "T X 2 0.5".into(),
            1e3,
        ),
        (
            "# run 7, with x and y in metres",
            "T\tX\t2\t0.5".into(),
            1e6,
        ),
        ("", format!("T, X, 2, 0, 0, 0, {s}, {c}"), 1e9),
        ("# format x y time yaw in metres", "X 2 T 0.5".into(), 1.0),
        (
            "# time pos_x pos_y pos_z ori_w ori_x ori_y ori_z",
            format!("T X 2 0 {c} 0 0 {s}"),
            1.0,
        ),
        ("sec,nanosec,x,y,yaw", "T,0,X,2,0.5".into(), 1.0),
        (
            "#timestamp, p_RS_R_x [m], p_RS_R_y [m], q_RS_w [], q_RS_z [], v_RS_R_x [m s^-1]",
            format!("T,X,2,{c},{s},7"),
            1e9,
        ),
        (
            "%time,field.header.stamp,field.header.frame_id,field.pose.position.x,\
             field.pose.position.y,field.pose.orientation.z,field.pose.orientation.w",
            format!("77,T,map,X,2,{s},{c}"),
            1e9,
        ),
    ];
    for (header, row, per_second) in tables {
        let row = |time: f64| {
            row.replace('T', &(time * per_second).to_string())
                .replace('X', &time.to_string())
        };
        let pose = pose_in(format!("{header}\n{}\n{}", row(1.0), row(2.0)));
        assert!(
            pose.as_ref()
                .is_ok_and(|pose| pose.is_same(&Pose::planar(1.5, 2.0, 0.5))),
            "{header}: {pose:?}"
        );
    }
    let lacks_yaw = tum_x("time,x,y,speed\n1,0,0,0").unwrap_err();
    assert!(
        lacks_yaw.contains("line 1 names no column for yaw"),
        "{lacks_yaw}"
    );
    assert!(
        tum_x("1 ".repeat(2_000_000))
            .unwrap_err()
            .contains("more than 1000 values")
    );
}

/// The pose at 1.5 s and the warnings of a table whose rows are `row` at 1 s and at 2 s. There `T`
/// stands for the time, and `between` goes between them.
fn table(header: &[u8], row: &str, between: &str) -> Result<(Pose, String), String> {
    let rows = format!(
        "\n{}\n{between}\n{}",
        row.replace('T', "1"),
        row.replace('T', "2")
    );
    let scans = Some((1_000_000_000, 2_000_000_000));
    let read = PoseTable::read(lines(&[header, rows.as_bytes()].concat()))
        .and_then(|table| table.into_trajectory("poses.csv".into(), scans));
    let (trajectory, warnings) = read.map_err(|error| error.to_string())?;
    Ok((trajectory.at(1_500_000_000).unwrap(), warnings.concat()))
}

#[test]
fn tables_are_read_as_loggers_and_spreadsheets_write_them() {
    let tables: [(&[u8], &str); 32] = [
        (b"time,x,y,yaw\ns,cm,cm,deg", "T,T00,250,90"),
        (b"time x y yaw\n[ms] [mm] [m] [deg]", "T000 T000 2.5 90"),
        (b"# time x y yaw\n# s m m deg", "T T 2.5 90"),
        (
            b"id;time;x;y;yaw;speed\n;(s);(m);(m);(\xb0);m/s",
            "7;T;T,0;2,5;90;0,5",
        ),
        (b"sec,nanosec,x,y,yaw\nsec,nsec,m,m,deg", "T,0,T,2.5,90"),
        (b"Time (\xb5s),X (m),Y (m),Yaw (\xb0)", "T000000,T,2.5,90"),
        ("t,x,y,yaw°".as_bytes(), "T,T,2.5,90"),
        (
            b"time,speed_x,speed_y,pos_x,pos_y,yaw_deg",
            "T,9,9,T,2.5,90",
        ),
        (
            b"wall_time,odom_x,odom_y,odom_yaw,time,x,y,yaw_deg",
            "7,9,9,9,T,T,2.5,90",
        ),
        (b"time,imu_qz,imu_qw,x,y,yaw_deg", "T,0,1,T,2.5,90"),
        (b"time,sec,nanosec,x,y,yaw_deg", "T.25,T,0,T,2.5,90"),
        (b"", "T,0;T;2,5;1,5707963267948966"),
        (b"time\tx\ty\tyaw_deg", "T,0\tT\t2,5\t90"),
        (b"", ",T,T,,2.5,1.5707963267948966,"),
        (b",,time,,x,y,yaw_deg,,,,,", ",,T,,T,2.5,90,,,,,"),
        (b"time\tnote\tx\ty\tyaw_deg\tmore", "T\t\tT\t2.5\t90\t"),
        (b"time\t\tx\ty\tyaw_deg", "T\t\tT\t2.5\t90"),
        (
            b"time,x,y,yaw_deg,note",
            "T,T,2.5,90,\"a door, then a very long hall\"",
        ),
        (
            b"robot,mode,frame,child,state,time,x,y,yaw_deg",
            "a,b,c,d,e,T,T,2.5,90",
        ),
        (
            b"#### Run ####\n#TODO! x\ntime,x,y,yaw_deg",
            "T,T,2.5,90 #### fine",
        ),
        (b"time,x,y,z,yaw_deg,roll", "T,T,2.5,,90,"),
        (b"time,x,y,yaw_deg\n,,,", "T,T,2.5,90"),
        (b"time,x,y,yaw\n,,,deg", "T,T,2.5,90"),
        (
            b"time,x,y,yaw,note\ns,cm,cm,deg,free text",
            "T,T00,250,90,ok",
        ),
        (b"s,cm,cm,deg\n\ntime,x,y,yaw", "T,T00,250,90"),
        (b"# time x y yaw\n# Units: s cm cm deg", "T T00 250 90"),
        (b"# in cm or mm\n# time x y yaw_deg", "T T 2.5 90"),
        (b"# time x y yaw_deg\n# cm", "T T 2.5 90"),
        (
            b"time,x (millimeters),y (centimetres),yaw_deg",
            "T,T000,250,90",
        ),
        (b"time;x;y;yaw_deg", "T.0;T,000;2,5;90"),
        (b"time,x,y,yaw_deg", "T,\"T,000\",\"2,5\",90"),
        (b"time;x;y;yaw_deg", "T;T;2,5;\u{2212}270"),
    ];
    for (header, row) in tables {
        let read = table(header, row, "");
        let is_right = |(pose, warnings): &(Pose, String)| {
            pose.is_same(&Pose::planar(1.5, 2.5, FRAC_PI_2)) && warnings.is_empty()
        };
        assert!(
            read.as_ref().is_ok_and(is_right),
            "{}: {read:?}",
            header.escape_ascii()
        );
    }
}

#[test]
fn rows_without_a_pose_are_counted() {
    let rows = "#DIV/0!,1,1,0\n1.2,#N/A,#N/A,#N/A\n1.3,,,\n#NV,#NV,#NV,#NV\nnan,1,1,0\nMean,1,1,0\n\
        1.4,######,0,0\nEnd of run\n# 1.5,9,9,0\ntime,x,y,yaw";
    let (pose, warning) = table(b"time,x,y,yaw\n0.5,#VALUE!,#VALUE!,0", "T,T,0,0", rows).unwrap();
    assert_eq!(pose.position().x, 1.5);
    assert!(
        warning.starts_with("9 poses of poses.csv are ignored. On line 2, \"#VALUE!\""),
        "{warning}"
    );
}

#[test]
fn a_doubtful_table_gets_a_warning_or_a_refusal() {
    let tables: [(&[u8], &str, &str, &str); 10] = [
        (
            b"time,odom_x,odom_y,gt_x,gt_y,yaw",
            "T,T,0,9,9,0",
            "",
            "\"odom_x\" and \"gt_x\"",
        ),
        (
            b"time,x,y,yaw",
            "T,T,0,0",
            "1,1.3,0,0\n2,1.7,0,0",
            "as if the times were rounded",
        ),
        (
            b"time,x,y,yaw\ns,px,px,rad",
            "T,T,0,0",
            "",
            "the unit \"px\"",
        ),
        (
            b"time,x,y,yaw",
            "T,T,0,0",
            "time,y,x,yaw",
            "line 3 is a second header",
        ),
        (b"time;x;y;yaw", "T;1.234;0,5;0", "", "one decimal mark"),
        (
            b"time;x;y;yaw",
            "T.0;1.234;0;0",
            "1.5;987,5;0;0",
            "one decimal mark",
        ),
        (
            b"time,x,y,yaw",
            "T,\"1,234\",0,0",
            "",
            "may separate thousands",
        ),
        (b"time,x,y", "T,0,0", "", "no column for yaw"),
        (
            b"time;x;y;yaw",
            "T;1.234,5;0;0",
            "",
            "without separators of thousands",
        ),
        (
            b"",
            "T,,T,0,0",
            "1.5,1,1,0,0",
            "a column that is empty above",
        ),
    ];
    for (header, row, between, expected) in tables {
        let said = table(header, row, between).map_or_else(|error| error, |(_, warnings)| warnings);
        assert!(said.contains(expected), "{expected}: {said}");
    }
}

#[test]
fn a_bad_carmen_line_is_named() {
    for (line, fault) in [
        (&FLASER[..25], "is cut short"),
        (&FLASER.replace("1.5", "1,5"), "\"1,5\""),
        (&FLASER.replace(" 3 ", " 2 "), "more values"),
        (&FLASER.replace(" 3 ", " 99999999999 "), "\"host\""),
        (&FLASER.replace("10.25", "nan"), "a time"),
    ] {
        let entries = log(format!("{FLASER}\r\n{line}\n{FLASER}"));
        let why = entries[1].clone().unwrap_err();
        assert!(why.starts_with("line 2 ") && why.contains(fault), "{why}");
        assert!(entries[0].is_ok() && entries[2].is_ok());
    }
}

#[test]
fn text_is_read_however_it_was_saved() {
    let text = format!("{FLASER}\n{FLASER}\n");
    for form in saved_forms(&text) {
        assert_eq!(log(&form), log(&text), "{form:?}");
    }
    let tables = [",", ", ", ";"].map(|separator| {
        format!("t x y z qx qy qz qw\n{TUM}")
            .replace(' ', separator)
            .into_bytes()
    });
    for form in saved_forms(TUM).into_iter().chain(tables) {
        assert_eq!(tum_x(&form), Ok(0.75), "{form:?}");
    }
}

#[test]
fn a_bad_trajectory_is_explained() {
    for (text, fault) in [
        (
            &*TUM.replace('.', ","),
            "line 2 has \"2,0\" where a number with a decimal point",
        ),
        (&TUM.replace("1.5 ", ""), "line 2 has 7 values"),
        (
            &TUM.replace("2.0", "1700000000000000000"),
            "a time in seconds",
        ),
        (&TUM.replace(" 1\n", " 0\n"), "not of unit length"),
        ("# nothing", "has no poses"),
    ] {
        assert!(
            tum_x(text).unwrap_err().contains(fault),
            "{:?}",
            tum_x(text)
        );
    }
    assert_eq!(tum_x(format!("{TUM}1.5 nan 0 0 0 0 0 1")), Ok(0.75));
}

#[test]
fn stamps_in_text_are_exact() {
    let stamps = ["1700000000.123456789", "1.5e3", "-0.25", ".5", "7"]
        .map(|text| parse_stamp(text).unwrap());
    assert_eq!(
        stamps,
        [
            1_700_000_000_123_456_789,
            1_500_000_000_000,
            -250_000_000,
            500_000_000,
            7_000_000_000
        ]
    );
}

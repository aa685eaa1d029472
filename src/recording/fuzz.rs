//! Entry points for `fuzz/`. Each feeds bytes to one parser and what comes out to its users.

use std::path::Path;

use super::bag::Reader;
use super::bag::decode::{Decoded, Encoding, Kind, decode};
use super::bag::salvage::Salvage;
use super::source::{Format, Source};
use super::text::carmen::Log;
use super::text::lines::Lines;
use super::text::trajectory::PoseTable;
use super::write::encode::encode;
use super::{Recording, Replay};
use crate::edits::{Applied, Edits, Grid};
use crate::grid::{Cell, CellRect, Pose};
use crate::intake::cloud_layout::{CloudLayout, Field};
use crate::intake::{Findings, Floor, Gate, TfTree, locate};
use crate::map_files::{Nav2Map, Raster, read_edits};
use crate::mapping::{Mapper, PosedScan, Scan};
use crate::settings::parameter_file::read_parameters;
use crate::settings::{Settings, Table};
use crate::slam::Pose2;
use crate::slam::follow::{KeyPoses, OdometryCorrections, SlamMessage};
use crate::slam::site::Site;

/// Small enough that no input is slow.
fn settings() -> Settings {
    Settings {
        resolution: 0.5,
        deskew: true,
        max_cells: 1_000_000,
        max_memory: 32,
        ..Settings::default()
    }
}

fn consume(scans: impl Iterator<Item = PosedScan>) {
    let mut mapper = Mapper::new(settings()).expect("the settings are valid");
    let (mut gate, mut replay) = (Gate::default(), Replay::new(&settings()));
    scans.for_each(|scan| gate.push(scan));
    while let Some(verdict) = gate.pop(50.0, true) {
        if let Ok(scan) = verdict
            && mapper.insert(&scan).is_ok()
        {
            replay
                .messages(&scan)
                .iter()
                .for_each(|message| drop(encode(message)));
        }
    }
}

fn use_messages(messages: impl Iterator<Item = Decoded>) {
    let (mut tree, mut scans) = (TfTree::default(), Vec::new());
    let mut keys = KeyPoses::default();
    for message in messages {
        match message {
            Decoded::Scan(scan, _) => scans.push(scan),
            Decoded::Pose(pose) => drop((
                tree.insert(&pose, true),
                keys.take(SlamMessage::NewNode(pose)),
            )),
            Decoded::Path(_, poses) => drop(keys.take(SlamMessage::Path(poses))),
            Decoded::Graph(spheres) => drop(keys.take(SlamMessage::Graph(spheres))),
            Decoded::Tf(transforms) => transforms
                .iter()
                .for_each(|tf| drop(tree.insert(tf, false))),
        }
    }
    OdometryCorrections::new(keys.poses(), keys.poses()).at(0);
    tree.sort();
    let frames: Vec<_> = tree.frames().take(4).collect();
    for pair in frames.windows(2) {
        drop(
            tree.lookup(pair[0], pair[1], 1)
                .map_err(|why| why.finding()),
        );
    }
    consume(scans.into_iter().filter_map(|scan| {
        let lidar_at = |stamp| Ok(tree.lookup("map", &scan.frame, stamp).unwrap_or_default());
        Some(locate(&scan, &settings(), lidar_at).ok()?.apply(scan))
    }));
}

/// A CARMEN log.
pub fn carmen(bytes: &[u8]) {
    if let Ok(lines) = Lines::new(Source::of(bytes)) {
        let mut log = Log::new(lines, &[]);
        consume(std::iter::from_fn(|| log.next().ok()?).flatten());
    }
}

/// A trajectory.
pub fn trajectory(bytes: &[u8]) {
    let read = Lines::new(Source::of(bytes)).and_then(PoseTable::read);
    let read =
        read.and_then(|table| table.into_trajectory(String::new(), Some((1, 2_000_000_000))));
    if let Ok((trajectory, _)) = read {
        for stamp in [i64::MIN, 0, 1_500_000_000, i64::MAX] {
            let _ = trajectory.at(stamp).as_ref().map(Pose::tilt);
        }
    }
}

/// One message, taken as each type in each encoding.
pub fn message(bytes: &[u8]) {
    let kinds = [
        Kind::LaserScan,
        Kind::MultiEcho,
        Kind::Tf,
        Kind::Odometry,
        Kind::Pose,
        Kind::Path,
        Kind::Markers,
    ];
    let contents = kinds
        .into_iter()
        .flat_map(|kind| [(kind, Encoding::Cdr), (kind, Encoding::Ros1)]);
    use_messages(contents.filter_map(|content| decode(content, bytes).ok()));
}

/// A `PointCloud2` and Livox's `CustomMsg` in each encoding, and then bare points after 12 bytes
/// that give their layout, so that most inputs reach the mapper.
pub fn cloud(bytes: &[u8]) {
    for kind in [Kind::Cloud, Kind::Livox] {
        let decoded =
            [Encoding::Cdr, Encoding::Ros1].map(|encoding| decode((kind, encoding), bytes));
        use_messages(decoded.into_iter().flatten());
    }
    let Some((
        &[
            height,
            step,
            padding,
            flags,
            x,
            y,
            z,
            time,
            time_type,
            pitch,
            lift,
            clouds,
        ],
        data,
    )) = bytes.split_first_chunk()
    else {
        return;
    };
    let names = [
        "x",
        "y",
        "z",
        ["time", "timestamp"][usize::from(flags >> 7)],
    ];
    let datatypes = [
        7 + (flags & 1),
        7 + (flags & 1),
        7 + (flags >> 1 & 1),
        time_type % 10,
    ];
    let field = |i: usize| Field {
        name: names[i].into(),
        offset: [x, y, z, time][i].into(),
        datatype: datatypes[i],
    };
    let (mut floor, mut findings, tree) =
        (Floor::default(), Findings::default(), TfTree::default());
    floor.keeps_returns = flags & 8 != 0;
    let parts = data.chunks(data.len() / usize::from(clouds % 3 + 1) + 1);
    consume(parts.filter_map(|data| {
        let (height, point_step) = (u32::from(height % 4), u32::from(step));
        let width = data.len() as u32 / (height * point_step).max(1);
        let row_step = width * point_step + u32::from(padding % 4);
        let fields = (0..4).map(field).collect();
        let layout = CloudLayout {
            height,
            width,
            fields,
            is_big_endian: flags & 4 != 0,
            point_step,
            row_step,
        };
        let scan = Scan::of_cloud(layout.unpack(data, Some(0)).ok()?);
        let pose = |stamp| {
            let (yaw, pitch) = (stamp as f64 / 1e9, f64::from(pitch) / 40.0);
            Ok(Pose::from_euler(
                [0.0, 0.0, f64::from(lift) / 100.0],
                yaw,
                pitch,
                0.0,
            ))
        };
        let posed = locate(&scan, &settings(), pose).ok()?.apply(scan);
        floor
            .complete(
                posed,
                (&tree, "map"),
                |_| Ok(Pose::default()),
                &settings(),
                &mut findings,
            )
            .ok()
    }));
}

fn read_bag(path: &Path, format: Format) {
    let mut reader = Reader::new(&[(path.into(), format)], |_| true);
    let next = || {
        let (topic, bytes) = reader.next().ok()??;
        Some(decode(topic.content?, bytes))
    };
    use_messages(std::iter::from_fn(next).flatten());
}

/// Runs `read` on the path of the first of these files, in a folder of their own.
fn with_files(files: &[(&str, &[u8])], read: impl FnOnce(&Path)) {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).expect("it has room");
    }
    read(&folder.path().join(files[0].0));
}

/// An MCAP file or a ROS 1 bag.
pub fn bag(bytes: &[u8]) {
    let format = if bytes.starts_with(b"#") {
        Format::Ros1
    } else {
        Format::Mcap
    };
    with_files(&[("bag", bytes)], |path| read_bag(path, format));
}

/// An SQLite file, followed by its `-wal` file if it has one.
pub fn database(bytes: &[u8]) {
    let is_log = |start: &[u8]| start == [0x37, 0x7f, 0x06];
    let (file, log) = bytes.split_at(bytes.windows(3).position(is_log).unwrap_or(bytes.len()));
    with_files(&[("bag", file), ("bag-wal", log)], |path| {
        // SQLite would read most inputs without the salvage reader.
        if let Ok(mut salvage) = Salvage::open(path) {
            let mut id = i64::MIN;
            while let Ok(Some(row)) = salvage.next_after(id) {
                id = row.id;
            }
        }
        read_bag(path, Format::Sqlite);
    });
}

/// A map's image in any format. Bytes that begin as none of them are taken for the rest of a JPEG,
/// whose tables a fuzzer would hardly find by itself.
pub fn image(bytes: &[u8]) {
    let mut jpeg = Vec::new();
    if let (Err(_), [cut, rest @ ..]) = (image::guess_format(bytes), bytes) {
        image::codecs::jpeg::JpegEncoder::new(&mut jpeg)
            .encode(&[205; 3 * 16 * 16], 16, 16, image::ExtendedColorType::Rgb8)
            .expect("memory takes any bytes");
        jpeg.truncate(jpeg.len().saturating_sub(3 * usize::from(*cut)).max(3));
        jpeg.extend(rest.iter().chain(b"\xff\xd9"));
    }
    let bytes = if jpeg.is_empty() { bytes } else { &jpeg };
    let yaml = b"image: image\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\n\
        occupied_thresh: 0.65\nfree_thresh: 0.196";
    with_files(&[("map.yaml", yaml), ("image", bytes)], |path| {
        drop(Nav2Map::load(path, "map"));
    });
}

/// YAML, taken as a bag's metadata, as a map's description and as a parameter file.
pub fn yaml(bytes: &[u8]) {
    let files = [
        ("metadata.yaml", bytes),
        ("map.pgm", b"P2 2 1 255 0 254"),
        ("bag_0.mcap", mcap::MAGIC),
        ("bag_1.mcap", mcap::MAGIC),
    ];
    with_files(&files, |path| {
        drop(Recording::open(path));
        drop(Nav2Map::load(path, "map"));
        if let Ok(given) = read_parameters(path) {
            Settings::default().apply(&given.values);
        }
    });
}

/// An edits file, which is drawn, written and read back.
pub fn edits(bytes: &[u8]) {
    with_files(&[("edits.yaml", bytes)], |path| {
        if let Ok((edits, _)) = read_edits(path) {
            let grid = Grid {
                lattice: settings().lattice(),
                cells: Raster::unknown(CellRect::of(Cell::default()).padded(20)),
            };
            let applied = Applied::default().replaced_on(edits.clone(), &grid);
            drop((applied.drawn_on(&grid), applied.keep_out_mask(&grid)));
            // Rounding may put the corners of a sliver on one line.
            match Edits::parse(&edits.to_yaml(0)) {
                Ok(again) => assert_eq!(again.summary(), edits.summary()),
                Err(problem) => assert!(problem.contains("on one line"), "{problem}"),
            }
        }
    });
}

/// A state without its compression and checksum, which would stop nearly every input.
pub fn state(mut bytes: &[u8]) {
    if let Ok(mut mapper) = Mapper::read_bare(&mut bytes, &settings()) {
        let copy = mapper.snapshot();
        let _ = mapper.merge(&copy);
        let view = mapper.view();
        drop(
            view.bounds()
                .map(|bounds| view.render_all(&view.layers(), bounds)),
        );
        let mut written = Vec::new();
        copy.write_state(&mut written)
            .expect("memory takes any bytes");
        Mapper::read_state(&written[..], &Settings::default(), &[])
            .expect("what was written reads back");
    }
}

/// A pose graph without its compression and checksum. It is drawn, moved, pruned and written again.
pub fn graph(bytes: &[u8]) {
    let mut map = Mapper::new(settings()).expect("the settings are valid");
    if let Ok((mut site, _)) = Site::read_body(bytes, &mut map) {
        site.change_frame(&Pose::planar(1.0, 0.0, 0.5)).ok();
        drop((site.draw(), site.trajectories()));
        let copy = site.snapshot();
        site.continue_with(copy, &Pose2::identity()).ok();
        if site.prune().is_ok() {
            site.write_graph(Some((0, 0)), Vec::new())
                .expect("memory takes any bytes");
        }
    }
}

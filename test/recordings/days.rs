//! The layers over days, through `map` and `merge`.

use occfuse::{Layer, Point, Settings, load_state};

use super::{Folder, room_log};

/// The same drive a number of days later. On day 1, something stands 0.5 m before the lidar at first.
fn day_log(day: u32) -> String {
    let line = |(step, line): (u32, &str)| {
        let mut fields: Vec<_> = line.split(' ').map(String::from).collect();
        let stamp = fields.len() - 3;
        fields[stamp] = (86_400.0 * f64::from(day) + f64::from(step) / 10.0).to_string();
        if day == 1 {
            fields[87..98].fill("0.52".into());
        }
        fields.join(" ") + "\n"
    };
    let standing = room_log(0..1).repeat(20);
    (0..).zip(standing.lines()).map(line).collect()
}

#[test]
fn resuming_merging_and_mapping_at_once_write_the_same_layers() {
    let folder = Folder::new();
    for day in 0..3 {
        folder.write(&format!("{day}.log"), day_log(day));
        folder.run(&format!("map {day}.log -o day{day}"));
    }
    assert!(!folder.path("day0_always.pgm").exists());
    folder.run("map 0.log 1.log 2.log -o all");
    folder.run("map 1.log --resume day0.occ -o resumed");
    folder.run("map 2.log --resume resumed.occ -o resumed");
    folder.run("merge day2.occ day0.occ day1.occ -o merged");
    for layer in ["_always.pgm", "_ever.pgm"] {
        for other in ["resumed", "merged"] {
            assert!(folder.read(&format!("{other}{layer}")) == folder.read(&format!("all{layer}")));
        }
    }
    let map = load_state(&folder.path("resumed.occ"), &Settings::default()).unwrap();
    let cell = map.view().lattice().cell(Point::new(1.52, 1.02)).unwrap();
    let layers = [Layer::Always, Layer::Ever];
    let values = (map.view()).render_all(&layers, occfuse::CellRect::new(cell, 1, 1));
    assert_eq!((map.drives(), values.concat()), (3, vec![0, 100]));

    folder.run("map 0.log -o all");
    assert!(!folder.path("all_always.pgm").exists() && !folder.path("all_ever.yaml").exists());
}

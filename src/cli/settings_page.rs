//! Keeps `docs/settings.md` and `--help` in step with the tables of settings. `OCCFUSE_BLESS=1`
//! rewrites the page.

use super::command;
use crate::settings::node::NodeSettings;
use crate::settings::{Settings, Spec, Table};

fn table(specs: &[Spec]) -> String {
    let row = |spec: &Spec| {
        let mark = if Settings::FIXED.contains(&spec.name) {
            " †"
        } else {
            ""
        };
        format!(
            "| `{}`{mark} | `{}` | {} | {} |\n",
            spec.name, spec.default, spec.allowed, spec.help
        )
    };
    let group = |specs: &[Spec]| {
        let heading = Some(specs[0].group).filter(|group| !group.is_empty());
        let heading = heading.map(|group| format!("| **{group}** | | | |\n"));
        String::from_iter(heading.into_iter().chain(specs.iter().map(row)))
    };
    let groups = specs.chunk_by(|a, b| a.group == b.group);
    let rows: String = groups.map(group).collect();
    format!("| Setting | Default | Allowed | Meaning |\n|---|---|---|---|\n{rows}")
}

#[test]
fn the_page_has_every_setting() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings.md");
    let page = std::fs::read_to_string(path).unwrap();
    let (prose, _) = page.split_once("## Mapper\n").unwrap();
    let (mapper, node) = (table(&Settings::specs()), table(&NodeSettings::specs()));
    let expected = format!("{prose}## Mapper\n\n{mapper}\n## Node only\n\n{node}");
    if std::env::var_os("OCCFUSE_BLESS").is_some() {
        return std::fs::write(path, expected).unwrap();
    }
    assert!(
        page == expected,
        "docs/settings.md is out of date; run this test with OCCFUSE_BLESS=1"
    );
}

#[test]
fn the_help_has_every_setting() {
    command().debug_assert();
    let help = command()
        .find_subcommand_mut("map")
        .unwrap()
        .render_long_help()
        .to_string();
    let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
    for spec in Settings::specs() {
        let flag = format!(
            "--{}",
            spec.name.replace('_', "-").replace("topics", "topic")
        );
        assert!(help.contains(&flag) && help.contains(&spec.help), "{flag}");
    }
}

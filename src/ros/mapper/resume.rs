//! The map that the node starts with.

use std::path::PathBuf;

use anyhow::Context;

use crate::export::{Names, load_state};
use crate::mapping::settings::node::Resume;
use crate::mapping::settings::{Table, Value};
use crate::mapping::{Mapper, Settings, SettingsError};
use crate::ros::node::{Node, path_of};
use crate::ros::server::{Config, empty_map, own_prefix};

pub(super) struct Start {
    pub config: Config,
    pub map: Mapper,
    /// Whether the map is the one at `save_path`.
    pub continues: bool,
}

/// An empty map, or the one that `resume` names. That one supplies the settings which give its
/// evidence its meaning, so they need not be repeated.
pub(super) fn start(node: &Node) -> anyhow::Result<Start> {
    let config = node.settings(Config::default())?;
    let state_at = |prefix: PathBuf| Names::new(&prefix).with(".occ");
    let own = own_prefix(&config.1)?.map(state_at);
    let source = match &config.1.resume {
        Resume::No => None,
        Resume::FromSavePath => own.clone(),
        Resume::From(path) => Some(path_of(path)).map(|path| {
            let state = state_at(path.clone());
            if path.is_file() && !state.exists() {
                path
            } else {
                state
            }
        }),
    };
    let same_file = |path: &PathBuf| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    let continues =
        source.is_some() && source.as_ref().map(same_file) == own.as_ref().map(same_file);
    // A robot's first start and all later ones can use the same parameters.
    let is_first_start =
        |path: &PathBuf| continues && path.try_exists().is_ok_and(|exists| !exists);
    if let Some(path) = source.as_ref().filter(|path| is_first_start(path)) {
        node.log.warn(format_args!(
            "{} does not exist yet, so the map starts empty",
            path.display()
        ));
    }
    let Some(path) = source.filter(|path| !is_first_start(path)) else {
        return Ok(Start {
            map: empty_map(&config)?,
            config,
            continues,
        });
    };

    let mut map = load_state(&path, &config.0).context("cannot resume")?;
    let mut stored = map.settings().values();
    stored.retain(|(name, _)| Settings::FIXED.contains(&name.as_str()));
    if map.views().len() > 1 {
        let backends = map.views().map(|view| view.name().into()).collect();
        stored.push(("compare".into(), Value::List(backends)));
    }
    let mut defaults = Config::default();
    defaults.apply(&stored);
    let config = node.settings(defaults)?;
    let clash = |mismatch| {
        format!(
            "in {}, {mismatch}; leave that setting out, or do not resume",
            path.display()
        )
    };
    SettingsError::check(
        empty_map(&config)?
            .mismatches(&map)
            .into_iter()
            .map(clash)
            .collect(),
    )?;
    map.reconfigure(config.0.clone())?;
    node.log.info(format_args!(
        "resumed {} scans from {}",
        map.scans(),
        path.display()
    ));
    Ok(Start {
        config,
        map,
        continues,
    })
}

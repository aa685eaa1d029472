//! The map that the node starts with.

use std::path::PathBuf;

use anyhow::Context;

use crate::intake::frame_roles::is_odometry;
use crate::map_files::{Names, OpenedSite, Prior, load_state, take_changes_beside};
use crate::mapping::Mapper;
use crate::ros::node::{Node, path_of};
use crate::ros::server::{Config, empty_map, own_prefix};
use crate::settings::node::Resume;
use crate::settings::{Settings, SettingsError, Table, Value};

pub(super) struct Start {
    pub config: Config,
    pub map: Mapper,
    /// Whether the map is the one at `save_path`.
    pub continues: bool,
    /// What it is made of, if it is to be redrawn.
    pub site: Option<OpenedSite>,
}

/// The map that `resume` names, or else a new one. The former supplies the settings which give its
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
            "{} does not exist yet, so a new map is started",
            path.display()
        ));
    }
    let Some(path) = source.filter(|path| !is_first_start(path)) else {
        let (config, mut map) = new_map(node, config)?;
        return Ok(Start {
            site: is_redrawn(&config.0).then(|| OpenedSite::without_file(&mut map)),
            config,
            map,
            continues,
        });
    };

    let mut map = load_state(&path, &config.0).context("cannot resume")?;
    let warnings = take_changes_beside(&path, &mut map).context("cannot resume")?;
    warnings.iter().for_each(|warning| node.log.warn(warning));
    if map.settings().refine && is_odometry(map.settings().frame()) {
        // Its poses were corrected, so that frame only told where the drive began.
        map.rename_frame(config.0.frame());
    }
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
    if !config.1.prior.is_empty() {
        Prior::check_output(&path_of(&config.1.prior), own_prefix(&config.1)?.as_deref())?;
        node.log
            .info("the prior is not added to a map that is resumed");
    }
    let site = match config.0.refine {
        true => Some(OpenedSite::of(&path, &mut map)?),
        false => is_redrawn(&config.0).then(|| OpenedSite::without_file(&mut map)),
    };
    site.iter()
        .flat_map(|it| &it.warning)
        .for_each(|warning| node.log.warn(warning));
    Ok(Start {
        config,
        map,
        continues,
        site,
    })
}

fn is_redrawn(settings: &Settings) -> bool {
    settings.refine || !settings.follow.is_empty()
}

/// An empty map, or one with the evidence of `prior`, whose cells it has unless told otherwise.
fn new_map(node: &Node, config: Config) -> anyhow::Result<(Config, Mapper)> {
    if config.1.prior.is_empty() {
        let map = empty_map(&config)?;
        return Ok((config, map));
    }
    let prior = Prior::load(&path_of(&config.1.prior), own_prefix(&config.1)?.as_deref())?;
    prior
        .warnings()
        .iter()
        .for_each(|warning| node.log.warn(warning));
    let mut defaults = Config::default();
    defaults.apply(&prior.settings());
    let config = node.settings(defaults)?;
    let mut map = empty_map(&config)?;
    prior.insert_into(&mut map)?;
    node.log
        .info(format_args!("starting from the prior {}", config.1.prior));
    Ok((config, map))
}

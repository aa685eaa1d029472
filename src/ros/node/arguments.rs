//! Parameters and remappings from a node's command line.
//!
//! r2r's own reading passes over sections such as `/**/occfuse`, and lets an earlier argument
//! override a later one. So the arguments are read again here, by rclcpp's rules.

use std::path::PathBuf;

use anyhow::bail;
use yaml_rust2::YamlLoader;

use super::rosout::Level;
use crate::files::{FileError, read_yaml};
use crate::settings::parameter_file::{Given, names, to_value};

enum Source {
    /// `--params FILE`, which is read as the `occfuse` command reads it.
    OwnFile(PathBuf),
    /// `--params-file FILE`.
    RosFile(PathBuf),
    /// `-p [NODE:]NAME:=VALUE`.
    Parameter(Rule),
}

/// `[NODE:]NAME:=VALUE`.
struct Rule {
    node: Option<String>,
    name: String,
    value: String,
}

impl Rule {
    fn parse(text: &str) -> Option<Self> {
        let (left, value) = text.split_once(":=")?;
        let left = left.replace("rostopic://", "");
        let (node, name) = left
            .split_once(':')
            .map_or((None, &*left), |(node, name)| (Some(node), name));
        Some(Self {
            node: node.map(Into::into),
            name: name.into(),
            value: value.into(),
        })
    }

    fn is_for(&self, node: &str) -> bool {
        self.node
            .as_ref()
            .is_none_or(|pattern| names(pattern, node))
    }
}

/// The nodes whose place a node takes, and the names of their parameters.
#[derive(Clone, Copy, Default)]
pub(in crate::ros) struct StandIn {
    pub nodes: &'static [&'static str],
    pub parameters: &'static [&'static str],
}

#[derive(Default)]
pub(super) struct Arguments {
    sources: Vec<Source>,
    remappings: Vec<Rule>,
    /// Each `[LOGGER:=]LEVEL`.
    log_levels: Vec<String>,
    avoids_rosout: bool,
    pub wants_help: bool,
}

impl Arguments {
    pub fn parse(arguments: impl IntoIterator<Item = String>) -> anyhow::Result<Self> {
        let mut parsed = Self::default();
        let mut arguments = arguments.into_iter();
        let mut is_for_ros = false;
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().unwrap_or_default();
            match (is_for_ros, argument.as_str()) {
                (_, "--ros-args") => is_for_ros = true,
                (_, "--") => is_for_ros = false,
                (_, "-h" | "--help") => parsed.wants_help = true,
                (false, "--params") => parsed.sources.push(Source::OwnFile(value().into())),
                (false, _) => bail!(
                    "unexpected argument {argument:?}; write parameters as \
                     `--ros-args -p NAME:=VALUE`, and see --help"
                ),
                (true, "--params-file") => parsed.sources.push(Source::RosFile(value().into())),
                (true, "-p" | "--param") => {
                    parsed
                        .sources
                        .extend(Rule::parse(&value()).map(Source::Parameter));
                }
                (true, "-r" | "--remap") => parsed.remappings.extend(Rule::parse(&value())),
                (true, "--log-level") => parsed.log_levels.push(value()),
                (true, "--disable-rosout-logs") => parsed.avoids_rosout = true,
                (true, "--enable-rosout-logs") => parsed.avoids_rosout = false,
                (true, _) => {}
            }
        }
        Ok(parsed)
    }

    /// The parameters for the node with the full name `node`, which has those in `known`. It also
    /// reads the sections of the `others` in its namespace.
    pub fn given(&self, node: &str, known: &[&str], others: &[&str]) -> Result<Given, FileError> {
        let mut given = Given::default();
        let others: Vec<_> = others.iter().map(|name| expand(node, name)).collect();
        let (mapper, others) = (
            expand(node, "occfuse"),
            Vec::from_iter(others.iter().map(String::as_str)),
        );
        for source in &self.sources {
            match source {
                Source::OwnFile(path) | Source::RosFile(path) => {
                    let document = read_yaml(path)?;
                    if given.read_as_stand_in(path, &document, (node, &others), known)? {
                        continue;
                    }
                    // With `--params`, the mapper's section counts for every node.
                    match source {
                        Source::OwnFile(_) => {
                            given.read_leniently(path, &document, &[node, &mapper], known)?
                        }
                        _ => given.read_sections(path, &document, &[node], known)?,
                    }
                }
                Source::Parameter(rule) if rule.is_for(node) => {
                    let documents = YamlLoader::load_from_str(&rule.value).unwrap_or_default();
                    let value = documents.first().and_then(to_value);
                    let value = value.unwrap_or_else(|| rule.value.as_str().into());
                    given.add(rule.name.clone(), Some(value), known, false);
                }
                Source::Parameter(_) => {}
            }
        }
        Ok(given)
    }

    /// The lowest level of `logger` that goes to `/rosout`, if any does.
    pub fn rosout_level(&self, logger: &str) -> Option<Level> {
        // The longest name that leads to the logger counts, and of equals the last.
        let applies = |rule: &String| {
            let (name, level) = rule.split_once(":=").unwrap_or(("", rule));
            let is_above = format!("{logger}.").starts_with(&format!("{name}."));
            (name.is_empty() || is_above).then_some((name.len(), Level::parse(level)?))
        };
        let rules = self.log_levels.iter().filter_map(applies);
        let rule = rules.max_by_key(|(length, _)| *length);
        (!self.avoids_rosout).then(|| rule.map_or(Level::Info, |(_, level)| level))
    }

    /// The full name that a topic of `node` has after remapping.
    pub fn resolve(&self, node: &str, topic: &str) -> String {
        let topic = expand(node, topic);
        let applies = |rule: &&Rule| rule.is_for(node) && expand(node, &rule.name) == topic;
        let rule = self.remappings.iter().find(applies);
        rule.map_or_else(|| topic.clone(), |rule| expand(node, &rule.value))
    }
}

/// The full name of a topic of `node`.
pub(super) fn expand(node: &str, topic: &str) -> String {
    let namespace = node.rsplit_once('/').map_or("", |(namespace, _)| namespace);
    match topic.strip_prefix('~') {
        Some(private) => format!("{node}{private}"),
        None if topic.starts_with('/') => topic.into(),
        None => format!("{namespace}/{topic}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sections_match_by_wildcard_or_name() {
        for pattern in [
            "**",
            "**/occfuse",
            "*/*/occfuse",
            "a/**",
            "a/b/occfuse",
            "occfuse",
        ] {
            assert!(names(pattern, "/a/b/occfuse"), "{pattern}");
        }
        for pattern in ["*", "*/occfuse", "b/occfuse", "a/b", "**/amcl"] {
            assert!(!names(pattern, "/a/b/occfuse"), "{pattern}");
        }
    }

    #[test]
    fn rosout_follows_the_logging_arguments() {
        for (line, level) in [
            ("", Some(Level::Info)),
            ("--log-level WARN", Some(Level::Warn)),
            ("--log-level a:=error --log-level warn", Some(Level::Error)),
            ("--log-level a.occ:=error", Some(Level::Info)),
            ("--disable-rosout-logs", None),
        ] {
            let words = format!("--ros-args {line}");
            let arguments = Arguments::parse(words.split(' ').map(String::from)).unwrap();
            assert_eq!(arguments.rosout_level("a.occfuse"), level, "{line}");
        }
    }

    #[test]
    fn the_first_remapping_for_the_node_counts() {
        let line = "--ros-args -r other:scan:=no -r /a/scan:=front -r scan:=late -r /tf:=~/tf";
        let arguments = Arguments::parse(line.split(' ').map(String::from)).unwrap();
        assert_eq!(arguments.resolve("/a/occfuse", "scan"), "/a/front");
        assert_eq!(arguments.resolve("/a/occfuse", "/tf"), "/a/occfuse/tf");
        assert_eq!(arguments.resolve("/occfuse", "map"), "/map");
    }
}

//! Parameters and remappings from a node's command line.
//!
//! r2r's own reading passes over sections such as `/**/occfuse`, and lets an earlier argument
//! override a later one. So the arguments are read again here, by rclcpp's rules.

use std::path::{Path, PathBuf};

use anyhow::bail;
use yaml_rust2::{Yaml, YamlLoader};

use crate::export::parameters::{
    belongs_to_ros, find_sections, find_strays, key_text, read_parameters, to_value,
};
use crate::files::{FileError, read_yaml};
use crate::mapping::settings::{Value, Values, unknown_setting};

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

/// What the user gave a node.
#[derive(Default)]
pub(super) struct Given {
    /// In order, so that a later value overrides an earlier one.
    pub values: Values,
    pub problems: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub(super) struct Arguments {
    sources: Vec<Source>,
    remappings: Vec<Rule>,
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
                (true, _) => {}
            }
        }
        Ok(parsed)
    }

    /// The parameters for the node with the full name `node`, which has those in `known`.
    pub fn given(&self, node: &str, known: &[&str]) -> Result<Given, FileError> {
        let mut given = Given::default();
        for source in &self.sources {
            match source {
                Source::OwnFile(path) => given.read_own_file(path, node, known)?,
                Source::RosFile(path) => {
                    given.read_sections(path, &read_yaml(path)?, &[node], known)?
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

    /// The full name that a topic of `node` has after remapping.
    pub fn resolve(&self, node: &str, topic: &str) -> String {
        let topic = expand(node, topic);
        let applies = |rule: &&Rule| rule.is_for(node) && expand(node, &rule.name) == topic;
        let rule = self.remappings.iter().find(applies);
        rule.map_or_else(|| topic.clone(), |rule| expand(node, &rule.value))
    }
}

impl Given {
    /// The mapper's section counts for every node. A file of bare keys, or with one section under
    /// another name, is read as it is offline.
    fn read_own_file(&mut self, path: &Path, node: &str, known: &[&str]) -> Result<(), FileError> {
        let (document, mapper) = (read_yaml(path)?, expand(node, "occfuse"));
        let mut sections = Vec::new();
        find_sections(&document, "", &mut sections);
        let is_addressed =
            |(pattern, _): &(String, _)| names(pattern, node) || pattern.contains("occfuse_");
        if sections.len() > 1 || sections.iter().any(is_addressed) {
            let mut strays = Vec::new();
            find_strays(&document, &mut strays);
            let misplaced = |key| format!("{key:?} stands outside ros__parameters; indent it");
            self.problems.extend(strays.into_iter().map(misplaced));
            return self.read_sections(path, &document, &[node, &mapper], known);
        }
        let (values, problems) = read_parameters(path)?;
        if !problems.is_empty() {
            self.values.extend(values);
            self.problems.extend(problems);
            return Ok(());
        }
        // Offline, the parameters of ROS itself are passed over.
        let section = sections.first().map_or(&document, |(_, section)| section);
        self.add_section(section, known, false);
        Ok(())
    }

    fn read_sections(
        &mut self,
        path: &Path,
        document: &Yaml,
        nodes: &[&str],
        known: &[&str],
    ) -> Result<(), FileError> {
        let mut sections = Vec::new();
        find_sections(document, "", &mut sections);
        sections.retain(|(pattern, _)| nodes.iter().any(|node| names(pattern, node)));
        if sections.is_empty() {
            let (path, node) = (path.display(), nodes[0]);
            self.warnings.push(format!(
                "{path} has no section for {node}, so none of it is used; head it with /**"
            ));
        }
        for (pattern, section) in &sections {
            if !section.is_hash() && !section.is_null() {
                let problem = "holds no `name: value` lines; mind the space after each colon";
                return Err(FileError::new(path, problem));
            }
            self.add_section(section, known, pattern.ends_with('*'));
        }
        Ok(())
    }

    /// Nested keys are joined by dots.
    fn add_section(&mut self, section: &Yaml, known: &[&str], is_shared: bool) {
        let mut open = vec![(String::new(), section)];
        while let Some((group, keys)) = open.pop() {
            for (key, value) in keys.as_hash().into_iter().flatten() {
                let name = format!("{group}{}", key_text(key));
                if value.is_hash() {
                    open.push((name + ".", value));
                } else {
                    self.add(name, to_value(value), known, is_shared);
                }
            }
        }
    }

    /// A section that `is_shared` with other nodes may hold their parameters, but no near misses.
    fn add(&mut self, name: String, value: Option<Value>, known: &[&str], is_shared: bool) {
        let spelt = name.to_lowercase();
        let is_near = |other: &&str| strsim::damerau_levenshtein(&spelt, other) <= 2;
        match (
            known.contains(&name.as_str()) || belongs_to_ros(&name),
            value,
        ) {
            (true, Some(value)) => self.values.push((name, value)),
            (true, None) => {
                let problem = format!("{name} has no value; give it one or remove the line");
                self.problems.push(problem);
            }
            _ if is_shared && !known.iter().any(is_near) => {
                let unknown = unknown_setting(&name, known);
                self.warnings
                    .push(format!("{unknown}. It is taken to be another node's"));
            }
            _ => self.problems.push(unknown_setting(&name, known)),
        }
    }
}

/// Whether a section's heading names a node: by its full name, in which `*` stands for one part
/// and `**` for any number, or by its name alone.
fn names(pattern: &str, node: &str) -> bool {
    fn parts(name: &str) -> Vec<&str> {
        name.split('/').filter(|part| !part.is_empty()).collect()
    }
    fn fits(pattern: &[&str], node: &[&str]) -> bool {
        match (pattern, node) {
            (["**", rest @ ..], _) => (0..=node.len()).any(|skip| fits(rest, &node[skip..])),
            ([part, rest @ ..], [name, more @ ..]) => {
                (*part == "*" || part == name) && fits(rest, more)
            }
            _ => pattern.is_empty() && node.is_empty(),
        }
    }
    fits(&parts(pattern), &parts(node)) || parts(node).last() == Some(&pattern)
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
    fn the_first_remapping_for_the_node_counts() {
        let line = "--ros-args -r other:scan:=no -r /a/scan:=front -r scan:=late -r /tf:=~/tf";
        let arguments = Arguments::parse(line.split(' ').map(String::from)).unwrap();
        assert_eq!(arguments.resolve("/a/occfuse", "scan"), "/a/front");
        assert_eq!(arguments.resolve("/a/occfuse", "/tf"), "/a/occfuse/tf");
        assert_eq!(arguments.resolve("/occfuse", "map"), "/map");
    }
}

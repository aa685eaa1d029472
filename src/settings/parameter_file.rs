//! ROS 2 parameter files, read and written without ROS.

use std::path::Path;

use yaml_rust2::Yaml;

use super::{Value, Values, known_names, unknown_setting};
use crate::files::{FileError, read_yaml};

/// The name of the mapper's node, which heads its section.
const MAPPER: &str = "occfuse";
const PARAMETERS: &str = "ros__parameters";

/// The keys under one `ros__parameters`, and the pattern of node names above it.
type Section<'a> = (String, &'a Yaml);

/// What the user gave a program.
#[derive(Default)]
pub(crate) struct Given {
    /// In order, so that a later value overrides an earlier one.
    pub values: Values,
    pub problems: Vec<String>,
    pub warnings: Vec<String>,
}

/// The mapper's settings in a file, for use without a node. A file that names the mapper in one
/// namespace only is read as that mapper would read it.
pub(crate) fn read_parameters(path: &Path) -> Result<Given, FileError> {
    let document = read_yaml(path)?;
    let sections = sections(&document, "");
    let mut headings: Vec<_> = sections
        .iter()
        .map(|(pattern, _)| pattern.as_str())
        .collect();
    headings.retain(|pattern| {
        let is_for_all = pattern.trim_start_matches('/').starts_with("**");
        let is_only = sections.len() == 1 && !is_for_another_program(pattern);
        is_only || (pattern.rsplit('/').next() == Some(MAPPER) && !is_for_all)
    });
    let node = match headings[..] {
        [only] => only,
        _ => MAPPER,
    };
    let mut given = Given::default();
    given.read_leniently(path, &document, &[node], &known_names())?;
    Ok(given)
}

impl Given {
    /// Reads a file for `--params`. It may also hold the keys alone, or one section under any
    /// name but that of occfuse's other programs or of a node in another namespace.
    pub fn read_leniently(
        &mut self,
        path: &Path,
        document: &Yaml,
        nodes: &[&str],
        known: &[&str],
    ) -> Result<(), FileError> {
        let sections = sections(document, "");
        if sections.is_empty() {
            let is_heading =
                |(key, value): &(&Yaml, &Yaml)| value.is_hash() && !belongs_to_ros(&key_text(key));
            if let Some((key, _)) = document.as_hash().into_iter().flatten().find(is_heading) {
                let name = key_text(key);
                let problem = format!(
                    "{name:?} has no `{PARAMETERS}:` under it; check that line, which has two underscores"
                );
                return Err(FileError::new(path, problem));
            }
            return self.add_section(path, &(String::new(), document), known);
        }
        // A key that lost its indentation would otherwise be passed over in silence.
        let misplaced =
            |key| format!("{key:?} stands outside {PARAMETERS}; indent it like the other keys");
        self.problems
            .extend(strays(document).into_iter().map(misplaced));
        let is_ours = |pattern: &str| {
            let neighbours = pattern
                .rsplit_once('/')
                .map(|(space, _)| format!("{space}/*"));
            !is_for_another_program(pattern)
                && neighbours.is_none_or(|pattern| nodes.iter().any(|node| names(&pattern, node)))
        };
        match &sections[..] {
            [only] if is_ours(&only.0) => self.add_section(path, only, known),
            _ => self.read_sections(path, document, nodes, known),
        }
    }

    /// Reads the sections that name one of `nodes`, as rclcpp does. `known` are their parameters.
    pub fn read_sections(
        &mut self,
        path: &Path,
        document: &Yaml,
        nodes: &[&str],
        known: &[&str],
    ) -> Result<(), FileError> {
        let mut sections = sections(document, "");
        sections.retain(|(pattern, _)| nodes.iter().any(|node| names(pattern, node)));
        if sections.is_empty() {
            let (path, node) = (path.display(), nodes[0]);
            self.warnings.push(format!(
                "{path} has no section for {node}, so none of it is used; head it with /**"
            ));
        }
        sections
            .iter()
            .try_for_each(|section| self.add_section(path, section, known))
    }

    /// Reads a file that has sections for `others`, whose place `node` takes, and says whether it has.
    /// Their parameters differ between versions, so those that are not known are passed over.
    #[cfg(feature = "ros")]
    pub fn read_as_stand_in(
        &mut self,
        path: &Path,
        document: &Yaml,
        (node, others): (&str, &[&str]),
        known: &[&str],
    ) -> Result<bool, FileError> {
        let is_theirs = |(pattern, _): &Section| {
            !pattern.ends_with('*') && others.iter().any(|other| names(pattern, other))
        };
        let (theirs, rest): (Vec<_>, Vec<_>) =
            sections(document, "").into_iter().partition(is_theirs);
        let mut foreign = Self::default();
        theirs
            .iter()
            .try_for_each(|section| foreign.add_section(path, section, known))?;
        self.values.append(&mut foreign.values);
        let mut own = rest
            .iter()
            .filter(|(pattern, _)| !theirs.is_empty() && names(pattern, node));
        own.try_for_each(|section| self.add_section(path, section, known))?;
        Ok(!theirs.is_empty())
    }

    /// Nested keys are joined by dots.
    fn add_section(
        &mut self,
        path: &Path,
        (pattern, keys): &Section,
        known: &[&str],
    ) -> Result<(), FileError> {
        if !keys.is_hash() && !keys.is_null() {
            let problem = "holds no `name: value` lines; mind the space after each colon";
            return Err(FileError::new(path, problem));
        }
        let mut open = vec![(String::new(), *keys)];
        while let Some((group, keys)) = open.pop() {
            for (key, value) in keys.as_hash().into_iter().flatten() {
                let name = format!("{group}{}", key_text(key));
                if value.is_hash() {
                    open.push((name + ".", value));
                } else {
                    self.add(name, to_value(value), known, pattern.ends_with('*'));
                }
            }
        }
        Ok(())
    }

    /// A section that `is_shared` with other nodes may hold their parameters, but no near misses.
    pub fn add(&mut self, name: String, value: Option<Value>, known: &[&str], is_shared: bool) {
        let spelt = name.to_lowercase();
        let is_near = |other: &&str| strsim::damerau_levenshtein(&spelt, other) <= 2;
        match (
            known.contains(&name.as_str()) || belongs_to_ros(&name),
            value,
        ) {
            (true, Some(value)) => self.values.push((name, value)),
            (true, None) => self.problems.push(format!(
                "{name} has no value; give it one or remove the line"
            )),
            _ if is_shared && !known.iter().any(is_near) => {
                let unknown = unknown_setting(&name, known);
                self.warnings
                    .push(format!("{unknown}. It is taken to be another node's"));
            }
            _ => self.problems.push(unknown_setting(&name, known)),
        }
    }
}

fn is_for_another_program(pattern: &str) -> bool {
    pattern.contains("occfuse_")
}

/// Whether ROS itself defines a parameter of this name on every node.
fn belongs_to_ros(name: &str) -> bool {
    let group = name.split('.').next().unwrap_or(name);
    [
        "use_sim_time",
        "qos_overrides",
        "start_type_description_service",
    ]
    .contains(&group)
}

/// Whether a section's heading names a node: by its full name, in which `*` stands for one part
/// and `**` for any number, or by its name alone, without any slash.
pub(crate) fn names(pattern: &str, node: &str) -> bool {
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

fn sections<'a>(yaml: &'a Yaml, above: &str) -> Vec<Section<'a>> {
    let below = |(key, value)| match key_text(key).as_str() {
        PARAMETERS => vec![(above.strip_prefix('/').unwrap_or(above).to_owned(), value)],
        name => sections(value, &format!("{above}/{name}")),
    };
    yaml.as_hash()
        .into_iter()
        .flatten()
        .flat_map(below)
        .collect()
}

/// The keys with plain values that are in no section.
fn strays(yaml: &Yaml) -> Vec<String> {
    let below = |(key, value): (&Yaml, &Yaml)| match key_text(key) {
        key if key == PARAMETERS => Vec::new(),
        _ if value.is_hash() => strays(value),
        key => vec![key],
    };
    yaml.as_hash()
        .into_iter()
        .flatten()
        .flat_map(below)
        .collect()
}

fn key_text(key: &Yaml) -> String {
    match to_value(key) {
        Some(Value::Text(text)) => text.trim().to_owned(),
        other => other.map(|value| value.to_string()).unwrap_or_default(),
    }
}

/// A YAML scalar or list; `None` for anything else.
pub(crate) fn to_value(yaml: &Yaml) -> Option<Value> {
    Some(match yaml {
        Yaml::Boolean(flag) => Value::Bool(*flag),
        Yaml::Integer(number) => Value::Int(*number),
        Yaml::Real(_) => Value::Real(yaml.as_f64()?),
        Yaml::String(text) => Value::Text(text.clone()),
        Yaml::Array(items) => Value::List(items.iter().map(to_value).collect::<Option<_>>()?),
        _ => return None,
    })
}

/// The text of a parameter file that gives the values to a node of any name.
pub(crate) fn parameter_file(values: &[(String, Value)]) -> String {
    // ROS cannot tell the type of an empty list and refuses the file. Empty is every default.
    let values = values
        .iter()
        .filter(|(_, value)| *value != Value::List(Vec::new()));
    let lines: String = values
        .map(|(name, value)| format!("    {name}: {value}\n"))
        .collect();
    format!("/**:\n  {PARAMETERS}:\n{lines}")
}

#[cfg(test)]
mod tests {
    use yaml_rust2::YamlLoader;

    use super::*;

    #[test]
    fn a_section_with_a_namespace_reaches_no_other() {
        for (heading, reached) in [
            ("/occfuse", [true, false, false]),
            ("/robot1/occfuse", [false, true, false]),
            ("robot1/occfuse", [false, true, false]),
            ("/robot1/**", [false, true, false]),
            ("/*/occfuse", [false, true, true]),
            ("/**/occfuse", [true; 3]),
            ("/**", [true; 3]),
            ("occfuse", [true; 3]),
        ] {
            let text = format!("{heading}:\n  {PARAMETERS}:\n    save_path: lab\n");
            let document = &YamlLoader::load_from_str(&text).unwrap()[0];
            let nodes = ["/occfuse", "/robot1/occfuse", "/robot2/occfuse"];
            for (node, is_reached) in nodes.into_iter().zip(reached) {
                for read in [Given::read_sections, Given::read_leniently] {
                    let mut given = Given::default();
                    read(
                        &mut given,
                        "file".as_ref(),
                        document,
                        &[node],
                        &["save_path"],
                    )
                    .unwrap();
                    let outcome = (given.values.len() == 1, given.warnings.is_empty());
                    assert_eq!(outcome, (is_reached, is_reached), "{heading} for {node}");
                }
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            assert_eq!(read_parameters(file.path()).unwrap().values.len(), 1);
        }
    }
}

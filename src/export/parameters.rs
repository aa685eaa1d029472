//! ROS 2 parameter files, read and written without ROS.

use std::path::Path;

use yaml_rust2::Yaml;

use crate::files::{FileError, read_yaml};
use crate::mapping::settings::{Value, Values, known_names, unknown_setting};

/// The name of the mapper's node, which heads its section.
const NODE: &str = "occfuse";
const PARAMETERS: &str = "ros__parameters";

/// Whether ROS itself defines a parameter of this name on every node.
pub(crate) fn belongs_to_ros(name: &str) -> bool {
    let group = name.split('.').next().unwrap_or(name);
    [
        "use_sim_time",
        "qos_overrides",
        "start_type_description_service",
    ]
    .contains(&group)
}

/// The mapper's settings in a parameter file, in order, and a sentence for each key that is none.
///
/// The sections of the node `occfuse` and of wildcards count, or else the only section there is.
/// A file may also hold the keys alone.
pub(crate) fn read_parameters(path: &Path) -> Result<(Values, Vec<String>), FileError> {
    let document = read_yaml(path)?;
    let mut sections = Vec::new();
    find_sections(&document, "", &mut sections);
    let is_ours = |node: &str| matches!(node.rsplit('/').next(), Some(NODE | "*" | "**"));
    if sections.len() > 1 {
        let nodes: Vec<_> = sections.iter().map(|(node, _)| node.as_str()).collect();
        let problem = format!(
            "has sections for {}, but none for {NODE} or /**; add one",
            nodes.join(", ")
        );
        sections.retain(|(node, _)| is_ours(node));
        if sections.is_empty() {
            return Err(FileError::new(path, problem));
        }
    } else if sections.is_empty() {
        sections.push((String::new(), &document));
    }

    let known = known_names();
    let (mut values, mut problems) = (Vec::new(), Vec::new());
    // A key that lost its indentation would otherwise be passed over in silence.
    let mut strays = Vec::new();
    if !sections
        .iter()
        .any(|(_, section)| std::ptr::eq(*section, &document))
    {
        find_strays(&document, &mut strays);
    }
    for key in strays {
        problems.push(format!(
            "{key:?} stands outside {PARAMETERS}; indent it like the other keys"
        ));
    }
    for (_, section) in sections
        .into_iter()
        .filter(|(_, section)| !section.is_null())
    {
        let not_keys = || {
            FileError::new(
                path,
                "holds no `name: value` lines; mind the space after each colon",
            )
        };
        for (key, value) in section.as_hash().ok_or_else(not_keys)? {
            let name = key_text(key);
            match (known.contains(&name.as_str()), to_value(value)) {
                _ if belongs_to_ros(&name) => {}
                (true, Some(value)) => values.push((name, value)),
                (true, None) => problems.push(format!("{name} has no value; give it one or remove the line")),
                (false, _) if value.is_hash() => problems.push(format!(
                    "{name:?} has no `{PARAMETERS}:` under it; check that line, which has two underscores"
                )),
                (false, _) => problems.push(unknown_setting(&name, &known)),
            }
        }
    }
    Ok((values, problems))
}

pub(crate) fn find_sections<'a>(
    yaml: &'a Yaml,
    node: &str,
    sections: &mut Vec<(String, &'a Yaml)>,
) {
    for (key, value) in yaml.as_hash().into_iter().flatten() {
        match key_text(key).as_str() {
            PARAMETERS => sections.push((node.trim_start_matches('/').to_owned(), value)),
            name => find_sections(value, &format!("{node}/{name}"), sections),
        }
    }
}

pub(crate) fn find_strays(yaml: &Yaml, strays: &mut Vec<String>) {
    for (key, value) in yaml.as_hash().into_iter().flatten() {
        match key_text(key) {
            key if key == PARAMETERS => {}
            _ if value.is_hash() => find_strays(value, strays),
            key => strays.push(key),
        }
    }
}

pub(crate) fn key_text(key: &Yaml) -> String {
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

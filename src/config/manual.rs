//! Keeps `params/default.yaml` and `docs/parameters.md` in step with the code.
//! `VIEWMAP_UPDATE=1 cargo test --release --lib manual` rewrites them.

use std::path::Path;

use super::{Config, Parameter};

const PAGE_HEAD: &str = "# Parameters

One set of parameters serves the library, the command line and the nodes, and the defaults serve every camera.
Change them with `--set NAME=VALUE`, with `--params FILE`, or as ROS parameters. A file may be plain YAML or the ROS form
of [params/default.yaml](../params/default.yaml), with nested or dotted names. An unknown name is an error that gives the
nearest right one.

This page is generated from the code: `VIEWMAP_UPDATE=1 cargo test --release --lib manual`.
";

/// The parameters under each prefix. The nodes' own have none.
fn groups() -> Vec<(String, Vec<Parameter>)> {
    let prefix = |parameter: &Parameter| parameter.name.split_once('.').unwrap_or_default().0.to_owned();
    let all = Config::default().parameters();
    all.chunk_by(|a, b| prefix(a) == prefix(b)).map(|group| (prefix(&group[0]), group.to_vec())).collect()
}

fn range(parameter: &Parameter) -> String {
    parameter.range.map(|(low, high)| format!("{low} to {high}")).unwrap_or_default()
}

fn page() -> String {
    let mut text = PAGE_HEAD.to_owned();
    for (prefix, parameters) in groups() {
        let title = if prefix.is_empty() { "Nodes" } else { &prefix };
        text += &format!("\n## {title}\n\n| name | default | range | meaning |\n| --- | --- | --- | --- |\n");
        for parameter in parameters {
            let Parameter { name, value, description, .. } = &parameter;
            text += &format!("| `{name}` | `{value}` | {} | {description} |\n", range(&parameter));
        }
    }
    text
}

fn yaml() -> String {
    let mut text = "# Every parameter at its default, for the nodes and for `viewmap --params`.\n".to_owned();
    text += "# Copy what you want to change. Generated from the code, as docs/parameters.md is.\n/**:\n  ros__parameters:\n";
    for (prefix, parameters) in groups() {
        let indent = if prefix.is_empty() { "    " } else { "      " };
        if !prefix.is_empty() {
            text += &format!("\n    {prefix}:\n");
        }
        for parameter in parameters {
            let bounds = parameter.range.map(|_| format!("From {}.", range(&parameter))).unwrap_or_default();
            let mut line = format!("{indent}#");
            for word in parameter.description.split_whitespace().chain(bounds.split_whitespace()) {
                if line.len() + word.len() >= 118 {
                    text += &(std::mem::replace(&mut line, format!("{indent}#")) + "\n");
                }
                line += &format!(" {word}");
            }
            // ROS cannot tell the type of an empty list, and refuses it.
            let mute = if parameter.value.as_array().is_some_and(Vec::is_empty) { "# " } else { "" };
            let leaf = parameter.name.rsplit('.').next().unwrap();
            text += &format!("{line}\n{indent}{mute}{leaf}: {}\n", parameter.value);
        }
    }
    text
}

#[test]
fn the_generated_files_are_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for (name, text) in [("docs/parameters.md", page()), ("params/default.yaml", yaml())] {
        if std::env::var_os("VIEWMAP_UPDATE").is_some() {
            std::fs::write(root.join(name), &text).unwrap();
        }
        let is_current = std::fs::read_to_string(root.join(name)).is_ok_and(|found| found == text);
        assert!(is_current, "{name} is out of date: run this test with VIEWMAP_UPDATE=1");
    }
    assert_eq!(Config::from_file(root.join("params/default.yaml")).unwrap(), Config::default());
}

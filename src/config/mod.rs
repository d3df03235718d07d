//! The one configuration of the library, the command line and the nodes.

mod conflicts;
mod file;
#[cfg(test)]
mod manual;
mod node;
mod parts;
#[cfg(test)]
mod tests;
mod typed;
mod value;

use serde_json::Value;

pub(crate) use node::NodeConfig;
#[cfg(feature = "ros")]
pub(crate) use node::{NodeMode, Reliability};
pub use typed::ParameterValue;

use crate::error::{Cause, Error, Result};
use crate::settings::{Field, Group};

/// One parameter with its current value.
#[derive(Debug, Clone)]
#[cfg_attr(not(any(test, feature = "ros")), expect(dead_code, reason = "only the nodes describe parameters"))]
pub(crate) struct Parameter {
    /// The dotted name.
    pub name: String,
    pub description: String,
    pub range: Option<(f64, f64)>,
    pub value: Value,
}

macro_rules! groups {
    ($($field:ident: $kind:ty = $prefix:literal,)*) => {
        /// Every parameter, addressed by its dotted name. `docs/parameters.md` lists them.
        ///
        /// ```
        /// let mut config = viewmap::Config::default();
        /// config.set("odometry.detector", "star")?;
        /// assert!(config.set("odometry.detektor", "star").is_err());
        /// # Ok::<(), viewmap::Error>(())
        /// ```
        #[derive(Debug, Clone, Default, PartialEq)]
        pub struct Config {
            $(pub(crate) $field: $kind,)*
        }

        impl Config {
            /// Every parameter, in the order of the manual.
            pub(crate) fn parameters(&self) -> Vec<Parameter> {
                [$(describe($prefix, &self.$field),)*].concat()
            }

            /// Sets a parameter from a typed value. On an error nothing changes.
            pub(crate) fn set_value(&mut self, name: &str, value: Value) -> Result<()> {
                $(if let Some(field) = find::<$kind>($prefix, name) {
                    return value::assign(&mut self.$field, field, value).map_err(|problem| {
                        Error::input(name, problem).because(Cause::InvalidParameter)
                    });
                })*
                Err(self.unknown(name))
            }
        }
    };
}

groups! {
    node: NodeConfig = "",
    camera: crate::camera::CameraConfig = "camera.",
    odometry: crate::odometry::OdometryConfig = "odometry.",
    view: crate::odometry::ViewConfig = "view.",
    features: crate::features::FeatureConfig = "features.",
    recognition: crate::recognition::RecognitionConfig = "recognition.",
    check: crate::recognition::check::CheckConfig = "check.",
    localize: crate::localize::LocalizeConfig = "localize.",
    tree: crate::recognition::tree::TreeConfig = "tree.",
    voting: crate::recognition::voting::VotingConfig = "voting.",
    bayes: crate::recognition::bayes::BayesConfig = "bayes.",
    graph: crate::graph::GraphConfig = "graph.",
    map: crate::map::MapConfig = "map.",
    grid: crate::map::grid::GridConfig = "grid.",
    dense: crate::dense::DenseConfig = "dense.",
    merge: crate::map::merge::MergeConfig = "merge.",
    mono: crate::mono::MonoConfig = "mono.",
}

impl Config {
    /// Sets the parameter `name` from text, as `--set name=text` does.
    ///
    /// # Errors
    /// The name is unknown, or the value has the wrong type or lies out of range. Nothing changes then.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        self.set_value(name, Value::String(text.to_owned()))
    }

    fn unknown(&self, name: &str) -> Error {
        let typed = name.to_lowercase();
        let likeness = |known: &str| {
            let leaf = known.rsplit('.').next().unwrap_or(known);
            strsim::normalized_levenshtein(&typed, known).max(0.99 * strsim::normalized_levenshtein(&typed, leaf))
        };
        let names = self.parameters().into_iter().map(|parameter| parameter.name);
        let nearest = names.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default();
        Error::input(name, format!("unknown parameter; the nearest is {nearest}")).because(Cause::UnknownParameter)
    }
}

fn find<G: Group>(prefix: &str, name: &str) -> Option<&'static Field> {
    G::FIELDS.iter().find(|field| name.trim().eq_ignore_ascii_case(&format!("{prefix}{}", field.name)))
}

fn describe<G: Group>(prefix: &str, group: &G) -> Vec<Parameter> {
    let values = serde_json::to_value(group).unwrap_or_default();
    let parameter = |field: &Field| Parameter {
        name: format!("{prefix}{}", field.name),
        description: field.doc.iter().map(|line| line.trim()).collect::<Vec<_>>().join(" "),
        range: field.range,
        value: values[field.name].clone(),
    };
    G::FIELDS.iter().map(parameter).collect()
}

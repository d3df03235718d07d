//! The topics that a bag holds.

use std::collections::BTreeMap;

use super::names::{depth_transport_rank, is_depth};
use super::{COMPRESSED, IMAGE, INFO, TRANSPORTS};
use crate::input::bag::storage::Topic;

/// Topics that a message lists before it gives only their number.
const MAX_LISTED: usize = 30;

/// The type and the number of messages of each topic, by name.
#[derive(Default)]
pub struct Inventory(BTreeMap<String, (String, u64)>);

impl Inventory {
    pub fn add(&mut self, topics: &[Topic]) {
        for topic in topics {
            let (_, count) = self.0.entry(topic.name.clone()).or_insert_with(|| (topic.kind.clone(), 0));
            *count = count.saturating_add(topic.messages);
        }
    }

    pub fn count(&self, name: &str) -> u64 {
        self.0.get(name).map_or(0, |(_, count)| *count)
    }

    /// Empty for a topic that it lacks.
    pub fn kind(&self, name: &str) -> &str {
        self.0.get(name).map_or("", |(kind, _)| kind)
    }

    /// The topics of these types that have messages.
    pub fn of<'a>(&'a self, kinds: &[&str]) -> impl Iterator<Item = &'a str> {
        let wanted = self.0.iter().filter(|(_, (kind, count))| *count > 0 && kinds.contains(&kind.as_str()));
        wanted.map(|(name, _)| name.as_str())
    }

    /// The topic that the user means, with or without a leading slash or its transport.
    pub fn named(&self, wanted: &str, kinds: &[&str]) -> Result<&str, String> {
        let plain = wanted.trim().trim_matches('/');
        let rest = |name: &&str| name.trim_start_matches('/').strip_prefix(plain).map(str::to_owned);
        let is_meant = |name: &&str| rest(name).is_some_and(|rest| rest.is_empty() || TRANSPORTS.contains(&&*rest));
        let forms = || self.of(kinds).filter(is_meant);
        let best = if is_depth(plain) { forms().min_by_key(|name| depth_transport_rank(name)) } else { forms().next() };
        best.ok_or_else(|| format!("has no {} messages on {wanted}", kinds[0]))
    }

    pub fn listing(&self) -> String {
        let mut topics: Vec<_> = self.0.iter().collect();
        topics.sort_by_key(|(_, (kind, _))| ![IMAGE, COMPRESSED, INFO].contains(&kind.as_str()));
        let describe = |(name, (kind, count)): &(&String, &(String, u64))| format!("{name:.200} ({count} {kind})");
        let listed = topics.iter().take(MAX_LISTED).map(describe).collect::<Vec<_>>().join(", ");
        match topics.len() {
            0 => "it holds no topics".into(),
            1..=MAX_LISTED => format!("it holds {listed}"),
            count => format!("it holds {listed} and {} more", count - MAX_LISTED),
        }
    }
}

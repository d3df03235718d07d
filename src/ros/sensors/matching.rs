//! A subscription that takes on its publisher's quality of service, and can say why it hears nothing.
//!
//! Neither fixed choice serves: a reliable subscriber hears nothing from a best-effort camera, and a best-effort one
//! loses most large images.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use r2r::{Node, QosProfile, WrappedTypesupport};

use crate::config::Reliability;
use crate::error::{Error, Result};
use crate::ros::runtime::{Every, Host, Job, Worker, drain, lock, reliable};

const DEPTH: usize = 30;
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Other topics named in a complaint.
const MAX_SUGGESTIONS: usize = 6;

/// What the ROS graph says is wrong with a topic, if anything.
pub type Complaint = Arc<Mutex<Option<String>>>;

struct Topic {
    resolved: String,
    kind: &'static str,
    setting: Reliability,
}

/// Subscribes to `topic`, whose type is named `kind`, and sends the worker the job that `handle` makes of each message.
pub fn subscribe<W: Worker, T: WrappedTypesupport + 'static>(
    host: &mut Host<W>,
    topic: &str,
    kind: &'static str,
    handle: impl Fn(T) -> Job<W> + 'static,
) -> Result<Complaint> {
    let (name, mailbox, complaint) = (topic.to_owned(), host.mailbox(), Complaint::default());
    let topic = Topic { resolved: host.resolve(topic), kind, setting: host.config().node.qos };
    let open = move |node: &mut Node, qos: &QosProfile| {
        Result::Ok(node.subscribe::<T>(&name, qos.clone()).map_err(|error| Error::input(&name, error))?.boxed_local())
    };
    let mut qos = choose(topic.setting, &[]);
    let mut messages = open(host.node(), &qos)?;
    let (mut look, shared) = (Every::new(LOOK_EVERY), complaint.clone());
    host.after_spin(move |node| {
        drain(&mut messages).for_each(|message| drop(mailbox.send(handle(message))));
        if !look.is_due() {
            return;
        }
        let offers = topic.offers(node);
        *lock(&shared) = offers.as_ref().err().cloned();
        let Ok(wanted) = offers.map(|offers| choose(topic.setting, &offers)) else { return };
        if wanted != qos {
            match open(node, &wanted) {
                Ok(opened) => (messages, qos) = (opened, wanted),
                Err(error) => tracing::warn!("{error}"),
            }
        }
    });
    Ok(complaint)
}

/// The most that every publisher offers, within the setting. A camera_info that is sent once is transient local.
fn choose(setting: Reliability, offers: &[QosProfile]) -> QosProfile {
    let is_reliable = match setting {
        Reliability::Auto => offers.iter().all(|offer| offer.reliability == ReliabilityPolicy::Reliable),
        _ => setting == Reliability::Reliable,
    };
    let is_kept = |offer: &QosProfile| offer.durability == DurabilityPolicy::TransientLocal;
    let qos = if is_reliable { reliable(DEPTH) } else { reliable(DEPTH).best_effort() };
    if !offers.is_empty() && offers.iter().all(is_kept) { qos.transient_local() } else { qos }
}

impl Topic {
    /// What its publishers offer, or why none of them can be heard.
    fn offers(&self, node: &Node) -> std::result::Result<Vec<QosProfile>, String> {
        let name = &self.resolved;
        let publishers = node.get_publishers_info_by_topic(name, false).unwrap_or_default();
        let (fitting, others): (Vec<_>, Vec<_>) = publishers.into_iter().partition(|one| one.topic_type == self.kind);
        let offers: Vec<QosProfile> = fitting.into_iter().map(|one| one.qos_profile).collect();
        let is_best_effort = |offer: &QosProfile| offer.reliability == ReliabilityPolicy::BestEffort;
        match (offers.is_empty(), others.first()) {
            (true, Some(other)) => Err(format!("{name} carries {}, not {}", other.topic_type, self.kind)),
            (true, None) => Err(format!("nobody publishes {name}{}", self.suggestions(node))),
            _ if self.setting == Reliability::Reliable && offers.iter().all(is_best_effort) => {
                Err(format!("{name} is published best effort, but qos is reliable; set qos to auto"))
            }
            _ => Ok(offers),
        }
    }

    fn suggestions(&self, node: &Node) -> String {
        let is_published = |name: &str| node.get_publishers_info_by_topic(name, false).is_ok_and(|all| !all.is_empty());
        let topics = node.get_topic_names_and_types().unwrap_or_default();
        let compressed = format!("{}/compressed", self.resolved);
        if topics.contains_key(&compressed) {
            return format!("; to read {compressed}, set compressed to true");
        }
        let fits =
            |(name, kinds): &(&String, &Vec<String>)| kinds.iter().any(|kind| kind == self.kind) && is_published(name);
        let mut names: Vec<&str> = topics.iter().filter(fits).map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        names.truncate(MAX_SUGGESTIONS);
        if names.is_empty() {
            "; is the camera's driver running?".into()
        } else {
            format!("; remap it to one of {}", names.join(", "))
        }
    }
}

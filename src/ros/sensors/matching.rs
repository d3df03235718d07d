//! A subscription that takes on its publisher's quality of service, and can say why it hears nothing.
//!
//! Neither fixed choice serves: a reliable subscriber hears nothing from a best-effort camera, and a best-effort one
//! loses most large images.

use std::future::ready;
use std::rc::Rc;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::LocalBoxStream;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use r2r::{Node, QosProfile, WrappedTypesupport};

use super::listing::Listing;
use super::{Sensing, job};
use crate::camera::Stamp;
use crate::config::Reliability;
use crate::error::{Error, Result};
use crate::input::stream::Message;
use crate::ros::runtime::{Every, Job, drain, lock, reliable};

/// Messages that DDS keeps while the node is busy: a second of images, and five of an IMU at 400 Hz.
const IMAGE_DEPTH: usize = 30;
const SAMPLE_DEPTH: usize = 2000;
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// How long discovery may take to show a camera that is already running.
const DISCOVERY: Duration = Duration::from_secs(1);
/// How long a camera's topic waits for a publisher to match. Then it listens best effort, which every publisher
/// accepts: a client of a discovery server is told only of the topics that it subscribes to.
const PATIENCE: Duration = Duration::from_secs(5);
/// Two subscriptions to one topic overlap by less than this many nanoseconds. An older image is from another clock.
const MAX_OVERLAP: Stamp = 1_000_000_000;
/// Other topics named in a diagnostic.
const MAX_SUGGESTIONS: usize = 6;
/// The nodes' own pictures, which are no camera.
const OWN_IMAGES: [&str; 3] = ["/tracked_image", "/loop_image", "/thumbnails"];

/// What the ROS graph says is wrong with a topic, if anything.
pub type Diagnostic = Arc<Mutex<Option<String>>>;

/// What to subscribe to.
#[derive(Clone)]
pub struct Topic {
    /// As the node names it, and in full after remapping.
    pub name: String,
    pub resolved: String,
    /// The message type.
    pub kind: &'static str,
    pub setting: Reliability,
    /// Small and frequent messages, whose reader ignores one that comes twice. Its silence is no fault.
    pub is_samples: bool,
}

type Messages = LocalBoxStream<'static, Message>;
type Open = Box<dyn Fn(&mut Node, &QosProfile) -> Result<Messages>>;

/// It lives on the main thread.
pub struct Subscription {
    topic: Topic,
    open: Open,
    current: Option<(QosProfile, Messages)>,
    /// The one before, which hears on until the current one does.
    former: Option<Messages>,
    /// The stamp of the last image that the one before may have heard. The current one can hear it again.
    handed_over: Option<Stamp>,
    last_image: Option<Stamp>,
    /// Since when nobody has published the topic.
    unpublished_since: Option<Instant>,
    listing: Option<Rc<Listing>>,
    look: Every,
    diagnostic: Diagnostic,
}

impl Subscription {
    pub fn new<T: WrappedTypesupport + 'static>(
        topic: Topic,
        read: impl Fn(T) -> Option<Message> + Clone + 'static,
    ) -> Self {
        let name = topic.name.clone();
        let open = move |node: &mut Node, qos: &QosProfile| {
            let messages = node.subscribe::<T>(&name, qos.clone()).map_err(|error| Error::input(&name, error))?;
            let read = read.clone();
            Ok(messages.filter_map(move |message| ready(read(message))).boxed_local())
        };
        Self {
            topic,
            open: Box::new(open),
            current: None,
            former: None,
            handed_over: None,
            last_image: None,
            unpublished_since: None,
            listing: None,
            look: Every::new(LOOK_EVERY),
            diagnostic: Diagnostic::default(),
        }
    }

    pub fn diagnostic(&self) -> Diagnostic {
        self.diagnostic.clone()
    }

    /// Passes on what has come, and follows the publishers. Call it after every spin: r2r drops what waits.
    pub fn poll<W: Sensing>(&mut self, node: &mut Node, mailbox: &SyncSender<Job<W>>) {
        let messages = self.take();
        let is_publisher_new = !messages.is_empty() && self.unpublished_since.is_some();
        messages.into_iter().for_each(|message| drop(mailbox.send(job(message))));
        let is_starting = self.current.is_none() && self.listing.is_none();
        if self.look.is_due() || is_starting || is_publisher_new {
            self.follow(node).unwrap_or_else(|error| tracing::warn!("{error}"));
        }
    }

    /// What has come, with no image twice.
    fn take(&mut self) -> Vec<Message> {
        let stamp = |message: &Message| if let Message::Image(_, image) = message { Some(image.stamp) } else { None };
        let mut messages: Vec<_> = self.former.iter_mut().flat_map(drain).collect();
        self.handed_over = messages.iter().filter_map(stamp).next_back().or(self.handed_over);
        for message in self.current.iter_mut().flat_map(|(_, messages)| drain(messages)) {
            self.former = None;
            let age = self.handed_over.zip(stamp(&message)).map(|(heard, stamp)| heard - stamp);
            if !age.is_some_and(|age| (0..MAX_OVERLAP).contains(&age)) {
                self.handed_over = None;
                messages.push(message);
            }
        }
        self.last_image = messages.iter().filter_map(stamp).next_back().or(self.last_image);
        messages
    }

    fn follow(&mut self, node: &mut Node) -> Result<()> {
        let offers = self.topic.offers(node, self.listing.as_deref());
        *lock(&self.diagnostic) = offers.as_ref().err().cloned();
        self.unpublished_since = offers.is_err().then(|| self.unpublished_since.unwrap_or_else(Instant::now));
        let waited = self.unpublished_since.map_or(Duration::ZERO, |since| since.elapsed());
        let is_diagnostic_read = Arc::strong_count(&self.diagnostic) > 1 && !self.topic.is_samples;
        self.listing = (is_diagnostic_read && waited > DISCOVERY).then(Listing::shared).flatten();
        let can_wait = self.topic.setting == Reliability::Auto && !self.topic.is_samples && waited < PATIENCE;
        let wanted = match offers {
            Ok(offers) => self.topic.choose(&offers),
            Err(_) if self.current.is_some() || can_wait => return Ok(()),
            Err(_) => self.topic.choose(&[]),
        };
        if self.current.as_ref().is_none_or(|(qos, _)| *qos != wanted) {
            let messages = (self.open)(node, &wanted)?;
            self.former = self.current.replace((wanted, messages)).map(|(_, messages)| messages);
            self.handed_over = self.last_image;
        }
        Ok(())
    }
}

impl Topic {
    /// The most that every publisher offers, within the setting. A camera_info that is sent once is transient local.
    fn choose(&self, offers: &[QosProfile]) -> QosProfile {
        let is_reliable = match self.setting {
            Reliability::Auto if offers.is_empty() => false,
            Reliability::Auto => offers.iter().all(|offer| offer.reliability == ReliabilityPolicy::Reliable),
            setting => setting == Reliability::Reliable,
        };
        let is_kept = |offer: &QosProfile| offer.durability == DurabilityPolicy::TransientLocal;
        let qos = reliable(if self.is_samples { SAMPLE_DEPTH } else { IMAGE_DEPTH });
        let qos = if is_reliable { qos } else { qos.best_effort() };
        if !self.is_samples && !offers.is_empty() && offers.iter().all(is_kept) { qos.transient_local() } else { qos }
    }

    /// What its publishers offer, or why none of them can be heard.
    fn offers(&self, node: &Node, listing: Option<&Listing>) -> std::result::Result<Vec<QosProfile>, String> {
        let name = &self.resolved;
        let publishers = node.get_publishers_info_by_topic(name, false).unwrap_or_default();
        let (fitting, others): (Vec<_>, Vec<_>) = publishers.into_iter().partition(|one| one.topic_type == self.kind);
        let offers: Vec<QosProfile> = fitting.into_iter().map(|one| one.qos_profile).collect();
        let is_best_effort = |offer: &QosProfile| offer.reliability == ReliabilityPolicy::BestEffort;
        match (offers.is_empty(), others.first()) {
            (true, Some(other)) => Err(format!("{name} carries {}, not {}", other.topic_type, self.kind)),
            (true, None) if self.is_samples => Err(format!("nobody publishes {name}")),
            (true, None) => Err(format!("nobody publishes {name}{}", self.suggestions(node, listing))),
            _ if self.setting == Reliability::Reliable && offers.iter().all(is_best_effort) => {
                Err(format!("{name} is published best effort, but qos is reliable; set qos to auto"))
            }
            _ => Ok(offers),
        }
    }

    fn suggestions(&self, node: &Node, listing: Option<&Listing>) -> String {
        let mut compressed =
            ["compressedDepth", "compressed"].map(|how| format!("{}/{how}", self.resolved)).into_iter();
        if let Some(compressed) = compressed.find(|name| is_published(node, name)) {
            return format!("; to read {compressed}, set compressed to true");
        }
        let mut names = listing.map(Listing::topics).unwrap_or_default();
        names.retain(|name| {
            let publishers = node.get_publishers_info_by_topic(name, false).unwrap_or_default();
            let is_ours = OWN_IMAGES.iter().any(|ending| name.ends_with(ending));
            !is_ours && publishers.iter().any(|one| one.topic_type == self.kind)
        });
        names.sort_unstable();
        names.truncate(MAX_SUGGESTIONS);
        if names.is_empty() {
            "; is the camera's driver running?".into()
        } else {
            format!("; remap it to one of {}", names.join(", "))
        }
    }
}

/// `topic` is a full name.
pub fn is_published(node: &Node, topic: &str) -> bool {
    node.get_publishers_info_by_topic(topic, false).is_ok_and(|all| !all.is_empty())
}

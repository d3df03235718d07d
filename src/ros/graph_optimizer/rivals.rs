//! Notices another publisher of map to odom, whose transform TF would mix with this node's.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use r2r::geometry_msgs::msg::TransformStamped;

use super::MAX_ROBOTS;
use crate::queue::push_bounded;

/// This node's own transforms that are remembered, for when they come back: some seconds' worth of a whole fleet's.
const OWN: usize = 64 * MAX_ROBOTS;
/// How long a moving transform is complained of.
const MEMORY: Duration = Duration::from_secs(3);

struct Rival {
    parent: String,
    /// None for a static transform, which is heard only once.
    heard: Option<Instant>,
}

#[derive(Default)]
pub struct Rivals {
    own: VecDeque<TransformStamped>,
    by_child: BTreeMap<String, Rival>,
}

impl Rivals {
    pub fn note_own(&mut self, link: &TransformStamped) {
        push_bounded(&mut self.own, link.clone(), OWN);
    }

    /// Takes a transform from the map frame, or to an odometry frame.
    pub fn hear(&mut self, link: &TransformStamped, is_static: bool) {
        if self.own.iter().rev().any(|own| own == link) {
            return;
        }
        self.by_child.retain(|_, rival| rival.is_present());
        if self.by_child.len() < crate::limits::MAX_TF_FRAMES {
            let [parent, child] =
                [&link.header.frame_id, &link.child_frame_id].map(|name| name.trim_start_matches('/').to_owned());
            self.by_child.insert(child, Rival { parent, heard: (!is_static).then(Instant::now) });
        }
    }

    pub fn diagnostic(&self, odom_frame: &str) -> Option<String> {
        let Rival { parent, .. } = self.by_child.get(odom_frame).filter(|rival| rival.is_present())?;
        Some(format!(
            "someone else also publishes {parent} to {odom_frame}, such as AMCL or a replayed bag; \
             stop that second publisher, or set publish_map_tf to false"
        ))
    }
}

impl Rival {
    fn is_present(&self) -> bool {
        self.heard.is_none_or(|heard| heard.elapsed() < MEMORY)
    }
}

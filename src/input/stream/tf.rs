//! The tree of coordinate frames.

use std::collections::BTreeMap;

use super::Transform;
use super::timeline::Timeline;
use super::warnings::Warnings;
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::limits::{MAX_NAME_BYTES, MAX_TF_FRAMES};
use crate::text::{excerpt, format_stamp};

/// A longer chain of parents is a cycle.
const MAX_DEPTH: usize = 100;

struct Edge {
    parent: String,
    is_static: bool,
    history: Timeline,
}

/// A leading slash in a frame's name is ignored, as in tf2.
#[derive(Default)]
pub struct TfBuffer {
    by_child: BTreeMap<String, Edge>,
    warnings: Warnings,
}

pub(super) fn plain(frame: &str) -> &str {
    frame.trim().trim_start_matches('/')
}

impl TfBuffer {
    /// Links past the limits on the number and the names of frames are ignored.
    pub fn insert(&mut self, transform: Transform) {
        let (parent, child, is_static) = (plain(&transform.parent), plain(&transform.child), transform.is_static);
        let has_room = self.by_child.len() < MAX_TF_FRAMES || self.by_child.contains_key(child);
        if !has_room || parent.len().max(child.len()) > MAX_NAME_BYTES {
            return self.warnings.once("limit", || {
                let limit = format!("the limit of {MAX_TF_FRAMES} frames, or of {MAX_NAME_BYTES} bytes a name");
                format!("TF from `{}` to `{}` is ignored: it is past {limit}", excerpt(parent), excerpt(child))
            });
        }
        if parent == child {
            return;
        }
        let fresh = || Edge { parent: parent.to_owned(), is_static, history: Timeline::default() };
        let link = self.by_child.entry(child.to_owned()).or_insert_with(fresh);
        if link.parent != parent || link.is_static != is_static {
            *link = fresh();
        }
        link.history.insert(if is_static { 0 } else { transform.stamp }, transform.parent_from_child);
    }

    /// `target_from_source` at `stamp`. Moving links are interpolated, and hold for 0.2 s past their ends.
    pub fn lookup(&self, target: &str, source: &str, stamp: Stamp) -> Result<Pose> {
        self.resolve(plain(target), plain(source), Some(stamp))
    }

    /// `target_from_source` by the newest value of each link.
    pub fn latest(&self, target: &str, source: &str) -> Result<Pose> {
        self.resolve(plain(target), plain(source), None)
    }

    fn resolve(&self, target: &str, source: &str, stamp: Option<Stamp>) -> Result<Pose> {
        let fault = |cause| Error::input(format!("TF from `{}` to `{}`", excerpt(target), excerpt(source)), cause);
        let (above_target, above_source) = (self.ancestry(target), self.ancestry(source));
        let Some(common) = above_source.iter().find(|frame| above_target.contains(frame)) else {
            let is_known =
                |frame: &str| self.by_child.iter().any(|(child, link)| child == frame || link.parent == frame);
            return Err(fault(match [target, source].into_iter().find(|frame| !is_known(frame)) {
                Some(unknown) => format!("no transform names `{}`; publish one, or correct the name", excerpt(unknown)),
                None => "the two are in unconnected trees; publish a transform that joins them".into(),
            }));
        };
        let common_from = |chain: &[&str]| {
            chain.iter().take_while(|frame| frame != &common).try_fold(Pose::identity(), |below, &child| {
                let link = &self.by_child[child];
                let (newest, latest) = link.history.latest().unwrap_or_default();
                let Some(stamp) = stamp.filter(|_| !link.is_static) else { return Ok(latest * below) };
                let (wanted, newest) = (format_stamp(stamp), format_stamp(newest));
                let absent = || fault(format!("`{child}` has no value at {wanted}; its newest is at {newest}"));
                Ok::<_, Error>(link.history.at(stamp).ok_or_else(absent)? * below)
            })
        };
        Ok(common_from(&above_target)?.inv_mul(&common_from(&above_source)?))
    }

    /// The frame, its parent, and so on to the root.
    fn ancestry<'a>(&'a self, frame: &'a str) -> Vec<&'a str> {
        let parent = |frame: &&str| self.by_child.get(*frame).map(|link| link.parent.as_str());
        std::iter::successors(Some(frame), parent).take(MAX_DEPTH).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Stamp = 1_000_000_000;

    fn buffer(links: &[(&str, &str, Option<Stamp>, f64)]) -> TfBuffer {
        let mut buffer = TfBuffer::default();
        for &(parent, child, stamp, x) in links {
            let (parent, child, parent_from_child) = (parent.into(), child.into(), Pose::translation(x, 0.0, 0.0));
            let (is_static, stamp) = (stamp.is_none(), stamp.unwrap_or(99));
            buffer.insert(Transform { stamp, parent, child, parent_from_child, is_static });
        }
        buffer
    }

    #[test]
    fn a_moving_mount_is_interpolated_across_branches() {
        let tf = buffer(&[
            ("odom", "base", Some(0), 50.0),
            ("/base", "head", Some(9 * SECOND), 1.0),
            ("base", "/head", Some(10 * SECOND), 2.0),
            ("head", "camera", None, 0.25),
            ("base", "imu", None, -1.0),
        ]);
        assert_eq!(tf.lookup("/imu", "camera", 9 * SECOND + SECOND / 2).unwrap().translation.x, 2.75);
        assert_eq!(tf.lookup("camera", "base", 10 * SECOND + 1000).unwrap().translation.x, -2.25);
        assert_eq!(tf.latest("odom", "camera").unwrap().translation.x, 52.25);
        assert!(
            tf.lookup("base", "camera", 11 * SECOND).unwrap_err().to_string().contains("`head` has no value at 11")
        );
    }

    #[test]
    fn a_clock_that_steps_back_starts_the_history_again() {
        let tf = buffer(&[("a", "b", Some(60 * SECOND), 1.0), ("a", "b", Some(SECOND), 2.0)]);
        assert_eq!(tf.latest("a", "b").unwrap().translation.x, 2.0);
    }

    #[test]
    fn missing_frames_and_cycles_are_explained() {
        let tf = buffer(&[("a", "b", None, 1.0), ("b", "a", None, 1.0), ("c", "d", None, 1.0)]);
        assert!(tf.latest("a", "d").unwrap_err().to_string().contains("unconnected"));
        assert!(tf.latest("a", "e").unwrap_err().to_string().contains("no transform names `e`"));
    }
}

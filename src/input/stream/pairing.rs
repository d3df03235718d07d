//! Finds each image's partner from the other camera, in whatever order they arrive.

use std::collections::VecDeque;

use super::Image;
use crate::camera::Stamp;
use crate::limits::{MAX_QUEUED_BYTES, MAX_QUEUED_IMAGES};

/// A longer time between two images is a pause, and says nothing of the camera's rate.
const MAX_PERIOD: Stamp = 1_000_000_000;

#[derive(Default)]
pub struct Pairing {
    max_gap: Stamp,
    waiting: [VecDeque<Image>; 2],
    /// The running mean of the time between left images, and the last one's stamp.
    period: Option<Stamp>,
    last_left: Option<Stamp>,
    /// The least difference of stamps that failed to make a pair, since the last pair.
    pub nearest_miss: Option<Stamp>,
    /// Images given up for want of a partner.
    pub unpaired: usize,
}

impl Pairing {
    pub fn new(max_gap: Stamp) -> Self {
        Self { max_gap, ..Self::default() }
    }

    /// Left and right, if `image` completes a pair.
    pub fn add(&mut self, side: usize, image: Image) -> Option<[Image; 2]> {
        if side == 0 {
            self.measure_period(image.stamp);
        }
        // A fast camera's neighbouring frames must not pair when one is lost.
        let tolerance = self.period.map_or(self.max_gap, |period| self.max_gap.min(period / 2));
        let gaps = self.waiting[1 - side].iter().map(|other| (other.stamp - image.stamp).abs());
        let nearest = gaps.enumerate().min_by_key(|(_, gap)| *gap);
        let Some((at, _)) = nearest.filter(|(_, gap)| *gap <= tolerance) else {
            self.nearest_miss = self.nearest_miss.into_iter().chain(nearest.map(|(_, gap)| gap)).min();
            self.waiting[side].push_back(image);
            self.unpaired += trim(&mut self.waiting[side], |image| image.data.len());
            return None;
        };
        let partner = self.waiting[1 - side].remove(at)?;
        for queue in &mut self.waiting {
            let before = queue.len();
            queue.retain(|other| other.stamp > image.stamp);
            self.unpaired += before - queue.len();
        }
        self.nearest_miss = None;
        Some(if side == 0 { [image, partner] } else { [partner, image] })
    }

    fn measure_period(&mut self, stamp: Stamp) {
        let step = self.last_left.replace(stamp).map(|last| stamp - last);
        if let Some(step) = step.filter(|step| (1..MAX_PERIOD).contains(step)) {
            self.period = Some(self.period.map_or(step, |period| (7 * period + step) / 8));
        }
    }
}

/// Drops the oldest entries until the queue is within the limits, and counts them.
pub fn trim<T>(queue: &mut VecDeque<T>, bytes: fn(&T) -> usize) -> usize {
    let before = queue.len();
    while queue.len() > MAX_QUEUED_IMAGES
        || (queue.len() > 1 && queue.iter().map(bytes).sum::<usize>() > MAX_QUEUED_BYTES)
    {
        queue.pop_front();
    }
    before - queue.len()
}

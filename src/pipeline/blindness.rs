//! Whether a camera can tell what is before it. A covered lens, and something nearer than the least range, give no
//! depth, which must not pass for a clear way.

use crate::dense::{DepthMap, Floor};
use crate::rig::Frame;

/// The view is judged in this many upright strips.
const STRIPS: usize = 24;
/// A strip is dark if less than this fraction of the samples that should have a depth have one.
const LEAST_MEASURED: f32 = 0.12;
/// More dark strips than this are more than the margin that a sensor's own shadow leaves.
const MAX_DARK: usize = STRIPS / 5;
/// A pair should measure where its image has texture, if that holds for this fraction of a strip. It is blind if it
/// measures nothing in this many strips.
const LEAST_TEXTURED: f32 = 0.04;
const MAX_BLANK: usize = 3 * STRIPS / 4;
/// A depth camera that shows no obstacle should measure the floor within this many metres.
const NEAR_FLOOR: f64 = 3.0;

#[derive(Clone, Copy, Default)]
struct Count {
    expected: f32,
    measured: f32,
}

impl Count {
    fn add(&mut self, is_measured: bool) {
        self.expected += 1.0;
        self.measured += f32::from(is_measured);
    }

    fn is_dark(&self) -> bool {
        self.measured < LEAST_MEASURED * self.expected
    }
}

/// What is wrong, if it cannot. `floor` is in the camera's frame.
pub fn blindness(frame: &Frame, map: &DepthMap, floor: &Floor, shows_no_obstacle: bool) -> Option<&'static str> {
    let lens = &map.lens;
    let side = frame.camera.width / lens.width;
    let is_upright = floor.up.y.abs() >= floor.up.x.abs();
    let [mut all, mut textured, mut near_floor] = [[Count::default(); STRIPS]; 3];
    for (index, (column, row)) in lens.places().enumerate() {
        if frame.mask.as_ref().is_some_and(|mask| mask.row(row * side + side / 2)[column * side + side / 2] == 0) {
            continue;
        }
        let strip = if is_upright { column * STRIPS / lens.width } else { row * STRIPS / lens.height };
        let is_measured = map.inverse_depths[index] > 0.0;
        all[strip].add(is_measured);
        if map.is_textured(index) {
            textured[strip].add(is_measured);
        }
        if -floor.up.dot(&lens.ray(column, row).cast()) * NEAR_FLOOR > floor.height {
            near_floor[strip].add(is_measured);
        }
    }
    let count = |holds: &dyn Fn(usize) -> bool| (0..STRIPS).filter(|&strip| holds(strip)).count();
    let is_too_near = |strip: usize| match map.is_from_pair {
        true => textured[strip].is_dark() && textured[strip].expected > LEAST_TEXTURED * all[strip].expected,
        false => all[strip].is_dark(),
    };
    let most_blank = if shows_no_obstacle { STRIPS / 2 } else { MAX_BLANK };
    if count(&is_too_near) > MAX_DARK || count(&|strip| all[strip].measured == 0.0) > most_blank {
        Some("has no depth in much of its view: it is covered, or too near to something")
    } else if shows_no_obstacle && !map.is_from_pair && count(&|strip| near_floor[strip].is_dark()) > MAX_DARK {
        Some("measures neither the floor nor anything on it")
    } else {
        None
    }
}

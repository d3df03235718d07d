//! The tracking kernels on two frames of the simulated world, for `benches/kernels.rs`.

use nalgebra::{Matrix2, Vector2};

use crate::camera::GrayImage;
use crate::features::track::{
    Corner, Pyramid, Slope, StereoMatcher, Template, Warp, detect_fast, from_level, to_level,
};
use crate::input::sim::World;
use crate::rig::Frame;

/// As in the peer, `scripts/bench/kernels.py`: pyramid levels, and the pixels between the points of a grid.
const LEVELS: usize = 3;
const SPACING: usize = 20;

/// Two successive frames, and the buffers that the kernels reuse.
pub struct Workbench {
    frames: [Frame; 2],
    pyramids: [Pyramid; 2],
    points: Vec<Vector2<f32>>,
    corners: Vec<Corner>,
    stereo: StereoMatcher,
}

impl Workbench {
    /// The simulated world's first frames.
    pub fn simulated() -> Self {
        let world = World::new(&Default::default());
        let frames = [0, 1].map(|index| world.frame(index));
        let along = |side: usize| (2 * SPACING..side - SPACING).step_by(SPACING).map(|at| at as f32);
        let GrayImage { width, height, .. } = *frames[0].image;
        let points = along(height).flat_map(|y| along(width).map(move |x| Vector2::new(x, y))).collect();
        Self { frames, pyramids: Default::default(), points, corners: Vec::new(), stereo: StereoMatcher::default() }
    }

    /// The first frame's left and right images.
    pub fn pair(&self) -> [GrayImage; 2] {
        let frame = &self.frames[0];
        [GrayImage::clone(&frame.image), frame.partner().map(|right| GrayImage::clone(right)).unwrap_or_default()]
    }

    /// Builds a pyramid.
    pub fn pyramid(&mut self) {
        self.pyramids[0].rebuild(&self.frames[0].image, LEVELS);
    }

    /// Runs FAST.
    pub fn corners(&mut self, threshold: u8) {
        detect_fast(&self.frames[0].image, threshold, &mut self.corners);
    }

    /// Builds both pyramids, and tracks the grid's points from coarse to fine with no guess. Gives how many were found.
    pub fn track(&mut self) -> usize {
        self.pyramids.iter_mut().zip(&self.frames).for_each(|(pyramid, frame)| pyramid.rebuild(&frame.image, LEVELS));
        let [before, after] = &self.pyramids;
        let follow = |point: &Vector2<f32>| {
            let mut flow = Vector2::zeros();
            for level in (1..LEVELS).rev() {
                let Some(template) = Template::cut(before.level(level), point.map(|at| to_level(at, level))) else {
                    continue;
                };
                let start = template.centre.map(|at| from_level(at, level));
                let guess = Warp::at((start + flow).map(|at| to_level(at, level)));
                if let Some((warp, _)) = template.shift(after.level(level), guess) {
                    flow = warp.centre_in_base(level) - start;
                }
            }
            let template = Template::cut(before.level(0), *point)?;
            let slope = Slope { value: Vector2::zeros(), information: Matrix2::identity() };
            template.align(after.level(0), Warp::at(template.centre + flow), &slope)
        };
        self.points.iter().filter_map(follow).count()
    }

    /// Seeks the grid's points along their rows of the right image. Gives how many were found.
    pub fn disparities(&mut self) -> usize {
        let frame = &self.frames[0];
        let find = |point: &Vector2<f32>| {
            let template = Template::cut(&frame.image, *point)?;
            self.stereo.find(&frame.camera, &template, frame.partner()?, 0, Vector2::zeros())
        };
        self.points.iter().filter_map(find).count()
    }
}

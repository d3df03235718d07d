//! Tells floor from obstacles and drops along one line of a depth map, from the robot outwards. The ground is followed
//! up and down ramps, as in Himmelsbach et al., *Fast Segmentation of 3D Point Clouds for Ground Vehicles* (2010).

use nalgebra::{Point3, Vector3};

use super::GridConfig;

/// A sample lies on the ground within this many metres, and two standard deviations.
const ROUGHNESS: f32 = 0.02;
/// The ground rises or falls for at most this many metres between two samples. Further apart, a ray that passes over
/// an edge would look like a ramp.
const STRIDE: f32 = 0.3;
/// A depth camera's floor is unbroken across this many samples with no depth.
const SMALL_GAP: usize = 3;
/// A stretch of floor is cut once it has risen or fallen this many metres, so that each is nearly straight.
const BEND: f32 = 0.04;
/// A gap is blank if fewer than one in this many of its samples have texture.
const BLANK_DIVISOR: usize = 5;
/// A pit's far wall lies within this many metres, and three standard deviations, of its rim.
const RIM: f32 = 0.15;

/// One ray, in the level frame: x ahead, z up from the floor, and the origin under the camera.
#[derive(Clone, Copy)]
pub struct Sample {
    pub ray: Vector3<f32>,
    /// Zero where there is none.
    pub depth: f32,
    /// The standard deviation of the depth.
    pub sigma: f32,
    /// Whether it has no depth though its image has texture.
    pub is_textured: bool,
}

/// What the mirror image of a point under the floor meets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mirrored {
    /// Empty space, so the point is no reflection.
    Nothing,
    /// A surface whose picture the floor shows.
    Source,
    Unknown,
}

/// Something between the grid's heights.
#[derive(Clone, Copy)]
pub struct Obstacle {
    pub point: Point3<f32>,
    pub depth: f32,
    /// The ground's height there.
    pub ground: f32,
    /// Whether ground was seen under and beyond it.
    pub overhangs: bool,
}

/// What the lines of one depth map have shown.
#[derive(Default)]
pub struct Findings {
    pub obstacles: Vec<Obstacle>,
    /// Stretches of floor, and of none at the floor's level, from near to far.
    pub floor: Vec<[Point3<f32>; 2]>,
    pub voids: Vec<[Point3<f32>; 2]>,
    /// Where the floor ends.
    pub edges: Vec<Point3<f32>>,
}

/// What holds for all lines.
pub struct Rules<M> {
    camera: Point3<f32>,
    min_height: f32,
    max_height: f32,
    slope: f32,
    is_from_pair: bool,
    /// Is given a point, and the height of the mirror.
    mirrored: M,
}

/// The ground's height, as far as it has been followed.
#[derive(Default)]
struct Ground {
    x: f32,
    height: f32,
    /// The height a stride or two before, which the foot of an obstacle has not raised.
    settled: f32,
    settling: [f32; 2],
}

impl Ground {
    fn step(&mut self, x: f32, height: f32) {
        self.x = x.max(self.x);
        self.height = height;
        if x - self.settling[0] > STRIDE {
            self.settled = self.settling[1];
            self.settling = [x, height];
        }
    }

    fn resume(x: f32, height: f32) -> Self {
        Self { x, height, settled: height, settling: [x, height] }
    }
}

/// The stretch of floor under way.
#[derive(Clone, Copy)]
struct Stretch {
    start: Point3<f32>,
    end: Point3<f32>,
    /// The end's place in its line.
    place: usize,
}

impl<M: Fn(&Point3<f32>, f32) -> Mirrored> Rules<M> {
    pub fn new(camera_height: f32, config: &GridConfig, is_from_pair: bool, mirrored: M) -> Self {
        Self {
            camera: Point3::new(0.0, 0.0, camera_height),
            min_height: config.min_height as f32,
            max_height: config.max_height as f32,
            slope: config.max_slope.to_radians().tan() as f32,
            is_from_pair,
            mirrored,
        }
    }

    fn point(&self, sample: &Sample) -> Point3<f32> {
        self.camera + sample.ray * sample.depth
    }

    /// Where a ray meets a level plane below the camera.
    fn crossing(&self, sample: &Sample, height: f32) -> Option<Point3<f32>> {
        let depth = (height - self.camera.z) / sample.ray.z;
        (sample.ray.z < 0.0 && depth > 0.0).then(|| self.camera + sample.ray * depth)
    }

    /// `line` runs up the image.
    pub fn trace(&self, line: &[Sample], found: &mut Findings) {
        let mut ground = Ground::default();
        let nearest = line.first().and_then(|first| self.crossing(first, 0.0));
        ground.x = nearest.map_or(0.0, |nearest| nearest.x.min(0.0));
        let mut stretch: Option<Stretch> = None;
        // Until something is met, a blank or mirroring floor may reach back to the image's edge.
        let mut unbroken_from = nearest;
        let mut sunken = Vec::new();
        let mut before: Option<(usize, f32, bool)> = None;
        for (place, sample) in line.iter().enumerate().filter(|(_, sample)| sample.depth > 0.0) {
            let point = self.point(sample);
            let noise = sample.sigma * sample.ray.z.abs();
            let tolerance = ROUGHNESS + 2.0 * noise;
            let advance = (point.x - ground.x).clamp(0.0, STRIDE);
            let rise = if before.is_some_and(|(.., was_ground)| was_ground) { self.slope * advance } else { 0.0 };
            let followed = ground.height + (point.z - ground.height).clamp(-rise, rise);
            let mut is_ground = (point.z - followed).abs() <= tolerance;
            if is_ground {
                ground.step(point.x, followed);
            } else if before.is_none_or(|(last, x, _)| place > last + 1 || point.x - x > STRIDE)
                && self.is_ramp(&line[place..], &ground)
            {
                ground = Ground::resume(point.x, point.z);
                is_ground = true;
            }
            // The level on which the robot stands is ground, whatever false sample has led below it.
            if !is_ground && ground.settled < -tolerance && point.z.abs() <= tolerance && point.x > ground.x {
                ground = Ground::resume(point.x, 0.0);
                is_ground = true;
            }
            let gap = &line[before.map_or(0, |(last, ..)| last + 1)..place];
            before = Some((place, point.x, is_ground));
            let height = point.z - ground.settled;
            if !is_ground && height < -self.min_height - 2.0 * noise {
                sunken.push(*sample);
                continue;
            }
            let is_floor = is_ground || height < self.min_height;
            let is_mirror = self.is_reflection(&sunken, is_ground.then_some(sample), ground.settled);
            if !is_mirror && !sunken.is_empty() {
                self.note_drop(&sunken, stretch.map(|stretch| stretch.end), ground.settled, found);
                found.floor.extend(stretch.take().map(|stretch| [stretch.start, stretch.end]));
                unbroken_from = None;
            }
            sunken.clear();
            // A pair sees nothing of a blank floor, but may see the foot of what stands on it.
            let is_blank = BLANK_DIVISOR * gap.iter().filter(|sample| sample.is_textured).count() <= gap.len();
            let spans_any_gap = is_mirror || (self.is_from_pair && is_blank && height > -tolerance);
            // A ray that passes over an edge and meets a wall just below it ends lower too, but there the line stops.
            let goes_on = |from: &Point3<f32>| {
                let next = line.get(place + 1).filter(|next| next.depth > 0.0);
                point.z > from.z - tolerance / 2.0
                    || next.is_some_and(|next| 3.0 * (self.point(next).x - point.x) > point.x - from.x)
            };
            let continues = |stretch: &Stretch| match place - stretch.place - 1 {
                0..=SMALL_GAP => {
                    is_mirror
                        || ((point.z - stretch.end.z).abs() <= tolerance + self.slope * advance
                            && goes_on(&stretch.end))
                }
                _ => spans_any_gap,
            };
            let start = unbroken_from.take().filter(|_| spans_any_gap && place > 0).unwrap_or(point);
            stretch = match stretch {
                Some(stretch) if is_floor && continues(&stretch) => {
                    let is_bent = is_ground && (point.z - stretch.start.z).abs() > BEND;
                    found.floor.extend(is_bent.then_some([stretch.start, point]));
                    Some(Stretch { start: if is_bent { stretch.end } else { stretch.start }, end: point, place })
                }
                ended => {
                    found.floor.extend(ended.map(|stretch| [stretch.start, stretch.end]));
                    is_floor.then_some(Stretch { start, end: point, place })
                }
            };
            if !is_floor && height <= self.max_height {
                let overhangs = ground.x > point.x + STRIDE + 3.0 * sample.sigma;
                found.obstacles.push(Obstacle { point, depth: sample.depth, ground: ground.settled, overhangs });
            }
        }
        if !self.is_reflection(&sunken, None, ground.settled) {
            self.note_drop(&sunken, stretch.map(|stretch| stretch.end), ground.settled, found);
        }
        found.floor.extend(stretch.map(|stretch| [stretch.start, stretch.end]));
    }

    /// Whether `rest` starts on a slope that leads back to the ground within the stretch that was not seen. The level
    /// top of a box does not.
    fn is_ramp(&self, rest: &[Sample], ground: &Ground) -> bool {
        let mut points = rest.iter().filter(|sample| sample.depth > 0.0).map(|sample| self.point(sample));
        let Some(first) = points.next() else { return false };
        let mut between = Vec::new();
        let mut near = points.take_while(|point| (point.z - first.z).abs() < 3.0 * STRIDE * self.slope + ROUGHNESS);
        let Some(last) = near.by_ref().inspect(|point| between.push(*point)).find(|point| point.x - first.x > STRIDE)
        else {
            return false;
        };
        let slope = (last.z - first.z) / (last.x - first.x);
        between.extend(near.take(2));
        let is_on_it = |point: &Point3<f32>| (point.z - first.z - slope * (point.x - first.x)).abs() < ROUGHNESS;
        let unseen = (first.z - ground.height) / slope;
        slope.abs() <= self.slope
            && between.len() > 2
            && between.iter().all(is_on_it)
            && last.x - first.x < 2.0 * STRIDE
            && (0.0..=first.x - ground.x + STRIDE).contains(&unseen)
    }

    /// Whether samples under the floor at `height` are what it mirrors. `resumed` is the ground that follows them.
    fn is_reflection(&self, sunken: &[Sample], resumed: Option<&Sample>, height: f32) -> bool {
        let most =
            |holds: &dyn Fn(&Sample) -> bool| 2 * sunken.iter().filter(|sample| holds(sample)).count() > sunken.len();
        let meets = |what| most(&|sample| (self.mirrored)(&self.point(sample), height) == what);
        // A pit's far wall would have stopped these rays.
        let passes_under = |rim: &Sample| {
            sunken.iter().all(|sample| self.point(sample).x > self.point(rim).x + RIM + 3.0 * sample.sigma)
        };
        !sunken.is_empty()
            && !meets(Mirrored::Nothing)
            && (resumed.is_some_and(passes_under) || meets(Mirrored::Source))
    }

    /// The first of the `sunken` rays passed over the edge, so that is no further than where it crossed the floor's
    /// `height`. One sample alone is noise.
    fn note_drop(&self, sunken: &[Sample], last_floor: Option<Point3<f32>>, height: f32, found: &mut Findings) {
        if let [first, .., last] = sunken
            && let Some((edge, end)) = self.crossing(first, height).zip(self.crossing(last, height))
        {
            found.edges.push(edge);
            found.voids.push([edge, end]);
            // Where the floor was seen nearly up to there, the cell between holds the edge too.
            found
                .edges
                .extend(last_floor.filter(|floor| (edge - floor).norm() < STRIDE).map(|floor| floor.lerp(&edge, 0.5)));
        }
    }
}

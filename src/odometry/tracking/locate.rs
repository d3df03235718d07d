//! Locates a frame against the window's landmarks: each one's first appearance is aligned, and the pose is fitted.

use super::camera::{CameraTracker, Sightings};
use super::fit::{CameraMatches, PointMatch, fit};
use super::movers::missed_together;
use crate::error::Result;
use crate::features::track::Alignment;
use crate::geometry::{Pose, UncertainPose, quantile};
use crate::odometry::camera_model::{CameraModel, Viewpoint};
use crate::odometry::config::OdometryConfig;
use crate::odometry::estimator::{Timings, Window};
use crate::odometry::landmark::{Landmark, Search, whitening};
use crate::odometry::prediction::{CONFLICT_CHI2, Prediction, chi2_between, fuse};
use crate::rig::MAX_CAMERAS;

/// The fewest landmarks that may choose among competing motions while others are left out.
const MIN_VOTERS: usize = 12;
/// With fewer inliers of a sure depth, and no other sensor, a motion has no scale.
const MIN_SURE_INLIERS: usize = 6;
/// A camera in which fewer landmarks agree sees nothing of use.
pub const MIN_CAMERA_INLIERS: usize = 8;
/// With a smaller fraction of the landmarks agreeing, other guesses are tried: first cheap ones, then wide matching.
pub const GOOD_AGREEMENT: f64 = 0.6;
const POOR_AGREEMENT: f64 = 0.3;
/// With more, the rest are too few to show another motion.
const UNRIVALLED: f64 = 0.8;
/// With less, the agreement is chance.
const MIN_AGREEMENT: f64 = 0.1;
/// A pose whose direction is less certain than this, in radians, is not reported.
const MAX_ANGLE_SIGMA: f64 = 0.02;
/// A prediction that is this exact, in pixels, is aligned from at once.
const MAX_DIRECT_SIGMA: f64 = 1.0;
/// The gate's floor in pixels, and its multiple of the camera's noise floor: a landmark's own position is uncertain too.
const GATE_FLOOR: f64 = 0.05;
const GATE_FACTOR: f64 = 1.5;
/// Between two motions, a landmark that has held still counts for this many that have yet to.
const TRUSTED_WEIGHT: usize = 8;
/// A camera whose landmarks moved by less than this many pixels seems to stand still.
const STILL_FLOW: f64 = 0.3;

/// A frame with its pose.
pub struct Tracked {
    /// By all sensors. The covariance is relative to the window.
    pub pose: UncertainPose,
    /// By vision alone, if it saw enough to check the other sensors.
    pub visual: Option<UncertainPose>,
    /// By a whole image, where the landmarks alone failed.
    pub aligned: Option<UncertainPose>,
    /// What vision made of the frame, if the other sensors outvoted that.
    pub outvoted: Option<UncertainPose>,
    pub timings: Timings,
    /// Landmarks by index, with where they were found.
    pub inliers: Vec<(usize, Alignment)>,
    /// Landmarks that were in view but not found, or not where the pose puts them.
    pub missed: Vec<usize>,
    /// Of those, the ones that were found elsewhere, and the ones that lie on something which moves.
    pub strayed: Vec<usize>,
    pub moved: Vec<usize>,
    /// Landmarks whose template is of no more use.
    pub changed: Vec<usize>,
    /// By how much this frame's variances had to be multiplied.
    pub inflation: f64,
    /// Inliers and missed landmarks, by camera.
    pub counts: [(usize, usize); MAX_CAMERAS],
}

impl Tracked {
    /// A frame that only `prediction` locates.
    pub fn blind(pose: UncertainPose, timings: Timings) -> Self {
        let (inliers, missed, strayed, moved, changed, counts) = Default::default();
        Self {
            pose,
            visual: None,
            aligned: None,
            outvoted: None,
            timings,
            inliers,
            missed,
            strayed,
            moved,
            changed,
            inflation: 1.0,
            counts,
        }
    }

    /// The fraction of the landmarks in view that agree, in the cameras that see.
    pub fn agreement(&self) -> f64 {
        let seeing = self.counts.iter().filter(|(inliers, _)| *inliers >= MIN_CAMERA_INLIERS);
        let (inliers, total) =
            seeing.fold((0, 0), |sums, (inliers, missed)| (sums.0 + inliers, sums.1 + inliers + missed));
        inliers as f64 / total.max(1) as f64
    }

    /// Whether vision has located the frame.
    pub fn is_sound(&self, config: &OdometryConfig) -> bool {
        (self.aligned.is_some() || (self.inliers.len() >= config.min_inliers && self.agreement() > MIN_AGREEMENT))
            && self.pose.covariance.diagonal().fixed_rows::<3>(3).max() < MAX_ANGLE_SIGMA.powi(2)
    }
}

/// One frame's search.
pub struct Locator<'a> {
    pub config: &'a OdometryConfig,
    pub window: &'a Window,
    pub cameras: &'a mut [CameraTracker; MAX_CAMERAS],
    pub prediction: &'a Prediction,
    pub scene_depth: f64,
}

impl<'a> Locator<'a> {
    /// Tries guesses of rising cost until most landmarks agree with one.
    pub fn locate(&mut self) -> Result<Tracked> {
        let predicted = self.prediction.pose;
        let mut best = Tracked::blind(predicted, self.prediction.timings(&predicted.pose));
        let is_good = |best: &Tracked| best.agreement() > GOOD_AGREEMENT;
        let is_exact = self.predicted_pixel_sigma() < MAX_DIRECT_SIGMA;
        if is_exact {
            best = self.better(best, &predicted.pose);
        }
        if !is_good(&best) {
            let rough = self.rough_pose(|this, index, model, viewpoint| {
                Ok(this.cameras[index].follow(model, this.last_seen(index), &viewpoint.camera_from_odom.inverse()))
            })?;
            if rough.is_some() || !is_exact {
                best = self.better(best, &rough.unwrap_or(predicted.pose));
            }
            if !is_good(&best) && best.inliers.len() >= MIN_CAMERA_INLIERS {
                let refined = best.pose.pose;
                best = self.better(best, &refined);
            }
            if !is_good(&best) && (rough.is_none() || best.agreement() < POOR_AGREEMENT) {
                let wide = self.rough_pose(|this, index, model, _| {
                    let landmarks = this.last_seen(index);
                    this.cameras[index].match_widely(this.config, model, landmarks)
                })?;
                best = wide.iter().fold(best, |best, pose| self.better(best, pose));
            }
        }
        let mut tracked = self.hear_witnesses(self.motion_behind_attached(&best).unwrap_or(best));
        if tracked.is_sound(self.config) || tracked.outvoted.is_some() {
            tracked.moved = missed_together(&self.window.landmarks, &tracked);
        }
        Ok(tracked)
    }

    /// If the other sensors dispute `best`, its inliers may lie on something that moves. They do if the other landmarks
    /// show the motion that was measured, or if those sensors outvote the cameras.
    fn hear_witnesses(&self, best: Tracked) -> Tracked {
        let (witnesses, predicted) = (&self.prediction.witnesses, self.prediction.pose);
        let seen = best.visual.unwrap_or(best.pose);
        if best.inliers.len() < MIN_CAMERA_INLIERS || !witnesses.dispute(&seen) {
            return best;
        }
        let is_suspect = self.flags(&best);
        let is_undisputed = |other: &Tracked| !witnesses.dispute(&other.visual.unwrap_or(other.pose));
        let support = |other: &Tracked| other.inliers.iter().filter(|(index, _)| !is_suspect[*index]).count();
        let is_established = self.trusted(&best) >= MIN_VOTERS;
        let needed = if is_established { self.config.min_inliers } else { MIN_CAMERA_INLIERS };
        let is_shown = |other: &Tracked| is_undisputed(other) && support(other) >= needed;
        let is_outvoted = witnesses.outvote(&seen, is_established);
        // An IMU alone disputes often, being noisier than it is said to be.
        let has_rival = best.missed.len() >= needed && (witnesses.by_wheels.is_some() || best.agreement() < UNRIVALLED);
        if !is_outvoted && !has_rival {
            return best;
        }
        let direct = self.align(&predicted.pose, &|index| !is_suspect[index]).filter(is_undisputed);
        let mut other = match direct {
            Some(direct) if is_shown(&direct) => direct,
            direct => match self.motion_of_the_rest(&best, &predicted.pose).filter(is_shown) {
                Some(followed) => followed,
                None if is_outvoted => {
                    let blind = || Tracked::blind(predicted, self.prediction.timings(&predicted.pose));
                    Tracked { outvoted: Some(seen), ..direct.unwrap_or_else(blind) }
                }
                None => return best,
            },
        };
        let is_inlier = self.flags(&other);
        other.strayed = (0..is_suspect.len()).filter(|&index| is_suspect[index] && !is_inlier[index]).collect();
        other.missed.retain(|&index| !is_suspect[index]);
        other.missed.extend(&other.strayed);
        other
    }

    /// For each landmark, whether it is an inlier.
    fn flags(&self, tracked: &Tracked) -> Vec<bool> {
        let mut is_inlier = vec![false; self.window.landmarks.len()];
        tracked.inliers.iter().for_each(|(index, _)| is_inlier[*index] = true);
        is_inlier
    }

    /// How many of the inliers have held still before.
    fn trusted(&self, tracked: &Tracked) -> usize {
        tracked.inliers.iter().filter(|(index, _)| self.window.landmarks[*index].is_trusted()).count()
    }

    /// The frame by the landmarks that `best` missed, which are followed from where `guess` puts them.
    fn motion_of_the_rest(&self, best: &Tracked, guess: &Pose) -> Option<Tracked> {
        let (camera, model) = self.active().max_by_key(|&(index, _)| best.counts[index].1)?;
        let viewpoint = model.viewpoint(guess, &best.timings[camera]);
        let missed = best.missed.iter().map(|&index| &self.window.landmarks[index]);
        let own = missed.filter(|landmark| landmark.camera == camera);
        let rest = own.filter_map(|landmark| Some((landmark, landmark.last_pixel()?))).collect();
        let (pose, _) = self.cameras[camera].follow(model, rest, &viewpoint.camera_from_odom.inverse())?;
        let is_inlier = self.flags(best);
        self.align(&(pose * viewpoint.camera_from_body), &|index| !is_inlier[index])
    }

    /// The cameras that delivered an image, by index.
    fn active(&self) -> impl Iterator<Item = (usize, &'a CameraModel)> + use<'a> {
        let (window, has_frame) = (self.window, self.cameras.each_ref().map(|camera| camera.frame().is_some()));
        (0..MAX_CAMERAS)
            .filter(move |&index| has_frame[index])
            .filter_map(|index| Some((index, &window.cameras[index].as_ref()?.model)))
    }

    fn predicted_pixel_sigma(&self) -> f64 {
        let variances = self.prediction.pose.covariance.diagonal();
        let radians = (variances.xyz().max() / self.scene_depth.powi(2) + variances.fixed_rows::<3>(3).max()).sqrt();
        self.active().map(|(_, model)| model.ideal.fx * radians).fold(0.0, f64::max)
    }

    /// The landmarks that a camera's last located image shows, as far as they may vote.
    fn last_seen(&self, camera: usize) -> Sightings<'a> {
        let landmarks = self.window.landmarks.iter().filter(|landmark| landmark.camera == camera);
        let mut seen: Sightings = landmarks.filter_map(|landmark| Some((landmark, landmark.last_pixel()?))).collect();
        let votes = voters(seen.iter().map(|(landmark, _)| *landmark));
        seen.retain(|(landmark, _)| votes(landmark));
        seen
    }

    /// The body's pose by the camera for which `estimate` gives the most inliers.
    fn rough_pose(
        &mut self,
        estimate: impl Fn(&mut Self, usize, &CameraModel, &Viewpoint) -> Result<Option<(Pose, usize)>>,
    ) -> Result<Option<Pose>> {
        let (predicted, mut best) = (self.prediction.pose.pose, (None, 0));
        for (index, model) in self.active() {
            let viewpoint = model.viewpoint(&predicted, &self.prediction.timings(&predicted)[index]);
            if let Some((pose, inliers)) = estimate(self, index, model, &viewpoint)?.filter(|found| found.1 > best.1) {
                best = (Some(pose * viewpoint.camera_from_body), inliers);
            }
        }
        Ok(best.0)
    }

    fn better(&self, best: Tracked, guess: &Pose) -> Tracked {
        let support = |tracked: &Tracked| tracked.inliers.len() + (TRUSTED_WEIGHT - 1) * self.trusted(tracked);
        self.align(guess, &|_| true).filter(|other| support(other) >= support(&best)).unwrap_or(best)
    }

    /// Aligns every landmark from where `guess` puts it, and fits the pose. The guess must be within a pixel or two.
    fn align(&self, guess: &Pose, may_vote: &dyn Fn(usize) -> bool) -> Option<Tracked> {
        let (landmarks, predicted) = (&self.window.landmarks, &self.prediction.pose);
        let mut tracked = Tracked::blind(*predicted, self.prediction.timings(guess));
        let (mut found, mut cameras) = (Vec::new(), Vec::new());
        for (camera, model) in self.active() {
            let (viewpoint, mut matches) = (model.viewpoint(guess, &tracked.timings[camera]), Vec::new());
            let floor = GATE_FLOOR + GATE_FACTOR * self.window.cameras[camera].as_ref()?.noise_floor;
            for (index, landmark) in landmarks.iter().enumerate().filter(|(_, landmark)| landmark.camera == camera) {
                let Some((warp, _)) = landmark.predict(model, &viewpoint) else { continue };
                match self.cameras[camera].search(landmark, &warp) {
                    Search::Found(alignment) => {
                        let ideal = model.ideal.project_scaled(&landmark.seen_from(&viewpoint.camera_from_odom), 0.0);
                        let parallax = alignment.warp.parallax.cast::<f64>();
                        let by_depth = parallax * parallax.transpose() * landmark.disparity_variance;
                        matches.push(PointMatch {
                            direction: landmark.direction(),
                            scale: landmark.point.z,
                            pixel: ideal.xy() + (alignment.warp.centre - warp.centre).cast(),
                            whitening: whitening(&(alignment.covariance.cast() + by_depth), floor),
                            votes: may_vote(index),
                        });
                        found.push((index, alignment));
                    }
                    Search::NotFound => tracked.missed.push(index),
                    Search::Changed => tracked.changed.push(index),
                    Search::OutOfView => {}
                }
            }
            cameras.push(CameraMatches { camera: model.ideal, camera_from_body: viewpoint.camera_from_body, matches });
        }
        let votes = voters(found.iter().filter(|(index, _)| may_vote(*index)).map(|(index, _)| &landmarks[*index]));
        let matches = cameras.iter_mut().flat_map(|camera| &mut camera.matches);
        matches.zip(&found).for_each(|(point, (index, _))| point.votes &= votes(&landmarks[*index]));

        // Many landmarks are fitted alone, so that they can check the other sensors. A few need the prediction's help.
        let enough = 2 * self.config.min_inliers;
        let alone = (found.len() >= enough).then(|| fit(&cameras, guess, None)).flatten();
        let alone = alone.filter(|fit| fit.is_inlier.iter().filter(|&&is_inlier| is_inlier).count() >= enough);
        tracked.visual = alone.as_ref().map(|fit| fit.pose);
        let fitted = alone.or_else(|| fit(&cameras, guess, Some(predicted)))?;
        let agrees =
            |visual: &UncertainPose| self.prediction.is_measured && chi2_between(visual, predicted) < CONFLICT_CHI2;
        tracked.pose = tracked.visual.filter(agrees).map_or(fitted.pose, |visual| fuse(&visual, predicted));
        tracked.inflation = fitted.inflation;
        for (found, is_inlier) in found.into_iter().zip(fitted.is_inlier) {
            if is_inlier { tracked.inliers.push(found) } else { tracked.strayed.push(found.0) }
        }
        tracked.missed.extend(&tracked.strayed);
        let sure = tracked.inliers.iter().filter(|(index, _)| !landmarks[*index].is_vague());
        if sure.count() < MIN_SURE_INLIERS && !self.prediction.is_measured {
            return None;
        }
        tracked.inliers.iter().for_each(|(index, _)| tracked.counts[landmarks[*index].camera].0 += 1);
        tracked.missed.iter().for_each(|index| tracked.counts[landmarks[*index].camera].1 += 1);
        Some(tracked)
    }

    /// If `best` says that the rig stands still, but everything behind its inliers moves as one, then the inliers are
    /// fixed to the camera. Gives the frame by what moves. A passing vehicle differs: it has a still background.
    fn motion_behind_attached(&self, best: &Tracked) -> Option<Tracked> {
        let landmarks = &self.window.landmarks;
        let flow = |(index, found): &(usize, Alignment)| {
            Some(f64::from((landmarks[*index].last_pixel()? - found.warp.centre).norm()))
        };
        if best.missed.len() < self.config.min_inliers
            || quantile(&mut best.inliers.iter().filter_map(flow).collect::<Vec<_>>(), 0.9)? > STILL_FLOW
        {
            return None;
        }
        let (camera, model) = self.active().max_by_key(|&(index, _)| best.counts[index].1)?;
        let viewpoint = model.viewpoint(&best.pose.pose, &best.timings[camera]);
        let inverse_depth_at = |indices: &mut dyn Iterator<Item = usize>, fraction: f64| {
            let own = indices.map(|index| &landmarks[index]).filter(|landmark| landmark.camera == camera);
            quantile(
                &mut own.map(|landmark| landmark.inverse_depth_in(&viewpoint.camera_from_odom)).collect::<Vec<_>>(),
                fraction,
            )
        };
        let farthest_still = inverse_depth_at(&mut best.inliers.iter().map(|(index, _)| *index), 0.1)?;
        if farthest_still < inverse_depth_at(&mut best.missed.iter().copied(), 0.25)? {
            return None;
        }
        // The missed ones may only be hidden, by something that passes in front.
        let tracked = self.motion_of_the_rest(best, &best.pose.pose)?;
        let is_still = self.flags(best);
        let mut moving = tracked.inliers.iter().map(|(index, _)| *index).filter(|&index| !is_still[index]);
        let is_behind = farthest_still >= inverse_depth_at(&mut moving, 0.25)?;
        (is_behind && tracked.is_sound(self.config)).then_some(tracked)
    }
}

/// Which of `landmarks` choose among competing motions: the most reliable kind of which there are enough. Vague ones
/// come last, since they agree with a motion of any length, and would outvote the few that give it a scale.
fn voters<'a>(landmarks: impl Iterator<Item = &'a Landmark> + Clone) -> fn(&Landmark) -> bool {
    let kinds: [fn(&Landmark) -> bool; 2] =
        [|landmark| landmark.is_trusted() && !landmark.is_vague(), |landmark| !landmark.is_vague()];
    let is_enough =
        |kind: &fn(&Landmark) -> bool| landmarks.clone().filter(|landmark| kind(landmark)).count() >= MIN_VOTERS;
    kinds.into_iter().find(is_enough).unwrap_or(|_| true)
}

//! Locates a view in a map from any direction, by aligning the landmarks of the last metres with those of the map's
//! views around a place. See "Submap alignment" in `docs/mathematics.md`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nalgebra::Point3;

use super::LocalizeConfig;
use super::index::SurfaceIndex;
use crate::features::Vocabulary;
use crate::geometry::{Evidence, Pose, diagonal_covariance};
use crate::graph::LinkKind;
use crate::map::Map;
use crate::recognition::check::CheckConfig;
use crate::submap::{Aligner, Freedom, Landmarks};
use crate::view::{Match, View, ViewId};

/// The views, nearest by links, among which those that see the same are sought.
const NEIGHBOURHOOD: usize = 96;
/// Landmarks of the query that are tried against each of them, and how many must be in its sight.
const PROBES: usize = 48;
const MIN_PROBES_SEEN: usize = 4;
/// A view sees a landmark usefully from up to this many times the query's distance.
const MAX_RANGE_RATIO: f64 = 2.5;
/// The votes with which a place is tried without a prior.
const MIN_VOTES: usize = 6;
/// Inliers that the query itself must give. The older views prove nothing if odometry missed a kidnap since.
const MIN_OWN_INLIERS: usize = 4;
/// What stereo's scale error and the drift within both submaps add to the covariance: a fraction of the landmarks'
/// distance, and radians. From opposite directions the scale errors of the two add up.
const SCALE_SIGMA: f64 = 0.008;
const ROTATION_SIGMA: f64 = 0.004;
/// The landmarks of a surface share the error of its plane, so all inliers count as at most this many independent ones.
const INDEPENDENT_INLIERS: f64 = 8.0;

/// The query, and the views before it that odometry links to it. Its frame is the query's.
pub struct LocalMap<'a> {
    query: &'a View,
    landmarks: Landmarks,
}

impl<'a> LocalMap<'a> {
    /// Ordinary keypoints of the `earlier` views were matched by the Recognizer, so only rectified ones are added.
    pub fn new<'b>(query: &'a View, earlier: impl Iterator<Item = &'b Arc<View>>) -> Self {
        let mut landmarks = Landmarks::of(query, &Pose::identity());
        for view in earlier {
            landmarks.add_rectified(view, &query.odom_from_view.inv_mul(&view.odom_from_view));
        }
        Self { query, landmarks }
    }
}

/// The query's pose, as a match with the view that gave most inliers.
pub struct Located {
    pub found: Match,
    /// In that view's frame.
    pub evidence: Evidence,
    /// The root of the summed variances of the rotation, in radians.
    pub rotation_sigma: f64,
}

/// Aligns local maps with one map.
pub struct Search {
    config: LocalizeConfig,
    check: CheckConfig,
    index: SurfaceIndex,
}

impl Search {
    pub fn new(config: &LocalizeConfig, check: &CheckConfig, vocabulary: Vocabulary) -> Self {
        Self { config: config.clone(), check: check.clone(), index: SurfaceIndex::new(vocabulary) }
    }

    pub fn config(&self) -> &LocalizeConfig {
        &self.config
    }

    pub fn check(&self) -> &CheckConfig {
        &self.check
    }

    /// Takes a view that the map has gained.
    pub fn add(&mut self, map: &Map, view: &View) {
        self.index.add(map, view);
    }

    /// With no prior: tries up to `limit` places that look most like the query. Only views that `is_allowed` are used.
    pub fn anywhere(
        &mut self,
        map: &Map,
        local: &LocalMap,
        limit: usize,
        is_allowed: &dyn Fn(ViewId) -> bool,
    ) -> Vec<Located> {
        let mut votes = self.index.vote(map, local.query, is_allowed);
        votes.sort_by_key(|&(_, votes)| Reverse(votes));
        let (mut tried, mut located) = (BTreeSet::new(), Vec::new());
        let mut places = 0;
        for (anchor, _) in votes.into_iter().take_while(|&(_, votes)| votes >= MIN_VOTES) {
            if places == limit || tried.contains(&anchor) {
                continue;
            }
            let around = neighbourhood(map, anchor, self.config.views, is_allowed);
            let guess = guess(map, local, &around, self.config.min_inliers);
            located.extend(guess.and_then(|guess| self.near(map, local, anchor, &guess, is_allowed)));
            tried.extend(around);
            places += 1;
        }
        located
    }

    /// Guided by `map_from_query`, among the views that links join closely to `anchor`.
    pub fn near(
        &self,
        map: &Map,
        local: &LocalMap,
        anchor: ViewId,
        map_from_query: &Pose,
        is_allowed: &dyn Fn(ViewId) -> bool,
    ) -> Option<Located> {
        // Both submaps are in the frame that the query is expected to have.
        let poses = neighbourhood(map, anchor, NEIGHBOURHOOD, is_allowed).into_iter();
        let poses = poses.filter_map(|id| Some((map.view(id)?, map_from_query.inv_mul(&map.pose(id)?))));
        let mut views: Vec<_> = poses.map(|(view, pose)| (probes_seen(local, view, &pose), view, pose)).collect();
        views.retain(|&(seen, ..)| seen >= MIN_PROBES_SEEN);
        views.sort_by_key(|&(seen, ..)| Reverse(seen));
        views.truncate(self.config.views);
        let mut mapped = Landmarks::default();
        views.iter().for_each(|(_, view, pose)| mapped.add(view, pose));

        let aligner = Aligner { a: &mapped, b: &local.landmarks, freedom: Freedom::Space };
        let candidates = mapped.matches_near(&local.landmarks, self.config.search_radius);
        let alignment = aligner.align_among(&candidates, self.config.min_inliers)?;
        let own = alignment.inliers.iter().filter(|pair| local.landmarks.items[pair.1].view == local.query.id).count();
        let mut inliers_by_view = BTreeMap::<ViewId, usize>::new();
        alignment.inliers.iter().for_each(|pair| *inliers_by_view.entry(mapped.items[pair.0].view).or_default() += 1);
        let (_, view, expected_from_view) = views.iter().max_by_key(|(_, view, _)| inliers_by_view.get(&view.id))?;

        let range = aligner.range(&alignment)?;
        let dependence = (alignment.inliers.len() as f64 / INDEPENDENT_INLIERS).max(1.0);
        let covariance =
            alignment.a_from_b.covariance * dependence + diagonal_covariance(SCALE_SIGMA * range, ROTATION_SIGMA);
        let inliers = alignment.inliers.len() as u32;
        let found = Match {
            view: view.id,
            view_from_query: expected_from_view.inv_mul(&alignment.a_from_b.pose),
            information: covariance.cholesky()?.inverse().symmetric_part(),
            inliers,
            tentative: 2 * inliers,
        };
        let rotation_sigma = covariance.fixed_view::<3, 3>(3, 3).trace().sqrt();
        let mut evidence = aligner.evidence(&alignment)?;
        evidence.region = evidence.region.moved(&expected_from_view.inverse());
        (own >= MIN_OWN_INLIERS).then_some(Located { found, evidence, rotation_sigma })
    }
}

/// `map_from_query`, from the rectified landmarks of `views` alone.
fn guess(map: &Map, local: &LocalMap, views: &[ViewId], min_inliers: usize) -> Option<Pose> {
    let mut mapped = Landmarks::default();
    for &id in views {
        mapped.add_rectified(map.view(id)?, &map.pose(id)?);
    }
    let aligner = Aligner { a: &mapped, b: &local.landmarks, freedom: Freedom::Space };
    Some(aligner.align_among(&mapped.matches_anywhere(&local.landmarks), min_inliers)?.a_from_b.pose)
}

/// Up to `limit` views that `is_allowed`, from `start` outward over measured links.
fn neighbourhood(map: &Map, start: ViewId, limit: usize, is_allowed: &dyn Fn(ViewId) -> bool) -> Vec<ViewId> {
    let (mut queue, mut known, mut found) = (vec![start], BTreeSet::from([start]), Vec::new());
    let mut next = 0;
    while let Some(&id) = queue.get(next).filter(|_| found.len() < limit) {
        let links = map.skeleton().links_of(id).filter(|link| link.kind != LinkKind::Weak);
        queue.extend(links.flat_map(|link| [link.from, link.to]).filter(|&other| known.insert(other)));
        found.extend(is_allowed(id).then_some(id));
        next += 1;
    }
    found
}

/// How many of a sample of the query's landmarks are in the sight of `view`, walls aside.
fn probes_seen(local: &LocalMap, view: &View, query_from_view: &Pose) -> usize {
    let (camera, items) = (&view.camera, &local.landmarks.items);
    let own = &items[..items.partition_point(|landmark| landmark.view == local.query.id)];
    let camera_from_query = (query_from_view * camera.rectification()).inverse();
    let is_seen = |point: Point3<f64>, range: f64| {
        let pixel = camera.project(&point);
        (0.0..MAX_RANGE_RATIO * range).contains(&point.z)
            && (0.0..camera.width as f64).contains(&pixel.x)
            && (0.0..camera.height as f64).contains(&pixel.y)
    };
    let probes = own.iter().step_by(own.len().div_ceil(PROBES).max(1));
    probes.filter(|landmark| is_seen(camera_from_query * landmark.point, landmark.range)).count()
}

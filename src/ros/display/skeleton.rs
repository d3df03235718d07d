//! The optimizer's map as topics, in the level frame of REP 103.

use std::collections::BTreeMap;

use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid, Path};
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::Header;
use r2r::viewmap::msg::{self, Skeleton};
use r2r::visualization_msgs::msg::MarkerArray;

use super::dense_cloud::DenseCloud;
use super::loops::LoopImage;
use super::markers::{loop_markers, site_markers, skeleton_markers};
use super::{MapTopic, Trace};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::graph::{Link, LinkKind};
use crate::map::{Changes, Map, Scope};
use crate::ros::convert::{header, write_id, write_matrix, write_points, write_pose, write_stamp};
use crate::ros::runtime::{Clock, Host, Publisher, Worker, reliable};
use crate::view::ViewId;

const MAX_CLOUD_POINTS: usize = 500_000;
/// A change of more views and links than this is a whole map, which `skeleton` carries.
const MAX_CHANGE: usize = 2000;
/// Frames of the path that count as one view, when its period is set.
const FRAMES_A_VIEW: usize = 20;

pub struct MapDisplay {
    frame: String,
    clock: Clock,
    changes: Publisher<Skeleton>,
    skeleton: MapTopic<Skeleton>,
    skeleton_markers: MapTopic<MarkerArray>,
    loop_markers: MapTopic<MarkerArray>,
    named_places: MapTopic<MarkerArray>,
    loop_image: LoopImage,
    path: MapTopic<Path>,
    cloud: MapTopic<PointCloud2>,
    dense_cloud: DenseCloud,
    grid: MapTopic<OccupancyGrid>,
    path_frames: usize,
    last_rejected: Option<(ViewId, ViewId)>,
}

impl MapDisplay {
    pub fn new<W: Worker>(host: &mut Host<W>) -> Result<Self> {
        Ok(Self {
            frame: host.config().node.map_frame.clone(),
            clock: host.clock(),
            changes: host.publish("skeleton_changes", reliable(100))?,
            skeleton: MapTopic::new(host, "skeleton")?,
            skeleton_markers: MapTopic::new(host, "skeleton_markers")?,
            loop_markers: MapTopic::new(host, "loop_markers")?,
            named_places: MapTopic::new(host, "named_places")?,
            loop_image: LoopImage::new(host)?,
            path: MapTopic::new(host, "path")?,
            cloud: MapTopic::new(host, "cloud")?,
            dense_cloud: DenseCloud::new(host)?,
            grid: MapTopic::new(host, "map")?,
            path_frames: 0,
            last_rejected: None,
        })
    }

    /// Publishes `changes`, and marks the whole-map topics for their next turn.
    pub fn on_changes(&mut self, mapper: &Map, changes: &Changes) {
        self.loop_image.on_changes(mapper, changes);
        let rejected = mapper.skeleton().rejected().last().map(|link| (link.from, link.to));
        if std::mem::replace(&mut self.last_rejected, rejected) != rejected {
            self.loop_markers.touch();
        }
        let size =
            changes.added.len() + changes.removed.len() + changes.links_added.len() + changes.links_removed.len();
        if size == 0 && !changes.moved {
            return;
        }
        self.skeleton.touch();
        self.skeleton_markers.touch();
        self.named_places.touch();
        self.loop_markers.touch();
        self.path.touch();
        self.cloud.touch();
        self.dense_cloud.touch();
        self.grid.touch();
        if !self.changes.is_heard() {
            return;
        }
        let news = if size > MAX_CHANGE {
            Skeleton { header: self.header(), moved: true, ..Default::default() }
        } else {
            Skeleton {
                removed_views: changes.removed.iter().copied().map(write_id).collect(),
                removed_links: changes.links_removed.iter().map(write_link).collect(),
                moved: changes.moved,
                ..write_skeleton(self.header(), mapper, changes.added.iter().copied(), changes.links_added.iter())
            }
        };
        self.changes.send(&news);
    }

    pub fn on_trail(&mut self) {
        self.path.touch();
    }

    /// `mount` is that of the one robot; a fleet has none, and no path.
    pub fn refresh(&mut self, mapper: &Map, mount: Option<Pose>) {
        let (views, frame, header) = (mapper.skeleton().len(), &self.frame, self.header());
        self.skeleton.refresh(views, || {
            Ok(write_skeleton(header.clone(), mapper, mapper.views().map(|(view, _)| view.id), mapper.links()))
        });
        self.skeleton_markers.refresh(views, || Ok(skeleton_markers(mapper, frame)));
        self.loop_markers.refresh(views, || Ok(loop_markers(mapper, frame)));
        self.named_places.refresh(views, || Ok(site_markers(mapper, frame)));
        self.loop_image.refresh(mapper, header.clone());
        self.cloud.refresh(views, || Ok(write_cloud(header.clone(), mapper)));
        if let Some(mount) = mount {
            self.path.refresh(views.max(self.path_frames / FRAMES_A_VIEW), || {
                let (level, mut trace) = (mapper.level_from_map(), Trace::default());
                let frames = mapper.trajectory(Scope::Run)?;
                self.path_frames = frames.len();
                frames.into_iter().for_each(|(stamp, pose)| trace.push(stamp, level * pose * mount.inverse()));
                Ok(trace.path(frame))
            });
        }
        if views > 0 {
            self.dense_cloud.refresh(mapper, header.clone());
            self.grid.refresh(views, || write_grid(header, mapper));
        }
    }

    fn header(&self) -> Header {
        header(self.clock.now().unwrap_or(0), &self.frame)
    }
}

fn write_skeleton<'a>(
    header: Header,
    mapper: &Map,
    views: impl Iterator<Item = ViewId>,
    links: impl Iterator<Item = &'a Link>,
) -> Skeleton {
    let (level, skeleton) = (mapper.level_from_map(), mapper.skeleton());
    let islands: BTreeMap<ViewId, u32> = skeleton.components().into_iter().map(|(anchor, _)| anchor).zip(0..).collect();
    let write = |id: ViewId| {
        Some(msg::SkeletonView {
            id: write_id(id),
            stamp: write_stamp(mapper.view(id)?.stamp),
            pose: write_pose(&(level * mapper.pose(id)?)),
            island: *islands.get(&skeleton.component(id)?)?,
        })
    };
    Skeleton {
        header,
        views: views.filter_map(write).collect(),
        links: links.map(write_link).collect(),
        ..Default::default()
    }
}

fn write_link(link: &Link) -> msg::Link {
    let kind = match link.kind {
        LinkKind::Odometry | LinkKind::Bridged => msg::Link::ODOMETRY as u8,
        LinkKind::Recognition => msg::Link::RECOGNITION as u8,
        LinkKind::Weak => msg::Link::WEAK as u8,
    };
    msg::Link {
        kind,
        source: write_id(link.from),
        target: write_id(link.to),
        pose: write_pose(&link.pose),
        information: write_matrix(&link.information),
    }
}

fn write_cloud(header: Header, mapper: &Map) -> PointCloud2 {
    let most: usize = mapper.views().map(|(view, _)| view.features.keypoints.len()).sum();
    let level = mapper.level_from_map().cast::<f32>();
    let points = mapper.cloud().step_by(most / MAX_CLOUD_POINTS + 1).map(|point| level * point);
    write_points(header, points)
}

fn write_grid(header: Header, mapper: &Map) -> Result<OccupancyGrid> {
    let grid = mapper.grid()?;
    // Nav2 and RViz refuse an empty grid.
    if grid.cells.is_empty() {
        return Err(Error::input("map", "no view has depth, so there is no occupancy grid; it needs a stereo camera"));
    }
    let info = MapMetaData {
        map_load_time: header.stamp.clone(),
        resolution: grid.resolution as f32,
        width: grid.width as u32,
        height: grid.height as u32,
        origin: write_pose(&Pose::translation(grid.origin[0], grid.origin[1], 0.0)),
    };
    Ok(OccupancyGrid { header, info, data: grid.cells })
}

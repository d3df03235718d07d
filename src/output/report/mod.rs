//! `report.html`, one file that needs no network, and `map.png`.

mod layers;
mod pictures;
mod plan;
mod scene;
mod similarity;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use self::layers::Layers;
use self::pictures::Pictures;
use self::scene::{Cloud, Floorplan};
use self::similarity::Similarity;
use super::{Site, create_folder, write_file};
use crate::camera::{GrayImage, Stamp};
use crate::error::{Error, Result};
use crate::features::Features;
use crate::geometry::{Pose, difference};
use crate::input::{Recording, read_image};
use crate::map::{History, Map, Scope};
use crate::pipeline::FrameRecord;
use crate::rig::{Frame, RigFrame};
use crate::view::Loop;

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("style.css");
const SCRIPTS: [&str; 6] = [
    include_str!("common.js"),
    include_str!("map.js"),
    include_str!("scene.js"),
    include_str!("charts.js"),
    include_str!("loops.js"),
    include_str!("page.js"),
];

/// Everything that the page shows. It is embedded as JSON.
#[derive(Default, Serialize)]
pub struct Report {
    title: String,
    /// Label and value.
    figures: Vec<(String, String)>,
    warnings: Vec<String>,
    /// What the loops join, in the singular.
    unit: &'static str,
    map: Option<Layers>,
    cloud: Option<Cloud>,
    grid: Option<Floorplan>,
    loops: Vec<Closure>,
    pictures: Pictures,
    similarity: Similarity,
    frames: Frames,
    /// The pictures that this run's recording can give, by stamp. An earlier run may have had the same stamps.
    #[serde(skip)]
    recorded: BTreeMap<Stamp, Vec<Recorded>>,
}

/// A picture that is to be taken from the recording.
struct Recorded {
    key: usize,
    /// Which camera of the rig took it. None for a view that thinning took.
    body_from_view: Option<Pose>,
}

impl Recorded {
    /// None if it is not known which of several cameras that was.
    fn camera<'a>(&self, frame: &'a RigFrame) -> Option<&'a Frame> {
        let Some(mount) = self.body_from_view else {
            return frame.cameras.first().filter(|_| frame.cameras.len() == 1);
        };
        let distance = |camera: &Frame| difference(&camera.body_from_camera, &mount).norm();
        frame.cameras.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }
}

/// A recognised place.
#[derive(Serialize)]
struct Closure {
    /// The numbers of the two views or images, the earlier first. None for a view that is not in the map.
    ends: [Option<usize>; 2],
    /// How strong the evidence is, in words.
    evidence: String,
    /// Both ends on the map.
    line: Option<[[i64; 3]; 2]>,
    /// Each end's picture, by the key it has if it was taken.
    keys: [usize; 2],
    /// Column and row in the first image, then in the second. Empty for a loop that is not illustrated.
    pairs: Vec<[u16; 4]>,
}

/// One entry a frame in each list.
#[derive(Default, Serialize)]
struct Frames {
    seconds: Vec<f32>,
    inliers: Vec<usize>,
    milliseconds: Vec<f32>,
    lost: Vec<u8>,
}

impl Report {
    /// The map with the path and the loops of `history`. Loops get pictures where the map keeps images.
    pub fn of_map(title: &str, map: &Map, history: History) -> Result<Self> {
        let History { scope, frames, loops: found } = history;
        let (frame_count, layers) = (frames.len(), Layers::new(map, frames));
        let features: Vec<_> = map.views().map(|(view, _)| &view.features).collect();
        let keys: BTreeMap<_, _> = found.iter().flat_map(|found| [found.from, found.to]).zip(0..).collect();
        let closure = |found: &Loop| Closure {
            ends: [found.from, found.to].map(|id| layers.number_of(id)),
            evidence: format!("{} inliers, {:.2} m apart", found.inliers, found.from_from_to.translation.vector.norm()),
            line: layers.ends_of(found, map),
            keys: [keys[&found.from], keys[&found.to]],
            pairs: Vec::new(),
        };
        let mut report =
            Self { title: title.into(), unit: "view", loops: found.iter().map(closure).collect(), ..Self::default() };
        report.similarity = Similarity::new(features.len(), |number| features.get(number).copied());
        // A view that thinning took has no image but in the recording.
        let may_show = |closure: &&Closure| scope == Scope::Run || !closure.ends.contains(&None);
        report.pictures = Pictures::choose(report.loops.iter().filter(may_show), frame_count);
        for (&id, &key) in &keys {
            if report.pictures.lacks(key)
                && let Some([left, _]) = map.images(id)?
            {
                GrayImage::decode(&left).iter().for_each(|image| report.pictures.add(key, image));
            }
        }
        for found in &found {
            let earlier = map.covers(Scope::Run, found.from.session).then_some((found.stamp_from, found.from));
            for (stamp, id) in earlier.into_iter().chain([(found.stamp_to, found.to)]) {
                let (key, body_from_view) = (keys[&id], map.view(id).map(|view| view.provenance.body_from_view));
                let is_listed = report.recorded.get(&stamp).is_some_and(|all| all.iter().any(|one| one.key == key));
                if report.pictures.lacks(key) && !is_listed {
                    report.recorded.entry(stamp).or_default().push(Recorded { key, body_from_view });
                }
            }
        }
        let counts = map.counts();
        report.figure("Path", format_args!("{:.1} m", layers.path_length()));
        for (label, count) in [
            ("Views", counts.views),
            ("Loops", found.len()),
            ("Sessions", counts.sessions),
            ("Islands", counts.components),
        ] {
            report.figure(label, count);
        }
        Ok(Self { map: Some(layers), ..report })
    }

    /// The revisits among one camera's `images`, each as query, match and score.
    pub fn of_places<'a>(
        title: &str,
        images: &[PathBuf],
        revisits: &[(usize, usize, f64)],
        features: impl Fn(usize) -> Option<&'a Features>,
    ) -> Self {
        let closure = |&(query, matched, score): &(usize, usize, f64)| Closure {
            ends: [Some(matched), Some(query)],
            evidence: format!("score {}", (score * 1000.0).round() / 1000.0),
            line: None,
            keys: [matched, query],
            pairs: Vec::new(),
        };
        let loops = revisits.iter().map(closure).collect();
        let mut report = Self { title: title.into(), unit: "image", loops, ..Self::default() };
        report.similarity = Similarity::new(images.len(), features);
        report.pictures = Pictures::choose(report.loops.iter(), images.len());
        for number in report.pictures.lacking() {
            let image = images.get(number).and_then(|path| read_image(path).ok());
            image.inspect(|image| report.pictures.add(number, image));
        }
        report.figure("Images", images.len());
        report.figure("Revisits", revisits.len());
        report
    }

    /// Adds a headline figure.
    pub fn figure(&mut self, label: &str, value: impl std::fmt::Display) {
        self.figures.push((label.into(), value.to_string()));
    }

    /// Adds the coloured cloud and the grid.
    pub fn set_site(&mut self, site: &Site) -> Result<()> {
        self.cloud = Cloud::new(&site.mesh);
        self.grid = Floorplan::new(&site.grid, site.ground.level.unwrap_or(0.0))?;
        if site.ground.is_guessed {
            self.figure("Floor", "not seen");
        }
        Ok(())
    }

    /// Adds the open-loop path and the charts along the run.
    pub fn set_frames(&mut self, frames: &[FrameRecord]) {
        let start = frames.first().map_or(0, |frame| frame.stamp);
        self.frames = Frames {
            seconds: frames.iter().map(|frame| ((frame.stamp - start) / 1_000_000) as f32 / 1000.0).collect(),
            inliers: frames.iter().map(|frame| frame.inliers).collect(),
            milliseconds: frames.iter().map(|frame| (frame.milliseconds * 10.0).round() as f32 / 10.0).collect(),
            lost: frames.iter().map(|frame| frame.is_lost.into()).collect(),
        };
        self.figure("Frames", frames.len());
        self.figure("Lost frames", frames.iter().filter(|frame| frame.is_lost).count());
        self.map.iter_mut().for_each(|map| map.set_open_loop(frames));
    }

    /// Adds the true path, aligned to the corrected one.
    pub fn set_truth(&mut self, truth: &[(Stamp, Pose)]) {
        self.map.iter_mut().for_each(|map| map.set_truth(truth));
    }

    /// Takes the loops' pictures from the recording that `open` opens again. Its faults were reported the first
    /// time, so they pass in silence.
    pub fn illustrate(&mut self, open: impl FnOnce() -> Result<Recording>) {
        let wanted = std::mem::take(&mut self.recorded);
        if !wanted.is_empty() {
            tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
                let only = |recording: Recording| recording.only(wanted.keys().copied().collect());
                for frame in open().into_iter().flat_map(only).flatten() {
                    for picture in wanted.get(&frame.stamp).into_iter().flatten() {
                        picture.camera(&frame).inspect(|camera| self.pictures.add(picture.key, &camera.image));
                    }
                }
            });
        }
    }

    /// Writes `report.html` into `folder`, and `map.png` if there is a map.
    pub fn write(self, folder: &Path, warnings: &[String]) -> Result<()> {
        create_folder(folder)?;
        if let Some(map) = &self.map {
            let picture = plan::draw(map, self.loops.iter().filter_map(|closure| closure.line))?;
            write_file(&folder.join("map.png"), |file| file.write_all(&picture))?;
        }
        self.write_page(&folder.join("report.html"), warnings)
    }

    /// Writes only the page.
    pub fn write_page(mut self, path: &Path, warnings: &[String]) -> Result<()> {
        self.warnings = warnings.to_vec();
        self.loops.iter_mut().for_each(|closure| closure.pairs = self.pictures.pairs(closure.keys));
        let data = serde_json::to_string(&self).map_err(|error| Error::failure(path.display(), error))?;
        // Without `<`, no name can end the script element or open another. It goes in last, so none is a placeholder.
        let page = PAGE.replace("/*STYLE*/", STYLE).replace("/*SCRIPT*/", &SCRIPTS.concat());
        let page = page.replacen("/*DATA*/", &data.replace('<', "\\u003c"), 1);
        write_file(path, |file| file.write_all(page.as_bytes()))
    }
}

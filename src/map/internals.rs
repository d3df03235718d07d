//! A large map of the town, grown by the Recognizer and the Mapper together, for `benches/scale.rs`.

use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::town::{Drive, Oracle, Place, STREET, Stop};
use super::{Mapper, Mode};
use crate::config::Config;
use crate::error::Result;
use crate::features::{Extractor, model_identity};
use crate::input::sim::{FRAMES_PER_LAP, Scene, World};
use crate::recognition::Recognizer;

/// How often the route takes each street on average, and the most matches that the oracle gives a view.
/// Together they give about five links a view.
const VISITS: f64 = 3.0;
const MAX_MATCHES: usize = 6;

/// Descriptors of rendered images, so that the town's words are as unevenly used as real ones.
pub fn palette() -> Result<Arc<Vec<[u8; 32]>>> {
    let (mut extractor, mut palette) = (Extractor::new(&Config::default().features)?, Vec::new());
    for world in (0..4).map(|seed| World::new(&Scene { seed, ..Scene::default() })) {
        for index in (0..FRAMES_PER_LAP).step_by(12) {
            palette.extend(extractor.extract(&world.render(&world.pose(index), 0))?.descriptors.as_chunks().0);
        }
    }
    Ok(Arc::new(palette))
}

/// A view of the town.
pub struct Sight(Stop);

/// A random drive through as many streets as suit a map of a given size.
pub struct Tour {
    drive: Drive,
    oracle: Oracle,
    place: Place,
    /// Corners along one side of the town.
    side: i32,
    random: Rng,
}

impl Tour {
    /// A drive for a map of `views` views.
    pub fn new(views: usize, palette: Arc<Vec<[u8; 32]>>) -> Self {
        let mut drive = Drive::new(1);
        drive.palette = palette;
        let side = (views as f64 / (4.0 * f64::from(STREET) * VISITS)).sqrt().round() as i32 + 1;
        Self { drive, oracle: Oracle::default(), place: Place::default(), side: side.max(2), random: Rng::with_seed(1) }
    }

    /// The next view.
    pub fn advance(&mut self) -> Sight {
        let in_town = |place: &Place| [place.end().0, place.end().1].iter().all(|at| (0..self.side).contains(at));
        let ways: Vec<_> = [-1, 0, 0, 1].map(|turn| self.place.next(turn)).into_iter().filter(in_town).collect();
        self.place = self.random.choice(ways).unwrap_or_default();
        Sight(self.drive.stop(self.place))
    }
}

/// The Recognizer and the Mapper, with thinning off so that the map reaches its size.
pub struct Server {
    recognizer: Recognizer,
    mapper: Mapper,
}

impl Server {
    /// Creates or loads the map file. The Recognizer starts empty.
    pub fn open(path: &Path) -> Result<Self> {
        let mut config = Config::default();
        config.map.thin = false;
        let mapper = Mapper::open(path, &config, Mode::Mapping, &model_identity(&config.features)?)?;
        Ok(Self { recognizer: Recognizer::new(&config)?, mapper })
    }

    /// Gives the Recognizer every view of the map.
    pub fn refill(&mut self) -> Result<()> {
        self.mapper.views().try_for_each(|(view, _)| self.recognizer.insert(view))
    }

    /// Adds a view to the Mapper alone, with the oracle's matches.
    pub fn add_known(&mut self, tour: &mut Tour, Sight(stop): &Sight) -> Result<()> {
        self.mapper.add_view(stop.view.clone())?;
        self.mapper.add_matches(&tour.oracle.query(stop, MAX_MATCHES))?;
        tour.oracle.insert(stop);
        Ok(())
    }

    /// Adds a view as the product does: query, geometric check, graph update, file.
    pub fn add(&mut self, Sight(stop): &Sight) -> Result<()> {
        let view = self.mapper.add_view(stop.view.clone())?;
        self.mapper.add_matches(&self.recognizer.add(&view)?)?;
        self.mapper.take_feedback().into_iter().for_each(|feedback| self.recognizer.feedback(feedback));
        Ok(())
    }

    /// Waits for the file, and gives the number of links.
    pub fn commit(&self) -> Result<usize> {
        self.mapper.commit().map(|()| self.mapper.counts().links)
    }
}

//! The grid of views that have no dense depth, as those of older maps, from their 48x24 samples. It is free up to the
//! nearest obstacle in each direction.

mod canvas;
mod floor;
mod scan;

use std::collections::BTreeMap;

use nalgebra::Vector2;

use self::canvas::Canvas;
use self::floor::Floor;
use self::scan::Scan;
use super::{Grid, GridConfig, way_to};
use crate::geometry::Pose;
use crate::map::Map;
use crate::view::{Tag, View};

/// Those of the main component, in order of arrival, with their poses in the site frame.
pub struct Views<'a>(Vec<(&'a View, Pose)>);

impl<'a> Views<'a> {
    pub fn of(map: &'a Map) -> Self {
        let site_from_map = map.level_from_map();
        let main_component = map.main_component();
        let is_coarse = |view: &View| !view.depth.is_empty() && view.sections.get(Tag::Shot).is_none();
        let views =
            map.views().filter(|(view, _)| is_coarse(view) && map.skeleton().component(view.id) == main_component);
        Self(views.map(|(view, pose)| (&**view, site_from_map * pose)).collect())
    }

    /// The centre and radius of what each can change.
    pub fn discs(&self, config: &GridConfig) -> impl Iterator<Item = (Vector2<f64>, f64)> {
        self.0.iter().map(|(view, pose)| (pose.translation.vector.xy(), scan::reach(view, config)))
    }

    /// Newer evidence overrules older.
    pub fn draw(&self, map: &Map, blank: Grid, config: &GridConfig) -> Grid {
        if self.0.is_empty() {
            return blank;
        }
        let mut canvas = Canvas::over(blank);
        let mut floors = BTreeMap::new();
        for &(view, ref pose) in &self.0 {
            let floor = floors.entry(&view.robot).or_insert_with(|| {
                let own: Vec<_> =
                    self.0.iter().map(|&(other, _)| other).filter(|other| other.robot == view.robot).collect();
                Floor::find(map.mount(&view.robot), &own)
            });
            if map.table().get(view.id).is_some_and(|entry| entry.failures.contradicted == 0) {
                Scan::new(view, pose, floor, config).inspect(|scan| canvas.add(scan));
            }
            way_to(map, view).inspect(|ends| canvas.clear(ends.map(|end| end.xy().coords), config.robot_radius));
        }
        canvas.into_grid()
    }
}

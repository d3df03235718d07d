//! The edits that a person makes to a map, by `viewmap edit` or by a service. One that fails changes nothing.

mod drop;
mod fit;
mod link;
mod parse;

use std::path::Path;

use nalgebra::Point2;

pub use self::drop::drop_sessions;
pub use self::link::banned;
pub use self::parse::parse_sessions;
use super::file::Store;
use super::marks::{Mark, MarkKind};
use super::site::{self, Region, Spot};
use super::{Map, MapConfig, MapParameters, Mapper, Mode};
use crate::error::{Error, Result};
use crate::text::excerpt;

/// Metres from the nearest view at which a mark is taken for a slip of the keyboard.
const MAX_DISTANCE: f64 = 50.0;
/// Places and regions in one map.
const MAX_MARKS: usize = 10_000;

/// Positions are in the site frame as it is when the revision is made.
#[derive(Debug, Clone, PartialEq)]
pub enum Revision {
    /// This pose becomes the origin.
    Origin(Spot),
    /// Points of the map, each with its position on a floor plan.
    Fit(Vec<[Point2<f64>; 2]>),
    /// Names a place, or moves the one of that name.
    Place(String, Spot),
    RemovePlace(String),
    Region(Region),
    /// From 1, the oldest first.
    RemoveRegion(usize),
    /// The link between two views, each by its session's number from 1 and its own.
    DropLink([(usize, u32); 2]),
}

/// A temporary copy of all that is sound in the map at `path`.
pub fn draft(path: &Path, parameters: &MapParameters) -> Result<Mapper> {
    let mut mapper = load(Store::draft_of(path)?, parameters)?;
    // What was mended on reading.
    mapper.map_mut().submit();
    Ok(mapper)
}

/// Editing thins nothing.
fn load(store: Store, parameters: &MapParameters) -> Result<Mapper> {
    let map = MapConfig { thin: false, ..parameters.map.clone() };
    Mapper::load(store, &MapParameters { map, ..parameters.clone() }, Mode::Mapping)
}

impl Revision {
    /// Makes the change and commits it, also where the map is open only to localize. Says what was done.
    pub fn apply(&self, mapper: &mut Mapper) -> Result<String> {
        mapper.map_mut().transact(|map| self.change(map))
    }

    fn change(&self, map: &mut Map) -> Result<String> {
        if map.views().next().is_none() {
            return Err(Error::input(map.name(), "has no views yet, so there is nothing to edit"));
        }
        match self {
            Self::Origin(spot) => {
                map.set_level(spot.pose(0.0).inv_mul(&map.level_from_map()));
                Ok(format!("the origin is now at what was {:?}", spot.numbers()))
            }
            Self::Fit(pairs) => {
                let (plan_from_site, worst) = fit::fit(pairs)?;
                map.set_level(plan_from_site * map.level_from_map());
                Ok(format!("fitted to {} points of the plan; the worst is {:.1} cm off", pairs.len(), 100.0 * worst))
            }
            Self::Place(name, spot) => {
                let old = map.marks().place(name).map(|mark| mark.number);
                put(map, old, MarkKind::Place, name, &[*spot])?;
                Ok(format!("{name} is {} {:?}", if old.is_some() { "moved to" } else { "at" }, spot.numbers()))
            }
            Self::RemovePlace(name) => {
                let missing = || Error::input(format!("place `{}`", excerpt(name)), "the map has no such place");
                map.remove_mark(map.marks().place(name).ok_or_else(missing)?.number);
                Ok(format!("{name} is removed"))
            }
            Self::Region(region) => {
                let corners: Vec<_> = region.corners.iter().map(|&position| Spot { position, heading: 0.0 }).collect();
                put(map, None, region.kind, "", &corners)?;
                let number = map.marks().regions().count();
                Ok(format!("{:.2} square metres are {}, as region {number}", region.area(), region.kind.name()))
            }
            Self::DropLink(ends) => link::drop_link(map, *ends),
            Self::RemoveRegion(number) => {
                let count = map.marks().regions().count();
                let missing = || Error::input(format!("region {number}"), format!("the map has {count} regions"));
                let mark = number.checked_sub(1).and_then(|at| map.marks().regions().nth(at)).ok_or_else(missing)?;
                map.remove_mark(mark.number);
                Ok(format!("region {number} is removed"))
            }
        }
    }
}

/// Adds a mark, or replaces the one of that `number`.
fn put(map: &mut Map, number: Option<u32>, kind: MarkKind, name: &str, spots: &[Spot]) -> Result<()> {
    let subject = if name.is_empty() { "the region".to_owned() } else { format!("place `{}`", excerpt(name)) };
    if number.is_none() && map.marks().iter().count() >= MAX_MARKS {
        return Err(Error::input(subject, format!("a map has at most {MAX_MARKS} places and regions")));
    }
    let footprints = site::footprints(map);
    let pins: Vec<_> = spots.iter().filter_map(|&spot| site::pin(map, &footprints, spot)).collect();
    let distance = pins.iter().map(|pin| pin.view_from_pin.translation.vector.norm()).fold(f64::INFINITY, f64::min);
    if distance > MAX_DISTANCE {
        let problem = format!("lies {distance:.0} m from the nearest view; give metres in the frame of map.yaml");
        return Err(Error::input(subject, problem));
    }
    map.put_mark(Mark { number: number.unwrap_or(map.marks().next_number()), kind, name: name.to_owned(), pins });
    Ok(())
}

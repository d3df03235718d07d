//! What a person has marked in the map: named places, and regions of the grid. Each hangs on views, and so follows
//! every correction.

use std::collections::BTreeMap;

use crate::geometry::Pose;
use crate::view::ViewId;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MarkKind {
    Place,
    /// A region that the grid shows as free.
    Erased,
    /// A region that the grid shows as occupied.
    Blocked,
}

impl MarkKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Place => "place",
            Self::Erased => "erased",
            Self::Blocked => "blocked",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::Place, Self::Erased, Self::Blocked].into_iter().find(|kind| kind.name() == name)
    }
}

/// A pose of the base on the floor, relative to a view.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pin {
    pub view: ViewId,
    pub view_from_pin: Pose,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Mark {
    /// Rises with each new mark. A later region covers an earlier one.
    pub number: u32,
    pub kind: MarkKind,
    /// Empty for a region.
    pub name: String,
    /// The place, or the region's corners in order.
    pub pins: Vec<Pin>,
}

#[derive(Default)]
pub struct Marks(BTreeMap<u32, Mark>);

impl FromIterator<Mark> for Marks {
    fn from_iter<I: IntoIterator<Item = Mark>>(marks: I) -> Self {
        Self(marks.into_iter().map(|mark| (mark.number, mark)).collect())
    }
}

impl Marks {
    /// The oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Mark> {
        self.0.values()
    }

    pub fn place(&self, name: &str) -> Option<&Mark> {
        self.iter().find(|mark| mark.kind == MarkKind::Place && mark.name == name)
    }

    /// The oldest first.
    pub fn regions(&self) -> impl Iterator<Item = &Mark> {
        self.iter().filter(|mark| mark.kind != MarkKind::Place)
    }

    pub fn next_number(&self) -> u32 {
        self.0.last_key_value().map_or(1, |(number, _)| number.saturating_add(1))
    }

    pub fn insert(&mut self, mark: Mark) {
        self.0.insert(mark.number, mark);
    }

    pub fn remove(&mut self, number: u32) {
        self.0.remove(&number);
    }

    /// The marks that hang on `view`, as they would hang on `survivor`.
    pub fn moved(&self, view: ViewId, survivor: ViewId, survivor_from_view: &Pose) -> Vec<Mark> {
        let moved = |pin: &Pin| match pin.view == view {
            true => Pin { view: survivor, view_from_pin: survivor_from_view * pin.view_from_pin },
            false => *pin,
        };
        let hanging = self.iter().filter(|mark| mark.pins.iter().any(|pin| pin.view == view));
        hanging.map(|mark| Mark { pins: mark.pins.iter().map(moved).collect(), ..mark.clone() }).collect()
    }
}

//! What a view may carry beyond its fixed fields. Each kind has a tag, and bytes that only its user reads and checks.

use std::collections::BTreeMap;

/// A kind of section. Its number is stored, and so never changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tag {
    /// [`super::Provenance`]. Only the codec uses it.
    Provenance = 1,
    /// [`super::View::rectified`]. Only the codec uses it.
    Rectified = 2,
    /// A learned descriptor of the whole image.
    ImageVector = 3,
    /// Learned descriptors of the image's patches.
    ImagePatches = 4,
    /// What [`super::Provenance`] says of the sensors that bore witness. Only the codec uses it.
    Witnesses = 5,
    /// Its dense depth and colour.
    Shot = 6,
    /// Those of the latest view that thinning removed in its favour.
    LaterShot = 7,
}

/// A view's sections. Those that a later version wrote are kept as they are.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sections(BTreeMap<u32, Vec<u8>>);

impl Sections {
    pub fn get(&self, tag: Tag) -> Option<&[u8]> {
        self.0.get(&(tag as u32)).map(Vec::as_slice)
    }

    pub fn set(&mut self, tag: Tag, bytes: Vec<u8>) {
        self.0.insert(tag as u32, bytes);
    }

    pub fn remove(&mut self, tag: Tag) {
        self.0.remove(&(tag as u32));
    }

    pub(super) fn from_numbered(sections: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Self {
        Self(sections.into_iter().collect())
    }

    /// By rising tag.
    pub(super) fn into_numbered(self) -> impl Iterator<Item = (u32, Vec<u8>)> {
        self.0.into_iter()
    }
}

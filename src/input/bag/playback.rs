//! The decoded messages of the chosen topics, through all files of a bag.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use super::messages::{Role, decode};
use super::storage::{self, Storage, Topic, ZSTD_MAGIC};
use super::viewer;
use crate::cursor::Wire;
use crate::error::{Error, Result};
use crate::input::stream::{Message, Reckoner};
use crate::limits::MAX_MESSAGE_BYTES;

pub struct Playback {
    files: Vec<PathBuf>,
    roles: BTreeMap<String, Role>,
    is_wanted: fn(Role) -> bool,
    /// The file that is open, by its place in `files`.
    open: (usize, Box<dyn Storage>),
    /// Its wanted topics. None between two files.
    reading: Option<BTreeMap<u32, (Topic, Role)>>,
    next_file: usize,
    wheels: Reckoner,
}

impl Playback {
    /// `storage` is the file at `index`, already open.
    pub fn new(files: Vec<PathBuf>, roles: BTreeMap<String, Role>, index: usize, storage: Box<dyn Storage>) -> Self {
        Self {
            files,
            roles,
            is_wanted: |_| true,
            open: (index, storage),
            reading: None,
            next_file: 0,
            wheels: Reckoner::default(),
        }
    }

    pub fn roles(&self) -> impl Iterator<Item = Role> {
        self.roles.values().copied()
    }

    pub fn restart(&mut self, is_wanted: fn(Role) -> bool) {
        (self.is_wanted, self.reading, self.next_file) = (is_wanted, None, 0);
    }

    fn start_file(&mut self, index: usize) -> Result<()> {
        if self.open.0 != index {
            self.open = (index, storage::open(&self.files[index])?);
        }
        let wanted = |topic: &Topic| {
            let role = self.roles.get(&topic.name).filter(|&&role| (self.is_wanted)(role))?;
            Some((topic.id, (topic.clone(), *role)))
        };
        let topics: BTreeMap<_, _> = self.open.1.topics().iter().filter_map(wanted).collect();
        self.open.1.rewind(topics.keys().copied().collect());
        self.reading = Some(topics).filter(|topics| !topics.is_empty());
        Ok(())
    }
}

impl Iterator for Playback {
    /// What one message of the bag holds, or why it is unusable.
    type Item = Result<Vec<Message>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(topics) = &self.reading
                && let Some((id, bytes)) = self.open.1.next_message()
            {
                let (topic, role) = topics.get(&id)?;
                let plain = unpacked(&bytes, topic.wire);
                let mut messages = plain.and_then(|bytes| decode(*role, topic.wire, &bytes, &mut self.wheels));
                messages.iter_mut().flatten().for_each(|message| viewer::name_frame(&topic.name, message));
                return Some(
                    messages
                        .ok_or_else(|| Error::input(&topic.name, format!("a message is not a valid {}", topic.kind))),
                );
            }
            let index = Some(self.next_file).filter(|&index| index < self.files.len())?;
            (self.reading, self.next_file) = (None, index + 1);
            if let Err(error) = self.start_file(index) {
                tracing::warn!("{error}; this part of the bag is skipped");
            }
        }
    }
}

/// rosbag2 can compress each message by itself. CDR never starts as zstd does.
fn unpacked(bytes: &[u8], wire: Wire) -> Option<Cow<'_, [u8]>> {
    if wire != Wire::Cdr || !bytes.starts_with(ZSTD_MAGIC) {
        return Some(bytes.into());
    }
    let (mut plain, limit) = (Vec::new(), MAX_MESSAGE_BYTES as u64);
    if zstd::zstd_safe::get_frame_content_size(bytes).ok()?.is_some_and(|size| size > limit) {
        return None;
    }
    zstd::Decoder::with_buffer(bytes).ok()?.take(limit).read_to_end(&mut plain).ok()?;
    Some(plain.into())
}

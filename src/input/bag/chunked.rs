//! What MCAP and ROS 1 bags have in common: records in chunks, which are merged in order of time.
//!
//! The chunks are found by stepping through the file, not by its index, so a file that was cut off reads like any other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::storage::{Storage, Topic};
use crate::cursor::Wire;
use crate::error::{Error, Result};
use crate::limits::{MAX_MESSAGE_BYTES, MAX_QUEUED_BYTES, MAX_TOPICS};
use crate::text::excerpt;

type VisitRecords = fn(&[u8], &mut dyn FnMut(Record)) -> Option<()>;

/// What differs between the two formats.
pub struct Format {
    /// Notes the blocks, and what else the file says outside them. None if the file ends before it should.
    pub skim: fn(&mut Reader, &mut Outline) -> Option<()>,
    /// Visits the records of a block. None if it ends within one.
    pub records: VisitRecords,
}

pub enum Record<'a> {
    /// A message type that topics refer to by number.
    Schema(u32, String),
    /// `kind` is empty where `schema` gives it.
    Topic {
        id: u32,
        name: String,
        kind: String,
        schema: u32,
        wire: Wire,
    },
    Message {
        topic: u32,
        time: u64,
        bytes: &'a [u8],
    },
}

/// A chunk, or a message outside any.
pub struct Block {
    /// No message in it is earlier.
    pub time: u64,
    pub offset: u64,
    pub length: u64,
    pub packing: Packing,
    /// The length that it claims to unpack to.
    pub size: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Packing {
    None,
    Lz4,
    Zstd,
    Bz2,
}

#[derive(Default)]
pub struct Outline {
    pub blocks: Vec<Block>,
    /// Messages by topic.
    pub counts: BTreeMap<u32, u64>,
    /// Whether topics and counts are known without a look into the blocks.
    pub is_indexed: bool,
    schemas: BTreeMap<u32, String>,
    topics: BTreeMap<u32, Topic>,
    unknown_packing: Option<String>,
}

impl Outline {
    pub fn note(&mut self, record: Record) {
        match record {
            Record::Schema(id, name) if self.schemas.len() <= MAX_TOPICS => drop(self.schemas.insert(id, name)),
            Record::Topic { id, name, kind, schema, wire } if self.topics.len() <= MAX_TOPICS => {
                let kind = self.schemas.get(&schema).unwrap_or(&kind).replace("/msg/", "/");
                self.topics.insert(id, Topic { id, name, kind: excerpt(&kind), wire, messages: 0 });
            }
            Record::Message { topic, .. } if self.topics.contains_key(&topic) => {
                *self.counts.entry(topic).or_default() += 1
            }
            _ => {}
        }
    }

    pub fn packing(&mut self, name: &[u8]) -> Option<Packing> {
        let known = [
            ("", Packing::None),
            ("none", Packing::None),
            ("lz4", Packing::Lz4),
            ("zstd", Packing::Zstd),
            ("bz2", Packing::Bz2),
        ];
        let found = known.into_iter().find(|(known, _)| known.as_bytes() == name);
        if found.is_none() {
            self.unknown_packing = Some(excerpt(&String::from_utf8_lossy(name)));
        }
        found.map(|(_, packing)| packing)
    }
}

/// A file that knows its position and size.
pub struct Reader {
    file: BufReader<File>,
    pub at: u64,
    pub size: u64,
}

impl Reader {
    /// None if the file has fewer bytes left, or if they are more than a message may have.
    pub fn read(&mut self, count: u64) -> Option<Vec<u8>> {
        let mut bytes =
            (count <= (self.size - self.at).min(MAX_MESSAGE_BYTES as u64)).then(|| vec![0; count as usize])?;
        self.file.read_exact(&mut bytes).ok()?;
        self.at += count;
        Some(bytes)
    }

    /// None past the end.
    pub fn go_to(&mut self, offset: u64) -> Option<()> {
        self.file.seek_relative(Some(offset).filter(|&offset| offset <= self.size)? as i64 - self.at as i64).ok()?;
        self.at = offset;
        Some(())
    }

    /// Fills `bytes` with as much of the block as can be unpacked.
    fn unpack(&mut self, block: &Block, bytes: &mut Vec<u8>) -> std::io::Result<()> {
        let too_large = || std::io::Error::other(format!("it is larger than the limit of {MAX_MESSAGE_BYTES} bytes"));
        bytes.clear();
        if block.size > MAX_MESSAGE_BYTES as u64 {
            return Err(too_large());
        }
        self.file.seek(SeekFrom::Start(block.offset))?;
        let packed = (&mut self.file).take(block.length);
        let source: Box<dyn Read> = match block.packing {
            Packing::None => Box::new(packed),
            Packing::Lz4 => Box::new(lz4::Decoder::new(packed)?),
            Packing::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
            Packing::Bz2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
        };
        source.take(if block.size > 0 { block.size } else { MAX_MESSAGE_BYTES as u64 }).read_to_end(bytes).map(drop)
    }
}

/// Time, place in the file, topic and bytes.
type Pending = Reverse<(u64, (u64, usize), u32, Vec<u8>)>;

pub struct Chunked {
    path: PathBuf,
    format: &'static Format,
    reader: Reader,
    blocks: Vec<Block>,
    topics: Vec<Topic>,
    wanted: Vec<u32>,
    next_block: usize,
    pending: BinaryHeap<Pending>,
    pending_bytes: usize,
    buffer: Vec<u8>,
    has_warned: bool,
}

impl Chunked {
    /// `path` is for messages.
    pub fn open(path: &Path, file: File, format: &'static Format) -> Result<Self> {
        let size = file.metadata().map_err(|error| Error::file(path, error))?.len();
        let (mut reader, mut outline) = (Reader { file: BufReader::new(file), at: 0, size }, Outline::default());
        let is_cut_off = (format.skim)(&mut reader, &mut outline).is_none();
        if let Some(name) = outline.unknown_packing.take().filter(|_| outline.blocks.is_empty()) {
            return Err(Error::file(path, format!("is compressed with `{name}`; only lz4, zstd and bz2 can be read")));
        }
        if is_cut_off {
            tracing::warn!("{}: the bag is cut off or damaged; what comes before that is used", path.display());
        }
        let (mut blocks, mut buffer) = (std::mem::take(&mut outline.blocks), Vec::new());
        if is_cut_off || !outline.is_indexed {
            outline.counts.clear();
            for block in &blocks {
                // Damage is reported when the messages are read.
                let _ = reader.unpack(block, &mut buffer);
                (format.records)(&buffer, &mut |record| outline.note(record));
            }
        }
        if outline.topics.len() > MAX_TOPICS {
            return Err(Error::file(path, format!("has more than the limit of {MAX_TOPICS} topics")));
        }
        blocks.sort_by_key(|block| block.time);
        let counted = |topic: Topic| Topic { messages: outline.counts.get(&topic.id).copied().unwrap_or(0), ..topic };
        Ok(Self {
            path: path.to_owned(),
            format,
            reader,
            blocks,
            topics: outline.topics.into_values().map(counted).collect(),
            wanted: Vec::new(),
            next_block: 0,
            pending: BinaryHeap::new(),
            pending_bytes: 0,
            buffer,
            has_warned: is_cut_off,
        })
    }

    fn load_next_block(&mut self) {
        let (block, mut place) = (&self.blocks[self.next_block], 0);
        self.next_block += 1;
        let unpacked = self.reader.unpack(block, &mut self.buffer);
        let is_whole = (self.format.records)(&self.buffer, &mut |record| match record {
            Record::Message { topic, time, bytes } if self.wanted.contains(&topic) => {
                self.pending.push(Reverse((time, (block.offset, place), topic, bytes.to_vec())));
                (place, self.pending_bytes) = (place + 1, self.pending_bytes + bytes.len() + size_of::<Pending>());
            }
            _ => {}
        });
        let fault = unpacked.err().map(|error| error.to_string());
        if let Some(cause) = fault.or(is_whole.is_none().then(|| "it ends within a record".into()))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!("{}: the damaged chunk at byte {} is skipped: {cause}", self.path.display(), block.offset);
        }
    }
}

impl Storage for Chunked {
    fn topics(&self) -> &[Topic] {
        &self.topics
    }

    fn rewind(&mut self, ids: Vec<u32>) {
        (self.wanted, self.next_block, self.pending, self.pending_bytes) = (ids, 0, BinaryHeap::new(), 0);
    }

    fn next_message(&mut self) -> Option<(u32, Vec<u8>)> {
        // Converters write topic after topic, so the next message may be in any block that starts before it.
        while self.blocks.get(self.next_block).is_some_and(|block| {
            let may_precede = |Reverse((time, ..)): &Pending| block.time < *time;
            self.pending_bytes < MAX_QUEUED_BYTES && self.pending.peek().is_none_or(may_precede)
        }) {
            self.load_next_block();
        }
        let Reverse((_, _, topic, bytes)) = self.pending.pop()?;
        self.pending_bytes -= bytes.len() + size_of::<Pending>();
        Some((topic, bytes))
    }
}

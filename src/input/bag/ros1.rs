//! ROS 1 bags of version 2.0. A record is a header of `name=value` fields, then data, each after its length.

use super::chunked::{Block, Format, Outline, Reader, Record};
use crate::cursor::{Cursor, Wire};
use crate::limits::MAX_TOPICS;

pub const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
pub static FORMAT: Format = Format { skim, records };

const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const INDEX: u8 = 4;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;

fn field<'a>(header: &'a [u8], name: &str) -> Option<Cursor<'a>> {
    let mut cursor = Cursor::plain(header);
    let value = std::iter::from_fn(|| cursor.counted())
        .find_map(|field| field.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    value.map(Cursor::plain)
}

fn skim(reader: &mut Reader, outline: &mut Outline) -> Option<()> {
    reader.go_to(MAGIC.len() as u64)?;
    let length = |reader: &mut Reader| Cursor::plain(&reader.read(4)?).u32().map(u64::from);
    // A bag that was closed has its connections at the end, and their number in its header.
    let (mut index_offset, mut missing_connections) = (0, 0);
    while reader.at < reader.size {
        let header_length = length(reader)?;
        let (header, length) = (reader.read(header_length)?, length(reader)?);
        let (offset, number) = (reader.at, |name| field(&header, name)?.u32());
        match field(&header, "op")?.u8()? {
            BAG_HEADER => {
                (index_offset, missing_connections) = (field(&header, "index_pos")?.u64()?, number("conn_count")?)
            }
            CHUNK => {
                let (packing, size) = (outline.packing(field(&header, "compression")?.rest())?, number("size")?.into());
                // The chunk that was being written has no length yet. Its index, if it follows, gives its time.
                let length = if length == 0 { reader.size - offset } else { length };
                outline.blocks.push(Block { time: u64::MAX, offset, length, packing, size });
            }
            INDEX => {
                let (entries, chunk) = (reader.read(length)?, outline.blocks.last_mut()?);
                let times = entries.chunks(12).filter_map(|entry| Cursor::plain(entry).time());
                chunk.time = times.fold(chunk.time, |earliest, time| earliest.min(time as u64));
                if outline.counts.len() <= MAX_TOPICS {
                    *outline.counts.entry(number("conn")?).or_default() += u64::from(number("count")?);
                }
            }
            CONNECTION if index_offset > 0 => {
                missing_connections = missing_connections.saturating_sub(1);
                outline.note(parse(&header, &reader.read(length)?)?);
            }
            _ => {}
        }
        reader.go_to(offset + length)?;
    }
    outline.is_indexed = true;
    (index_offset > 0 && missing_connections == 0).then_some(())
}

fn records(bytes: &[u8], visit: &mut dyn FnMut(Record)) -> Option<()> {
    let mut cursor = Cursor::plain(bytes);
    while !cursor.rest().is_empty() {
        visit(parse(cursor.counted()?, cursor.counted()?)?);
    }
    Some(())
}

fn parse<'a>(header: &[u8], data: &'a [u8]) -> Option<Record<'a>> {
    let text = |header, name| Some(String::from_utf8_lossy(field(header, name)?.rest()).into_owned());
    let id = field(header, "conn")?.u32()?;
    Some(match field(header, "op")?.u8()? {
        MESSAGE => Record::Message { topic: id, time: field(header, "time")?.time()? as u64, bytes: data },
        CONNECTION => {
            Record::Topic { id, name: text(header, "topic")?, kind: text(data, "type")?, schema: 0, wire: Wire::Ros1 }
        }
        _ => return None,
    })
}

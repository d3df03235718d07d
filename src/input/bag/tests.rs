//! Damaged bag files. test/offline reads whole bags from an independent writer.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use ::mcap::records::MessageHeader;
use ::mcap::{Compression, WriteOptions};
use proptest::prelude::*;

use super::{ros1, storage};
use crate::damage::damaged;
use crate::error::{Error, Result};

const MESSAGES: [&[u8]; 3] = [b"first", b"second", b"third"];

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn ros1_bag() -> Vec<u8> {
    let record = |op: u8, fields: &[(&str, &[u8])], data: &[u8]| {
        let field = |(name, value): &(&str, &[u8])| counted(&[name.as_bytes(), b"=", value].concat());
        let header: Vec<_> = field(&("op", &[op])).into_iter().chain(fields.iter().flat_map(field)).collect();
        [counted(&header), counted(data)].concat()
    };
    let (id, time) = (("conn", &[0u8; 4][..]), ("time", &[0u8; 8][..]));
    let connection = record(7, &[id, ("topic", b"/left")], &counted(b"type=sensor_msgs/Image"));
    let chunk = [connection.clone(), MESSAGES.map(|bytes| record(2, &[id, time], bytes)).concat()].concat();
    let start = record(3, &[("index_pos", &300u64.to_le_bytes()), ("conn_count", &1u32.to_le_bytes())], b"");
    let chunk = record(5, &[("compression", b"none"), ("size", &(chunk.len() as u32).to_le_bytes())], &chunk);
    [ros1::MAGIC.to_vec(), start, chunk, record(4, &[id, ("count", &3u32.to_le_bytes())], &[0; 36]), connection]
        .concat()
}

fn mcap_bag(options: WriteOptions) -> Vec<u8> {
    let mut file = std::io::Cursor::new(Vec::new());
    let mut writer = options.create(&mut file).unwrap();
    let schema = writer.add_schema("sensor_msgs/msg/Image", "ros2msg", b"").unwrap();
    let channel_id = writer.add_channel(schema, "/left", "cdr", &BTreeMap::new()).unwrap();
    for (log_time, bytes) in (0..).zip(MESSAGES) {
        let header = MessageHeader { channel_id, sequence: 0, log_time, publish_time: 0 };
        writer.write_to_known_channel(&header, bytes).unwrap();
    }
    writer.finish().unwrap();
    drop(writer);
    file.into_inner()
}

fn sqlite_bag() -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let tables = "PRAGMA page_size = 512;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
        INSERT INTO topics VALUES (1, '/left', 'sensor_msgs/msg/Image')";
    let connection = rusqlite::Connection::open(file.path()).unwrap();
    connection.execute_batch(tables).unwrap();
    for bytes in MESSAGES {
        connection.execute("INSERT INTO messages VALUES (NULL, 1, 0, ?)", [bytes]).unwrap();
    }
    std::fs::read(file.path()).unwrap()
}

static BAGS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let packed =
        [None, Some(Compression::Lz4), Some(Compression::Zstd)].map(|how| WriteOptions::new().compression(how));
    let mcaps = packed.into_iter().chain([WriteOptions::new().use_chunks(false)]).map(mcap_bag);
    mcaps.chain([ros1_bag(), sqlite_bag(), zstd::encode_all(&ros1_bag()[..], 1).unwrap()]).collect()
});

fn messages(bag: &[u8]) -> Result<Vec<Vec<u8>>> {
    let file = tempfile::NamedTempFile::with_suffix(".bag").unwrap();
    std::fs::write(file.path(), bag).unwrap();
    let mut storage = storage::open(file.path())?;
    storage.rewind(storage.topics().iter().map(|topic| topic.id).collect());
    Ok(std::iter::from_fn(|| storage.next_message()).map(|(_, bytes)| bytes).collect())
}

#[test]
fn every_container_gives_its_messages() {
    BAGS.iter().for_each(|bag| assert_eq!(messages(bag).unwrap(), MESSAGES));
}

#[test]
fn a_cut_off_file_gives_every_message_before_the_cut() {
    for bag in [&BAGS[0], &BAGS[3], &BAGS[4]] {
        for length in 20..bag.len() {
            let is_there = |message: &&[u8]| bag[..length].windows(message.len()).any(|bytes| bytes == *message);
            assert_eq!(messages(&bag[..length]).unwrap(), MESSAGES.into_iter().filter(is_there).collect::<Vec<_>>());
        }
    }
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 1000, ..crate::seeded() })]

    #[test]
    fn a_damaged_file_is_named_or_read_to_an_end(bag in prop::sample::select(&BAGS[..]).prop_flat_map(damaged)) {
        match messages(&bag) {
            Ok(found) => prop_assert!(found.concat().len() <= 100 * bag.len()),
            Err(error) => prop_assert!(matches!(&error, Error::BadInput(text) if text.contains(".bag: ")), "{error}"),
        }
    }
}

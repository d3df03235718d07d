//! Reads values from bytes in ROS 1's serialization or in CDR. A length is believed only if its bytes are there.

/// How a topic's messages are serialized.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wire {
    /// Little endian with no padding, like the records of both bag formats.
    Ros1,
    Cdr,
}

/// Every read gives None where the bytes end.
pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    pub wire: Wire,
    is_big_endian: bool,
}

impl<'a> Cursor<'a> {
    pub fn plain(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, wire: Wire::Ros1, is_big_endian: false }
    }

    /// Little-endian CDR with no header.
    pub fn cdr(bytes: &'a [u8]) -> Self {
        Self { wire: Wire::Cdr, ..Self::plain(bytes) }
    }

    /// At the first field of a message.
    pub fn message(bytes: &'a [u8], wire: Wire) -> Option<Self> {
        match (wire, bytes) {
            (Wire::Ros1, _) => Some(Self::plain(bytes)),
            (Wire::Cdr, [0, order @ (0 | 1), _, _, bytes @ ..]) => {
                Some(Self { bytes, at: 0, wire, is_big_endian: *order == 0 })
            }
            _ => None,
        }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }

    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        let taken = self.rest().get(..count)?;
        self.at += count;
        Some(taken)
    }

    /// The bytes of one number, least significant first.
    fn number<const N: usize>(&mut self) -> Option<[u8; N]> {
        if self.wire == Wire::Cdr {
            self.at = self.at.next_multiple_of(N);
        }
        let mut bytes: [u8; N] = self.take(N)?.try_into().ok()?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.number().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.number().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.number().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.number().map(u64::from_le_bytes)
    }

    pub fn floats<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f64::from_bits(self.u64()?);
        }
        Some(values)
    }

    pub fn f32(&mut self) -> Option<f32> {
        self.u32().map(f32::from_bits)
    }

    /// Items that follow their count. `item` must take at least one byte.
    pub fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }

    /// Bytes that follow their count.
    pub fn counted(&mut self) -> Option<&'a [u8]> {
        let count = self.u32()?;
        self.take(count as usize)
    }

    pub fn text(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.counted()?).trim_end_matches('\0').to_owned())
    }

    /// A stamp in nanoseconds, from seconds and nanoseconds. ROS 2's seconds have a sign.
    pub fn time(&mut self) -> Option<i64> {
        let (seconds, nanoseconds) = (self.u32()?, self.u32()?);
        let seconds = if self.wire == Wire::Cdr { i64::from(seconds as i32) } else { seconds.into() };
        Some(seconds * 1_000_000_000 + i64::from(nanoseconds))
    }
}

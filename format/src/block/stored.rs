//! The payload of a block's row: its metadata, with numbers in place of label sets.
//!
//! A reader can skip to one dataset without decoding the others. A *ref* is 0 for the empty string,
//! 1 for the block's tenant, and otherwise 2 more than a position in [`Header::strings`].

use crate::varint;

/// What precedes the datasets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Header<'a> {
    /// As in the metadata.
    pub format_version: u32,
    /// The compaction level.
    pub level: u32,
    /// As in the metadata.
    pub min_time: i64,
    /// As in the metadata.
    pub max_time: i64,
    /// As in the metadata.
    pub size: u64,
    /// As in the metadata.
    pub metadata_offset: u64,
    /// The strings that refs point to.
    pub strings: Vec<&'a str>,
    /// A ref.
    pub created_by: u64,
    /// Refs to the deleted tenants whose datasets were taken out of the block.
    pub erased: Vec<u64>,
}

/// Where a dataset's name is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    /// Behind a ref.
    Ref(u64),
    /// It is the value of this pair of the dataset's first label set.
    Value(u64),
}

/// One dataset.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dataset {
    /// A ref.
    pub tenant: u64,
    /// Its name.
    pub name: Name,
    /// As in the metadata.
    pub format: u32,
    /// As in the metadata.
    pub min_time: i64,
    /// As in the metadata.
    pub max_time: i64,
    /// As in the metadata.
    pub size: u64,
    /// As in the metadata.
    pub table_of_contents: Vec<u64>,
    /// The numbers of its label sets.
    pub sets: Vec<u64>,
}

impl<'a> Header<'a> {
    /// Starts the payload of a block whose id holds `id_time`.
    pub fn put(&self, out: &mut Vec<u8>, id_time: i64) {
        varint::put(out, self.format_version.into());
        varint::put(out, self.level.into());
        varint::put_signed(out, self.min_time.wrapping_sub(id_time));
        varint::put_signed(out, self.max_time.wrapping_sub(self.min_time));
        varint::put(out, self.size);
        varint::put_signed(out, self.size.wrapping_sub(self.metadata_offset) as i64);
        varint::put(out, self.strings.len() as u64);
        for string in &self.strings {
            varint::put_bytes(out, string.as_bytes());
        }
        varint::put(out, self.created_by);
        put_list(out, &self.erased);
    }

    /// Takes the header off the front of a payload. The datasets are the rest.
    pub fn take(input: &mut &'a [u8], id_time: i64) -> Option<Self> {
        let format_version = varint::take(input)?.try_into().ok()?;
        let level = varint::take(input)?.try_into().ok()?;
        let min_time = id_time.wrapping_add(varint::take_signed(input)?);
        let max_time = min_time.wrapping_add(varint::take_signed(input)?);
        let size = varint::take(input)?;
        Some(Self {
            format_version,
            level,
            min_time,
            max_time,
            size,
            metadata_offset: size.wrapping_sub(varint::take_signed(input)? as u64),
            strings: (0..varint::take_count(input)?)
                .map(|_| str::from_utf8(varint::take_bytes(input)?).ok())
                .collect::<Option<_>>()?,
            created_by: varint::take(input)?,
            erased: take_list(input)?,
        })
    }

    /// The string that a ref points to, in a block of `tenant`.
    #[inline]
    pub fn string(&self, reference: u64, tenant: &'a str) -> Option<&'a str> {
        match reference {
            0 => Some(""),
            1 => Some(tenant),
            _ => (self.strings.get(usize::try_from(reference - 2).ok()?)).copied(),
        }
    }
}

impl Dataset {
    /// Appends the dataset to the payload that `header` began.
    pub fn put(&self, out: &mut Vec<u8>, header: &Header<'_>) {
        let mut body = Vec::with_capacity(64);
        varint::put(&mut body, self.tenant);
        let name = match self.name {
            Name::Ref(reference) => reference << 1,
            Name::Value(pair) => pair << 1 | 1,
        };
        varint::put(&mut body, name);
        varint::put(&mut body, self.format.into());
        varint::put_signed(&mut body, self.min_time.wrapping_sub(header.min_time));
        varint::put_signed(&mut body, header.max_time.wrapping_sub(self.max_time));
        varint::put(&mut body, self.size);
        put_list(&mut body, &self.table_of_contents);
        put_list(&mut body, &self.sets);
        varint::put_bytes(out, &body);
    }

    /// Passes over the next dataset.
    #[inline]
    pub fn skip(input: &mut &[u8]) -> Option<()> {
        varint::take_bytes(input).map(drop)
    }

    /// Takes the next dataset.
    pub fn take(input: &mut &[u8], header: &Header<'_>) -> Option<Self> {
        let body = &mut varint::take_bytes(input)?;
        Some(Self {
            tenant: varint::take(body)?,
            name: match varint::take(body)? {
                name if name & 1 == 0 => Name::Ref(name >> 1),
                name => Name::Value(name >> 1),
            },
            format: varint::take(body)?.try_into().ok()?,
            min_time: header.min_time.wrapping_add(varint::take_signed(body)?),
            max_time: header.max_time.wrapping_sub(varint::take_signed(body)?),
            size: varint::take(body)?,
            table_of_contents: take_list(body)?,
            sets: take_list(body)?,
        })
    }
}

/// Neighbours are close, so each is written as its difference from the one before.
fn put_list(out: &mut Vec<u8>, numbers: &[u64]) {
    varint::put(out, numbers.len() as u64);
    let mut previous = 0;
    for &number in numbers {
        varint::put_signed(out, number.wrapping_sub(previous) as i64);
        previous = number;
    }
}

fn take_list(input: &mut &[u8]) -> Option<Vec<u64>> {
    let count = varint::take_count(input)?;
    let (mut numbers, mut number) = (Vec::with_capacity(count), 0u64);
    for _ in 0..count {
        number = number.wrapping_add(varint::take_signed(input)? as u64);
        numbers.push(number);
    }
    Some(numbers)
}

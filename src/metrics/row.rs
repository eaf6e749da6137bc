//! A definition as a row: its space, key, times and payload.

use std::time::Duration;

use labeldex_format::key;
use smol_str::ToSmolStr;

use super::data::{Checked, split_tag};
use super::definition::NAME_TAG;
use super::id::{self, MetricId};
use super::{Definition, UnixSeconds};
use crate::engine::{Keys, Part, Snapshot};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{NAME_LABEL, Timestamp};

// No tag's key holds a `;`, so these labels are the model's own.
/// The 16 bytes of the id.
pub(super) const ID: &str = ";id";
/// The interval, the type and the unit, with a space between each two.
pub(super) const KIND: &str = ";kind";
/// There if the id is not the hash of the rest.
pub(super) const FOREIGN_ID: &str = ";foreign";
/// The value of the tag `name`, where that is not the name itself.
pub(super) const PLAIN_NAME: &str = ";name";
/// A malformed tag, whole.
const BAD_TAG: &str = ";tag";
/// The tag whose key selectors would take for the name.
const ESCAPED_NAME_LABEL: &str = ";__name__";

/// What a space holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Contents {
    /// The names of these make up the tree.
    Untagged,
    Tagged,
    Archived,
    MetaRecords,
}

impl Contents {
    pub const DEFINITIONS: [Self; 2] = [Self::Untagged, Self::Tagged];

    /// What stands before and after the org in the name of a space.
    const fn affixes(self) -> (&'static str, &'static str) {
        match self {
            Self::Untagged => ("m", ""),
            Self::Tagged => ("m", "/tagged"),
            Self::Archived => ("n", "/archived"),
            Self::MetaRecords => ("n", "/records"),
        }
    }
}

/// One org's rows of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Space {
    pub org: u32,
    pub contents: Contents,
}

impl Space {
    pub const fn new(org: u32, contents: Contents) -> Self {
        Self { org, contents }
    }

    pub fn name(self) -> Vec<u8> {
        let (model, suffix) = self.contents.affixes();
        [model, &self.org.to_smolstr(), suffix]
            .concat()
            .into_bytes()
    }

    /// The spaces that have live rows with any of `contents`, by org.
    pub fn all(snapshot: &Snapshot, contents: &[Contents]) -> Result<Vec<Self>> {
        let parse = |name: &[u8]| {
            contents.iter().find_map(|&contents| {
                let (model, suffix) = contents.affixes();
                let org = str::from_utf8(name)
                    .ok()?
                    .strip_prefix(model)?
                    .strip_suffix(suffix)?;
                Some(Self::new(org.parse().ok()?, contents))
            })
        };
        let mut spaces: Vec<_> = snapshot.spaces()?.into_iter().filter_map(parse).collect();
        spaces.sort_unstable();
        Ok(spaces)
    }
}

/// The engine's time for one in seconds.
#[inline]
pub(super) fn millis(seconds: i64) -> Timestamp {
    UnixSeconds(seconds).as_millis()
}

/// The label under which a tag's key is stored.
#[inline]
pub(super) fn label_of(key: &str) -> &str {
    match key {
        NAME_LABEL => ESCAPED_NAME_LABEL,
        _ => key,
    }
}

/// The key of the tag that is stored under `label`, if any is.
#[inline]
pub(super) fn key_of(label: &str) -> Option<&str> {
    match label {
        ESCAPED_NAME_LABEL => Some(NAME_LABEL),
        _ => (!label.starts_with(';')).then_some(label),
    }
}

/// The value of the tag `name`.
#[inline]
pub(super) fn plain_name(name: &str) -> &str {
    match name.trim_start_matches('~') {
        "" => name,
        plain => plain,
    }
}

impl Checked<'_> {
    pub fn space(&self) -> Space {
        let contents = match self.tags.is_empty() {
            true => Contents::Untagged,
            false => Contents::Tagged,
        };
        Space::new(self.id.org(), contents)
    }

    /// Appends the key of the row.
    #[inline]
    pub fn put_key(&self, out: &mut Vec<u8>) {
        let mut digits = [0; _];
        let interval = id::decimal(self.interval, &mut digits);
        let kind = [
            interval,
            self.mtype.as_str().as_bytes(),
            self.unit.as_bytes(),
        ];
        id::with_joined(kind.iter().copied(), b' ', |kind| self.put_terms(kind, out));
    }

    #[inline]
    fn put_terms(&self, kind: &[u8], out: &mut Vec<u8>) {
        let (id, plain) = (self.id.key(), plain_name(&self.name));
        let own = [
            (!self.has_own_id).then_some((FOREIGN_ID, &b"1"[..])),
            Some((ID, &id[..])),
            Some((KIND, kind)),
            (plain.len() < self.name.len()).then_some((PLAIN_NAME, plain.as_bytes())),
        ];
        let own = own.into_iter().flatten();
        key::push(out, self.name.as_bytes());
        let put = |(label, value): (&str, &[u8])| key::push_term(out, label.as_bytes(), value);
        if self.tags.is_empty() {
            return own.for_each(put);
        }
        let tags = self.tags.iter().map(|tag| match split_tag(tag) {
            Some((key, value)) => (label_of(key), value.as_bytes()),
            None => (BAD_TAG, tag.as_bytes()),
        });
        let mut terms: Vec<_> = own.chain(tags).collect();
        terms.sort_unstable();
        terms.into_iter().for_each(put);
    }
}

/// The payload of a live definition, which for partition 0 is empty.
pub(super) fn payload_of(partition: i32) -> Vec<u8> {
    match partition {
        0 => Vec::new(),
        _ => partition.to_le_bytes().into(),
    }
}

pub(super) fn archived_payload_of(partition: i32, archived_at: UnixSeconds) -> Vec<u8> {
    [&partition.to_le_bytes()[..], &archived_at.0.to_le_bytes()].concat()
}

#[cold]
pub(super) fn malformed() -> Error {
    let message = "a stored metric definition is malformed; repair the folder";
    Error::new(ErrorKind::Damaged, message)
}

#[inline]
pub(super) fn text(stored: &[u8]) -> Result<&str> {
    str::from_utf8(stored).map_err(|_| malformed())
}

/// A row of a snapshot.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub part: &'a Part,
    pub number: u32,
    pub space: Space,
}

impl<'a> Row<'a> {
    /// The live row of `space` with the engine's `id`.
    pub fn with_id(snapshot: &'a Snapshot, space: Space, id: u64) -> Result<Option<Self>> {
        Ok(snapshot.find_id(&space.name(), id)?.map(Self::of(space)))
    }

    pub fn with_key(snapshot: &'a Snapshot, space: Space, key: &[u8]) -> Result<Option<Self>> {
        Ok(snapshot.find_key(&space.name(), key)?.map(Self::of(space)))
    }

    /// Makes rows of `space` from what the engine gives.
    pub fn of(space: Space) -> impl Fn((&'a Part, u32)) -> Self {
        move |(part, number)| Self {
            part,
            number,
            space,
        }
    }

    /// The engine's id, which is not the definition's.
    #[inline]
    pub fn id(self) -> Result<u64> {
        self.part.table.id(self.number)
    }

    #[inline]
    pub fn payload(self) -> Result<&'a [u8]> {
        self.part.table.payload(self.number)
    }

    #[inline]
    pub fn partition(self) -> Result<i32> {
        match self.payload()? {
            [] => Ok(0),
            bytes => Ok(i32::from_le_bytes(
                *bytes.first_chunk().ok_or_else(malformed)?,
            )),
        }
    }

    pub fn archived_at(self) -> Result<UnixSeconds> {
        let bytes = self.payload()?.get(4..).and_then(<[u8]>::first_chunk);
        Ok(UnixSeconds(i64::from_le_bytes(
            *bytes.ok_or_else(malformed)?,
        )))
    }

    pub fn key(self) -> Result<Vec<u8>> {
        self.part.key(self.number)
    }
}

/// What a key says.
#[derive(Default)]
pub(super) struct Fields<'a> {
    pub name: &'a str,
    id: &'a [u8],
    kind: &'a [u8],
    /// Keys and values, in the order of the series name. A malformed tag is a value without a key.
    pub tags: Vec<(&'a str, &'a str)>,
}

/// The pieces of a tag's text.
fn spelled<'a>(&(key, value): &(&'a str, &'a str)) -> [&'a str; 3] {
    [key, if key.is_empty() { "" } else { "=" }, value]
}

/// The interval in the value of a [`KIND`].
pub(super) fn interval_of(kind: &[u8]) -> Result<u32> {
    let digits = text(kind)?.split(' ').next();
    (digits.and_then(|digits| digits.parse().ok())).ok_or_else(malformed)
}

impl<'a> Fields<'a> {
    pub fn of_key(key: &'a [u8]) -> Result<Self> {
        let mut fields = Self::default();
        key::terms(key).try_for_each(|(label, value)| fields.take(label, value))?;
        fields.sort_tags();
        Ok(fields)
    }

    #[inline]
    fn take(&mut self, label: &'a [u8], value: &'a [u8]) -> Result<()> {
        match label {
            key::NAME_LABEL => self.name = text(value)?,
            _ if label == ID.as_bytes() => self.id = value,
            _ if label == KIND.as_bytes() => self.kind = value,
            _ if label == BAD_TAG.as_bytes() => self.tags.push(("", text(value)?)),
            _ => {
                if let Some(key) = key_of(text(label)?) {
                    self.tags.push((key, text(value)?));
                }
            }
        }
        Ok(())
    }

    /// A key has them in the order of their keys, where `a=x` comes before `a1=x`.
    fn sort_tags(&mut self) {
        let bytes = |tag: &(&'a str, &'a str)| spelled(tag).into_iter().flat_map(str::bytes);
        self.tags.sort_by(|a, b| bytes(a).cmp(bytes(b)));
    }

    /// The tags as queries see them.
    pub fn tags_and_name(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        (self.tags.iter().copied()).chain([(NAME_TAG, plain_name(self.name))])
    }

    pub fn interval(&self) -> Result<Duration> {
        interval_of(self.kind).map(|seconds| Duration::from_secs(seconds.into()))
    }

    /// Replaces the text of `out` by the series name.
    pub fn series_name<'o>(&self, out: &'o mut String) -> &'o str {
        self.name.clone_into(out);
        for tag in &self.tags {
            out.push(';');
            out.extend(spelled(tag));
        }
        out
    }

    pub fn definition(&self, org: u32, last_update: i64, partition: i32) -> Result<Definition> {
        let mut kind = text(self.kind)?.splitn(3, ' ').skip(1);
        let (mtype, unit) = kind.next().zip(kind.next()).ok_or_else(malformed)?;
        Ok(Definition {
            id: MetricId::new(org, self.id.try_into().map_err(|_| malformed())?),
            name: self.name.into(),
            interval: self.interval()?,
            unit: unit.into(),
            mtype: mtype.parse().map_err(|_| malformed())?,
            tags: self.tags.iter().map(|tag| spelled(tag).concat()).collect(),
            last_update: UnixSeconds(last_update),
            partition,
        })
    }
}

/// Reads rows' keys. Keep it for as many rows as there are to read.
#[derive(Default)]
pub(super) struct Decoder<'a> {
    keys: Option<(&'a Part, Keys<'a>)>,
    fields: Fields<'a>,
}

impl<'a> Decoder<'a> {
    pub fn read(&mut self, row: Row<'a>) -> Result<&Fields<'a>> {
        self.keys
            .take_if(|(part, _)| !std::ptr::eq(*part, row.part));
        let (_, keys) = (self.keys).get_or_insert_with(|| (row.part, row.part.table.keys()));
        let (fields, mut taken) = (&mut self.fields, Ok(()));
        fields.tags.clear();
        (fields.id, fields.kind) = (&[], &[]);
        keys.read(row.number, |label, value| {
            if taken.is_ok() {
                taken = fields.take(label, value);
            }
        })?;
        fields.sort_tags();
        taken.map(|()| &self.fields)
    }
}

//! Exports: JSON Lines that hold all three models. Each line is an object with one field, whose
//! name says what the line is.

mod block;
mod read;
mod write;

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::block::BlockLine;
pub(crate) use self::read::{Reader, Records, is_export};
pub(crate) use self::write::Writer;
use crate::Timestamp;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Line<'a> {
    /// The first line.
    LabeldexExport {
        version: u32,
    },
    /// A tenant that exists even while it has no series.
    Tenant {
        #[serde(borrow)]
        name: Text<'a>,
    },
    Series {
        tenant: Text<'a>,
        labels: Labels<'a>,
        first_seen: Timestamp,
        last_seen: Timestamp,
    },
    Metric(MetricLine<'a>),
    MetaRecord {
        org: u32,
        expressions: Vec<Text<'a>>,
        meta_tags: Vec<Text<'a>>,
    },
    Block(BlockLine<'a>),
    /// The last line, without which the export may have been cut short.
    End {},
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct MetricLine<'a> {
    #[serde(borrow)]
    id: Text<'a>,
    name: Text<'a>,
    interval: u32,
    unit: Text<'a>,
    mtype: Text<'a>,
    tags: Vec<Text<'a>>,
    last_update: i64,
    partition: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    archived_at: Option<i64>,
}

/// Borrowed from its line unless it has an escape, also within a list.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        Self(text.into())
    }
}

impl AsRef<str> for Text<'_> {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

/// An object that keeps its fields' order and repeats, so that a repeat can be refused.
struct Labels<'a>(Vec<(Text<'a>, Text<'a>)>);

impl Serialize for Labels<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Labels<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Labels(Vec::with_capacity(16)))
    }
}

impl<'de: 'a, 'a> Visitor<'de> for Labels<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of labels")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(label) = map.next_entry()? {
            self.0.push(label);
        }
        Ok(self)
    }
}

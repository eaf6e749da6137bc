//! Exports: JSON Lines that hold all three models. Each line is an object with one field, whose
//! name says what the line is.

mod read;
mod write;

use serde::{Deserialize, Serialize};

pub(crate) use self::read::{Reader, Records, is_block, is_export};
pub(crate) use self::write::Writer;
use super::block::JsonBlock;
use super::json_values::{Labels, Text};
use crate::Timestamp;

const VERSION: u32 = 1;
/// Twice the text that a block may hold, which leaves room for its numbers and punctuation.
pub(crate) const MAX_BLOCK_LINE_BYTES: usize = 256 << 20;
pub(crate) const BLOCK_LINE_TOO_LONG: &str = "the block is longer than the limit of 256 MiB";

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
    Block(JsonBlock<'a>),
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

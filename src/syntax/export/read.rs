//! Reads an export, checking each line so that a bad one is refused by itself.

use std::collections::BTreeMap;
use std::error::Error;

use serde::de::IgnoredAny;

use super::{Line, MetricLine, VERSION};
use crate::catalog::Block;
use crate::metrics::{Definition, Invalid, MetaRecord, MetricData, MetricId, UnixSeconds};
use crate::syntax::json_values::cause_of;
use crate::syntax::time::MAX_SECONDS;
use crate::{Batch, Index, TimeRange};

/// The lines are written this many bytes of them at a time, as each write costs a sync.
const GATHERED_BYTES: usize = 4 << 20;
const KINDS: [&str; 6] = [
    "labeldex_export",
    "tenant",
    "series",
    "metric",
    "meta_record",
    "block",
];

/// Whether a text that starts with `line` is an export, or some lines of one. Other JSON Lines of
/// ours have no object within an object.
pub(crate) fn is_export(line: &[u8]) -> bool {
    let parsed = serde_json::from_slice::<BTreeMap<String, BTreeMap<String, IgnoredAny>>>(line);
    parsed.is_ok_and(|line| line.len() == 1 && KINDS.iter().any(|kind| line.contains_key(*kind)))
}

/// Whether the line of an export that starts so holds a block.
pub(crate) fn is_block(line: &[u8]) -> bool {
    let start = &line[..line.len().min(64)];
    let mut parts = start.splitn(2, |&byte| byte == b'{');
    (parts.nth(1)).is_some_and(|object| object.trim_ascii_start().starts_with(b"\"block\""))
}

/// What some lines hold.
#[derive(Default)]
pub(crate) struct Records {
    pub(crate) lines: usize,
    pub(crate) tenants: Vec<String>,
    /// By tenant.
    pub(crate) series: BTreeMap<String, Batch>,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) archived: Vec<(Definition, UnixSeconds)>,
    pub(crate) meta_records: Vec<(u32, MetaRecord)>,
    pub(crate) blocks: Vec<Block>,
}

#[derive(Default)]
pub(crate) struct Reader {
    records: Records,
    bytes: usize,
    /// Whether a first line has come, and its last line has not.
    is_open: bool,
    /// Whether the lines belong to an export of a later version, in which they may mean otherwise.
    is_unknown: bool,
}

impl Reader {
    pub(crate) fn is_cut_short(&self) -> bool {
        self.is_open
    }

    /// The records so far, if they are enough for a write or the input has `ended`.
    pub(crate) fn take(&mut self, ended: bool) -> Records {
        if !ended && self.bytes < GATHERED_BYTES {
            return Records::default();
        }
        self.bytes = 0;
        std::mem::take(&mut self.records)
    }

    pub(crate) fn push_line(&mut self, text: &str) -> Result<(), String> {
        let line = serde_json::from_str(text)
            .map_err(|error| format!("{} at column {}", cause_of(&error), error.column()))?;
        self.push(line).map_err(|cause| cause.to_string())?;
        self.records.lines += 1;
        self.bytes += text.len();
        Ok(())
    }

    fn push(&mut self, line: Line<'_>) -> Result<(), Box<dyn Error>> {
        let records = &mut self.records;
        match line {
            Line::LabeldexExport { version } => {
                self.is_unknown = version != VERSION;
                if std::mem::replace(&mut self.is_open, true) {
                    Err("another export starts here, so the one before is cut short")?;
                } else if self.is_unknown {
                    Err(format!(
                        "this build reads exports of version {VERSION}, not {version}"
                    ))?;
                }
            }
            Line::End {} => (self.is_open, self.is_unknown) = (false, false),
            _ if self.is_unknown => Err("the line is of an unknown version")?,
            Line::Tenant { name } => {
                Index::check_tenant(&name.0)?;
                records.tenants.push(name.0.into());
            }
            Line::Series {
                tenant,
                labels,
                first_seen,
                last_seen,
            } => {
                let batch = match records.series.get_mut(&*tenant.0) {
                    Some(batch) => batch,
                    None => {
                        Index::check_tenant(&tenant.0)?;
                        records.series.entry(tenant.0.into()).or_default()
                    }
                };
                batch.push("", labels.0, TimeRange::new(first_seen, last_seen))?;
            }
            Line::Metric(metric) => match metric.archived_at {
                Some(time) => records
                    .archived
                    .push((metric.definition()?, UnixSeconds(time))),
                None => records.definitions.push(metric.definition()?),
            },
            Line::MetaRecord { org: 0, .. } => Err("org-id cannot be 0")?,
            Line::MetaRecord {
                org,
                expressions,
                meta_tags,
            } => (records.meta_records).push((org, MetaRecord::new(expressions, meta_tags)?)),
            Line::Block(block) => records.blocks.push(block.build()?),
        }
        Ok(())
    }
}

impl MetricLine<'_> {
    fn definition(&self) -> Result<Definition, Box<dyn Error>> {
        if self.last_update.unsigned_abs() >= MAX_SECONDS {
            Err("last_update is taken in seconds, not in a finer unit")?;
        }
        let id: MetricId = self.id.0.parse()?;
        let data = MetricData::raw(
            id.org(),
            &self.name.0,
            self.interval.into(),
            self.last_update,
        )
        .id(id)
        .unit(&self.unit.0)
        .mtype_named(&self.mtype.0)
        .partition(self.partition);
        let tags = Vec::from_iter(self.tags.iter().map(AsRef::as_ref));
        Ok(match Definition::new(&data.tags(&tags)) {
            // An index may have been told to take malformed tags.
            Err(Invalid::Input) => Definition {
                tags: tags.into_iter().map(String::from).collect(),
                ..Definition::new(&data)?
            },
            checked => checked?,
        })
    }
}

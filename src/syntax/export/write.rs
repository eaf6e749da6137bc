//! Writes an export.

use std::io::{self, Write};

use super::{Line, MetricLine, VERSION};
use crate::catalog::Block;
use crate::metrics::{Definition, MetaRecord, UnixSeconds};
use crate::syntax::block::JsonBlock;
use crate::syntax::json_values::{Text, write_line};
use crate::{NAME_LABEL, Series};

pub(crate) struct Writer<W> {
    out: W,
    longest_line: usize,
}

impl<W: Write> Writer<W> {
    pub(crate) fn start(out: W) -> io::Result<Self> {
        let mut writer = Self {
            out,
            longest_line: 0,
        };
        writer.line(&Line::LabeldexExport { version: VERSION })?;
        Ok(writer)
    }

    /// Returns the length of the longest line.
    pub(crate) fn finish(mut self) -> io::Result<usize> {
        self.line(&Line::End {}).map(|()| self.longest_line)
    }

    pub(crate) fn tenant(&mut self, name: &str) -> io::Result<()> {
        self.line(&Line::Tenant { name: name.into() })
    }

    pub(crate) fn series(&mut self, tenant: &str, series: &Series) -> io::Result<()> {
        let key = series.key();
        let name = Some((NAME_LABEL, key.name())).filter(|(_, name)| !name.is_empty());
        self.line(&Line::Series {
            tenant: tenant.into(),
            labels: name.into_iter().chain(key.labels()).collect(),
            first_seen: series.first_seen(),
            last_seen: series.last_seen(),
        })
    }

    pub(crate) fn metric(
        &mut self,
        metric: &Definition,
        archived_at: Option<UnixSeconds>,
    ) -> io::Result<()> {
        self.line(&Line::Metric(MetricLine {
            id: Text(metric.id.to_string().into()),
            name: metric.name.as_str().into(),
            interval: metric.interval.as_secs() as u32,
            unit: metric.unit.as_str().into(),
            mtype: metric.mtype.as_str().into(),
            tags: metric.tags.iter().map(|tag| tag.as_str().into()).collect(),
            last_update: metric.last_update.0,
            partition: metric.partition,
            archived_at: archived_at.map(|time| time.0),
        }))
    }

    pub(crate) fn meta_record(&mut self, org: u32, record: &MetaRecord) -> io::Result<()> {
        self.line(&Line::MetaRecord {
            org,
            expressions: record.expressions().map(Text::from).collect(),
            meta_tags: record.meta_tags().map(Text::from).collect(),
        })
    }

    pub(crate) fn block(&mut self, block: &Block) -> io::Result<()> {
        self.line(&Line::Block(JsonBlock::of(block)))
    }

    fn line(&mut self, line: &Line<'_>) -> io::Result<()> {
        self.longest_line = self.longest_line.max(write_line(&mut self.out, line)?);
        Ok(())
    }
}

//! Writes an export.

use std::io::{self, Write};

use super::block::BlockLine;
use super::{Labels, Line, MetricLine, Text, VERSION};
use crate::catalog::Block;
use crate::metrics::{Definition, MetaRecord};
use crate::{NAME_LABEL, Series};

pub(crate) struct Writer<W> {
    out: W,
    buffer: Vec<u8>,
    longest_line: usize,
}

impl<W: Write> Writer<W> {
    pub(crate) fn start(out: W) -> io::Result<Self> {
        let mut writer = Self {
            out,
            buffer: Vec::new(),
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
        let labels = name.into_iter().chain(key.labels());
        self.line(&Line::Series {
            tenant: tenant.into(),
            labels: Labels(labels.map(|(l, value)| (l.into(), value.into())).collect()),
            first_seen: series.first_seen(),
            last_seen: series.last_seen(),
        })
    }

    pub(crate) fn metric(
        &mut self,
        metric: &Definition,
        archived_at: Option<i64>,
    ) -> io::Result<()> {
        self.line(&Line::Metric(MetricLine {
            id: Text(metric.id.to_string().into()),
            name: metric.name.as_str().into(),
            interval: metric.interval,
            unit: metric.unit.as_str().into(),
            mtype: metric.mtype.as_str().into(),
            tags: metric.tags.iter().map(|tag| tag.as_str().into()).collect(),
            last_update: metric.last_update,
            partition: metric.partition,
            archived_at,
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
        self.line(&Line::Block(BlockLine::of(block)))
    }

    fn line(&mut self, line: &Line<'_>) -> io::Result<()> {
        self.buffer.clear();
        serde_json::to_writer(&mut self.buffer, line)?;
        // JSON lets some characters through that would drive a terminal.
        if (self.buffer.iter()).fold(false, |any, &byte| any | (byte >= 0x7f)) {
            let raw = std::mem::take(&mut self.buffer);
            for character in String::from_utf8_lossy(&raw).chars() {
                if !character.is_control() {
                    write!(self.buffer, "{character}")?;
                    continue;
                }
                for unit in character.encode_utf16(&mut [0; 2]) {
                    write!(self.buffer, "\\u{unit:04x}")?;
                }
            }
        }
        self.longest_line = self.longest_line.max(self.buffer.len());
        self.buffer.push(b'\n');
        self.out.write_all(&self.buffer)
    }
}

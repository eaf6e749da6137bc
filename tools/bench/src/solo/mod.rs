//! labeldex alone and in process: at scale, with many tenants, under churn, and against the floor.

pub mod churn;
pub mod floor;
pub mod scale;
mod subject;
pub mod tenants;

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use labeldex::Index;

use crate::workload::library::Writer;
use crate::workload::{self, BATCH_SIZE, Rows, Workload};

/// Generates and writes a batch at a time. No clock stops while it generates, since flushes and
/// merges go on meanwhile.
pub struct Stream<'a> {
    workload: &'a dyn Workload,
    rows: Rows,
    writer: Writer,
    /// The time that has gone on generating.
    generating: Duration,
}

impl<'a> Stream<'a> {
    pub fn new(workload: &'a dyn Workload) -> Self {
        Self {
            workload,
            rows: Rows::default(),
            writer: Writer::default(),
            generating: Duration::ZERO,
        }
    }

    /// Writes the series at `positions`, and gives how many were new.
    pub fn write(
        &mut self,
        index: &Index,
        tenant: &str,
        positions: Range<u64>,
        seen: i64,
    ) -> Result<u64> {
        let mut created = 0;
        for part in workload::split(positions, BATCH_SIZE) {
            let start = Instant::now();
            self.rows.clear();
            self.workload.generate(part, &mut self.rows);
            self.generating += start.elapsed();
            created += self.writer.write(index, tenant, &self.rows, seen)?;
        }
        Ok(created)
    }
}

//! Where a reader puts its series, and says how it is getting on.

use std::fmt::Display;
use std::mem;
use std::path::Path;

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Batch, TimeRange};

/// Each write costs a sync, which a batch of this size repays.
const BATCH_BYTES: usize = 4 << 20;
const BATCH_SERIES: usize = 1 << 16;

pub(crate) enum Event {
    /// This tenant exists, with or without series.
    Tenant(String),
    /// Series of a tenant.
    Series(String, Batch),
    /// So much more of the work is done.
    Progress(u64),
    /// A database or block was read to its end.
    Finished,
    /// Something that was left out on purpose, or had to be assumed.
    Note(String),
    /// One series that cannot be imported.
    Refused(String),
    /// A file that cannot be read. The rest of the source still is.
    Fault(Error),
}

impl Event {
    pub(super) fn note(path: &Path, remark: impl Display) -> Self {
        Self::Note(format!("{}: {remark}", path.display()))
    }
}

/// Gathers series into batches. Its methods fail only once the receiver has had enough.
pub(crate) struct Sink<'a> {
    /// Returns whether to go on.
    receiver: &'a mut dyn FnMut(Event) -> bool,
    tenant: String,
    batch: Batch,
    /// The work of the databases or blocks before this one, and of this one so far.
    earlier_work: u64,
    work: u64,
    reported_work: u64,
}

impl<'a> Sink<'a> {
    pub(crate) fn new(receiver: &'a mut dyn FnMut(Event) -> bool) -> Self {
        Self {
            receiver,
            tenant: String::new(),
            batch: Batch::new(),
            earlier_work: 0,
            work: 0,
            reported_work: 0,
        }
    }

    pub(super) fn send(&mut self, event: Event) -> Result<()> {
        match (self.receiver)(event) {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Cancelled, "the import was stopped")),
        }
    }

    pub(super) fn note(&mut self, path: &Path, remark: impl Display) -> Result<()> {
        self.send(Event::note(path, remark))
    }

    /// Runs `read` on one database or block, and reports its failure.
    pub(super) fn read_part(
        &mut self,
        tenant: &str,
        work: u64,
        read: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        tenant.clone_into(&mut self.tenant);
        let outcome = read(self);
        self.earlier_work += work;
        self.work = 0;
        self.flush()?;
        self.send(outcome.map_or_else(Event::Fault, |()| Event::Finished))
    }

    /// Sets how much of this database's or block's work is done. The next flush reports it.
    #[inline]
    pub(super) fn reach(&mut self, work: u64) {
        self.work = work;
    }

    /// Adds a series, or reports why the one at `offset` in `path` cannot be stored.
    #[inline]
    pub(super) fn push(
        &mut self,
        (name, labels): (&str, &[(&str, &str)]),
        seen: TimeRange,
        (path, offset): (&Path, u64),
    ) -> Result<()> {
        if let Err(cause) = self.batch.push(name, labels.iter().copied(), seen) {
            let cause = format_args!("a series named {name:?}: {cause}");
            return self.refuse((path, offset), cause);
        }
        if self.batch.len() >= BATCH_SERIES || self.batch.size_in_bytes() >= BATCH_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    #[cold]
    pub(super) fn refuse(&mut self, place: (&Path, u64), cause: impl Display) -> Result<()> {
        let (path, offset) = (place.0.display(), place.1);
        self.send(Event::Refused(format!("{path}: at byte {offset}, {cause}")))
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            let batch = mem::take(&mut self.batch);
            self.send(Event::Series(self.tenant.clone(), batch))?;
        }
        let more = (self.earlier_work + self.work).saturating_sub(self.reported_work);
        self.reported_work += more;
        self.send(Event::Progress(more))
    }
}

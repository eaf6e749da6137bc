//! The handle of a data folder: opening, upkeep, and the way to each model.

mod backup;
mod options;
mod series;
mod tenants;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::Path;

use parking_lot::Mutex;

pub use self::options::Options;
pub use self::series::Written;
use crate::catalog::{self, Catalog};
use crate::engine::{Config, Effort, Engine, Folder, Status};
use crate::error::Result;
use crate::metrics::{self, Metrics};

/// An index of series, which also holds [metric definitions](Self::metrics) and a
/// [block catalog](Self::catalog). Share it between threads by reference or in an `Arc`.
///
/// Every write and delete is atomic, and on disk when it returns. Dropping the index cancels any
/// flush or merge, loses nothing, and releases the folder.
pub struct Index {
    engine: Engine,
    catalog: catalog::Shared,
    /// Held while a tenant is created or deleted.
    tenancy: Mutex<()>,
    metrics: metrics::State,
}

impl Index {
    /// Opens the index in the folder at `path`, creating it if need be. See [`Options`] for more.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Starts an empty index that touches no file.
    pub fn in_memory() -> Result<Self> {
        Options::new().in_memory()
    }

    pub(crate) fn over(folder: Folder, config: Config) -> Result<Self> {
        let tenancy = Mutex::new(());
        Engine::open(folder, config).map(|engine| Self {
            engine,
            catalog: catalog::Shared::default(),
            tenancy,
            metrics: metrics::State::default(),
        })
    }

    #[cfg(test)]
    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    #[cfg(feature = "server")]
    pub(crate) fn replica(&self) -> crate::engine::replica::Replica<'_> {
        self.engine.replica()
    }

    /// The index's Graphite metric definitions, which are apart from its series.
    pub fn metrics(&self) -> Metrics<'_> {
        Metrics::new(&self.engine, &self.metrics)
    }

    /// Moves all that has been written from the log to segments. It is durable either way; this
    /// frees the head's memory and makes the next opening instant.
    pub fn flush(&self) -> Result<()> {
        self.engine.flush()
    }

    /// The index's block catalog, which is apart from its series.
    pub fn catalog(&self) -> Catalog<'_> {
        Catalog::new(&self.engine, &self.catalog)
    }

    /// Flushes, then runs the merges that an idle index would. Call it after a bulk load.
    pub fn settle(&self) -> Result<()> {
        self.engine.compact(Effort::Idle)
    }

    /// Flushes, then merges into as few segments as possible, returning all deleted series' space.
    /// Old files go when their last [`Reader`](crate::Reader) does.
    pub fn compact(&self) -> Result<()> {
        self.engine.compact(Effort::Full)
    }

    /// All that is committed now, as the files of a backup.
    pub(crate) fn image(&self) -> Result<crate::engine::Image> {
        self.engine.image()
    }

    /// The state of the storage.
    pub fn status(&self) -> Status {
        self.engine.status()
    }

    /// Closes the index as dropping it does, but flushes first, so that the next opening has no
    /// log to replay.
    pub fn close(self) -> Result<()> {
        match self.engine.check_writable() {
            Ok(()) => self.flush(),
            Err(_) => Ok(()),
        }
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").finish_non_exhaustive()
    }
}

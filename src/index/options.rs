//! How to open an index.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Index;
use crate::catalog;
use crate::engine::fs::MemoryFolder;
use crate::engine::{Access, Config, Folder};
use crate::error::Result;
use crate::metrics;

/// Settings for opening an [`Index`]. None is stored, so each may differ from one opening to the
/// next.
///
/// ```
/// use labeldex::{ErrorKind, Options};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let folder = folder.path();
/// let missing = Options::new().read_only(true).open(folder);
/// assert_eq!(missing.unwrap_err().kind(), ErrorKind::NotFound);
///
/// let writer = Options::new().head_size(8 << 20).open(folder)?;
/// let beside_it = Options::new().read_only(true).open(folder)?;
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    read_only: bool,
    create: bool,
    catalog: catalog::Options,
    config: Config,
    metrics: metrics::Options,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            read_only: false,
            create: true,
            catalog: catalog::Options::default(),
            config: Config::default(),
            metrics: metrics::Options::default(),
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens without the folder's lock and changes no file, so it works beside a running writer.
    /// The index then shows the folder as it was on opening. Off by default.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Whether to start a new index, and make its folder, if there is none. On by default; a
    /// read-only opening never does.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// The precision of first-seen and last-seen times: an hour by default, and at least a
    /// millisecond. A known series costs one log write per interval. A time filter never misses a
    /// series, but may include one that was seen up to this long outside its range.
    pub fn update_interval(mut self, interval: Duration) -> Self {
        self.config.update_interval = interval.as_millis().clamp(1, i64::MAX as u128) as i64;
        self
    }

    /// How much memory new series may take before they are flushed to a segment: 24 MiB by
    /// default, and at most 1 GiB. A steady load peaks at four to seven times this, as heads wait
    /// to be flushed and are sorted.
    pub fn head_size(mut self, bytes: usize) -> Self {
        self.config.head_size = bytes.clamp(1, 1 << 30);
        self
    }

    /// The settings of the index's [block catalog](Index::catalog).
    pub fn catalog(mut self, settings: catalog::Options) -> Self {
        self.catalog = settings;
        self
    }

    /// Whether threads flush and merge by themselves. On by default. Without them, a write
    /// flushes when the heads are full, and merging is left to [`Index::settle`].
    pub fn background(mut self, background: bool) -> Self {
        self.config.background = background;
        self
    }

    /// The settings of the index's [metric definitions](Index::metrics).
    pub fn metrics(mut self, options: metrics::Options) -> Self {
        self.metrics = options;
        self
    }

    fn over(&self, folder: Folder, config: Config) -> Result<Index> {
        let mut index = Index::over(folder, config)?;
        index.metrics = metrics::State::new(self.metrics.clone());
        index.catalog.options = self.catalog.clone();
        Ok(index)
    }

    /// Opens the index in the folder at `path`.
    ///
    /// # Errors
    ///
    /// [`NotFound`](crate::ErrorKind::NotFound) if there is no index and none is to be made,
    /// [`Locked`](crate::ErrorKind::Locked) if another writer has it, and
    /// [`Damaged`](crate::ErrorKind::Damaged) naming a bad file. No data is changed on an error.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Index> {
        let path = path.as_ref();
        let access = match (self.read_only, self.create) {
            (true, _) => Access::ReadOnly,
            (false, false) => Access::Write,
            (false, true) => Access::Create,
        };
        let folder = Folder::on_disk(path, access == Access::Create)?;
        let config = self.config.clone();
        self.over(folder, Config { access, ..config })
    }

    /// Like [`open`](Self::open), for a folder that is, or is to become, a cluster member's.
    #[cfg(feature = "server")]
    pub(crate) fn open_member(&self, path: impl AsRef<Path>) -> Result<Index> {
        let mut options = self.clone();
        options.config.for_cluster = true;
        options.open(path)
    }

    /// Makes a member's folder a single node's, with every entry of its log, committed or not.
    #[cfg(feature = "server")]
    pub(crate) fn leave_cluster(&self, path: impl AsRef<Path>) -> Result<()> {
        self.clone()
            .create(false)
            .open_member(path)?
            .replica()
            .leave()
    }

    /// Starts an empty index that touches no file, and is gone when dropped. It ignores
    /// [`read_only`](Self::read_only) and [`create`](Self::create).
    pub fn in_memory(&self) -> Result<Index> {
        let config = Config {
            logged: false,
            ..self.config.clone()
        };
        self.over(
            Folder::new(Arc::new(MemoryFolder::default()), "memory"),
            config,
        )
    }
}

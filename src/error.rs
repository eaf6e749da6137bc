//! The one error type of the library.

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

/// The result of a labeldex call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What the caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A series, selector, tenant or option is malformed. Fix the request.
    InvalidInput,
    /// The folder holds no index, and creating one was not asked for.
    NotFound,
    /// Another writer has the folder open.
    Locked,
    /// The index was opened for reading only.
    ReadOnly,
    /// A file failed its checks. The message names it. Run `labeldex repair`, or restore a backup.
    Damaged,
    /// A file was written in a newer format than this build reads.
    UnsupportedVersion,
    /// The operating system refused a file operation. Retry once the cause is gone.
    Io,
    /// A stated limit was passed. The message names it.
    LimitExceeded,
    /// The caller cancelled the work.
    Cancelled,
    /// The work passed its deadline.
    TimedOut,
    /// The index cannot serve the request now. Retry it.
    Unavailable,
}

/// A failure, with a message that names the place and the cause.
#[derive(Clone)]
pub struct Error(Arc<Detail>);

struct Detail {
    kind: ErrorKind,
    message: String,
    io_kind: Option<io::ErrorKind>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Detail {
            kind,
            message: message.into(),
            io_kind: None,
        }))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// Damage in the data folder, with what to do about it.
    pub(crate) fn damaged(what: impl fmt::Display) -> Self {
        let message = format!("{what}; run `labeldex repair` on the folder, or restore a backup");
        Self::new(ErrorKind::Damaged, message)
    }

    /// `action` completes "cannot ...", as in `cannot sync data/1.log: disk full`.
    pub(crate) fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        const TOO_MANY_OPEN_FILES: i32 = 24;
        let hint = match cause.raw_os_error() {
            Some(TOO_MANY_OPEN_FILES) if cfg!(unix) => "; raise the open file limit (ulimit -n)",
            _ => "",
        };
        Self(Arc::new(Detail {
            kind: ErrorKind::Io,
            message: format!("cannot {action} {}: {cause}{hint}", path.display()),
            io_kind: Some(cause.kind()),
        }))
    }

    /// What the caller can do about this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The operating system's reason, when the kind is [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io_kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

impl std::error::Error for Error {}

// Only for `?` within this crate: the format crate's types are not part of the API.
#[doc(hidden)]
impl From<labeldex_format::Damage> for Error {
    #[cold]
    fn from(damage: labeldex_format::Damage) -> Self {
        if damage.is_newer_version() {
            return Self::new(ErrorKind::UnsupportedVersion, damage.to_string());
        }
        Self::damaged(damage)
    }
}

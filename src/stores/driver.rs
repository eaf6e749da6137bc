//! What both drivers need: threads to run on, and errors that name the store and the cause.

use tokio::runtime::{Builder, Runtime};

use crate::{Error, ErrorKind, Result};

/// The rows that one request asks for.
pub(super) const PAGE_ROWS: i32 = 5000;

/// Threads for one connection. Dropping them closes all of its sockets.
pub(super) fn threads() -> Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(1).thread_name("labeldex-driver");
    (builder.enable_all().build()).map_err(|cause| cannot("start threads", &cause))
}

/// `action` completes "cannot ...".
pub(super) fn cannot(action: &str, cause: &dyn std::error::Error) -> Error {
    let mut message = format!("cannot {action}");
    for cause in std::iter::successors(Some(cause), |cause| cause.source()) {
        let text = cause.to_string();
        if !message.contains(&text) {
            message = format!("{message}: {text}");
        }
    }
    Error::new(ErrorKind::Unavailable, message)
}

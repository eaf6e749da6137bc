//! Why a request failed, before an adapter puts it in its protocol's words.

use std::fmt;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::{Error, ErrorKind, SelectorError};

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// What went wrong, by what the client should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// The request is malformed, or asks for what an index cannot do.
    BadRequest,
    Unauthenticated,
    Forbidden,
    NotFound,
    /// The body's type or encoding is unknown.
    UnsupportedMedia,
    /// The client stopped sending or receiving.
    Stalled,
    /// The client left.
    Cancelled,
    /// The request passed a limit, and would again. Only `QueryTime` might pass on a retry.
    Limit(Limit),
    /// The server cannot serve now. Retry.
    Unavailable,
    /// The disk failed, or the server did.
    Internal,
}

/// The limits that are settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Limit {
    BodySize,
    DecodedSize,
    BufferedSize,
    QuerySize,
    Results,
    Series,
    Requests,
    Connections,
    QueryTime,
}

impl Limit {
    pub fn setting(self) -> &'static str {
        match self {
            Self::BodySize => "max-body-size",
            Self::DecodedSize => "max-decoded-size",
            Self::BufferedSize => "max-buffered-size",
            Self::QuerySize => "max-query-size",
            Self::Results => "max-results",
            Self::Series => "max-series",
            Self::Requests => "max-requests",
            Self::Connections => "max-connections",
            Self::QueryTime => "query-timeout",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Failure {
    pub cause: Cause,
    pub message: String,
}

impl Failure {
    #[cold]
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { cause, message }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(Cause::BadRequest, message)
    }

    /// `what` says what is too much, as in "the body is too large".
    pub fn limit(limit: Limit, value: impl fmt::Debug, what: impl fmt::Display) -> Self {
        let message = format!("{what}: the limit is {value:?} ({})", limit.setting());
        Self::new(Cause::Limit(limit), message)
    }

    pub fn status(&self) -> StatusCode {
        match self.cause {
            Cause::BadRequest | Cause::Limit(Limit::Series) => StatusCode::BAD_REQUEST,
            Cause::Unauthenticated => StatusCode::UNAUTHORIZED,
            Cause::Forbidden => StatusCode::FORBIDDEN,
            Cause::NotFound => StatusCode::NOT_FOUND,
            Cause::UnsupportedMedia => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Cause::Stalled => StatusCode::REQUEST_TIMEOUT,
            Cause::Cancelled => StatusCode::from_u16(499).unwrap_or(StatusCode::BAD_REQUEST),
            Cause::Limit(Limit::BodySize | Limit::DecodedSize | Limit::QuerySize) => {
                StatusCode::PAYLOAD_TOO_LARGE
            }
            Cause::Limit(Limit::Results) => StatusCode::UNPROCESSABLE_ENTITY,
            // Not 429, on which Prometheus drops a write unless it is told otherwise.
            Cause::Limit(_) | Cause::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Cause::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// The format of routes that have no other.
    pub fn into_text(self) -> Response {
        (self.status(), self.message + "\n").into_response()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let cause = match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::LimitExceeded => Cause::BadRequest,
            ErrorKind::Cancelled => Cause::Cancelled,
            ErrorKind::TimedOut => {
                let message = format!("{error} ({})", Limit::QueryTime.setting());
                return Self::new(Cause::Limit(Limit::QueryTime), message);
            }
            ErrorKind::Unavailable => Cause::Unavailable,
            ErrorKind::NotFound
            | ErrorKind::Locked
            | ErrorKind::ReadOnly
            | ErrorKind::Damaged
            | ErrorKind::UnsupportedVersion
            | ErrorKind::Io => Cause::Internal,
        };
        Self::new(cause, error.to_string())
    }
}

impl From<SelectorError> for Failure {
    fn from(error: SelectorError) -> Self {
        Error::from(error).into()
    }
}

//! `labeldex serve`.

use super::failure::{Failure, Outcome};
use crate::ErrorKind;
use crate::server::{self, Settings};

pub(super) fn run(settings: Settings) -> Outcome {
    server::serve(settings).map_err(|error| match error.kind() {
        ErrorKind::InvalidInput => Failure::Usage(error.to_string()),
        _ => error.into(),
    })
}

//! InfluxDB's HTTP API.

use super::Router;

pub(super) fn routes() -> Router {
    Router::new()
}

//! The explorer: a page at the root, and the routes that only it uses.

mod assets;
mod counts;
mod listings;
mod question;
mod session;
mod storage;

use axum::http::header::WWW_AUTHENTICATE;
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;

use self::question::ask;
use super::Router;
use super::endpoint::{GET_OR_POST, endpoint};
use super::failure::Failure;

#[rustfmt::skip]
pub(super) fn routes() -> Router {
    assets::routes()
        .route("/-/explorer/api/session", endpoint("explorer_session", GET_OR_POST, render, session::session))
        .route("/-/explorer/api/growth", endpoint("explorer_growth", GET_OR_POST, render, |call| ask(call, counts::growth)))
        .route("/-/explorer/api/timeline", endpoint("explorer_timeline", GET_OR_POST, render, |call| ask(call, counts::timeline)))
        .route("/-/explorer/api/plan", endpoint("explorer_plan", GET_OR_POST, render, |call| ask(call, counts::plan)))
        .route("/-/explorer/api/series", endpoint("explorer_series", GET_OR_POST, render, |call| ask(call, listings::series)))
        .route("/-/explorer/api/suggest", endpoint("explorer_suggest", GET_OR_POST, render, |call| ask(call, listings::suggest)))
        .route("/-/explorer/api/storage", endpoint("explorer_storage", GET_OR_POST, render, |call| ask(call, storage::storage)))
}

fn render(failure: Failure) -> Response {
    let mut response = failure.into_text();
    if response.status() == StatusCode::UNAUTHORIZED {
        // Offered Basic, the browser would put its own dialog in front of the page's.
        let bearer = HeaderValue::from_static(r#"Bearer realm="labeldex""#);
        response.headers_mut().insert(WWW_AUTHENTICATE, bearer);
    }
    response
}

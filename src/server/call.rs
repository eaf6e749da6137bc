//! One authenticated request, and all that an adapter may do with it.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::Response;

use super::auth::{self, Reach, Role, Token};
use super::backend::Consistency;
use super::body::{Encoding, Payload, Unread};
use super::config::Config;
use super::failure::{Cause, Failure, Limit, Outcome};
use super::job::{CancelOnDrop, Job, Ticket};
use super::params::{Params, parse_flag};
use super::reply::{self, Out};
use super::{Server, origin};
use crate::Index;

pub(super) struct Call {
    server: Arc<Server>,
    route: &'static str,
    /// The method, URL and headers.
    pub head: Parts,
    body: Unread,
    /// How much of the body has been read.
    received_bytes: usize,
    /// A position in the server's tokens, if it has any.
    token: Option<usize>,
    consistency: Consistency,
}

/// What a job may do with the index.
#[derive(Clone, Copy)]
enum Access {
    Read(Consistency),
    Write,
}

impl Call {
    pub fn admit(server: Arc<Server>, route: &'static str, request: Request) -> Outcome<Self> {
        let (head, body) = request.into_parts();
        let body = Unread::new(body, server.config.limits.client_timeout);
        if let Some(allowed) = &server.config.hosts {
            origin::check_host(allowed, &head)?;
        }
        let token = auth::authenticate(&server.config.tokens, &head)?;
        let mut call = Self {
            server,
            route,
            head,
            body,
            received_bytes: 0,
            token,
            consistency: Consistency::Fresh,
        };
        let stale = call.header("x-labeldex-stale")?.map(parse_flag).transpose();
        call.allow_stale(
            stale.map_err(|why| Failure::bad_request(format!("X-Labeldex-Stale: {why}")))?,
        );
        Ok(call)
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    pub fn config(&self) -> &Config {
        &self.server.config
    }

    /// A header's first value. An empty one counts as none.
    pub fn header(&self, name: &str) -> Outcome<Option<&str>> {
        let value = self.head.headers.get(name).filter(|v| !v.is_empty());
        (value.map(|value| std::str::from_utf8(value.as_bytes())))
            .transpose()
            .map_err(|_| Failure::bad_request(format!("header {name} is not UTF-8")))
    }

    /// The value of a header that names a tenant. A proxy may add its own to the client's, and
    /// neither may be ignored.
    pub fn sole_header(&self, name: &str) -> Outcome<Option<&str>> {
        let mut values = self.head.headers.get_all(name).iter();
        if values
            .next()
            .is_some_and(|first| values.any(|other| other != first))
        {
            return Err(Failure::bad_request(format!(
                "header {name} names several tenants"
            )));
        }
        self.header(name)
    }

    /// Must pass before any work on a tenant.
    pub fn authorize(&self, role: Role, tenant: &str) -> Outcome {
        Index::check_tenant(tenant)?;
        self.permit(role, Reach::Tenant(tenant))
    }

    /// Must pass before work that concerns every tenant, such as that on the cluster.
    pub fn authorize_operator(&self) -> Outcome {
        self.authorize_everywhere(Role::Admin)
    }

    /// Must pass before work on what all tenants share.
    pub fn authorize_everywhere(&self, role: Role) -> Outcome {
        self.permit(role, Reach::Every)
    }

    /// Must pass before a body is read that names its own tenants, which are authorised afterwards.
    pub fn authorize_somewhere(&self, role: Role) -> Outcome {
        self.permit(role, Reach::Any)
    }

    /// Beyond reading, it also refuses other origins.
    fn permit(&self, role: Role, reach: Reach) -> Outcome {
        if role != Role::Read {
            origin::check_same_origin(&self.head)?;
        }
        self.token()
            .map_or(Ok(()), |token| token.permit(role, reach))
    }

    /// Whether the caller may know that `tenant` exists.
    pub fn sees(&self, tenant: &str) -> bool {
        self.token().is_none_or(|token| token.covers(tenant))
    }

    fn token(&self) -> Option<&Token> {
        self.token.map(|at| &self.server.config.tokens[at])
    }

    /// The parameters of a form in the body, if there is one, then those of the URL.
    pub async fn params(&mut self) -> Outcome<Params> {
        let most = self.config().limits.query_size;
        let mut params = Params::default();
        if !self.body.is_empty() {
            // Ignoring a body of another type would answer a question that was not asked.
            let is_form = self.media_type()?.is_none_or(|media| {
                media.eq_ignore_ascii_case("application/x-www-form-urlencoded")
            });
            let mut form = self.receive((Limit::QuerySize, most)).await?;
            let is_plain = form.encoding == Encoding::Identity;
            if !is_plain || !is_form && !form.decoded()?.is_empty() {
                let message = "send parameters in the URL, or as an uncompressed form of the type \
                               application/x-www-form-urlencoded";
                return Err(Failure::new(Cause::UnsupportedMedia, message));
            }
            params.append(form.decoded()?)?;
        }
        if self.query_bytes() > most {
            return Err(Failure::limit(
                Limit::QuerySize,
                most,
                "the query has too many bytes",
            ));
        }
        params.append(self.head.uri.query().unwrap_or_default().as_bytes())?;
        self.allow_stale(params.flag("stale")?);
        Ok(params)
    }

    fn query_bytes(&self) -> usize {
        self.head.uri.query().map_or(0, str::len) + self.received_bytes
    }

    fn allow_stale(&mut self, stale: Option<bool>) {
        if stale == Some(true) {
            self.consistency = Consistency::Stale;
        }
    }

    /// `Content-Type` without its parameters.
    pub fn media_type(&self) -> Outcome<Option<&str>> {
        let content_type = self.header(CONTENT_TYPE.as_str())?;
        Ok(content_type.and_then(|text| text.split(';').next().map(str::trim)))
    }

    /// The body, still compressed.
    pub async fn body(&mut self) -> Outcome<Payload> {
        self.body_within(self.config().limits.body_size).await
    }

    /// The same, for a protocol with a limit of its own.
    pub async fn body_within(&mut self, most: usize) -> Outcome<Payload> {
        self.receive((Limit::BodySize, most)).await
    }

    /// A body that holds parameters, for a type of form that [`params`](Self::params) refuses.
    pub async fn form_body(&mut self) -> Outcome<Payload> {
        let most = self.config().limits.query_size;
        let form = self.receive((Limit::QuerySize, most)).await?;
        if form.encoding != Encoding::Identity {
            let message = "a form may not be compressed";
            return Err(Failure::new(Cause::UnsupportedMedia, message));
        }
        Ok(form)
    }

    async fn receive(&mut self, limit: (Limit, usize)) -> Outcome<Payload> {
        let encoding = Encoding::of(&self.head.headers)?.unwrap_or(Encoding::Identity);
        let payload = Payload::receive(&self.server, &mut self.body, encoding, limit).await?;
        self.received_bytes += payload.len();
        Ok(payload)
    }

    /// Runs work for which the caller has passed the barrier itself, or need not.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Job) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        self.job(Access::Read(Consistency::Stale), work).await
    }

    /// Runs work that may change the index.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Job) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        self.job(Access::Write, work).await
    }

    /// Runs a read whose result is sent afterwards, however long that takes.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Job) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        self.job(Access::Read(self.consistency), work).await
    }

    /// Runs a read that writes its own reply, of any size. A failure is returned if it comes
    /// before anything was sent; a later one breaks the reply off.
    pub async fn stream(
        &self,
        content_type: &'static str,
        work: impl FnOnce(&Job, &mut Out) -> Outcome + Send + 'static,
    ) -> Outcome<Response> {
        let access = Access::Read(self.consistency);
        (self.streaming_job(self.ticket()?, access, content_type, work)).await
    }

    /// Like [`stream`](Self::stream), but quicker for the usual small query, which needs no other
    /// thread. `work` is run again if it turns out to be slow, or its reply large, so it
    /// must pass on the failure that stops it. `is_small` is [`Params::are_quick_to_parse`].
    pub async fn answer(
        &self,
        content_type: &'static str,
        is_small: bool,
        work: impl Fn(&Job, &mut Out) -> Outcome + Send + Sync + 'static,
    ) -> Outcome<Response> {
        let (ticket, cancel_on_drop) = self.ticket()?;
        let backend = &self.server.backend;
        let read =
            |index: &Index| ticket.attempt(index, is_small, |job| reply::in_one_buffer(job, &work));
        let ticket = match backend.read_here(self.consistency, read).await? {
            Ok(bytes) => return Ok(reply::whole(content_type, bytes)),
            Err(ticket) => ticket,
        };
        // The attempt has already waited for the index to be recent enough.
        let access = Access::Read(Consistency::Stale);
        (self.streaming_job((ticket, cancel_on_drop), access, content_type, work)).await
    }

    /// Like [`stream`](Self::stream), for work that may change the index as it goes.
    pub async fn stream_write(
        &self,
        content_type: &'static str,
        work: impl FnOnce(&Job, &mut Out) -> Outcome + Send + 'static,
    ) -> Outcome<Response> {
        (self.streaming_job(self.ticket()?, Access::Write, content_type, work)).await
    }

    fn ticket(&self) -> Outcome<(Ticket, CancelOnDrop)> {
        Ticket::issue(&self.server, self.route)
    }

    async fn job<T: Send + 'static>(
        &self,
        access: Access,
        work: impl FnOnce(&Job) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        let (ticket, _cancel_on_drop) = self.ticket()?;
        self.perform(ticket, access, work).await
    }

    async fn streaming_job(
        &self,
        (ticket, cancel_on_drop): (Ticket, CancelOnDrop),
        access: Access,
        content_type: &'static str,
        work: impl FnOnce(&Job, &mut Out) -> Outcome + Send + 'static,
    ) -> Outcome<Response> {
        let (outlet, reply) = reply::channel(content_type, cancel_on_drop);
        let filling = self.perform(ticket, access, |job| outlet.fill(job, work));
        reply.of(filling).await
    }

    async fn perform<T: Send + 'static>(
        &self,
        ticket: Ticket,
        access: Access,
        work: impl FnOnce(&Job) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        let run = move |index: &Index| ticket.run(index, work);
        match access {
            Access::Read(consistency) => self.server.backend.read(consistency, run).await,
            Access::Write => self.server.backend.write(run).await,
        }
    }
}

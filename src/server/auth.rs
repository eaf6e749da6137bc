//! Tokens: finding one in a request, and what it permits.

use std::fmt;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use subtle::{ConditionallySelectable, ConstantTimeEq};

use super::failure::{Cause, Failure, Outcome};
use super::params::Params;

/// Stands for all tenants, in a token's list.
pub(super) const EVERY_TENANT: &str = "*";

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Role {
    Read,
    /// Adding series. It does not include reading them.
    Write,
    /// Both of those, and deleting.
    Admin,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        })
    }
}

pub(super) struct Token {
    pub name: String,
    pub secret: String,
    pub roles: Vec<Role>,
    /// `None` is every tenant.
    pub tenants: Option<Vec<String>>,
}

impl Token {
    pub fn covers(&self, tenant: &str) -> bool {
        let listed = |tenants: &Vec<String>| tenants.iter().any(|own| own == tenant);
        self.tenants.as_ref().is_none_or(listed)
    }

    pub fn permit(&self, role: Role, reach: Reach) -> Outcome {
        let has_role = self.roles.contains(&role) || self.roles.contains(&Role::Admin);
        let place = match reach {
            Reach::Tenant(tenant) if has_role && self.covers(tenant) => return Ok(()),
            Reach::Every if has_role && self.tenants.is_none() => return Ok(()),
            Reach::Any if has_role => return Ok(()),
            Reach::Tenant(tenant) => format!(" in {tenant:?}"),
            Reach::Every => " in every tenant".into(),
            Reach::Any => String::new(),
        };
        let message = format!("token {} lacks the {role} role{place}", self.name);
        Err(Failure::new(Cause::Forbidden, message))
    }
}

/// The tenants in which a role is needed.
#[derive(Clone, Copy)]
pub(super) enum Reach<'a> {
    Tenant(&'a str),
    Every,
    Any,
}

/// The position of the request's token, or `None` if the server has no tokens.
pub(super) fn authenticate(tokens: &[Token], request: &Parts) -> Outcome<Option<usize>> {
    if tokens.is_empty() {
        return Ok(None);
    }
    let refuse = |message| Failure::new(Cause::Unauthenticated, message);
    let secrets = offered_secrets(request);
    if secrets.is_empty() {
        return Err(refuse(
            "a token is needed: send it as a bearer token or as a password",
        ));
    }
    let found = secrets.iter().find_map(|secret| position(tokens, secret));
    found.map(Some).ok_or_else(|| refuse("unknown token"))
}

/// Takes the same time whichever token matches, and however much of a wrong secret is right.
fn position(tokens: &[Token], secret: &[u8]) -> Option<usize> {
    let mut found = 0_u64;
    for (number, token) in (1..).zip(tokens) {
        found.conditional_assign(&number, token.secret.as_bytes().ct_eq(secret));
    }
    (found as usize).checked_sub(1)
}

/// Every reading of the request's credentials. User names are ignored.
fn offered_secrets(request: &Parts) -> Vec<Vec<u8>> {
    let password = |pair: &[u8]| Some(pair[memchr::memchr(b':', pair)? + 1..].to_vec());
    let mut secrets = Vec::new();
    let header = request.headers.get(AUTHORIZATION);
    let header = header.and_then(|value| std::str::from_utf8(value.as_bytes()).ok());
    if let Some((scheme, text)) = header.and_then(|header| header.split_once(' ')) {
        let text = text.trim().as_bytes();
        match scheme.to_ascii_lowercase().as_str() {
            "bearer" => secrets.push(text.to_vec()),
            // InfluxDB 2 takes the token alone here, and 1.8 takes `user:password`.
            "token" => secrets.extend([Some(text.to_vec()), password(text)].into_iter().flatten()),
            "basic" => secrets.extend(BASE64_STANDARD.decode(text).ok().and_then(|p| password(&p))),
            _ => {}
        }
    }
    if let Ok(params) = Params::of_url(&request.uri) {
        secrets.extend(params.get("p").map(|secret| secret.as_bytes().to_vec()));
    }
    secrets
}

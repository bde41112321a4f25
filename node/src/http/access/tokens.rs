//! Bearer tokens, for reading and for writing.

use axum::{
    extract::Request,
    http::{StatusCode, header},
};
use percent_encoding::percent_decode_str;

use crate::{http::problem::Problem, transport::Secret};

/// Where a browser's `EventSource`, which cannot set a header, puts its token.
pub(in crate::http) const TOKEN_PARAMETER: &str = "access_token";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::http) enum Permission {
    Read,
    Write,
}

pub(in crate::http) struct Tokens {
    read: Option<Secret>,
    write: Option<Secret>,
    /// What a request with no token may do.
    pub anonymous: Option<Permission>,
}

impl Tokens {
    /// The network's `secret` stands for both tokens when there is neither.
    pub fn new(secret: Option<Secret>, read: Option<Secret>, write: Option<Secret>) -> Self {
        let anonymous = match (&secret, &read, &write) {
            (None, None, None) => Some(Permission::Write),
            (None, None, Some(_)) => Some(Permission::Read),
            _ => None,
        };
        Self { write: write.or(secret.filter(|_| read.is_none())), read, anonymous }
    }

    pub fn check(&self, request: &Request, needed: Permission) -> Result<(), Problem> {
        if self.anonymous >= Some(needed) {
            return Ok(());
        }
        let unknown = |message| Problem::forbidden(message).with_status(StatusCode::UNAUTHORIZED);
        match bearer_token(request) {
            None => Err(unknown("this needs a token: send \"Authorization: Bearer TOKEN\"")),
            token if token == self.write => Ok(()),
            token if token != self.read => Err(unknown("the token is wrong")),
            _ if needed == Permission::Read => Ok(()),
            _ => Err(Problem::forbidden("the token is only for reading")),
        }
    }
}

fn bearer_token(request: &Request) -> Option<Secret> {
    if let Some(value) = request.headers().get(header::AUTHORIZATION) {
        let (scheme, token) = value.as_bytes().split_at_checked("bearer ".len())?;
        let token = Secret::new("token", token.trim_ascii()).ok();
        return token.filter(|_| scheme.eq_ignore_ascii_case(b"bearer "));
    }
    // URLs end up in logs, so only the path that an `EventSource` needs takes a token in its query.
    let query = request.uri().query().filter(|_| request.uri().path() == "/v1/subscribe")?;
    let token = query.split('&').find_map(|it| it.strip_prefix(TOKEN_PARAMETER)?.strip_prefix('='));
    Secret::new("token", &percent_decode_str(token?).collect::<Vec<_>>()).ok()
}

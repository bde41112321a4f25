//! What is served where, and to whom. `openapi.json` describes the same, and a test compares them.

use std::{net::SocketAddr, sync::Arc, time::Instant};

use axum::{
    Router,
    extract::{ConnectInfo, Request},
    http::{HeaderValue, Method, StatusCode, header},
    middleware::{self, Next},
    response::Response,
    routing::{MethodRouter, get, post},
};

use super::{
    Shared, State, access::Permission, dashboard, items, metrics, problem::Problem, status, stream,
    txn,
};

pub(super) const ITEM_PREFIX: &str = "/v1/items/";

const OPENAPI: &str = include_str!("openapi.json");

/// The paths that need a token, where there is one: to read with `GET`, and else to write.
fn protected() -> [(&'static str, MethodRouter<Arc<Shared>>); 6] {
    let item = get(items::get).put(items::put).post(items::publish);
    let item = item.patch(items::patch).delete(items::delete);
    [
        ("/v1/items/{*item}", item),
        ("/v1/items", get(items::list)),
        ("/v1/txn", post(txn::commit)),
        ("/v1/subscribe", get(stream::subscribe)),
        ("/v1/status", get(status::status)),
        ("/metrics", get(metrics::scrape)),
    ]
}

/// The paths that show nothing of the network's data.
fn public() -> [(&'static str, MethodRouter<Arc<Shared>>); 4] {
    [
        ("/", get(dashboard::file)),
        ("/dashboard/{file}", get(dashboard::file)),
        ("/healthz", get(status::health)),
        ("/v1/openapi.json", get(async || ([(header::CONTENT_TYPE, "application/json")], OPENAPI))),
    ]
}

/// The route that took a request, for its metrics.
#[derive(Clone, Copy)]
struct Route(&'static str);

pub(super) fn router(shared: Arc<Shared>) -> Router {
    let authorize = middleware::from_fn_with_state(shared.clone(), authorize);
    let protected =
        protected().map(|(path, methods)| (path, methods.route_layer(authorize.clone())));
    let mut router = Router::new();
    for (path, methods) in protected.into_iter().chain(public()) {
        let name = middleware::map_response(move |mut response: Response| async move {
            response.extensions_mut().insert(Route(path));
            response
        });
        router = router.route(path, methods.fallback(no_such_method).layer(name));
    }
    let outermost = middleware::from_fn_with_state(shared.clone(), admit_and_log);
    router.fallback(no_such_path).layer(outermost).with_state(shared)
}

async fn no_such_path() -> Problem {
    Problem::not_found("no such path: /v1/openapi.json lists them all")
}

async fn no_such_method(method: Method) -> Problem {
    let message = format!("this path does not take {method}: the Allow header lists what it does");
    Problem::invalid(message).with_status(StatusCode::METHOD_NOT_ALLOWED)
}

async fn authorize(shared: State, request: Request, next: Next) -> Result<Response, Problem> {
    let permission = if request.method().is_safe() { Permission::Read } else { Permission::Write };
    shared.access.tokens.check(&request, permission)?;
    Ok(next.run(request).await)
}

/// The outermost layer: admits a request, sets the headers of every response, and counts and logs it.
async fn admit_and_log(
    shared: State,
    ConnectInfo(from): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    // Only the path is logged, since a query may hold a token.
    let (start, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
    let mut response = shared.access.admit(from.ip(), request, next).await;
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));

    let (status, took) = (response.status(), start.elapsed());
    let Route(route) = response.extensions().get().copied().unwrap_or(Route("other"));
    shared.metrics.count_request(route, &method, status, took);
    tracing::debug!(%from, %method, path = uri.path(), status = status.as_u16(), ?took, "request");
    response
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde_json::Value;

    use super::*;

    #[test]
    fn the_description_has_every_path_and_says_which_need_no_token() {
        let protected = protected().map(|(path, _)| (path.replace('*', ""), false));
        let public = public().map(|(path, _)| (path.to_owned(), true));
        let description: Value = serde_json::from_str(OPENAPI).unwrap();
        let described = description["paths"].as_object().unwrap().iter();
        let is_public =
            |path: &Value| path["get"]["security"].as_array().is_some_and(Vec::is_empty);
        assert_eq!(
            BTreeMap::from_iter(described.map(|(name, path)| (name.clone(), is_public(path)))),
            BTreeMap::from_iter(protected.into_iter().chain(public)),
        );
    }
}

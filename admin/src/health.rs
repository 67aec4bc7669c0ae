//! `/healthz`, `/readyz` and `/metrics`.

use hyper::StatusCode;

use crate::{
    Api,
    answer::{Response, respond, text},
};

pub(crate) fn liveness() -> Response {
    text(StatusCode::OK, "ok")
}

pub(crate) fn readiness(api: &Api) -> Response {
    if api.draining.is_cancelled() {
        return text(StatusCode::SERVICE_UNAVAILABLE, "stopping");
    }
    match api.store.readiness() {
        Ok(()) => text(StatusCode::OK, "ready"),
        Err(cause) => text(StatusCode::SERVICE_UNAVAILABLE, &cause.to_string()),
    }
}

pub(crate) fn metrics(api: &Api) -> Response {
    let page = api.exporter.render(&api.store);
    respond(StatusCode::OK, "text/plain; version=0.0.4", page)
}

//! Operator API, metrics and health. Internal to `mmsc`: no stable API.

mod exporter;
mod messages;

use std::{convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    HeaderMap, Method, Request, StatusCode,
    body::Incoming,
    header::{ALLOW, AUTHORIZATION, CONTENT_TYPE, HeaderName, HeaderValue, WWW_AUTHENTICATE},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use mmsc_config::Config;
use mmsc_store::Store;
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::sync::CancellationToken;

pub use crate::exporter::Exporter;

const MOST_CONNECTIONS: usize = 256;

type Response = hyper::Response<Full<Bytes>>;

pub struct Admin {
    pub config: Arc<Config>,
    pub store: Store,
    pub exporter: Exporter,
    /// Cancelled when the server begins to stop, from when on it is not ready.
    pub draining: CancellationToken,
}

impl Admin {
    /// Serves until the future is dropped.
    pub async fn serve(self, listener: TcpListener) {
        let mut protocol = http1::Builder::new();
        let limits = &self.config.limits;
        protocol
            .timer(TokioTimer::new())
            .header_read_timeout(limits.idle_time.duration())
            .max_header_size(limits.header_size.bytes());
        let admin = Arc::new(self);
        let mut tasks = JoinSet::new();
        tasks.spawn(admin.exporter.clone().keep_up());
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            while tasks.try_join_next().is_some() {}
            if tasks.len() <= MOST_CONNECTIONS {
                let admin = admin.clone();
                let service = service_fn(move |request| admin.clone().handle(request));
                let conversation = protocol.serve_connection(TokioIo::new(stream), service);
                tasks.spawn(async { drop(conversation.await) });
            }
        }
    }

    async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Result<Response, Infallible> {
        let path = request.uri().path();
        if path.starts_with("/api/")
            && let Err(cause) = self.authorise(request.headers())
        {
            return Ok(with_header(
                error(StatusCode::UNAUTHORIZED, cause),
                WWW_AUTHENTICATE,
                "Bearer",
            ));
        }
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return Ok(with_header(
                error(StatusCode::METHOD_NOT_ALLOWED, "only GET is served"),
                ALLOW,
                "GET, HEAD",
            ));
        }
        Ok(match (path, path.strip_prefix("/api/v1/messages/")) {
            (_, Some(id)) => messages::describe(&self.store.state, id).await,
            ("/metrics", _) => respond(
                StatusCode::OK,
                "text/plain; version=0.0.4",
                self.exporter.render(&self.store),
            ),
            ("/healthz", _) => text(StatusCode::OK, "ok"),
            ("/readyz", _) if self.draining.is_cancelled() => {
                text(StatusCode::SERVICE_UNAVAILABLE, "stopping")
            }
            ("/readyz", _) => match self.store.readiness() {
                Ok(()) => text(StatusCode::OK, "ready"),
                Err(cause) => text(StatusCode::SERVICE_UNAVAILABLE, &cause.to_string()),
            },
            _ => error(
                StatusCode::NOT_FOUND,
                "try /healthz, /readyz, /metrics or /api/v1/messages/{id}",
            ),
        })
    }

    fn authorise(&self, headers: &HeaderMap) -> Result<(), &'static str> {
        let token = self
            .config
            .admin
            .token
            .as_ref()
            .ok_or("the API is closed until admin.token is set")?;
        let header = headers
            .get(AUTHORIZATION)
            .and_then(|header| header.to_str().ok()?.split_once(' '));
        match header {
            Some((scheme, offered))
                if scheme.eq_ignore_ascii_case("Bearer")
                    && token.matches(offered.trim().as_bytes()) =>
            {
                Ok(())
            }
            _ => Err("send the admin token as Authorization: Bearer"),
        }
    }
}

fn respond(status: StatusCode, content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    with_header(response, CONTENT_TYPE, content_type)
}

fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response
        .headers_mut()
        .insert(name, HeaderValue::from_static(value));
    response
}

fn text(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn json(status: StatusCode, value: &serde_json::Value) -> Response {
    respond(status, "application/json", format!("{value:#}\n"))
}

fn error(status: StatusCode, cause: impl ToString) -> Response {
    json(status, &serde_json::json!({ "error": cause.to_string() }))
}

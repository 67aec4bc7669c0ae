//! Takes a request to its route, if its caller may go there.

use std::borrow::Cow;

use hyper::{
    Method, Request, StatusCode,
    body::Incoming,
    header::{ALLOW, CACHE_CONTROL, HeaderValue, X_CONTENT_TYPE_OPTIONS},
    http::request::Parts,
};
use percent_encoding::percent_decode_str;

use crate::{
    Api,
    answer::{Answer, Refusal, Response},
    audit::Attempt,
    body::Body,
    call::Call,
    caller::{self, Caller, Peer},
    console, health,
    route::{Parameters, Route},
    routes::ROUTES,
};

pub(crate) const PREFIX: &str = "/api/v1";

pub(crate) async fn handle(api: &Api, peer: &Peer, request: Request<Incoming>) -> Response {
    let (head, incoming) = request.into_parts();
    let path = head.uri.path();
    let decode = |segment| percent_decode_str(segment).decode_utf8_lossy();
    let segments = path.strip_suffix('/').unwrap_or(path).split('/').skip(1);
    let segments: Vec<Cow<str>> = segments.map(decode).collect();
    let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
    let ["api", ref rest @ ..] = segments[..] else {
        return outside_api(api, &head, &segments).unwrap_or_else(Refusal::into_response);
    };
    let answer = inside_api(api, peer, &head, rest, incoming).await;
    let mut response = answer.unwrap_or_else(Refusal::into_response);
    let headers = response.headers_mut();
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// These need no credentials, unless the metrics are set to.
fn outside_api(api: &Api, head: &Parts, path: &[&str]) -> Answer {
    match path {
        [] | ["console", ..] | ["metrics" | "healthz" | "readyz"]
            if method_of(head) != Method::GET =>
        {
            Err(only("GET, HEAD"))
        }
        [] => Ok(console::page()),
        ["console", rest @ ..] => console::asset(rest).ok_or_else(unknown),
        ["metrics"] => caller::admit_to_metrics(api, &head.headers).map(|()| health::metrics(api)),
        ["healthz"] => Ok(health::liveness()),
        ["readyz"] => Ok(health::readiness(api)),
        _ => Err(unknown()),
    }
}

async fn inside_api(
    api: &Api,
    peer: &Peer,
    head: &Parts,
    path: &[&str],
    incoming: Incoming,
) -> Answer {
    let caller = caller::identify(api, peer, &head.headers).await?;
    let body = Body::new(
        incoming,
        &head.headers,
        api.config.limits.idle_time.duration(),
    );
    let (route, parameters) = match find(method_of(head), path) {
        Ok(found) => found,
        Err(refusal) => {
            body.discard();
            return Err(refusal);
        }
    };
    let mut call = Call::new(api, &caller, head, body, parameters);
    let target = path[1..].join("/");
    let mut attempt = route.action.map(|action| {
        Attempt::new(&api.store.state, &api.config, action, target).by(&caller, peer.address)
    });
    let answer = async {
        authorise(route, &call).await?;
        call.read_query(route)?;
        if let Some(attempt) = &mut attempt {
            attempt.begin().await?;
        }
        (route.handler)(&mut call).await
    };
    let answer = answer.await;
    let note = call.finish();
    if let Some(attempt) = attempt {
        attempt.end(answer.as_ref().map(|_| note)).await;
    }
    answer
}

/// HEAD is served as GET.
fn method_of(head: &Parts) -> &Method {
    match &head.method {
        &Method::HEAD => &Method::GET,
        method => method,
    }
}

fn find(method: &Method, path: &[&str]) -> Result<(&'static Route, Parameters), Refusal> {
    let path = path.strip_prefix(&["v1"]).ok_or_else(unknown)?;
    let mut others = Vec::new();
    for route in ROUTES.iter() {
        match route.read_path(path) {
            Some(parameters) if route.method == method => return Ok((route, parameters)),
            Some(_) if route.method == Method::GET => others.push("GET, HEAD"),
            Some(_) => others.push(route.method.as_str()),
            None => {}
        }
    }
    Err(match others[..] {
        [] => unknown(),
        _ => only(&others.join(", ")),
    })
}

/// A VASP learns nothing of others from the answer, not even whether they exist.
async fn authorise(route: &Route, call: &Call<'_>) -> Result<(), Refusal> {
    let vasp_id = route
        .path
        .starts_with("vasps/")
        .then(|| call.parameter("id"));
    if !route.admits(call.caller) || vasp_id.is_some_and(|id| !call.caller.reaches(id)) {
        let cause = match call.caller {
            Caller::Vasp(_) => "a VASP's credentials reach only its own messages and lists",
            _ => "the read-only token cannot do this: it takes admin.token",
        };
        return Err(Refusal::new(StatusCode::FORBIDDEN, cause));
    }
    if let Some(id) = vasp_id.filter(|id| !call.api.config.vasps.contains_key(*id)) {
        return Err(Refusal::not_found(format!("there is no VASP `{id}`")));
    }
    if call.caller.vasp().is_some() && route.path.starts_with("messages/") {
        call.message().await?;
    }
    Ok(())
}

fn only(methods: &str) -> Refusal {
    let cause = format!("this path takes only {methods}");
    Refusal::new(StatusCode::METHOD_NOT_ALLOWED, cause).with_header(ALLOW, methods)
}

fn unknown() -> Refusal {
    Refusal::not_found(format!(
        "try / for the console, /healthz, /readyz, /metrics, or a path that {PREFIX}/openapi.json lists"
    ))
}

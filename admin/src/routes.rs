//! Who may ask, and which resource answers.

use std::borrow::Cow;

use hyper::{
    HeaderMap, Method, Request, StatusCode,
    body::Incoming,
    header::{ALLOW, AUTHORIZATION, WWW_AUTHENTICATE},
    http::request::Parts,
};
use mmsc_control::opt_outs::EVERY_VASP;
use percent_encoding::percent_decode_str;

use crate::{
    Api,
    answer::{Answer, Refusal, Response},
    body::Body,
    health, lists, messages, opt_outs, subscribers,
};

const READ: &str = "GET, HEAD";
const READ_AND_CHANGE: &str = "GET, HEAD, PUT, DELETE";

/// A request as a resource sees it.
pub(crate) struct Call<'a> {
    pub api: &'a Api,
    pub head: &'a Parts,
    pub body: Body,
    /// HEAD is given as GET.
    method: Method,
}

pub(crate) async fn handle(api: &Api, request: Request<Incoming>) -> Response {
    let (head, incoming) = request.into_parts();
    let path = head.uri.path();
    let decode = |segment| percent_decode_str(segment).decode_utf8_lossy();
    let segments = path.strip_suffix('/').unwrap_or(path).split('/').skip(1);
    let segments: Vec<Cow<str>> = segments.map(decode).collect();
    let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
    if segments.first() == Some(&"api")
        && let Err(cause) = authorise(api, &head.headers)
    {
        let refusal = Refusal::new(StatusCode::UNAUTHORIZED, cause);
        return refusal
            .with_header(WWW_AUTHENTICATE, "Bearer")
            .into_response();
    }
    let mut call = Call {
        api,
        head: &head,
        body: Body::new(
            incoming,
            &head.headers,
            api.config.limits.idle_time.duration(),
        ),
        method: match &head.method {
            &Method::HEAD => Method::GET,
            method => method.clone(),
        },
    };
    let answer = match segments[..] {
        ["api", "v1", ref rest @ ..] => {
            let answer = version_1(&mut call, rest).await;
            call.body.discard();
            answer
        }
        ["metrics" | "healthz" | "readyz"] if call.method != Method::GET => only(READ),
        ["metrics"] => Ok(health::metrics(api)),
        ["healthz"] => Ok(health::liveness()),
        ["readyz"] => Ok(health::readiness(api)),
        _ => unknown(),
    };
    answer.unwrap_or_else(Refusal::into_response)
}

fn authorise(api: &Api, headers: &HeaderMap) -> Result<(), &'static str> {
    let token = api.config.admin.token.as_ref();
    let token = token.ok_or("the API is closed until admin.token is set")?;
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

async fn version_1(call: &mut Call<'_>, path: &[&str]) -> Answer {
    match *path {
        ["messages", id, ref rest @ ..] => message(call, id, rest).await,
        ["subscribers", ref rest @ ..] => subscriber(call, rest).await,
        ["opt-outs", ref rest @ ..] => opt_out(call, EVERY_VASP, rest).await,
        ["vasps", id, ..] if !call.api.config.vasps.contains_key(id) => {
            Err(Refusal::not_found(format!("there is no VASP `{id}`")))
        }
        ["vasps", id, "lists", ref rest @ ..] => list(call, id, rest).await,
        ["vasps", id, "opt-outs", ref rest @ ..] => opt_out(call, id, rest).await,
        _ => unknown(),
    }
}

async fn message(call: &mut Call<'_>, id: &str, path: &[&str]) -> Answer {
    let (api, id) = (call.api, id.parse().map_err(Refusal::not_found)?);
    match (path, &call.method) {
        ([], &Method::GET) => messages::get(api, id).await,
        ([], _) => only(READ),
        (["pause"], &Method::POST) => messages::set_paused(api, id, true).await,
        (["resume"], &Method::POST) => messages::set_paused(api, id, false).await,
        (["cancel"], &Method::POST) => messages::cancel(api, id).await,
        (["pause" | "resume" | "cancel"], _) => only("POST"),
        (["pace"], &Method::PUT) => messages::put_pace(call, id).await,
        (["pace"], &Method::DELETE) => messages::set_pace(api, id, None).await,
        (["pace"], _) => only("PUT, DELETE"),
        _ => unknown(),
    }
}

async fn list(call: &mut Call<'_>, vasp_id: &str, path: &[&str]) -> Answer {
    match (path, &call.method) {
        ([], &Method::GET) => lists::get_all(call.api, vasp_id).await,
        ([], _) => only(READ),
        ([name], &Method::GET) => lists::get(call.api, vasp_id, name).await,
        ([name], &Method::PUT) => lists::put(call, vasp_id, name).await,
        ([name], &Method::DELETE) => lists::delete(call.api, vasp_id, name).await,
        ([_], _) => only(READ_AND_CHANGE),
        _ => unknown(),
    }
}

// In these two an address may hold a slash of its own, as in `/TYPE=PLMN`.

async fn opt_out(call: &mut Call<'_>, vasp_id: &str, path: &[&str]) -> Answer {
    match (path.join("/").as_str(), &call.method) {
        ("", &Method::PUT) => opt_outs::import(call, vasp_id).await,
        ("", _) => only("PUT"),
        (address, &Method::GET) => opt_outs::get(call.api, vasp_id, address).await,
        (address, &Method::PUT) => opt_outs::put(call.api, vasp_id, address).await,
        (address, &Method::DELETE) => opt_outs::delete(call.api, vasp_id, address).await,
        _ => only(READ_AND_CHANGE),
    }
}

async fn subscriber(call: &mut Call<'_>, path: &[&str]) -> Answer {
    match (path.join("/").as_str(), &call.method) {
        ("", &Method::PUT) => subscribers::import(call).await,
        ("", _) => only("PUT"),
        (number, &Method::GET) => subscribers::get(call.api, number).await,
        (number, &Method::DELETE) => subscribers::delete(call.api, number).await,
        _ => only("GET, HEAD, DELETE"),
    }
}

fn only(methods: &'static str) -> Answer {
    let cause = format!("this path takes only {methods}");
    Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, cause).with_header(ALLOW, methods))
}

fn unknown() -> Answer {
    Err(Refusal::not_found(
        "try /healthz, /readyz, /metrics, or under /api/v1/: messages/{id}, \
         vasps/{id}/lists, vasps/{id}/opt-outs, opt-outs, subscribers",
    ))
}

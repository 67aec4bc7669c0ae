//! `POST /mmap`.
//!
//! A request is served by a task of its own, which may go on after the head of its answer has
//! left: a batch still has requests to read, and a peer session's request is yet to be carried out.

mod administer;
mod application;
mod batch;
mod bind;
mod call;
mod destinations;
mod fault;
mod identify;
mod immediate;
mod made;
mod outcome;
mod query;
mod spool;
mod submit;

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use hyper::{
    HeaderMap, Request, Response, StatusCode,
    body::Incoming,
    header::{CONTENT_TYPE, WWW_AUTHENTICATE},
    http::request::Parts,
};
use mmsc_control::sessions::SessionId;
use mmsc_proto::unix_seconds;
use mmsc_wire::mmap::{self, Context, ErrorCode, Operation, Payload};
use tokio::{sync::oneshot, task::block_in_place};

pub(crate) use self::application::Application;
use self::{
    call::Call,
    fault::Fault,
    identify::{Entrant, Turned},
    outcome::{Outcome, UNREAD},
};
use crate::{
    http::{AnswerBody, Connection, Upload, answer, plain},
    vasp::Endpoint,
};

/// More than this is parsed with the thread's other tasks moved elsewhere.
const QUICK_REQUEST_BYTES: usize = 512 << 10;

/// The one HTTP answer to a request.
struct Responder {
    sender: oneshot::Sender<Response<AnswerBody>>,
    headers: HeaderMap,
}

impl Responder {
    fn send(self, mut response: Response<AnswerBody>) {
        response.headers_mut().extend(self.headers);
        drop(self.sender.send(response));
    }

    fn answer(self, context: &Context, outcome: &Outcome) {
        self.send(document(StatusCode::OK, context, outcome));
    }

    /// Says only that the request has been received.
    fn acknowledge(self) {
        self.send(answer(StatusCode::ACCEPTED, "text/plain", Vec::new()));
    }
}

fn document(status: StatusCode, context: &Context, outcome: &Outcome) -> Response<AnswerBody> {
    let content_type = context.binding.content_type();
    answer(status, content_type, vec![outcome.document(context)])
}

fn when_large<T>(is_large: bool, work: impl FnOnce() -> T) -> T {
    if is_large {
        block_in_place(work)
    } else {
        work()
    }
}

/// The `charset` parameter of a Content-Type.
fn charset(content_type: &[u8]) -> Option<&str> {
    str::from_utf8(content_type)
        .ok()?
        .split(';')
        .find_map(|parameter| {
            let (name, value) = parameter.split_once('=')?;
            let is_charset = name.trim().eq_ignore_ascii_case("charset");
            is_charset.then(|| value.trim().trim_matches('"'))
        })
}

impl Endpoint {
    pub(crate) async fn serve_mmap(
        self: &Arc<Self>,
        request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let (sender, response) = oneshot::channel();
        let (endpoint, peer) = (self.clone(), connection.clone());
        connection.background.spawn(async move {
            let (head, body) = request.into_parts();
            let limits = &endpoint.config.limits;
            let mut upload = Upload::new(&head.headers, body, limits, &endpoint.budget);
            let headers = HeaderMap::new();
            let responder = Responder { sender, headers };
            endpoint
                .converse(&head, &mut upload, &peer, responder)
                .await;
        });
        let stopping = |_| plain(StatusCode::SERVICE_UNAVAILABLE, "The server is stopping.");
        response.await.unwrap_or_else(stopping)
    }

    async fn converse(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
        connection: &Connection,
        mut responder: Responder,
    ) {
        let entrant = match self.identify_application(head, upload, connection).await {
            Ok(entrant) => entrant,
            Err(Turned { fault, challenges }) => {
                let context = self.context_of_unread(head, upload).await;
                let status = match challenges.is_empty() {
                    true => StatusCode::OK,
                    false => StatusCode::UNAUTHORIZED,
                };
                let mut response = document(status, &context, &Outcome::of("", UNREAD, Err(fault)));
                for challenge in challenges {
                    response.headers_mut().append(WWW_AUTHENTICATE, challenge);
                }
                return responder.send(response);
            }
        };
        let (account, started) = (entrant.account, Instant::now());
        responder.headers.clone_from(&account.vasp.answer_headers);
        let content_type = head.headers.get(CONTENT_TYPE);
        let content_type = content_type.map_or(&[][..], |value| value.as_bytes());
        if begins_batch(content_type, upload).await {
            let reader = mmap::BatchReader::new(charset(content_type), self.mmap_limits());
            return self.serve_batch(reader, upload, entrant, responder).await;
        }
        match self.read_operation(head, upload).await {
            Ok(operation) => self.operate(operation, upload, entrant, responder).await,
            Err((context, fault)) => {
                responder.answer(&context, &Outcome::of(&account.vasp.id, UNREAD, Err(fault)));
            }
        }
        account.metrics.mmap_seconds.record(started.elapsed());
    }

    fn mmap_limits(&self) -> mmap::Limits {
        let limits = &self.config.limits;
        mmap::Limits {
            max_destinations: limits.recipients.get(),
            max_xml_depth: limits.xml_depth.get(),
            max_request_bytes: limits.request_size.bytes(),
            mime: self.mime_limits(),
        }
    }

    async fn read_operation(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
    ) -> Result<Operation, (Context, Fault)> {
        let window = self.config.authentication.envelope_window.bytes();
        let start = Bytes::copy_from_slice(&upload.peeked()[..upload.peeked().len().min(window)]);
        let mut parser = self.parser(&head.headers);
        let reading = async {
            upload.reserve_declared()?;
            while let Some(slice) = upload.next().await? {
                parser.push(slice)?;
            }
            Ok::<_, Fault>(parser.finish()?)
        };
        let body = reading.await;
        let body = body.map_err(|fault| (self.read_head(head, &start).0, fault))?;
        Ok(when_large(
            upload.read_bytes() > QUICK_REQUEST_BYTES,
            || mmap::read_operation(body, self.mmap_limits(), unix_seconds()),
        ))
    }

    async fn operate(
        &self,
        Operation {
            context,
            credentials,
            payload,
        }: Operation,
        upload: &mut Upload<'_>,
        entrant: Entrant<'_>,
        responder: Responder,
    ) {
        let (vasp, name) = (&entrant.account.vasp.id, outcome::name(&payload));
        let is_bind = matches!(payload, Ok(Payload::Request(mmap::Request::Bind(_))));
        let mut quoted = context.clone();
        // Many applications respond in the very context that the delivery had.
        let is_response = matches!(payload, Ok(Payload::Response(_)));
        let own_id =
            (quoted.session_id).take_if(|id| is_response && id.parse::<SessionId>().is_err());
        let entering = self.enter(entrant, quoted, credentials, is_bind);
        let refuse = |fault| Outcome::of(vasp, name, Err(fault));
        let call = match entering.await {
            Ok(call) => call,
            Err(fault) => return responder.answer(&context, &refuse(fault)),
        };
        let request = match payload {
            Ok(Payload::Request(request)) => request,
            Ok(Payload::Batch(reader)) => return call.run_batch(*reader, upload, responder).await,
            Ok(Payload::Response(response)) => {
                let taken = call
                    .take_response(own_id, context.reference, response)
                    .await;
                return match Outcome::of(vasp, name, taken) {
                    outcome if outcome.is_error() => responder.answer(&context, &outcome),
                    _ => responder.acknowledge(),
                };
            }
            Err(failure) => return responder.answer(&context, &refuse(failure.into())),
        };
        if let Err(fault) = call.welcome(&request).await {
            return responder.answer(&context, &refuse(fault));
        }
        if let mmap::Request::Bind(bind) = request {
            let (context, bound) = call.bind(bind).await;
            return responder.answer(&context, &Outcome::of(vasp, name, bound));
        }
        answer_request(&call, request, responder).await;
    }
}

/// In a peer session the response follows in a request of its own.
async fn answer_request(call: &Call<'_>, request: mmap::Request, responder: Responder) {
    let (vasp, name, context) = (&call.vasp().id, request.name(), &call.context);
    let is_unbind = matches!(request, mmap::Request::Unbind);
    let Some(path) = call.peer_path().filter(|_| !is_unbind) else {
        let result = call.perform(request, context.reference).await;
        return responder.answer(context, &Outcome::of(vasp, name, result));
    };
    let Ok(_pending) = call.application.pending.try_acquire() else {
        let limit = call.endpoint.config.mmap.pending_responses;
        let cause = format!("this VASP is at mmap.pending_responses ({limit})");
        let refusal = Err(Fault(ErrorCode::Throttled, cause));
        return responder.answer(context, &Outcome::of(vasp, name, refusal));
    };
    responder.acknowledge();
    let outcome = Outcome::of(vasp, name, call.perform(request, context.reference).await);
    let context = application::context_for(path, context.binding, context.reference);
    call.respond_later(path, &context, &outcome).await;
}

async fn begins_batch(content_type: &[u8], upload: &mut Upload<'_>) -> bool {
    let kind = content_type.trim_ascii().first_chunk::<9>();
    if kind.is_some_and(|kind| kind.eq_ignore_ascii_case(b"multipart")) {
        return false;
    }
    upload
        .peek_until(identify::BATCH_START_BYTES, mmap::is_batch)
        .await
        == Some(true)
}

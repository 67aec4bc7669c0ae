//! `POST /mm7`.

mod answers;
mod cancel;
mod conditions;
mod objection;
mod recipients;
mod replace;
mod submit;

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use hyper::{
    HeaderMap, Request, Response, StatusCode as HttpStatus,
    body::{Body, Incoming},
    http::request::Parts,
};
use mmsc_config::{Vasp, Way};
use mmsc_proto::unix_seconds;
use mmsc_wire::{
    mime,
    mm7::{self, Context, Refusal, StatusCode},
};

use self::{
    answers::{XML, challenge, fault, prefix_style},
    objection::Objection,
};
use crate::{
    http::{AnswerBody, Connection, Upload, UploadError, answer},
    metrics::mm7_requests,
    vasp::{
        Caller, Endpoint,
        account::{Account, Failure, Proof},
        admit::{Admitted, Submission},
        times,
    },
};

const TIME_NAMES: times::Names = times::Names {
    earliest: "EarliestDeliveryTime",
    expiry: "ExpiryDate",
};
const NO_PROOF: &str =
    "the request has no Authorization header, and no VASPID and Password near its start";

/// How much of a refused request is read to answer in its namespace and with its TransactionID.
const CONTEXT_BYTES: usize = 4096;
/// A larger request is parsed and hashed away from the threads that serve connections.
const QUICK_REQUEST_BYTES: usize = 512 << 10;

/// A request that declares no more is read even under overload, since it may be a cancel.
const CANCEL_BYTES: u64 = 8192;

/// A request with nothing wrong that can be seen without the store.
enum Checked {
    Submit(Submission),
    Cancel(Box<mm7::Cancel>),
    Replace(Box<replace::Checked>),
}

impl Endpoint {
    pub(crate) async fn serve_mm7(
        self: &Arc<Self>,
        request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let (head, body) = request.into_parts();
        let is_small = body
            .size_hint()
            .upper()
            .is_some_and(|bytes| bytes <= CANCEL_BYTES);
        let mut upload = Upload::new(&head.headers, body, &self.config.limits, &self.budget);
        let identifying = self.accounts.identify(&head, connection, || {
            self.read_proof(&head, &mut upload, connection)
        });
        let account = match identifying.await {
            Ok(account) => account,
            Err(denied) => {
                let status = if denied.is_busy {
                    StatusCode::ServiceUnavailable
                } else {
                    StatusCode::ImproperIdentification
                };
                let parser = self.parser(&head.headers);
                let refusal = refuse_unread(parser, &mut upload, status, denied.cause.into()).await;
                return challenge(&refusal, denied);
            }
        };
        let started = Instant::now();
        let mut response = match self
            .serve(&head.headers, &mut upload, account, is_small)
            .await
        {
            Ok(xml) => answer(HttpStatus::OK, XML, vec![xml.into()]),
            Err(refusal) => fault(&refusal, &account.vasp),
        };
        account.metrics.mm7_seconds.record(started.elapsed());
        for (name, value) in &account.vasp.answer_headers {
            response.headers_mut().insert(name, value.clone());
        }
        response
    }

    /// What it reads of the body, `upload` gives again.
    async fn read_proof(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
        connection: &Connection,
    ) -> Result<Proof, Failure> {
        // A client that waits to be asked for its body most likely waits for a challenge.
        let ways = match upload.awaits_continue() {
            true => self.accounts.ways_from(connection, Vasp::listed_ways),
            false => self.accounts.ways_from(connection, Vasp::ways),
        };
        if !ways.contains(Way::Envelope) {
            return Err(Failure::Missing);
        }
        let window = self.config.authentication.envelope_window.bytes();
        let start = Bytes::copy_from_slice(upload.peek(window).await);
        let mut parser = self.parser(&head.headers);
        // A fault after the envelope is reported once the sender is known.
        let _ = parser.push(start);
        let body = parser.abandon();
        let found = mm7::read_credentials(&body).ok_or(Failure::NotInBody(NO_PROOF))?;
        Ok(Proof::Password {
            name: found.vasp_id.to_string(),
            password: found.password.to_string(),
        })
    }

    async fn serve(
        self: &Arc<Self>,
        headers: &HeaderMap,
        upload: &mut Upload<'_>,
        account: &Arc<Account>,
        is_small: bool,
    ) -> Result<Vec<u8>, Refusal> {
        let caller = self.caller(account);
        let room = self.acceptor.check_room(&self.config);
        let readiness = match self.store.readiness() {
            Ok(()) if !is_small => room.clone(),
            readiness => readiness,
        };
        let welcome = match readiness {
            Ok(()) => caller.terms.count_request().await,
            Err(error) => Err(error.into()),
        };
        if let Err(Objection(status, details)) = welcome.map_err(Objection::from) {
            return Err(refuse_unread(self.parser(headers), upload, status, details).await);
        }
        let body = read_body(self.parser(headers), upload).await?;
        let (context, checked) = if upload.read_bytes() <= QUICK_REQUEST_BYTES {
            self.check(body, caller)?
        } else {
            let (endpoint, account) = (self.clone(), account.clone());
            let stopping = |_| {
                Refusal::new(
                    Context::default(),
                    StatusCode::ServiceUnavailable,
                    "the server is stopping",
                )
            };
            tokio::task::spawn_blocking(move || endpoint.check(body, endpoint.caller(&account)))
                .await
                .map_err(stopping)??
        };

        let refuse = |objection: Objection| objection.refuse(&context);
        // The rare operations are boxed, so that a submit has a small future.
        let changed = match (checked, room) {
            (Checked::Cancel(request), _) => Box::pin(self.cancel(&request, caller)).await,
            (_, Err(error)) => Err(error.into()),
            (Checked::Replace(checked), _) => Box::pin(self.replace(&checked, caller)).await,
            (Checked::Submit(checked), _) => {
                return self.submit(checked, &context, caller).await.map_err(refuse);
            }
        };
        let changed = changed.map_err(refuse)?;
        account.metrics.successes.increment(1);
        Ok(mm7::write_change_response(
            &context,
            prefix_style(&account.vasp),
            changed,
        ))
    }

    fn check(&self, body: mime::Body, caller: Caller<'_>) -> Result<(Context, Checked), Refusal> {
        let (config, now) = (&*self.config, unix_seconds());
        let limits = mm7::Limits {
            max_recipients: config.limits.recipients.get(),
            max_xml_depth: config.limits.xml_depth.get(),
        };
        let (context, checked) = match mm7::read_request(body, limits, now)? {
            mm7::Request::Submit(request) => (
                request.context.clone(),
                submit::check(request, caller.account, caller.terms, config, now)
                    .map(Checked::Submit),
            ),
            mm7::Request::Cancel(request) => {
                (request.context.clone(), Ok(Checked::Cancel(request.into())))
            }
            mm7::Request::Replace(request) => (
                request.context.clone(),
                replace::check(request, caller, config).map(|it| Checked::Replace(it.into())),
            ),
        };
        let checked = checked.map_err(|objection| objection.refuse(&context))?;
        Ok((context, checked))
    }

    async fn submit(
        &self,
        checked: Submission,
        context: &Context,
        caller: Caller<'_>,
    ) -> Result<Vec<u8>, Objection> {
        let Admitted {
            accepted,
            recipients,
            refused,
            ..
        } = self.admit(checked, caller).await?;
        let (vasp, metrics) = (caller.vasp().id.as_str(), &caller.account.metrics);
        let (message_id, transaction_id) = (accepted.id, context.transaction_id.as_deref());
        if accepted.is_repeat {
            tracing::info!(%message_id, vasp, transaction_id, "a request came again");
        } else {
            tracing::info!(%message_id, vasp, transaction_id, recipients, refused = refused.len(), "accepted");
            metrics.messages.increment(1);
            metrics.recipients.increment(recipients);
        }
        if refused.is_empty() {
            metrics.successes.increment(1);
        } else {
            mm7_requests(vasp, "1100").increment(1);
        }
        let style = prefix_style(caller.vasp());
        Ok(mm7::write_submit_response(
            context,
            style,
            message_id,
            &refused,
            refused.len(),
        ))
    }
}

async fn read_body(
    mut parser: mime::Parser,
    upload: &mut Upload<'_>,
) -> Result<mime::Body, Refusal> {
    let mut slice = upload.reserve_declared().map(|()| Some(Bytes::new()));
    let error = loop {
        match slice {
            Ok(Some(slice)) => parser.push(slice)?,
            Ok(None) => return Ok(parser.finish()?),
            Err(error) => break error,
        }
        slice = upload.next().await;
    };
    let status = match error {
        UploadError::TooLarge(_) => StatusCode::ContentRefused,
        UploadError::Broken(_) => StatusCode::ValidationError,
        UploadError::TooSlow(_) | UploadError::Overloaded(_) => StatusCode::ServiceUnavailable,
    };
    Err(refuse_unread(parser, upload, status, error.to_string()).await)
}

async fn refuse_unread(
    mut parser: mime::Parser,
    upload: &mut Upload<'_>,
    status: StatusCode,
    details: String,
) -> Refusal {
    while let Some(slice) = upload.glimpse(CONTEXT_BYTES).await {
        if let Err(error) = parser.push(slice) {
            return Refusal::new(Refusal::from(error).context, status, details);
        }
    }
    Refusal::new(mm7::read_context(&parser.abandon()), status, details)
}

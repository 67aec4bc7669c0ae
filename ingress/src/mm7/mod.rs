//! `POST /mm7`.

mod account;
mod admit;
mod answers;
mod authorisation;
mod cancel;
mod conditions;
mod objection;
mod recipients;
mod replace;
mod submit;
mod terms;
mod times;
mod twins;

use std::{collections::HashMap, sync::Arc, time::Instant};

use bytes::Bytes;
use hyper::{
    HeaderMap, Method, Request, Response, StatusCode as HttpStatus,
    body::{Body, Incoming},
    header::{ALLOW, CONTENT_TYPE, HeaderValue},
};
use mmsc_config::{Config, Vasp};
use mmsc_net::NetError;
use mmsc_proto::unix_seconds;
use mmsc_store::Store;
use mmsc_wire::{
    mime,
    mm7::{self, Context, Refusal, StatusCode},
};

use self::{
    account::{Account, Accounts},
    answers::{XML, challenge, fault, prefix_style},
    authorisation::Authoriser,
    objection::Objection,
    terms::Terms,
    twins::Twins,
};
use crate::{
    accept::{Acceptor, check_backlog},
    http::{AnswerBody, Budget, Connection, Handler, Upload, UploadError, answer, plain},
    metrics::mm7_requests,
};

/// How much of a refused request is read to answer in its namespace and with its TransactionID.
const CONTEXT_BYTES: usize = 4096;
/// A larger request is parsed and hashed away from the threads that serve connections.
const QUICK_REQUEST_BYTES: usize = 512 << 10;

/// A request that declares no more is read even under overload, since it may be a cancel.
const CANCEL_BYTES: u64 = 8192;

/// The authenticated VASP.
#[derive(Clone, Copy)]
struct Caller<'a> {
    account: &'a Account,
    terms: &'a Terms,
}

impl<'a> Caller<'a> {
    fn vasp(self) -> &'a Vasp {
        &self.account.vasp
    }
}

/// A request with nothing wrong that can be seen without the store.
// A box would cost every submit an allocation.
#[allow(clippy::large_enum_variant)]
enum Checked {
    Submit(submit::Checked),
    Cancel(mm7::Cancel),
    Replace(replace::Checked),
}

pub(crate) struct Endpoint {
    config: Arc<Config>,
    store: Store,
    accounts: Accounts,
    /// By VASP.
    terms: HashMap<String, Terms>,
    authoriser: Option<Authoriser>,
    twins: Twins,
    acceptor: Acceptor,
    budget: Budget,
}

impl Handler for Endpoint {
    const INTERFACE: &'static str = "mm7";

    async fn handle(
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
        if head.uri.path().trim_end_matches('/') != "/mm7" {
            return plain(HttpStatus::NOT_FOUND, "MM7 requests go to POST /mm7.");
        }
        if head.method != Method::POST {
            let mut response = plain(
                HttpStatus::METHOD_NOT_ALLOWED,
                "MM7 requests go to POST /mm7.",
            );
            response
                .headers_mut()
                .insert(ALLOW, HeaderValue::from_static("POST"));
            return response;
        }
        let parser = parser(&head.headers, &self.config);
        let account = match self.accounts.identify(&head, &mut upload, connection).await {
            Ok(account) => account,
            Err(denied) => {
                let status = if denied.is_busy {
                    StatusCode::ServiceUnavailable
                } else {
                    StatusCode::ImproperIdentification
                };
                let refusal = refuse_unread(parser, &mut upload, status, denied.cause.into()).await;
                return challenge(&refusal, denied);
            }
        };
        let started = Instant::now();
        let mut response = match self.serve(parser, &mut upload, account, is_small).await {
            Ok(xml) => answer(HttpStatus::OK, XML, vec![xml.into()]),
            Err(refusal) => fault(&refusal, &account.vasp),
        };
        account.metrics.mm7_seconds.record(started.elapsed());
        for (name, value) in &account.vasp.answer_headers {
            response.headers_mut().insert(name, value.clone());
        }
        response
    }
}

impl Endpoint {
    pub(crate) fn new(config: Arc<Config>, store: Store) -> Result<Self, NetError> {
        let terms = |vasp: &Arc<Vasp>| (vasp.id.clone(), Terms::new(vasp, &store));
        Ok(Self {
            terms: config.vasps.values().map(terms).collect(),
            authoriser: config
                .authorisation
                .as_ref()
                .map(Authoriser::new)
                .transpose()?,
            accounts: Accounts::new(&config, &store.token_key),
            acceptor: Acceptor::new(store.clone()),
            twins: Twins::default(),
            budget: Budget::default(),
            config,
            store,
        })
    }

    fn caller<'a>(&'a self, account: &'a Account) -> Caller<'a> {
        // Accounts and terms are made from the same table.
        Caller {
            account,
            terms: &self.terms[&account.vasp.id],
        }
    }

    async fn serve(
        self: &Arc<Self>,
        parser: mime::Parser,
        upload: &mut Upload<'_>,
        account: &Arc<Account>,
        is_small: bool,
    ) -> Result<Vec<u8>, Refusal> {
        let caller = self.caller(account);
        let room = check_backlog(&self.store, &self.config);
        let readiness = match self.store.readiness() {
            Ok(()) if !is_small => room.clone(),
            readiness => readiness,
        };
        let welcome = match readiness {
            Ok(()) => caller.terms.count_request().await,
            Err(error) => Err(error.into()),
        };
        if let Err(Objection(status, details)) = welcome {
            return Err(refuse_unread(parser, upload, status, details).await);
        }
        let body = read_body(parser, upload).await?;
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
                (request.context.clone(), Ok(Checked::Cancel(request)))
            }
            mm7::Request::Replace(request) => (
                request.context.clone(),
                replace::check(request, caller, config).map(Checked::Replace),
            ),
        };
        let checked = checked.map_err(|objection| objection.refuse(&context))?;
        Ok((context, checked))
    }

    async fn submit(
        &self,
        checked: submit::Checked,
        context: &Context,
        caller: Caller<'_>,
    ) -> Result<Vec<u8>, Objection> {
        let admit::Admitted {
            accepted,
            recipients,
            refused,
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

fn parser(headers: &HeaderMap, config: &Config) -> mime::Parser {
    let limits = &config.limits;
    let limits = mime::Limits {
        max_parts: limits.parts.get(),
        max_depth: limits.mime_depth.get(),
        max_header_bytes: limits.header_size.bytes(),
    };
    mime::Parser::new(headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes), limits)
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

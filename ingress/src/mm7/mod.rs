//! `POST /mm7`.

mod account;
mod recipients;
mod submit;

use std::sync::Arc;

use bytes::Bytes;
use hyper::{
    HeaderMap, Method, Request, Response, StatusCode as HttpStatus,
    body::Incoming,
    header::{ALLOW, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE},
};
use mmsc_config::{Config, Vasp};
use mmsc_proto::unix_seconds;
use mmsc_store::Store;
use mmsc_wire::{
    mime,
    mm7::{self, Context, PrefixStyle, Refusal, RefusalKind, StatusCode},
};

use self::{
    account::{Account, Accounts},
    recipients::Refused,
};
use crate::{
    accept::{Acceptor, Candidate, check_backlog},
    http::{AnswerBody, Budget, Connection, Handler, Upload, UploadError, answer, plain},
    metrics::mm7_requests,
    patiently,
};

const XML: &str = "text/xml; charset=utf-8";
/// How much of a refused request is read to answer in its namespace and with its TransactionID.
const CONTEXT_BYTES: usize = 4096;
/// A larger request is parsed and hashed away from the threads that serve connections.
const QUICK_REQUEST_BYTES: usize = 512 << 10;

pub(crate) struct Endpoint {
    config: Arc<Config>,
    store: Store,
    accounts: Accounts,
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
        let parser = self.parser(&head.headers);
        let account = match self.accounts.authenticate(&head.headers) {
            Ok(account) => account,
            Err(cause) => {
                tracing::info!(peer = %connection.peer, cause, "a request is not authenticated");
                return challenge(
                    &refuse_unread(
                        parser,
                        &mut upload,
                        StatusCode::ImproperIdentification,
                        cause.into(),
                    )
                    .await,
                );
            }
        };
        let mut response = match self.submit(parser, &mut upload, account).await {
            Ok(xml) => answer(HttpStatus::OK, XML, vec![xml.into()]),
            Err(refusal) => fault(&refusal, &account.vasp),
        };
        for (name, value) in &account.vasp.answer_headers {
            response.headers_mut().insert(name, value.clone());
        }
        response
    }
}

impl Endpoint {
    pub(crate) fn new(config: Arc<Config>, store: Store) -> Self {
        Self {
            accounts: Accounts::new(&config),
            acceptor: Acceptor::new(store.clone()),
            budget: Budget::default(),
            config,
            store,
        }
    }

    fn parser(&self, headers: &HeaderMap) -> mime::Parser {
        let limits = &self.config.limits;
        let limits = mime::Limits {
            max_parts: limits.parts.get(),
            max_depth: limits.mime_depth.get(),
            max_header_bytes: limits.header_size.bytes(),
        };
        mime::Parser::new(headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes), limits)
    }

    async fn submit(
        &self,
        parser: mime::Parser,
        upload: &mut Upload<'_>,
        account: &Arc<Account>,
    ) -> Result<Vec<u8>, Refusal> {
        if let Err(error) = self
            .store
            .readiness()
            .and_then(|()| check_backlog(&self.store, &self.config))
        {
            return Err(refuse_unread(
                parser,
                upload,
                StatusCode::ServiceUnavailable,
                error.to_string(),
            )
            .await);
        }
        let body = read_body(parser, upload).await?;
        let (context, candidate, refused) = if upload.read_bytes() <= QUICK_REQUEST_BYTES {
            check(body, account, &self.config)?
        } else {
            let (account, config) = (account.clone(), self.config.clone());
            let stopping = |_| {
                Refusal::new(
                    Context::default(),
                    StatusCode::ServiceUnavailable,
                    "the server is stopping",
                )
            };
            tokio::task::spawn_blocking(move || check(body, &account, &config))
                .await
                .map_err(stopping)??
        };

        let (vasp, recipients) = (account.vasp.id.as_str(), candidate.recipient_count() as u64);
        let accepted = match patiently(self.acceptor.accept(candidate)).await {
            Ok(accepted) => accepted,
            Err(error) => {
                return Err(Refusal::new(
                    context,
                    StatusCode::ServiceUnavailable,
                    error.to_string(),
                ));
            }
        };
        let (message_id, transaction_id) = (accepted.id, context.transaction_id.as_deref());
        if accepted.is_repeat {
            tracing::info!(%message_id, vasp, transaction_id, "a request came again");
        } else {
            tracing::info!(%message_id, vasp, transaction_id, recipients, refused = refused.len(), "accepted");
            account.metrics.messages.increment(1);
            account.metrics.recipients.increment(recipients);
        }
        if refused.is_empty() {
            account.metrics.successes.increment(1);
        } else {
            mm7_requests(vasp, "1100").increment(1);
        }
        Ok(mm7::write_submit_response(
            &context,
            prefix_style(&account.vasp),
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

fn check(
    body: mime::Body,
    account: &Account,
    config: &Config,
) -> Result<(Context, Candidate, Refused), Refusal> {
    let limits = mm7::Limits {
        max_recipients: config.limits.recipients.get(),
        max_xml_depth: config.limits.xml_depth.get(),
    };
    let now = unix_seconds();
    let mm7::Request::Submit(submit) = mm7::read_request(body, limits, now)?;
    let context = submit.context.clone();
    let (candidate, refused) = submit::check(submit, account, config, now)?;
    Ok((context, candidate, refused))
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

fn challenge(refusal: &Refusal) -> Response<AnswerBody> {
    mm7_requests("", "4001").increment(1);
    let mut response = answer(
        HttpStatus::UNAUTHORIZED,
        XML,
        vec![mm7::write_refusal(refusal, PrefixStyle::Default).into()],
    );
    response.headers_mut().insert(
        WWW_AUTHENTICATE,
        HeaderValue::from_static("Basic realm=\"mmsc\", charset=\"UTF-8\""),
    );
    response
}

fn fault(refusal: &Refusal, vasp: &Vasp) -> Response<AnswerBody> {
    let status = match refusal.kind {
        RefusalKind::Status(status) => status.code().to_string(),
        RefusalKind::TransactionId => "Client.TransactionID".into(),
    };
    mm7_requests(&vasp.id, &status).increment(1);
    let (transaction_id, cause) = (
        refusal.context.transaction_id.as_deref(),
        refusal.details.as_str(),
    );
    tracing::info!(vasp = vasp.id, transaction_id, status, cause, "refused");
    let http_status = if vasp.errors_as_http_200 {
        HttpStatus::OK
    } else {
        HttpStatus::INTERNAL_SERVER_ERROR
    };
    answer(
        http_status,
        XML,
        vec![mm7::write_refusal(refusal, prefix_style(vasp)).into()],
    )
}

fn prefix_style(vasp: &Vasp) -> PrefixStyle {
    match vasp.prefix_style {
        mmsc_config::PrefixStyle::Default => PrefixStyle::Default,
        mmsc_config::PrefixStyle::Prefixed => PrefixStyle::Prefixed,
    }
}

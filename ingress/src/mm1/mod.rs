//! The handset's side: GET of a notified URL, and POST of its replies and requests.

mod checks;
mod fetches;
mod forward;
mod free_reply;
mod location;
mod mailbox;
mod post;
mod rate;
mod recipients;
mod reply;
mod resend;
mod retrieve;
mod send;
mod web;

use std::sync::Arc;

use hyper::{HeaderMap, Method, Request, Response, StatusCode, body::Incoming};
use mmsc_config::Config;
use mmsc_control::{accept::Acceptor, addressees::Directory};
use mmsc_proto::{Address, RecipientKey, Status, Token};
use mmsc_store::{Result, Store};

use self::{
    fetches::{FetchPublisher, Fetches},
    retrieve::Retrievals,
};
use crate::{
    http::{AnswerBody, Budget, Connection, Handler, Upload, plain},
    metrics::handsets::HandsetMetrics,
};

/// More than any acknowledgement needs, so that large uploads cannot crowd those out.
const REPLY_BYTES: usize = 1024;

pub(crate) struct Endpoint {
    config: Arc<Config>,
    store: Store,
    budget: Budget,
    retrievals: Retrievals,
    fetches: Fetches,
    acceptor: Acceptor,
    directory: Directory,
    metrics: HandsetMetrics,
}

/// Who a trusted gateway says that the handset is.
enum Caller {
    Unknown,
    Subscriber(Address),
}

impl Caller {
    fn may_act_for(&self, recipient: &Address) -> bool {
        match self {
            Self::Unknown => true,
            Self::Subscriber(subscriber) => subscriber == recipient,
        }
    }
}

impl Handler for Endpoint {
    const INTERFACE: &'static str = "mm1";

    fn is_full(&self) -> bool {
        self.acceptor.is_full(&self.config) || self.budget.is_nearly_spent(&self.config.limits)
    }

    async fn handle(
        self: &Arc<Self>,
        request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let (head, body) = request.into_parts();
        let upload = Upload::new(&head.headers, body, &self.config.limits, &self.budget);
        let caller = self.caller(&head.headers, connection);
        let path = head.uri.path();
        let is_notified_url = possible_tokens(path).next().is_some();
        let box_item = location::box_item(path);
        match head.method {
            Method::GET | Method::HEAD | Method::POST if let Some(path) = self.web_path(path) => {
                Box::pin(self.serve_web(path, &head)).await
            }
            Method::GET if let Some(id) = box_item => {
                Box::pin(self.retrieve_from_box(id, &caller, &head.headers, connection)).await
            }
            Method::GET if is_notified_url => {
                let recipient =
                    possible_tokens(path).find_map(|text| self.store.token_key.verify(text));
                self.retrieve(recipient, &caller, &head.headers, connection)
                    .await
            }
            Method::POST if is_notified_url || box_item.is_some() || self.is_submit_path(path) => {
                self.take_post(upload, &caller, &head.headers).await
            }
            _ => {
                self.metrics.refused.increment(1);
                plain(
                    StatusCode::NOT_FOUND,
                    "Handsets GET the URL in a notification, or POST to /mms.",
                )
            }
        }
    }
}

/// Some handsets append the transaction ID to the URL, and post their replies there.
fn possible_tokens(path: &str) -> impl Iterator<Item = &[u8]> {
    path.split('/')
        .filter_map(|segment| segment.as_bytes().get(..Token::LENGTH))
}

impl Endpoint {
    pub(crate) fn new(config: Arc<Config>, store: Store) -> (Self, FetchPublisher) {
        let (fetches, publisher) = fetches::channel(store.clone());
        let (budget, retrievals, metrics) = (
            Budget::with_allowance(REPLY_BYTES),
            Retrievals::new(&config),
            HandsetMetrics::new(),
        );
        (
            Self {
                acceptor: Acceptor::new(store.clone()),
                directory: Directory::new(&config),
                config,
                store,
                budget,
                retrievals,
                fetches,
                metrics,
            },
            publisher,
        )
    }

    /// The endpoint after a reload, with what must outlast this one.
    pub(crate) fn successor(&self, config: &Arc<Config>) -> Self {
        let (mut next, _) = Self::new(config.clone(), self.store.clone());
        (next.budget, next.fetches) = (self.budget.clone(), self.fetches.clone());
        if !config.differs(&self.config, &["adaptation"]) {
            next.retrievals.adapter = self.retrievals.adapter.clone();
        }
        next
    }

    /// The public URL may itself have `/v` in its path, and then handsets' URLs come first.
    fn web_path<'a>(&self, path: &'a str) -> Option<&'a str> {
        web::path_in(path).filter(|_| self.locate(path).is_none() && !self.is_submit_path(path))
    }

    /// `/mms`, also below the path of the public URL, or that URL itself.
    fn is_submit_path(&self, path: &str) -> bool {
        let base = self
            .config
            .mm1
            .public_url
            .as_ref()
            .map_or("", |url| url.uri().path().trim_end_matches('/'));
        let path = path.trim_end_matches('/');
        path == "/mms" || matches!(path.strip_prefix(base), Some("" | "/mms"))
    }

    fn caller(&self, headers: &HeaderMap, connection: &Connection) -> Caller {
        let mm1 = &self.config.mm1;
        // A gateway adds its header after any that the handset made up.
        let header = headers
            .get_all(&mm1.msisdn_header)
            .iter()
            .next_back()
            .filter(|_| mm1.trusts(connection.peer));
        let address =
            header.and_then(|header| self.config.numbering.normalise(header.to_str().ok()?).ok());
        address
            .filter(|address| address.as_number().is_some())
            .map_or(Caller::Unknown, Caller::Subscriber)
    }

    /// The address and status of a recipient, unless its records are gone.
    async fn look_up(&self, recipient: RecipientKey) -> Result<Option<(Address, Status)>> {
        let batch =
            mmsc_control::recipients::batch(&self.store.state, recipient.batch_key()).await?;
        let slot = recipient.slot as usize;
        Ok(batch.and_then(|batch| {
            let address = batch.addresses.as_ref()?.iter().nth(slot)?;
            Some((address, batch.slot(slot).status))
        }))
    }
}

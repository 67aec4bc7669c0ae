//! The listener for VASPs, and the rules that hold for them whichever protocol they speak.

pub(crate) mod account;
pub(crate) mod addresses;
pub(crate) mod admit;
pub(crate) mod authorisation;
pub(crate) mod terms;
pub(crate) mod times;
mod twins;
mod veto;

use std::{collections::HashMap, sync::Arc};

use hyper::{
    HeaderMap, Method, Request, Response, StatusCode,
    body::Incoming,
    header::{ALLOW, CONTENT_TYPE, HeaderValue},
};
use mmsc_config::{Config, Vasp};
use mmsc_control::accept::Acceptor;
use mmsc_net::NetError;
use mmsc_store::Store;
use mmsc_wire::mime;

pub(crate) use self::veto::{Ground, Veto, quoted};
use self::{
    account::{Account, Accounts},
    authorisation::Authoriser,
    terms::Terms,
    twins::Twins,
};
use crate::{
    http::{AnswerBody, Budget, Connection, Handler, Upload, plain},
    mmap::Application,
};

const DIRECTIONS: &str = "MM7 requests go to POST /mm7, and MMAP requests to POST /mmap.";

/// The authenticated VASP.
#[derive(Clone, Copy)]
pub(crate) struct Caller<'a> {
    pub account: &'a Account,
    pub terms: &'a Terms,
}

impl<'a> Caller<'a> {
    pub(crate) fn vasp(self) -> &'a Vasp {
        &self.account.vasp
    }
}

pub(crate) struct Endpoint {
    pub config: Arc<Config>,
    pub store: Store,
    pub accounts: Accounts,
    /// By VASP.
    pub terms: HashMap<String, Terms>,
    pub applications: HashMap<String, Arc<Application>>,
    pub authoriser: Option<Authoriser>,
    pub twins: Arc<Twins>,
    pub acceptor: Acceptor,
    pub budget: Budget,
}

impl Handler for Endpoint {
    const INTERFACE: &'static str = "mm7";

    fn is_full(&self) -> bool {
        self.acceptor.is_full(&self.config) || self.budget.is_nearly_spent(&self.config.limits)
    }

    async fn handle(
        self: &Arc<Self>,
        request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let is_post = request.method() == Method::POST;
        let response = match request.uri().path().trim_end_matches('/') {
            "/mm7" if is_post => return self.serve_mm7(request, connection).await,
            "/mmap" if is_post => return self.serve_mmap(request, connection).await,
            "/mm7" | "/mmap" => {
                let mut response = plain(StatusCode::METHOD_NOT_ALLOWED, DIRECTIONS);
                let allowed = HeaderValue::from_static("POST");
                response.headers_mut().insert(ALLOW, allowed);
                response
            }
            _ => plain(StatusCode::NOT_FOUND, DIRECTIONS),
        };
        // Dropping it reads on for a while, so that the sender gets the answer and no reset.
        let (head, body) = request.into_parts();
        drop(Upload::new(
            &head.headers,
            body,
            &self.config.limits,
            &self.budget,
        ));
        response
    }
}

impl Endpoint {
    /// It takes over from `earlier` what must outlast a reload.
    pub(crate) fn new(
        config: Arc<Config>,
        store: Store,
        earlier: Option<&Self>,
    ) -> Result<Self, NetError> {
        let terms = |vasp: &Arc<Vasp>| {
            let earlier = earlier.and_then(|earlier| earlier.terms.get(&vasp.id));
            (vasp.id.clone(), Terms::new(vasp, &store, earlier))
        };
        // It counts what is in hand, and holds the connections to return paths.
        let application = |vasp: &Arc<Vasp>| {
            let tables: [&[&str]; 2] = [&["mmap"], &["vasp", &vasp.id]];
            let kept = earlier
                .filter(|it| !tables.iter().any(|table| config.differs(&it.config, table)))
                .and_then(|earlier| earlier.applications.get(&vasp.id).cloned());
            let new = || Arc::new(Application::new(vasp, &config));
            (vasp.id.clone(), kept.unwrap_or_else(new))
        };
        Ok(Self {
            applications: config.vasps.values().map(application).collect(),
            terms: config.vasps.values().map(terms).collect(),
            authoriser: config
                .authorisation
                .as_ref()
                .map(Authoriser::new)
                .transpose()?,
            accounts: Accounts::new(
                &config,
                &store.token_key,
                earlier.map(|earlier| &earlier.accounts),
            ),
            acceptor: Acceptor::new(store.clone()),
            twins: earlier
                .map(|earlier| earlier.twins.clone())
                .unwrap_or_default(),
            budget: earlier
                .map(|earlier| earlier.budget.clone())
                .unwrap_or_default(),
            config,
            store,
        })
    }

    pub(crate) fn successor(&self, config: &Arc<Config>) -> Result<Self, NetError> {
        Self::new(config.clone(), self.store.clone(), Some(self))
    }

    pub(crate) fn caller<'a>(&'a self, account: &'a Account) -> Caller<'a> {
        // Accounts and terms are made from the same table.
        Caller {
            account,
            terms: &self.terms[&account.vasp.id],
        }
    }

    pub(crate) fn mime_limits(&self) -> mime::Limits {
        let limits = &self.config.limits;
        mime::Limits {
            max_parts: limits.parts.get(),
            max_depth: limits.mime_depth.get(),
            max_header_bytes: limits.header_size.bytes(),
        }
    }

    pub(crate) fn parser(&self, headers: &HeaderMap) -> mime::Parser {
        let content_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
        mime::Parser::new(content_type, self.mime_limits())
    }
}

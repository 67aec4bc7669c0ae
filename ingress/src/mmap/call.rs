//! The requests of one identified application, in one context.

use mmsc_config::Vasp;
use mmsc_control::sessions;
use mmsc_proto::{Address, ReturnPath, Session, SessionAnswer};
use mmsc_wire::mmap::{Answer, Context, ErrorCode, Party, PartyKind, Request};

use super::{Application, bind::stored, fault::Fault, identify::Bound, outcome::Outcome};
use crate::{
    patiently,
    vasp::{
        Caller, Endpoint,
        addresses::{own_address, usual_sender},
    },
};

const LONGEST_DESCRIPTION_BYTES: usize = 256;

pub(super) struct Call<'a> {
    pub endpoint: &'a Endpoint,
    pub caller: Caller<'a>,
    pub application: &'a Application,
    pub context: Context,
    pub bound: Option<Bound>,
}

impl<'a> Call<'a> {
    pub(super) fn vasp(&self) -> &'a Vasp {
        self.caller.vasp()
    }

    pub(super) fn session(&self) -> Option<&Session> {
        self.bound.as_ref().map(|bound| &bound.session)
    }

    /// Where responses go, if they do not go back in the HTTP answer.
    pub(super) fn peer_path(&self) -> Option<&ReturnPath> {
        let session = self.session().filter(|session| session.is_peer);
        session?.return_path.as_ref()
    }

    /// Whether the server and the VASP have room for a request. Overload refuses only new messages.
    pub(super) async fn welcome(&self, request: &Request) -> Result<(), Fault> {
        let Endpoint { store, config, .. } = self.endpoint;
        store.readiness()?;
        if matches!(request, Request::Submit(_) | Request::Replace(_)) {
            self.endpoint.acceptor.check_room(config)?;
        }
        Ok(self.caller.terms.count_request().await?)
    }

    pub(super) async fn perform(
        &self,
        request: Request,
        reference: Option<u32>,
    ) -> Result<Outcome, Fault> {
        self.check_features(&request)?;
        let unsupported = |cause: &str| Err(Fault(ErrorCode::UnsupportedOperation, cause.into()));
        // The rare operations are boxed, so that a submit has a small future.
        match request {
            Request::Submit(submit) => self.submit(*submit, reference).await,
            Request::Query(query) => Box::pin(self.query(query)).await,
            Request::Cancel(cancel) => Box::pin(self.cancel(cancel)).await,
            Request::Replace(replace) => Box::pin(self.replace(replace)).await,
            Request::Unbind => Box::pin(self.unbind()).await,
            Request::Bind(_) => unsupported("a batch cannot open a session"),
            Request::BindBack => unsupported("only the server sends a BindBackRequest"),
            Request::Deliver => unsupported("only the server sends a DeliverRequest: submit"),
        }
    }

    fn check_features(&self, request: &Request) -> Result<(), Fault> {
        let Some(session) = self.session() else {
            return Ok(());
        };
        let mut used = request.features().into_iter();
        match used.find(|used| !session.features().any(|has| has == stored(*used))) {
            None => Ok(()),
            Some(feature) => Err(Fault(
                ErrorCode::FeatureUnavailable,
                format!(
                    "the request needs {}, which this session was not bound with",
                    feature.name()
                ),
            )),
        }
    }

    /// The application's response to a delivery, which a dispatcher is waiting for.
    /// `own_id` is the name that the application gave the session, if it quotes that one.
    pub(super) async fn take_response(
        &self,
        own_id: Option<String>,
        reference: Option<u32>,
        response: Answer,
    ) -> Result<Outcome, Fault> {
        let (state, settings) = (&self.endpoint.store.state, &self.endpoint.config.mmap);
        let mut named = Vec::new();
        if let Some(own_id) = own_id {
            named = patiently(sessions::of_vasp(state, &self.vasp().id)).await?;
            named.retain(|(_, it)| {
                it.return_path
                    .as_ref()
                    .is_some_and(|path| path.session_id == own_id)
            });
        }
        let candidates = named
            .iter()
            .map(|(_, session)| session)
            .chain(self.session());
        let peers: Vec<_> = candidates.filter(|session| session.is_peer).collect();
        let Some(reference) = reference.filter(|_| !peers.is_empty()) else {
            let cause = "a response needs the sessionId of a peer session, \
                and the sourceOperationReference of its request";
            return Err(Fault(ErrorCode::UnsupportedOperation, cause.into()));
        };
        let answer = response.error.map_or_else(SessionAnswer::default, |error| {
            let mut description = error.description;
            description.truncate(description.floor_char_boundary(LONGEST_DESCRIPTION_BYTES));
            let error_code = Some(error.code);
            SessionAnswer {
                error_code,
                description,
            }
        });
        for session in peers {
            patiently(sessions::leave_answer(
                state, session, reference, &answer, settings,
            ))
            .await?;
        }
        Ok(Outcome::DONE)
    }

    /// A party's address as the numbering plan reads it.
    pub(super) fn dialled<'p>(&self, party: &'p Party) -> std::borrow::Cow<'p, str> {
        party.dialled(self.endpoint.config.server.country_code.as_deref())
    }

    /// The one of its own addresses that `element` names.
    pub(super) fn own(&self, element: &str, party: &Party) -> Result<Address, Fault> {
        let (account, config) = (self.caller.account, &self.endpoint.config);
        // Its name stands for its usual address.
        if party.kind == PartyKind::Application && party.text == self.vasp().id {
            let named = own_address(element, &party.text, account, config);
            return Ok(named.unwrap_or_else(|_| usual_sender(account)));
        }
        // A short code that looks like a national number is still the short code.
        let as_written = own_address(element, &party.text, account, config);
        Ok(as_written.or_else(|_| own_address(element, &self.dialled(party), account, config))?)
    }

    /// The Source of a request, or else the session's address, or else the usual one.
    pub(super) fn source(&self, given: Option<&Party>) -> Result<Address, Fault> {
        if let Some(party) = given {
            return self.own("Source", party);
        }
        let account = self.caller.account;
        let mut bound = self.session().into_iter().flat_map(|it| &it.addresses);
        let bound = bound.find(|address| account.senders.contains(address));
        Ok(bound.cloned().unwrap_or_else(|| usual_sender(account)))
    }

    /// An address as this VASP may see it.
    pub(super) fn shown(&self, address: &Address) -> Address {
        match address.as_number().filter(|_| self.vasp().coded_addresses) {
            Some(number) => Address::short_code(self.caller.terms.coder.encode(number)),
            None => address.clone(),
        }
    }
}

//! Which application is asking, and in which session.

use bytes::Bytes;
use hyper::{header::HeaderValue, http::request::Parts};
use mmsc_config::{DigestHash, PasswordHash, Secret, Vasp};
use mmsc_control::sessions::{self, SessionId};
use mmsc_proto::Session;
use mmsc_wire::mmap::{self, Context, Credentials, ErrorCode};

use super::{call::Call, fault::Fault};
use crate::{
    http::{Connection, Upload},
    patiently,
    vasp::{
        Endpoint,
        account::{Account, Failure, Proof},
        terms,
    },
};

/// Within this much of a document it is known whether it is a batch.
pub(super) const BATCH_START_BYTES: usize = 16 << 10;
const NO_PROOF: &str = "the request has no Authorization header, and neither a sessionId nor an \
    ApplicationIdentity and a Password near its start";

/// A session that was live when the request came.
pub(super) struct Bound {
    pub id: SessionId,
    pub session: Session,
}

pub(super) struct Entrant<'a> {
    pub account: &'a Account,
    /// Set when the session is what identified it.
    session: Option<Bound>,
}

/// A request that identified nobody.
pub(super) struct Turned {
    pub fault: Fault,
    /// Empty when other credentials would not help.
    pub challenges: Vec<HeaderValue>,
}

fn unknown_session() -> Fault {
    let cause = "there is no such session, or it has ended: bind again";
    Fault(ErrorCode::UnknownSession, cause.into())
}

impl Endpoint {
    pub(super) fn read_head(&self, head: &Parts, start: &[u8]) -> (Context, Option<Credentials>) {
        let mut parser = self.parser(&head.headers);
        // A fault further on is reported once the sender is known.
        let _ = parser.push(Bytes::copy_from_slice(start));
        mmap::read_head(&parser.abandon())
    }

    pub(super) async fn context_of_unread(&self, head: &Parts, upload: &mut Upload<'_>) -> Context {
        let window = self.config.authentication.envelope_window.bytes();
        if upload.peeked().is_empty() {
            let start = upload.glimpse(window).await.unwrap_or_default();
            return self.read_head(head, &start).0;
        }
        self.read_head(head, &upload.peeked()[..upload.peeked().len().min(window)])
            .0
    }

    /// What it reads of the body, `upload` gives again.
    pub(super) async fn identify_application(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
        connection: &Connection,
    ) -> Result<Entrant<'_>, Turned> {
        let mut session = None;
        let identified = self
            .accounts
            .identify(head, connection, || {
                self.read_mmap_proof(head, upload, &mut session)
            })
            .await;
        let (fault, challenges) = match (identified, session.transpose()) {
            (Ok(account), Ok(session)) => return Ok(Entrant { account, session }),
            (_, Err(fault)) => (fault, Vec::new()),
            (Err(denied), _) if denied.is_busy => (
                Fault(ErrorCode::Unavailable, denied.cause.into()),
                Vec::new(),
            ),
            (Err(denied), _) => (
                Fault(ErrorCode::NotAuthenticated, denied.cause.into()),
                denied.challenges,
            ),
        };
        Err(Turned { fault, challenges })
    }

    /// Sets `session` when the request relies on one.
    async fn read_mmap_proof(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
        session: &mut Option<Result<Bound, Fault>>,
    ) -> Result<Proof, Failure> {
        let find = |start: &[u8]| {
            let (context, credentials) = self.read_head(head, start);
            let login = credentials.and_then(|it| Some((it.identity, it.password?)));
            login.map(Ok).or(context.session_id.map(Err))
        };
        let window = self.config.authentication.envelope_window.bytes();
        let found = upload.peek_until(window, find).await;
        match found.ok_or(Failure::NotInBody(NO_PROOF))? {
            Ok((name, password)) => Ok(Proof::Password { name, password }),
            Err(id) => match session.insert(self.find_session(&id).await) {
                Ok(bound) => Ok(Proof::Session {
                    name: bound.id.key.vasp_id.clone(),
                }),
                Err(_) => Err(Failure::NotInBody("the request's session is not known")),
            },
        }
    }

    async fn find_session(&self, id: &str) -> Result<Bound, Fault> {
        let id: SessionId = id.parse().map_err(|()| unknown_session())?;
        let vasp = self.config.vasps.get(&id.key.vasp_id);
        let credentials = self.credentials_hash(vasp.ok_or_else(unknown_session)?);
        let session = patiently(sessions::find(&self.store.state, &id)).await?;
        let session = session.filter(|session| session.credentials_hash[..] == credentials);
        let session = session.ok_or_else(unknown_session)?;
        Ok(Bound { id, session })
    }

    /// Changes with the VASP's secrets, so that a new password ends the sessions of the old one.
    pub(super) fn credentials_hash(&self, vasp: &Vasp) -> [u8; 32] {
        let key = self.store.token_key.derive("mmsc session credentials v1");
        let mut hasher = blake3::Hasher::new_keyed(&key);
        for secret in [
            vasp.password.as_ref().map(Secret::expose),
            vasp.password_hash
                .as_ref()
                .map(PasswordHash::expose)
                .as_deref(),
            vasp.digest_sha256.as_ref().map(DigestHash::expose),
            vasp.digest_md5.as_ref().map(DigestHash::expose),
        ] {
            hasher
                .update(secret.unwrap_or_default().as_bytes())
                .update(&[0]);
        }
        hasher.finalize().into()
    }

    /// Holds the whole ApplicationContext against who was identified. A Bind may quote a session that has ended.
    pub(super) async fn enter<'a>(
        &'a self,
        Entrant { account, session }: Entrant<'a>,
        context: Context,
        credentials: Option<Credentials>,
        is_bind: bool,
    ) -> Result<Call<'a>, Fault> {
        let vasp = &*account.vasp;
        if !vasp.mmap.enabled {
            let cause = "MMAP is switched off for this VASP";
            return Err(Fault(ErrorCode::NotPermitted, cause.into()));
        }
        if let Some(credentials) = credentials {
            terms::check_claim("ApplicationIdentity", &credentials.identity, vasp)?;
        }
        let own = |bound: Bound| match bound.id.key.vasp_id == vasp.id {
            true => Ok(bound),
            false => Err(unknown_session()),
        };
        let bound = match (session, &context.session_id) {
            (None, Some(id)) => match self.find_session(id).await.and_then(own) {
                Err(Fault(ErrorCode::UnknownSession, _)) if is_bind => None,
                found => Some(found?),
            },
            (session, _) => session,
        };
        if let Some(Bound { id, session }) = &bound {
            let state = &self.store.state;
            patiently(sessions::touch(state, &id.key, session, &self.config.mmap)).await?;
        }
        Ok(Call {
            endpoint: self,
            caller: self.caller(account),
            // Accounts and applications are made from the same table.
            application: &self.applications[&vasp.id],
            context,
            bound,
        })
    }
}

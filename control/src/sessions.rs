//! The sessions of MMAP applications.
//!
//! An application has a fixed number of slots, each an expiring row, so the limit on sessions and
//! the idle time-out hold over all processes. An ID names its slot and adds a secret, of which
//! only the hash is stored.

use std::{fmt, ops::Bound, str::FromStr};

use data_encoding::HEXLOWER;
use mmsc_config::Mmap;
use mmsc_proto::{Address, Session, SessionAnswer, SessionFeature, unix_seconds};
use mmsc_store::{
    Commit, Result, SessionAnswerKey, SessionKey, State, StoreError, Table, Versioned,
};
use subtle::ConstantTimeEq;

const SECRET_BYTES: usize = 16;
/// A busy session is written once in this part of the idle time, and may outlive it by as much.
const TOUCHES_PER_IDLE_TIME: u64 = 10;

/// What the application quotes in place of its credentials.
#[derive(Clone)]
pub struct SessionId {
    pub key: SessionKey,
    secret: [u8; SECRET_BYTES],
}

impl fmt::Display for SessionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (secret, vasp) = (&self.secret, self.key.vasp_id.as_bytes());
        let (secret, vasp) = (HEXLOWER.encode(secret), HEXLOWER.encode(vasp));
        write!(formatter, "{secret}-{}-{vasp}", self.key.slot)
    }
}

impl FromStr for SessionId {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let mut fields = text.trim().splitn(3, '-');
        let mut next = || fields.next().ok_or(());
        let bytes = |field: &str| HEXLOWER.decode(field.as_bytes()).map_err(drop);
        let secret = bytes(next()?)?.try_into().map_err(drop)?;
        let slot = next()?.parse().map_err(drop)?;
        let vasp_id = String::from_utf8(bytes(next()?)?).map_err(drop)?;
        let key = SessionKey { vasp_id, slot };
        Ok(Self { key, secret })
    }
}

fn stage(commit: &mut Commit, key: &SessionKey, session: &mut Session, settings: &Mmap) {
    let idle_seconds = settings.session_idle_time.seconds();
    session.idle_until = unix_seconds() + idle_seconds + idle_seconds / TOUCHES_PER_IDLE_TIME + 1;
    commit.put_expiring(key, session, session.idle_until);
}

/// The live sessions of one application.
pub async fn of_vasp(state: &State, vasp_id: &str) -> Result<Vec<(SessionKey, Session)>> {
    let key = |slot| SessionKey {
        vasp_id: vasp_id.to_owned(),
        slot,
    };
    let (first, last) = (Bound::Included(key(0)), key(u64::MAX));
    state.scan(first, last, u32::MAX as usize).await
}

/// `None` when the application has as many sessions as it may.
pub async fn open(
    state: &State,
    vasp_id: &str,
    session: &mut Session,
    settings: &Mmap,
) -> Result<Option<SessionId>> {
    let mut secret = [0; SECRET_BYTES];
    getrandom::fill(&mut secret).map_err(|error| StoreError::Unavailable(error.to_string()))?;
    session.secret_hash = blake3::hash(&secret).as_bytes().to_vec().into();
    session.serial = mmsc_proto::random();
    loop {
        let taken = of_vasp(state, vasp_id).await?;
        if taken.len() >= settings.sessions.get() {
            return Ok(None);
        }
        let in_a_row = taken.iter().zip(0..);
        let in_a_row = in_a_row.take_while(|((key, _), slot)| key.slot == *slot);
        let key = SessionKey {
            vasp_id: vasp_id.to_owned(),
            slot: in_a_row.count() as u64,
        };
        let mut commit = Commit::default();
        commit.require::<Session>(&key, None);
        stage(&mut commit, &key, session, settings);
        match state.commit(commit).await {
            Err(StoreError::Conflict(Table::Sessions)) => {}
            result => return result.map(|()| Some(SessionId { key, secret })),
        }
    }
}

/// `None` when it never was, or has ended.
pub async fn find(state: &State, id: &SessionId) -> Result<Option<Session>> {
    let hash = blake3::hash(&id.secret);
    let session = state.get::<Session>(&id.key).await?.map(|row| row.value);
    Ok(session.filter(|session| session.secret_hash.ct_eq(hash.as_bytes()).into()))
}

/// Says whether the session was still there.
async fn write(
    state: &State,
    key: &SessionKey,
    serial: u64,
    change: impl Fn(&mut Commit, Session),
) -> Result<bool> {
    loop {
        let row = state.get::<Session>(key).await?;
        let Some(Versioned { version, value }) = row.filter(|row| row.value.serial == serial)
        else {
            return Ok(false);
        };
        let mut commit = Commit::default();
        change(&mut commit, value);
        if commit.is_empty() {
            return Ok(true);
        }
        commit.require::<Session>(key, Some(version));
        match state.commit(commit).await {
            Err(StoreError::Conflict(Table::Sessions)) => {}
            result => return result.map(|()| true),
        }
    }
}

/// Starts the idle time again. Most calls cost nothing.
pub async fn touch(state: &State, key: &SessionKey, seen: &Session, settings: &Mmap) -> Result<()> {
    let needed_until = unix_seconds() + settings.session_idle_time.seconds();
    if seen.idle_until > needed_until {
        return Ok(());
    }
    let prolong = |commit: &mut Commit, mut session: Session| {
        if session.idle_until <= needed_until {
            stage(commit, key, &mut session, settings);
        }
    };
    write(state, key, seen.serial, prolong).await.map(drop)
}

/// Writes `session` over the one that it was read as, unless that has ended.
pub async fn save(
    state: &State,
    key: &SessionKey,
    session: &Session,
    settings: &Mmap,
) -> Result<bool> {
    let put = |commit: &mut Commit, _| stage(commit, key, &mut session.clone(), settings);
    write(state, key, session.serial, put).await
}

pub async fn close(state: &State, key: &SessionKey, session: &Session) -> Result<()> {
    let delete = |commit: &mut Commit, _| commit.delete::<Session>(key);
    write(state, key, session.serial, delete).await.map(drop)
}

/// The sessions that ask for a delivery to one of the application's addresses: those bound to
/// the address, or else those bound to none.
///
/// `feature` is MessageDelivery for a message and StatusReporting for news of one.
pub fn receivers<'a>(
    sessions: &'a [(SessionKey, Session)],
    address: &Address,
    feature: SessionFeature,
) -> Vec<&'a (SessionKey, Session)> {
    let willing = sessions.iter().filter(|(_, session)| {
        session.return_path.is_some() && session.features().any(|has| has == feature)
    });
    let (mut bound, unbound): (Vec<_>, Vec<_>) =
        willing.partition(|(_, session)| !session.addresses.is_empty());
    bound.retain(|(_, session)| {
        session
            .addresses
            .iter()
            .any(|it| it.is_spelling_of(address))
    });
    if bound.is_empty() { unbound } else { bound }
}

fn answer_key(session: &Session, reference: u32) -> SessionAnswerKey {
    SessionAnswerKey {
        serial: session.serial,
        reference: reference.into(),
    }
}

/// Leaves an application's response where the dispatcher that waits for it will look.
pub async fn leave_answer(
    state: &State,
    session: &Session,
    reference: u32,
    answer: &SessionAnswer,
    settings: &Mmap,
) -> Result<()> {
    let mut commit = Commit::default();
    let expires_at = unix_seconds() + 2 * settings.response_time.seconds();
    commit.put_expiring(&answer_key(session, reference), answer, expires_at);
    state.commit(commit).await
}

/// The response to the delivery with this sourceOperationReference, if it has come.
pub async fn answer(
    state: &State,
    session: &Session,
    reference: u32,
) -> Result<Option<SessionAnswer>> {
    let key = answer_key(session, reference);
    Ok(state.get(&key).await?.map(|row| row.value))
}

//! Deliveries to the return paths of the application's own sessions.
//!
//! In a peer session the response is a request of its own, which any ingress may get. That leaves
//! it in the state store, where the sender looks for it.

use std::{sync::Arc, time::Duration};

use mmsc_config::Vasp;
use mmsc_control::sessions;
use mmsc_proto::{Address, ReturnPath, Session, SessionFeature, unix_seconds};
use mmsc_store::{SessionKey, Store, StoreError};
use mmsc_wire::mmap::{Context, Deliveries, ErrorCode};
use quick_cache::sync::Cache;
use tokio::{
    sync::Mutex,
    time::{Instant, sleep, timeout},
};

use super::{
    Application, Means, binding,
    destination::{Destination, known, verdict},
    parcel::Parcel,
};
use crate::work::{Attempt, Fault, Ticket};

const FIRST_LOOK: Duration = Duration::from_millis(4);
const LONGEST_BETWEEN_LOOKS: Duration = Duration::from_millis(200);
const KEPT_RETURN_PATHS: usize = 64;

type Live = Arc<Vec<(SessionKey, Session)>>;

pub struct Sessions {
    /// `None` when the VASP may have no return path.
    vasp_id: Option<String>,
    /// With the time at which the reading began.
    last_read: Mutex<Option<(Instant, Live)>>,
    /// By URL, for their connections.
    destinations: Cache<String, Arc<Destination>>,
}

pub enum Offer {
    Tried(Attempt),
    /// No session asks for it.
    Unwanted,
    /// Some do, and nothing has reached any of them.
    Unreachable(String),
}

impl Sessions {
    pub fn new(vasp: &Vasp) -> Self {
        Self {
            vasp_id: vasp.may_bind_back().then(|| vasp.id.clone()),
            last_read: Mutex::default(),
            destinations: Cache::new(KEPT_RETURN_PATHS),
        }
    }

    /// Never older than the call, so a Bind or an Unbind holds once it is answered. Calls that
    /// wait together share one reading.
    async fn live(&self, store: &Store) -> Result<Live, StoreError> {
        let Some(vasp_id) = &self.vasp_id else {
            return Ok(Live::default());
        };
        let asked_at = Instant::now();
        let mut last_read = self.last_read.lock().await;
        if let Some((_, live)) = last_read.as_ref().filter(|(at, _)| *at > asked_at) {
            return Ok(live.clone());
        }
        let began_at = Instant::now();
        let live = Arc::new(sessions::of_vasp(&store.state, vasp_id).await?);
        *last_read = Some((began_at, live.clone()));
        Ok(live)
    }

    /// How many sessions have one.
    pub async fn return_paths(&self, store: &Store) -> usize {
        let live = self.live(store).await.unwrap_or_default();
        live.iter()
            .filter(|(_, session)| session.return_path.is_some())
            .count()
    }
}

impl Application {
    /// The sessions that ask for it take turns, and one that cannot be reached gives way.
    pub(super) async fn offer_to_sessions(&self, ticket: &Ticket, means: Means<'_>) -> Offer {
        let live = match self.sessions.live(means.store).await {
            Ok(live) if live.is_empty() => return Offer::Unwanted,
            Ok(live) => live,
            Err(error) => return Offer::Tried(Attempt::Failed(error.to_string())),
        };
        let (address, feature) = if ticket.is_notification() {
            (&ticket.task().recipient, SessionFeature::MessageDelivery)
        } else {
            (
                &ticket.work.headers().sender,
                SessionFeature::StatusReporting,
            )
        };
        let nobody = Address::default();
        let mut receivers =
            sessions::receivers(&live, address.as_ref().unwrap_or(&nobody), feature);
        if receivers.is_empty() {
            return Offer::Unwanted;
        }
        let parcel = match Parcel::load(ticket, means.store).await {
            Ok(parcel) => parcel,
            Err(attempt) => return Offer::Tried(attempt),
        };
        let reference = self.reference();
        let turn = reference as usize % receivers.len();
        receivers.rotate_left(turn);
        let mut offer = Offer::Unwanted;
        for (key, session) in receivers {
            if ticket.is_too_late(unix_seconds()) {
                return Offer::Tried(Attempt::Returned);
            }
            match self.offer(&parcel, reference, key, session, means).await {
                Offer::Tried(attempt) => return Offer::Tried(attempt),
                Offer::Unwanted => {}
                unreachable => offer = unreachable,
            }
        }
        offer
    }

    async fn offer(
        &self,
        parcel: &Parcel<'_>,
        reference: u32,
        key: &SessionKey,
        session: &Session,
        means: Means<'_>,
    ) -> Offer {
        let Some(path) = &session.return_path else {
            return Offer::Unwanted;
        };
        let destination = match self.return_path(path, means) {
            Ok(destination) => destination,
            Err(cause) => return Offer::Unreachable(format!("a return path: {cause}")),
        };
        let context = Context {
            binding: binding(path.soap),
            service: path.service.clone(),
            session_id: Some(path.session_id.clone()),
            reference: Some(reference),
        };
        let mut document = Deliveries::new(&context, None, false);
        parcel.write(&mut document, None, self.coder.as_ref());
        let error_code = match destination
            .post(document.finish(), context.binding, 1)
            .await
        {
            Ok(reply) if reply.answers.is_empty() && session.is_peer => {
                match response(session, reference, means).await {
                    Ok(error_code) => error_code,
                    Err(cause) => return Offer::Tried(Attempt::Failed(cause)),
                }
            }
            Ok(reply) => reply.error_code(),
            Err(Attempt::Fault(Fault::Unreachable | Fault::Declined, cause)) => {
                return Offer::Unreachable(format!("a return path: {cause}"));
            }
            Err(attempt) => return Offer::Tried(attempt),
        };
        let state = &means.store.state;
        let (noted, offer) = if error_code.and_then(known) == Some(ErrorCode::UnknownSession) {
            (sessions::close(state, key, session).await, Offer::Unwanted)
        } else {
            let touched = sessions::touch(state, key, session, &means.config.mmap).await;
            (touched, Offer::Tried(verdict(error_code)))
        };
        if let Err(error) = noted {
            tracing::debug!(vasp = self.vasp_id, %error, "a session's record was not written");
        }
        offer
    }

    /// A reload may have taken its host off the list since the Bind.
    fn return_path(&self, path: &ReturnPath, means: Means<'_>) -> Result<Arc<Destination>, String> {
        let vasp = means
            .config
            .vasps
            .get(&self.vasp_id)
            .ok_or("the VASP is gone")?;
        let url = vasp.mmap.allowed_url(&path.url)?;
        let make = || Destination::new(means.config, vasp, &url).map(Arc::new);
        let made = self
            .sessions
            .destinations
            .get_or_insert_with(&path.url, make);
        made.map_err(|error| error.to_string())
    }
}

/// Waits for the response in a peer session, and gives its error code.
async fn response(
    session: &Session,
    reference: u32,
    means: Means<'_>,
) -> Result<Option<i64>, String> {
    let looking = async {
        let mut pause = FIRST_LOOK;
        loop {
            sleep(pause).await;
            // The store may be back before the time is up.
            if let Ok(Some(answer)) = sessions::answer(&means.store.state, session, reference).await
            {
                return answer.error_code;
            }
            pause = (pause * 2).min(LONGEST_BETWEEN_LOOKS);
        }
    };
    let time = means.config.mmap.response_time;
    let answer = timeout(time.duration(), looking).await;
    answer.map_err(|_| format!("no response came within mmap.response_time ({time})"))
}

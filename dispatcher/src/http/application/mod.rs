//! Deliveries to a VASP as an MMAP application, on its callback lane.
//!
//! A session that asks for a delivery gets it. Any other goes as `mmap.delivery` says, or waits.

mod client;
mod destination;
mod parcel;
mod sessions;

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use mmsc_config::{Config, DeliveryMode, LoginScheme, Vasp};
use mmsc_control::AddressCoder;
use mmsc_proto::{TaskKind, TokenKey, unix_seconds};
use mmsc_store::Store;
use mmsc_wire::mmap::{Binding, Context, Credentials, Deliveries};

pub use self::client::ClientSession;
use self::{
    destination::Destination,
    parcel::Parcel,
    sessions::{Offer, Sessions},
};
use crate::{
    DispatcherError,
    work::{Attempt, Fault, Ticket},
};

/// A batch with this much content is sent, however few deliveries it has.
const FULL_BATCH_BYTES: usize = 4 << 20;
/// How long the first delivery of a batch waits for company.
const BATCH_LINGER: Duration = Duration::from_millis(200);

pub struct Application {
    vasp_id: String,
    mode: DeliveryMode,
    /// `None` where only sessions can reach it.
    destination: Option<Destination>,
    has_mm7_callback: bool,
    binding: Binding,
    service: String,
    credentials: Credentials,
    /// Set when the VASP must see no numbers.
    coder: Option<AddressCoder>,
    batch_size: usize,
    sessions: Sessions,
    /// It starts anywhere, so that those of several dispatchers do not meet in one session.
    next_reference: AtomicU32,
}

/// What the deliveries of one lane share, and a reload leaves alone.
#[derive(Clone, Copy)]
pub struct Means<'a> {
    pub store: &'a Store,
    pub config: &'a Config,
    pub client: &'a ClientSession,
}

impl Application {
    pub fn new(
        config: &Config,
        vasp: &Vasp,
        token_key: &TokenKey,
    ) -> Result<Self, DispatcherError> {
        let destination = vasp
            .mmap_url()
            .map(|url| Destination::new(config, vasp, url));
        let login = vasp.callback_access.login.as_ref();
        Ok(Self {
            vasp_id: vasp.id.clone(),
            mode: vasp.mmap.delivery,
            destination: destination
                .transpose()
                .map_err(|error| DispatcherError::Setting {
                    lane: format!("VASP `{}`", vasp.id),
                    cause: error.to_string(),
                })?,
            has_mm7_callback: vasp.callback_url.is_some(),
            binding: binding(vasp.mmap.soap),
            service: vasp.mmap_service().to_owned(),
            credentials: Credentials {
                identity: login
                    .map_or(&config.server.id, |login| &login.username)
                    .clone(),
                // The point of Digest is that the password does not travel.
                password: (login.filter(|login| login.scheme == LoginScheme::Basic))
                    .map(|login| login.password.expose().to_owned()),
            },
            coder: vasp
                .coded_addresses
                .then(|| AddressCoder::new(token_key, &vasp.id)),
            batch_size: match vasp.mmap.delivery {
                DeliveryMode::Batch => config.mmap.delivery_batch.get(),
                _ => 1,
            },
            sessions: Sessions::new(vasp),
            next_reference: (RandomState::new().hash_one(()) as u32).into(),
        })
    }

    /// How many tasks [`Self::deliver`] is best given at once.
    pub fn batch_size(&self) -> usize {
        self.batch_size
    }

    pub fn linger(&self) -> Option<Duration> {
        (self.batch_size > 1).then_some(BATCH_LINGER)
    }

    /// Gives each ticket's result, or `None` for one that is to go as MM7.
    pub async fn deliver(&self, tickets: &[Ticket], means: Means<'_>) -> Vec<Option<Attempt>> {
        let mut results = vec![None; tickets.len()];
        let mut for_the_url = Vec::new();
        for (index, ticket) in tickets.iter().enumerate() {
            let is_mmap = match ticket.task().kind() {
                TaskKind::Notification => self.mode != DeliveryMode::Mm7,
                TaskKind::DeliveryReport | TaskKind::ReadReport | TaskKind::Signal => {
                    submitted_service(ticket).is_some()
                }
                _ => false,
            };
            let offer = if is_mmap || ticket.is_notification() {
                self.offer_to_sessions(ticket, means).await
            } else {
                Offer::Unwanted
            };
            results[index] = match offer {
                Offer::Tried(attempt) => Some(attempt),
                _ if !is_mmap && self.has_mm7_callback => None,
                _ if is_mmap && self.destination.is_some() => {
                    for_the_url.push(index);
                    continue;
                }
                Offer::Unreachable(cause) => Some(self.wait(cause, 1, means).await),
                _ if is_mmap || ticket.is_notification() => Some(
                    self.wait("no session asks for the delivery".into(), 0, means)
                        .await,
                ),
                _ => Some(
                    self.wait("an MM7 report needs a callback_url".into(), 0, means)
                        .await,
                ),
            };
        }
        if let Some(destination) = &self.destination {
            // A document names one service.
            let service = |index: &usize| self.service_of(&tickets[*index]);
            for_the_url.sort_by_key(service);
            for alike in for_the_url.chunk_by(|one, other| service(one) == service(other)) {
                self.send_alike(destination, tickets, alike, &mut results, means)
                    .await;
            }
        }
        results
    }

    /// The whole lane pauses only when nothing else could go either.
    async fn wait(&self, cause: String, dead_sessions: usize, means: Means<'_>) -> Attempt {
        let has_url = self.has_mm7_callback || self.destination.is_some();
        if has_url || self.sessions.return_paths(means.store).await > dead_sessions {
            return Attempt::Failed(cause);
        }
        Attempt::Fault(Fault::Unreachable, cause)
    }

    async fn send_alike(
        &self,
        destination: &Destination,
        tickets: &[Ticket],
        indices: &[usize],
        results: &mut [Option<Attempt>],
        means: Means<'_>,
    ) {
        let mut rest = indices.iter().peekable();
        while rest.peek().is_some() {
            let (mut places, mut parcels, mut bytes) = (Vec::new(), Vec::new(), 0);
            while bytes < FULL_BATCH_BYTES
                && parcels.len() < self.batch_size
                && let Some(&index) = rest.next()
            {
                match Parcel::load(&tickets[index], means.store).await {
                    Ok(_) if tickets[index].is_too_late(unix_seconds()) => {
                        results[index] = Some(Attempt::Returned);
                    }
                    Ok(parcel) => {
                        bytes += parcel.content_bytes();
                        places.push(index);
                        parcels.push(parcel);
                    }
                    Err(attempt) => results[index] = Some(attempt),
                }
            }
            let attempts = match (&parcels[..], self.mode) {
                ([], _) => Vec::new(),
                ([parcel], DeliveryMode::Client) => {
                    vec![
                        self.send_in_client_session(destination, parcel, means.client)
                            .await,
                    ]
                }
                ([first, ..], _) => {
                    let context = self.context(self.service_of(first.ticket), None);
                    let is_batch = self.mode == DeliveryMode::Batch;
                    let mut document = Deliveries::new(&context, Some(&self.credentials), is_batch);
                    for (reference, parcel) in (1..).zip(&parcels) {
                        parcel.write(&mut document, Some(reference), self.coder.as_ref());
                    }
                    match destination
                        .post(document.finish(), self.binding, parcels.len())
                        .await
                    {
                        Ok(reply) => reply.verdicts(parcels.len()),
                        Err(attempt) => vec![attempt; parcels.len()],
                    }
                }
            };
            for (index, attempt) in places.into_iter().zip(attempts) {
                results[index] = Some(attempt);
            }
        }
    }

    /// That of the submit which a report is about.
    fn service_of<'a>(&'a self, ticket: &'a Ticket) -> &'a str {
        let submitted = submitted_service(ticket).filter(|_| !ticket.is_notification());
        submitted
            .filter(|service| !service.is_empty())
            .unwrap_or(&self.service)
    }

    /// Each request in a session has a reference of its own.
    fn context(&self, service: &str, session_id: Option<&str>) -> Context {
        Context {
            binding: self.binding,
            service: service.to_owned(),
            session_id: session_id.map(str::to_owned),
            reference: session_id.map(|_| self.reference()),
        }
    }

    /// From 1 up, since a BindBack has 0, and below 2^31 for applications with signed integers.
    fn reference(&self) -> u32 {
        (self.next_reference.fetch_add(1, Ordering::Relaxed) % i32::MAX as u32) + 1
    }
}

fn submitted_service(ticket: &Ticket) -> Option<&str> {
    Some(
        &ticket
            .work
            .job
            .origin
            .as_ref()?
            .application
            .as_ref()?
            .service,
    )
}

fn binding(is_soap: bool) -> Binding {
    if is_soap {
        Binding::Soap11
    } else {
        Binding::Plain
    }
}

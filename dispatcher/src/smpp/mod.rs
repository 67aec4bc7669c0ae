//! Pushes and texts over SMPP 3.4: the binds of a link, and their reconnection.

mod command;
mod exchange;
mod frame;
mod inbox;
mod meeting;
mod receipts;
mod session;
mod socket;
mod status;
mod submit;
mod window;

use std::{num::NonZeroUsize, sync::Arc, time::Duration};

use metrics::{Gauge, Histogram};
use mmsc_config::{BindMode, Config, Link, Live, SmppLink};
use mmsc_proto::TokenKey;
use mmsc_store::Store;
use rusmpp::{
    Pdu,
    pdus::{BindTransceiver, BindTransmitter},
    types::COctetStringError,
    values::InterfaceVersion,
};
use tokio::{
    sync::Mutex,
    task::JoinSet,
    time::{sleep, timeout},
};

pub use self::submit::SubmitTemplate;
use self::{inbox::Inbox, receipts::Receipts, session::Session, socket::Socket};
use crate::{
    DispatcherError,
    backoff::Backoff,
    lane::Lane,
    meters::{self, ReceiptMeters},
    shutdown::Shutdown,
    sms::Notifier,
};

pub struct SmppSender {
    name: String,
    address: String,
    bind: Pdu,
    binds: NonZeroUsize,
    window: NonZeroUsize,
    timeout: Duration,
    enquire_link_interval: Duration,
    longest_pause: Duration,
    /// For every notification and text, and not only where a sender needs one.
    wants_receipts: bool,
    wants_intermediate_states: bool,
    hears_receipts: bool,
    notifier: Notifier,
    binds_up: Gauge,
    durations: Histogram,
    receipt_meters: ReceiptMeters,
    /// Held by the one bind that is trying to connect.
    dialler: Mutex<Dialler>,
}

struct Dialler {
    backoff: Backoff,
    /// Why the last try failed, if it did.
    failure: Option<String>,
}

impl SmppSender {
    pub fn new(
        config: &Config,
        link: &Link,
        smpp: &SmppLink,
        token_key: &TokenKey,
    ) -> Result<Self, DispatcherError> {
        let bind = bind_request(smpp).map_err(|_| DispatcherError::Setting {
            lane: format!("link `{}`", link.name),
            cause: "system_id, password or system_type does not fit a bind".into(),
        })?;
        let longest_pause = link.max_reconnect_delay.duration();
        Ok(Self {
            name: link.name.clone(),
            address: smpp.address.clone(),
            bind,
            binds: smpp.binds,
            window: smpp.window,
            timeout: link.timeout.duration(),
            enquire_link_interval: smpp.enquire_link_interval.duration(),
            longest_pause,
            wants_receipts: smpp.receipts,
            wants_intermediate_states: smpp.intermediate_states,
            hears_receipts: mmsc_control::sms::hears_receipts(link),
            notifier: Notifier::new(config, token_key.clone(), smpp.source_address.clone()),
            binds_up: meters::binds_up(&link.name),
            durations: meters::link_duration(&link.name),
            receipt_meters: ReceiptMeters::new(&link.name),
            dialler: Mutex::new(Dialler {
                backoff: Backoff::new(longest_pause),
                failure: None,
            }),
        })
    }

    /// The first sender makes the connections. What is said on them is up to the latest.
    pub async fn run(
        live: Live<Self>,
        config: Live<Config>,
        lane: Arc<Lane>,
        store: Store,
        shutdown: Shutdown,
    ) {
        let sender = live.get();
        let mut tasks = JoinSet::new();
        let inbox = Inbox::new(&sender.name, config, store.clone());
        let (receipts, recorder) = Receipts::new(sender.name.clone(), store);
        let give_up = shutdown.give_up.clone();
        tasks.spawn(async move {
            give_up.run_until_cancelled(recorder.run()).await;
        });
        for number in 1..=sender.binds.get() {
            let (sender, lane, receipts, shutdown) = (
                sender.clone(),
                lane.clone(),
                receipts.clone(),
                shutdown.clone(),
            );
            let (live, inbox) = (live.clone(), inbox.clone());
            tasks.spawn(async move {
                sender
                    .keep_bound(&live, number, &lane, &receipts, &inbox, &shutdown)
                    .await
            });
        }
        // The recorder ends after the last bind does.
        drop(receipts);
        tasks.join_all().await;
    }

    async fn keep_bound(
        &self,
        live: &Live<Self>,
        bind: usize,
        lane: &Lane,
        receipts: &Receipts,
        inbox: &Arc<Inbox>,
        shutdown: &Shutdown,
    ) {
        let link = &self.name;
        // For a peer that accepts each bind and then drops it.
        let mut backoff = Backoff::new(self.longest_pause);
        while let Some(socket) = shutdown.drain.run_until_cancelled(self.connect(lane)).await {
            tracing::info!(%link, bind, address = %self.address, "bound");
            self.binds_up.increment(1);
            lane.health.bound();
            let mut session = Session::new(live, socket, lane, receipts, inbox);
            let ending = session.run(shutdown).await;
            self.binds_up.decrement(1);
            lane.health.unbound();
            match ending {
                Ok(()) => return tracing::info!(%link, bind, "unbound"),
                Err(cause) => {
                    tracing::warn!(%link, bind, %cause, "bind lost");
                    lane.health.bind_failed(&cause.to_string());
                }
            }
            if session.was_useful() {
                backoff.reset();
            }
            drop(session);
            shutdown
                .drain
                .run_until_cancelled(sleep(backoff.next_wait()))
                .await;
        }
    }

    /// Binds take turns, so that an SMSC that is down sees one probe at a time.
    async fn connect(&self, lane: &Lane) -> Socket {
        let mut dialler = self.dialler.lock().await;
        loop {
            let cause = match timeout(self.timeout, Socket::bind(&self.address, &self.bind)).await {
                Ok(Ok(socket)) => {
                    dialler.backoff.reset();
                    dialler.failure = None;
                    return socket;
                }
                Ok(Err(error)) => error.to_string(),
                Err(_) => "no answer in time".to_owned(),
            };
            if dialler.failure.as_ref() != Some(&cause) {
                tracing::warn!(link = %self.name, address = %self.address, %cause, "cannot bind");
            }
            lane.health.bind_failed(&cause);
            dialler.failure = Some(cause);
            sleep(dialler.backoff.next_wait()).await;
        }
    }
}

fn bind_request(link: &SmppLink) -> Result<Pdu, COctetStringError> {
    let (system_id, system_type) = (link.system_id.parse()?, link.system_type.parse()?);
    let (password, interface_version) =
        (link.password.expose().parse()?, InterfaceVersion::Smpp3_4);
    Ok(match link.bind_mode {
        BindMode::Transceiver => BindTransceiver {
            system_id,
            password,
            system_type,
            interface_version,
            ..Default::default()
        }
        .into(),
        BindMode::Transmitter => BindTransmitter {
            system_id,
            password,
            system_type,
            interface_version,
            ..Default::default()
        }
        .into(),
    })
}

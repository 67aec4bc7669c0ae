//! The simulated SMSC: an SMPP 3.4 server in front of the handsets.
//!
//! It is the sink of the benchmarks and shares their cores. Unless it has a
//! hook, a rate or a record to keep, a submit_sm that holds a whole push costs
//! no allocation and no lock, and one read is answered with one write.

mod deliver;
pub(crate) mod pdu;
mod session;
#[cfg(test)]
mod tests;
mod texts;

use std::{
    collections::HashMap,
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use tokio::{
    sync::{mpsc::UnboundedSender, oneshot},
    time::{Instant, sleep, timeout},
};

use self::texts::Memory;
pub use self::{
    deliver::DeliverSm,
    pdu::Sms,
    texts::{Command, Text},
};
use crate::{listener::Listener, radio::Radio};

/// How far pacing catches up, which makes up for the timer's coarseness.
const PACE_SLACK: Duration = Duration::from_millis(5);
const DELIVERY_PATIENCE: Duration = Duration::from_secs(30);
/// Far from those of receipts, which count the submits.
const FIRST_DELIVERY_SEQUENCE: u64 = 0x4000_0000;

/// What the SMSC does with one submit_sm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SmscAnswer {
    /// Takes and delivers it, with a receipt if one was asked for.
    Accept,
    /// Takes it and keeps it, so that it can be cancelled or replaced. It sends no receipt.
    Hold,
    /// Refuses it with this command_status.
    Status(u32),
    /// Neither answers nor delivers.
    Silence,
    /// Takes it and sends a receipt. Only with the stat `DELIVRD` does it reach the handset.
    Receipt {
        stat: &'static str,
        before_response: bool,
    },
}

impl SmscAnswer {
    pub const SYSTEM_ERROR: Self = Self::Status(0x08);
    pub const INVALID_DESTINATION: Self = Self::Status(0x0b);
    pub const QUEUE_FULL: Self = Self::Status(0x14);
    pub const THROTTLED: Self = Self::Status(0x58);
}

/// What a link logs in with, at the SMSC or at the sendsms gateway.
#[derive(Clone, Debug)]
pub struct Login {
    pub system_id: String,
    pub password: String,
}

impl Default for Login {
    fn default() -> Self {
        Self {
            system_id: "mmsc".to_owned(),
            password: "secret".to_owned(),
        }
    }
}

type Hook = Arc<dyn Fn(&Sms) -> SmscAnswer + Send + Sync>;

/// What a test can change. A session looks at it once per read.
#[derive(Clone, Default)]
struct Script {
    hook: Option<Hook>,
    interval: Option<Duration>,
}

struct Shared {
    login: Login,
    radio: Arc<Radio>,
    script: RwLock<Script>,
    recorded: Option<Mutex<Vec<Bytes>>>,
    /// Filled only while submits are recorded.
    memory: Mutex<Memory>,
    /// Who waits for the answer to a delivery, by its sequence number.
    deliveries: Mutex<HashMap<u32, oneshot::Sender<u32>>>,
    next_delivery: AtomicU64,
    last_turn: Mutex<Instant>,
    /// The binds that take deliveries, and receipts on behalf of transmitters.
    receivers: Mutex<Vec<UnboundedSender<Vec<u8>>>>,
    sessions: AtomicU64,
    binds: AtomicUsize,
    submits: AtomicU64,
    enquire_links: AtomicU64,
    unbinds: AtomicU64,
    receipts_answered: AtomicU64,
}

impl Shared {
    /// Returns whether a bind took it.
    fn send_to_receiver(&self, position: usize, pdu: Vec<u8>) -> bool {
        let mut receivers = self.receivers.lock();
        receivers.retain(|receiver| !receiver.is_closed());
        let receiver = receivers.iter().cycle().nth(position);
        receiver.is_some_and(|receiver| receiver.send(pdu).is_ok())
    }

    /// When the next submit_sm of any bind may be handled.
    fn take_turn(&self, interval: Duration) -> Instant {
        let now = Instant::now();
        let mut turn = self.last_turn.lock();
        *turn = (*turn + interval).max(now.checked_sub(PACE_SLACK).unwrap_or(now));
        *turn
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SmscCounts {
    /// Ever accepted.
    pub connections: usize,
    /// Bound now.
    pub binds: usize,
    /// Whatever their answer.
    pub submits: u64,
    pub enquire_links: u64,
    pub unbinds: u64,
    /// deliver_sm_resp with status 0.
    pub receipts_answered: u64,
}

pub struct Smsc {
    listener: Listener,
    shared: Arc<Shared>,
}

impl Smsc {
    pub(crate) async fn start(
        address: SocketAddr,
        login: Login,
        record: bool,
        radio: Arc<Radio>,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            login,
            radio,
            script: RwLock::default(),
            recorded: record.then(Mutex::default),
            memory: Mutex::default(),
            deliveries: Mutex::default(),
            next_delivery: FIRST_DELIVERY_SEQUENCE.into(),
            last_turn: Mutex::new(Instant::now()),
            receivers: Mutex::default(),
            sessions: AtomicU64::default(),
            binds: AtomicUsize::default(),
            submits: AtomicU64::default(),
            enquire_links: AtomicU64::default(),
            unbinds: AtomicU64::default(),
            receipts_answered: AtomicU64::default(),
        });
        let state = shared.clone();
        let listener = Listener::start(address, move |stream| session::run(stream, state.clone()));
        let listener = listener.await?;
        Ok(Self { listener, shared })
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// Closes the port and drops every bind without a word.
    pub async fn stop(&self) -> io::Result<()> {
        self.listener.stop().await
    }

    pub async fn restart(&self) -> io::Result<()> {
        self.listener.restart().await
    }

    /// Chooses the answer to each later submit_sm.
    pub fn answer_with(&self, hook: impl Fn(&Sms) -> SmscAnswer + Send + Sync + 'static) {
        self.shared.script.write().hook = Some(Arc::new(hook));
    }

    /// Delays answers so that all binds together get this many a second. Zero lifts the limit.
    pub fn pace(&self, per_second: u32) {
        self.shared.script.write().interval = Duration::from_secs(1).checked_div(per_second);
    }

    /// Every submit_sm PDU so far in order of arrival, for [`Sms::read`]. Empty unless the network records.
    pub fn submits(&self) -> Vec<Bytes> {
        let recorded = self.shared.recorded.as_ref();
        recorded.map_or_else(Vec::new, |submits| submits.lock().clone())
    }

    /// The whole messages among them that it took, and that are no pushes.
    pub fn texts(&self) -> Vec<Text> {
        self.shared.memory.lock().texts()
    }

    pub fn commands(&self) -> Vec<Command> {
        self.shared.memory.lock().commands.clone()
    }

    /// Waits for a bind that receives, and gives the command_status of its answer.
    /// `None` if there is none in time. The network must record.
    pub async fn deliver(&self, delivery: DeliverSm) -> Option<u32> {
        let sequence = self.shared.next_delivery.fetch_add(1, SeqCst) as u32;
        let (sender, answer) = oneshot::channel();
        self.shared.deliveries.lock().insert(sequence, sender);
        let exchange = async {
            while !self
                .shared
                .send_to_receiver(delivery.bind, delivery.write(sequence))
            {
                sleep(PACE_SLACK).await;
            }
            answer.await
        };
        timeout(DELIVERY_PATIENCE, exchange).await.ok()?.ok()
    }

    pub fn counts(&self) -> SmscCounts {
        SmscCounts {
            connections: self.listener.connections(),
            binds: self.shared.binds.load(SeqCst),
            submits: self.shared.submits.load(SeqCst),
            enquire_links: self.shared.enquire_links.load(SeqCst),
            unbinds: self.shared.unbinds.load(SeqCst),
            receipts_answered: self.shared.receipts_answered.load(SeqCst),
        }
    }
}

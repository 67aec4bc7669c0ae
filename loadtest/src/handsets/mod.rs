//! The simulated handsets: all numbers at once, on a bounded pool of connections.
//!
//! A handset acts on every notification, repeats included. Whatever is recorded
//! is in place before the ledger hears of it, so a test may wait and then look.

mod behaviour;
mod conversation;
mod line;
mod outgoing;
mod pushes;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use bytes::Bytes;
use hyper::Uri;
use mmsc_wire::mm1::{self, MessageType, Pdu};
use parking_lot::{Mutex, RwLock};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::sleep,
};
use tokio_util::task::AbortOnDropHandle;

pub use self::{behaviour::Behaviour, outgoing::Outgoing};
use self::{conversation::Conversation, line::Line};
use crate::{HttpAnswer, Ledger, Number, Settings, http, narrator::Narrator};

/// Notifications that may wait for a connection before the links are held back.
const QUEUE_LIMIT: usize = 16_384;
const POLL_INTERVAL: Duration = Duration::from_millis(2);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// An M-Notification.ind as it arrived.
#[derive(Clone, Debug)]
pub struct Notification {
    pub url: Uri,
    pub transaction_id: String,
    pub pdu: Pdu,
    pub bytes: Bytes,
}

/// An M-Retrieve.conf with a message in it.
#[derive(Clone, Debug)]
pub struct Retrieval {
    pub pdu: Pdu,
    pub http: HttpAnswer,
}

#[derive(Default)]
struct Inbox {
    notifications: Vec<Notification>,
    retrievals: Vec<Retrieval>,
    pushes: Vec<Pdu>,
}

type Choice<T> = RwLock<Arc<dyn Fn(Number) -> T + Send + Sync>>;
/// Names and values.
type Headers = Vec<(&'static str, String)>;

/// What a push sets going.
enum Call {
    Notified(Box<Notification>, Behaviour),
    Post(Vec<u8>),
}

struct Shared {
    ledger: Arc<Ledger>,
    narrator: Arc<Narrator>,
    client: http::Client,
    patience: Duration,
    mm1_url: watch::Sender<Option<Uri>>,
    choice: Choice<Behaviour>,
    headers: Choice<Headers>,
    confirms_cancels: AtomicBool,
    inboxes: Option<Mutex<HashMap<Number, Inbox>>>,
    /// Pushes that wait, or are being acted on.
    busy: AtomicUsize,
    retrieved_bytes: AtomicU64,
    last_failure: Mutex<Option<String>>,
}

impl Shared {
    fn record(&self, number: Number, change: impl FnOnce(&mut Inbox)) {
        if let Some(inboxes) = &self.inboxes {
            change(inboxes.lock().entry(number).or_default());
        }
    }

    fn recorded<T: Clone>(&self, number: Number, list: impl Fn(&Inbox) -> &Vec<T>) -> Vec<T> {
        let mut found = Vec::new();
        self.record(number, |inbox| found.clone_from(list(inbox)));
        found
    }

    async fn answer(&self, number: Number, call: Call) -> Result<()> {
        match call {
            Call::Notified(notification, behaviour) => {
                Conversation::hold(self, number, &notification, behaviour).await
            }
            Call::Post(pdu) => Line::open(self, number).await?.tell(pdu).await,
        }
    }
}

#[derive(Clone)]
pub struct Handsets {
    shared: Arc<Shared>,
    queue: mpsc::UnboundedSender<(Number, Call)>,
    _pool: Arc<AbortOnDropHandle<()>>,
}

impl Handsets {
    pub(crate) fn start(settings: &Settings, ledger: Arc<Ledger>, narrator: Arc<Narrator>) -> Self {
        let connections = settings.handset_connections.max(1);
        let shared = Arc::new(Shared {
            ledger,
            narrator,
            client: http::Client::new(connections, ANSWER_TIMEOUT),
            patience: settings.handset_patience,
            mm1_url: watch::Sender::new(None),
            choice: RwLock::new(Arc::new(|_| Behaviour::default())),
            headers: RwLock::new(Arc::new(|_| Vec::new())),
            confirms_cancels: AtomicBool::new(true),
            inboxes: settings.record.then(Mutex::default),
            busy: AtomicUsize::default(),
            retrieved_bytes: AtomicU64::default(),
            last_failure: Mutex::default(),
        });
        let (queue, calls) = mpsc::unbounded_channel();
        let pool = tokio::spawn(work(shared.clone(), calls, connections));
        Self {
            shared,
            queue,
            _pool: Arc::new(AbortOnDropHandle::new(pool)),
        }
    }

    /// Where to post; a URL with no path gets `/mms`. Until this is known, handsets wait.
    pub fn set_mm1_url(&self, url: &str) -> Result<()> {
        let url = http::endpoint(url, "/mms")?;
        self.shared.mm1_url.send_replace(Some(url));
        Ok(())
    }

    /// Chooses what each number does with later notifications.
    pub fn behave_by(&self, choice: impl Fn(Number) -> Behaviour + Send + Sync + 'static) {
        *self.shared.choice.write() = Arc::new(choice);
    }

    /// Changes one number and leaves the others as they are. For many, use [`Self::behave_by`].
    pub fn behave(&self, number: Number, behaviour: Behaviour) {
        choose_for_one(&self.shared.choice, number, behaviour);
    }

    /// Chooses the HTTP headers, such as User-Agent, of each number's later requests.
    pub fn headers_by(&self, choice: impl Fn(Number) -> Headers + Send + Sync + 'static) {
        *self.shared.headers.write() = Arc::new(choice);
    }

    /// Changes one number's headers and leaves the others' as they are.
    pub fn set_headers(&self, number: Number, headers: &[(&'static str, &str)]) {
        let owned = headers
            .iter()
            .map(|(name, value)| (*name, value.to_string()));
        choose_for_one(&self.shared.headers, number, owned.collect());
    }

    /// Whether an M-Cancel.req gets its confirmation. At first it does.
    pub fn confirm_cancels(&self, confirms: bool) {
        self.shared.confirms_cancels.store(confirms, SeqCst);
    }

    /// Acts now on the number's last recorded notification, and returns when all is answered.
    pub async fn trigger(&self, number: Number, behaviour: Behaviour) -> Result<()> {
        let notification = self.notifications(number).pop();
        let notification = notification.with_context(|| format!("{number} has no notification"))?;
        Conversation::hold(&self.shared, number, &notification, behaviour).await
    }

    /// Enters the message in the ledger, sends it as this number, and gives the M-Send.conf.
    /// Handsets among its recipients are followed as a VASP's are, and a short code is the VASP's.
    pub async fn send(&self, number: Number, message: &Outgoing) -> Result<Pdu> {
        Line::open(&self.shared, number).await?.send(message).await
    }

    /// Posts any PDU as this number, and decodes the answer. The ledger is not told.
    pub async fn post(&self, number: Number, pdu: impl Into<Bytes>) -> Result<Pdu> {
        let line = Line::open(&self.shared, number).await?;
        let answer = line.post(pdu.into(), Ok).await?;
        mm1::decode(answer.body).context("the answer is no PDU")
    }

    /// In order of arrival. Empty unless the network records.
    pub fn notifications(&self, number: Number) -> Vec<Notification> {
        self.shared.recorded(number, |inbox| &inbox.notifications)
    }

    /// Likewise.
    pub fn retrievals(&self, number: Number) -> Vec<Retrieval> {
        self.shared.recorded(number, |inbox| &inbox.retrievals)
    }

    /// Likewise each M-Cancel.req, M-Delivery.ind or M-Read-Orig.ind.
    pub fn pushes(&self, number: Number, kind: MessageType) -> Vec<Pdu> {
        let mut pushes = self.shared.recorded(number, |inbox| &inbox.pushes);
        pushes.retain(|pdu| pdu.message_type == kind);
        pushes
    }

    /// Waits until every notification so far has been acted on, acknowledgements included.
    pub async fn wait_until_idle(&self, timeout: Duration) -> Result<()> {
        let idle = tokio::time::timeout(timeout, self.wait_for_fewer_than(1)).await;
        idle.context("the handsets are still busy")
    }

    /// Why a handset last gave up.
    pub fn last_failure(&self) -> Option<String> {
        self.shared.last_failure.lock().clone()
    }

    /// Of all the parts of all retrievals.
    pub(crate) fn retrieved_bytes(&self) -> u64 {
        self.shared.retrieved_bytes.load(SeqCst)
    }

    pub(crate) async fn wait_for_room(&self) {
        self.wait_for_fewer_than(QUEUE_LIMIT).await;
    }

    async fn wait_for_fewer_than(&self, limit: usize) {
        while self.shared.busy.load(SeqCst) >= limit {
            sleep(POLL_INTERVAL).await;
        }
    }
}

fn choose_for_one<T: Clone + Send + Sync + 'static>(choice: &Choice<T>, number: Number, value: T) {
    let mut choice = choice.write();
    let others = choice.clone();
    *choice = Arc::new(move |asked| match asked == number {
        true => value.clone(),
        false => others(asked),
    });
}

async fn work(
    shared: Arc<Shared>,
    mut calls: mpsc::UnboundedReceiver<(Number, Call)>,
    connections: usize,
) {
    let mut active = JoinSet::new();
    while let Some((number, call)) = calls.recv().await {
        if active.len() >= connections {
            active.join_next().await;
        }
        let shared = shared.clone();
        active.spawn(async move {
            if let Err(error) = shared.answer(number, call).await {
                let failure = format!("{number}  gave up: {error:#}");
                shared.narrator.say(|| failure.clone());
                *shared.last_failure.lock() = Some(failure);
            }
            shared.busy.fetch_sub(1, SeqCst);
        });
    }
}

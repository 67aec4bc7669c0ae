//! The simulated handsets: all numbers at once, on a bounded pool of connections.
//!
//! A handset acts on every notification, repeats included. Whatever is recorded
//! is in place before the ledger hears of it, so a test may wait and then look.

mod behaviour;
mod conversation;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use hyper::Uri;
use mmsc_wire::{
    mm1::{self, MessageType, Pdu},
    push,
};
use parking_lot::{Mutex, RwLock};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::sleep,
};
use tokio_util::task::AbortOnDropHandle;

pub use self::behaviour::Behaviour;
use self::conversation::Conversation;
use crate::{Fault, HttpAnswer, Ledger, Number, Settings, Stage, http, narrator::Narrator};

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
}

type Choice = Arc<dyn Fn(Number) -> Behaviour + Send + Sync>;
type Call = (Number, Notification, Behaviour);

struct Shared {
    ledger: Arc<Ledger>,
    narrator: Arc<Narrator>,
    client: http::Client,
    patience: Duration,
    mm1_url: watch::Sender<Option<Uri>>,
    choice: RwLock<Choice>,
    inboxes: Option<Mutex<HashMap<Number, Inbox>>>,
    /// Notifications that wait, or are being acted on.
    busy: AtomicUsize,
    last_failure: Mutex<Option<String>>,
}

impl Shared {
    fn record(&self, number: Number, change: impl FnOnce(&mut Inbox)) {
        if let Some(inboxes) = &self.inboxes {
            change(inboxes.lock().entry(number).or_default());
        }
    }
}

#[derive(Clone)]
pub struct Handsets {
    shared: Arc<Shared>,
    queue: mpsc::UnboundedSender<Call>,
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
            inboxes: settings.record.then(Mutex::default),
            busy: AtomicUsize::default(),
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
        let mut choice = self.shared.choice.write();
        let others = choice.clone();
        *choice = Arc::new(move |asked| match asked == number {
            true => behaviour,
            false => others(asked),
        });
    }

    /// Acts now on the number's last recorded notification, and returns when all is answered.
    pub async fn trigger(&self, number: Number, behaviour: Behaviour) -> Result<()> {
        let notification = self.notifications(number).pop();
        let notification = notification.with_context(|| format!("{number} has no notification"))?;
        Conversation::hold(&self.shared, number, &notification, behaviour).await
    }

    /// In order of arrival. Empty unless the network records.
    pub fn notifications(&self, number: Number) -> Vec<Notification> {
        let mut found = Vec::new();
        self.shared
            .record(number, |inbox| found.clone_from(&inbox.notifications));
        found
    }

    /// In order of arrival. Empty unless the network records.
    pub fn retrievals(&self, number: Number) -> Vec<Retrieval> {
        let mut found = Vec::new();
        self.shared
            .record(number, |inbox| found.clone_from(&inbox.retrievals));
        found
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

    pub(crate) async fn wait_for_room(&self) {
        self.wait_for_fewer_than(QUEUE_LIMIT).await;
    }

    pub(crate) fn receive(&self, number: Number, push: &[u8]) {
        let shared = &self.shared;
        let notification = match Notification::read(push) {
            Ok(notification) => notification,
            Err(error) => {
                let cause = format!("the push to {number}: {error:#}");
                return shared.ledger.fault(Fault::Unreadable(cause));
            }
        };
        shared
            .narrator
            .say(|| format!("{number}  notified of {}", notification.url));
        shared.record(number, |inbox| {
            inbox.notifications.push(notification.clone())
        });
        let choice = shared.choice.read().clone();
        let behaviour = choice(number);
        // What an earlier notification set going stays owed.
        if !shared.ledger.has_reached(number, Stage::Notified) {
            conversation::excuse_omissions(&shared.ledger, number, behaviour);
        }
        shared.busy.fetch_add(1, SeqCst);
        shared.ledger.notified(number);
        // The pool lives as long as `self`.
        let _ = self.queue.send((number, notification, behaviour));
    }

    async fn wait_for_fewer_than(&self, limit: usize) {
        while self.shared.busy.load(SeqCst) >= limit {
            sleep(POLL_INTERVAL).await;
        }
    }
}

impl Notification {
    fn read(push: &[u8]) -> Result<Self> {
        let bytes = Bytes::copy_from_slice(push::read_push(push)?);
        let pdu = mm1::decode(bytes.clone())?;
        let kind = pdu.message_type;
        ensure!(kind == MessageType::NotificationInd, "it is a {kind:?}");
        let url = pdu.content_location().context("no Content-Location")?;
        let transaction_id = pdu.transaction_id().context("no Transaction-Id")?;
        Ok(Self {
            url: url.parse().with_context(|| format!("the URL {url:?}"))?,
            transaction_id: transaction_id.to_owned(),
            pdu,
            bytes,
        })
    }
}

async fn work(shared: Arc<Shared>, mut calls: mpsc::UnboundedReceiver<Call>, connections: usize) {
    let mut active = JoinSet::new();
    while let Some((number, notification, behaviour)) = calls.recv().await {
        if active.len() >= connections {
            active.join_next().await;
        }
        let shared = shared.clone();
        active.spawn(async move {
            if let Err(error) = Conversation::hold(&shared, number, &notification, behaviour).await
            {
                let failure = format!("{number}  gave up: {error:#}");
                shared.narrator.say(|| failure.clone());
                *shared.last_failure.lock() = Some(failure);
            }
            shared.busy.fetch_sub(1, SeqCst);
        });
    }
}

//! Stores a link's answers, receipts and IDs in batches, away from the binds that send.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use mmsc_proto::{
    EventKind, RecipientEvent, RecipientEventKind, RecipientKey, SmsReceipt, SmscAnswer, SmscCopy,
    hash::{HashMap, HashSet},
    unix_seconds,
};
use mmsc_store::{Commit, Durability, ReceiptKey, SmscAnswerKey, Store, StoreError, Version};
use mmsc_wire::smpp::{IdForm, Receipt, SmsId};
use rusmpp::{CommandId, CommandStatus};
use tokio::sync::mpsc;

use super::meeting::{Change, Expectation, Meeting, twins};
use crate::{backoff::Backoff, work::Ticket};

const NEWS_PER_COMMIT: usize = 2048;
/// With so much unstored, sending waits. With twice as much, receipts are turned away.
const LARGEST_BACKLOG: usize = 16_384;
/// The receipt for an SMS that expires with its message comes a little after.
const LATE_RECEIPT_SECONDS: u64 = 3600;
const ANSWER_KEPT_SECONDS: u64 = 60;
const TRIES: u32 = 5;
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(1);

/// The answer to a `deliver_sm` or `data_sm`.
pub struct Acknowledgement {
    pub command: CommandId,
    pub sequence: u32,
    pub status: CommandStatus,
}

enum News {
    Answer(Expectation),
    Copy {
        recipient: RecipientKey,
        copy: SmscCopy,
        expires_at: u64,
    },
    CommandAnswer(SmscAnswerKey, SmscAnswer),
    Receipt {
        receipt: Receipt,
        command: CommandId,
        sequence: u32,
        bind: mpsc::UnboundedSender<Acknowledgement>,
    },
}

/// The binds' end.
#[derive(Clone)]
pub struct Receipts {
    news: mpsc::UnboundedSender<News>,
    backlog: Arc<AtomicUsize>,
}

pub struct Recorder {
    link: String,
    store: Store,
    news: mpsc::UnboundedReceiver<News>,
    backlog: Arc<AtomicUsize>,
    form: IdForm,
    is_failing: bool,
}

impl Receipts {
    pub fn new(link: String, store: Store) -> (Self, Recorder) {
        let (sender, news) = mpsc::unbounded_channel();
        let receipts = Self {
            news: sender,
            backlog: Arc::default(),
        };
        let backlog = receipts.backlog.clone();
        (
            receipts,
            Recorder {
                link,
                store,
                news,
                backlog,
                form: IdForm::default(),
                is_failing: false,
            },
        )
    }

    pub fn is_behind(&self) -> bool {
        self.backlog.load(Ordering::Relaxed) >= LARGEST_BACKLOG
    }

    pub fn is_full(&self) -> bool {
        self.backlog.load(Ordering::Relaxed) >= 2 * LARGEST_BACKLOG
    }

    /// Notes an ID by which news of the ticket's SMS will come. `row` need not name the recipient.
    pub fn expect(&self, ticket: &Ticket, id: SmsId, row: SmsReceipt) {
        let row = SmsReceipt {
            recipient: row.recipient.or(Some(ticket.recipient())),
            number: ticket.number().unwrap_or_default(),
            ..row
        };
        self.send(News::Answer(Expectation {
            id,
            row,
            expires_at: forgotten_at(ticket),
        }));
    }

    pub fn keep(&self, ticket: &Ticket, copy: SmscCopy) {
        self.send(News::Copy {
            recipient: ticket.recipient(),
            copy,
            expires_at: forgotten_at(ticket),
        });
    }

    /// Leaves the answer to a command where its ingress looks for it.
    pub fn answer(&self, ticket: &Ticket, answer: SmscAnswer) {
        let key = SmscAnswerKey {
            request: ticket.work.message_id(),
            task: ticket.task().slot.into(),
        };
        self.send(News::CommandAnswer(key, answer));
    }

    /// `bind` gets one acknowledgement, which is a success only once the receipt is durable.
    pub fn record(
        &self,
        receipt: Receipt,
        command: CommandId,
        sequence: u32,
        bind: mpsc::UnboundedSender<Acknowledgement>,
    ) {
        self.send(News::Receipt {
            receipt,
            command,
            sequence,
            bind,
        });
    }

    fn send(&self, news: News) {
        self.backlog.fetch_add(1, Ordering::Relaxed);
        // The recorder ends early only when the binds are giving up too.
        let _ = self.news.send(news);
    }
}

fn forgotten_at(ticket: &Ticket) -> u64 {
    let expires_at = ticket.work.headers().expires_at;
    expires_at.saturating_add(LATE_RECEIPT_SECONDS)
}

impl Recorder {
    /// Runs until every [`Receipts`] is dropped.
    pub async fn run(mut self) {
        let mut batch = Vec::new();
        while self.gather(&mut batch).await {
            let result = self.store_with_retries(&batch).await;
            match (
                &result,
                std::mem::replace(&mut self.is_failing, result.is_err()),
            ) {
                (Err(error), false) => {
                    tracing::warn!(link = %self.link, %error, "cannot store receipts")
                }
                (Ok(()), true) => tracing::info!(link = %self.link, "receipts are stored again"),
                _ => {}
            }
            let status = result.map_or(CommandStatus::EsmeRxTAppn, |()| CommandStatus::EsmeRok);
            // The SMSC sends a receipt again, but never an answer, so that waits for the store.
            let is_done =
                |news: &mut News| !self.is_failing || matches!(news, News::Receipt { .. });
            for news in batch.extract_if(.., is_done) {
                self.backlog.fetch_sub(1, Ordering::Relaxed);
                if let News::Receipt {
                    command,
                    sequence,
                    bind,
                    ..
                } = news
                {
                    // If the bind is gone, the SMSC sends the receipt again.
                    let _ = bind.send(Acknowledgement {
                        command,
                        sequence,
                        status,
                    });
                }
            }
        }
    }

    /// Adds to what could not be stored. False at the end.
    async fn gather(&mut self, batch: &mut Vec<News>) -> bool {
        if batch.is_empty() || !self.news.is_empty() {
            return self.news.recv_many(batch, NEWS_PER_COMMIT).await > 0;
        }
        !self.news.is_closed()
    }

    /// A conflict is no failure: another process has stored a half of one of these pairs.
    async fn store_with_retries(&mut self, batch: &[News]) -> Result<(), StoreError> {
        let (mut backoff, mut failures) = (Backoff::new(LONGEST_RETRY_WAIT), 0);
        loop {
            match self.store(batch).await {
                Err(StoreError::Conflict(_)) => {}
                Err(_) if failures + 1 < TRIES => {
                    failures += 1;
                    tokio::time::sleep(backoff.next_wait()).await;
                }
                result => return result,
            }
        }
    }

    async fn store(&mut self, batch: &[News]) -> Result<(), StoreError> {
        let mut ids = HashSet::default();
        for news in batch {
            match news {
                News::Copy { .. } | News::CommandAnswer(..) => {}
                News::Answer(expectation) => ids.extend([expectation.id.clone()]),
                News::Receipt { receipt, .. } => ids.extend(receipt.id.readings().map(|it| it.1)),
            }
        }
        let mut meeting = Meeting {
            form: self.form,
            ..Meeting::default()
        };
        let mut versions = HashMap::default();
        self.load(ids, &mut meeting, &mut versions).await?;
        let twins = meeting.rows.values().flat_map(twins);
        let twins = twins.filter(|id| !versions.contains_key(id)).collect();
        self.load(twins, &mut meeting, &mut versions).await?;

        let (now, mut commit) = (unix_seconds(), Commit::default());
        for news in batch {
            match news {
                News::Answer(expectation) => meeting.answer(expectation),
                News::Receipt { receipt, .. } => meeting.receipt(receipt, now),
                News::Copy {
                    recipient,
                    copy,
                    expires_at,
                } => commit.put_expiring(recipient, copy, *expires_at),
                News::CommandAnswer(key, answer) => {
                    commit.put_expiring(key, answer, now + ANSWER_KEPT_SECONDS)
                }
            }
        }
        self.form = meeting.form;

        // The events go first: a crash between the two then repeats one, and loses none.
        if !meeting.results.is_empty() || !meeting.news.is_empty() {
            let of_push =
                |(recipient, result)| (recipient, RecipientEventKind::Receipt(result as i32));
            let of_text = |(recipient, news)| (recipient, RecipientEventKind::Sms(news));
            let kinds = meeting
                .results
                .into_iter()
                .map(of_push)
                .chain(meeting.news.into_iter().map(of_text));
            let events = kinds.map(|(recipient, kind)| {
                let event = RecipientEvent {
                    recipient: Some(recipient),
                    at: now,
                    report_forbidden: false,
                    kind: Some(kind),
                    ..RecipientEvent::default()
                };
                EventKind::Recipient(event).into()
            });
            self.store
                .events
                .publish(events.collect(), Durability::Durable)
                .await?;
        }
        for (id, change) in meeting.changes {
            // A row that could not be read is not ours to change.
            let Some(version) = versions.get(&id) else {
                continue;
            };
            let key = self.key(&id);
            commit.require::<SmsReceipt>(&key, *version);
            match change {
                Change::Put { row, expires_at } => commit.put_expiring(&key, &row, expires_at),
                Change::Delete => commit.delete::<SmsReceipt>(&key),
            }
        }
        if commit.is_empty() {
            Ok(())
        } else {
            self.store.state.commit(commit).await
        }
    }

    async fn load(
        &self,
        ids: HashSet<SmsId>,
        meeting: &mut Meeting,
        versions: &mut HashMap<SmsId, Option<Version>>,
    ) -> Result<(), StoreError> {
        if ids.is_empty() {
            return Ok(());
        }
        let (keys, ids): (Vec<_>, Vec<_>) = ids.into_iter().map(|id| (self.key(&id), id)).unzip();
        let rows = self.store.state.get_each::<SmsReceipt>(&keys).await?;
        for (id, row) in ids.into_iter().zip(rows) {
            match row {
                Ok(row) => {
                    versions.insert(id.clone(), row.as_ref().map(|row| row.version));
                    meeting.rows.extend(row.map(|row| (id, row.value)));
                }
                Err(error) => tracing::warn!(link = %self.link, %error, "a receipt is dropped"),
            }
        }
        Ok(())
    }

    fn key(&self, id: &SmsId) -> ReceiptKey {
        ReceiptKey {
            link: self.link.clone(),
            sms_id: id.as_str().to_owned(),
        }
    }
}

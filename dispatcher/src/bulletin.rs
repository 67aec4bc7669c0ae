//! What recent notices mean for the notifications that this dispatcher holds.
//!
//! A notice is entered here before the lanes are reviewed, and a lane consults this under its
//! own lock whenever it takes a task in. So no task slips between the two.

use std::time::Duration;

use mmsc_config::{Config, Live};
use mmsc_control::{lanes, notices::Reader, opt_outs::EVERY_VASP};
use mmsc_proto::{
    Address, Lane, MessageId, NoticeKind, Reason, Verdict,
    hash::{HashMap, HashSet},
    unix_millis,
};
use mmsc_store::State;
use parking_lot::{RwLock, RwLockReadGuard};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::work::{Ruling, Ticket, Work};

const READ_INTERVAL: Duration = Duration::from_millis(250);
/// How long after the job deadline a notice is kept. It covers a job's way here, and wrong clocks.
const EXTRA_MEMORY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Bulletin {
    notices: RwLock<Notices>,
    first_read: CancellationToken,
}

#[derive(Default)]
pub struct Notices {
    /// How many reads have brought news. It says what came before what without a clock.
    edition: u64,
    revisions: HashMap<MessageId, (u32, Instant)>,
    consents: HashMap<Address, Vec<Consent>>,
    /// The last editions with an opt-out and with an import.
    opt_out_edition: u64,
    import_edition: u64,
    /// `None` until they have been read.
    suspended: Option<HashSet<Lane>>,
}

/// An address's last word on one VASP, or on all.
struct Consent {
    vasp_id: String,
    opted_out: bool,
    said_at_millis: u64,
    edition: u64,
    heard_at: Instant,
}

impl Bulletin {
    pub fn read(&self) -> RwLockReadGuard<'_, Notices> {
        self.notices.read()
    }

    /// Completes once the notices from before the start are known.
    pub async fn is_current(&self) {
        self.first_read.cancelled().await;
    }

    /// Calls `review` whenever there is news. It never returns.
    pub async fn follow(&self, config: &Live<Config>, state: &State, review: impl Fn()) {
        let needed = || config.get().delivery.job_deadline.duration() + EXTRA_MEMORY;
        let mut memory = needed();
        let mut reader = Reader::new(unix_millis().saturating_sub(memory.as_millis() as u64));
        let (mut is_failing, mut knows_suspensions) = (false, false);
        loop {
            // It never shrinks, since jobs from before a reload keep their deadlines.
            memory = memory.max(needed());
            let mut has_news = false;
            let read = async {
                let news = reader.read(state).await?;
                has_news = !news.is_empty();
                knows_suspensions &= !news
                    .iter()
                    .any(|(_, notice)| matches!(notice, NoticeKind::Suspensions(_)));
                self.notices.write().enter(news, Instant::now(), memory);
                if !knows_suspensions {
                    let rows = lanes::suspensions(state).await?.into_iter();
                    let suspended = rows.map(|(name, _)| Lane::link(name)).collect();
                    self.notices.write().suspended = Some(suspended);
                    (knows_suspensions, has_news) = (true, true);
                }
                Ok::<(), mmsc_store::StoreError>(())
            };
            let result = read.await;
            if has_news {
                review();
            }
            match result {
                Ok(()) => {
                    self.first_read.cancel();
                    is_failing = false;
                }
                Err(error) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!(%error, "cannot read notices of cancels and opt-outs");
                    }
                }
            }
            sleep(READ_INTERVAL).await;
        }
    }
}

impl Notices {
    pub fn edition(&self) -> u64 {
        self.edition
    }

    /// Every link is, until it is known which are.
    pub fn is_suspended(&self, link: &Lane) -> bool {
        let suspended = self.suspended.as_ref();
        suspended.is_none_or(|links| links.contains(link))
    }

    /// False when no task of the job has a ruling.
    pub fn may_concern(&self, work: &Work) -> bool {
        self.is_stale(work) || self.opt_out_edition > work.screened_in()
    }

    /// Why the task must not be sent, if it must not.
    pub fn ruling(&self, ticket: &Ticket) -> Option<Ruling> {
        let (work, task) = (&ticket.work, ticket.task());
        // Half a notification would sit in the handset, so one that is begun is finished.
        if !ticket.is_notification() || ticket.segment > 0 {
            return None;
        }
        if self.is_stale(work) {
            return Some(Verdict::Stale.into());
        }
        let vasp_id = work.vasp_id()?;
        let forbids = |consent: &Consent| {
            consent.opted_out
                && consent.edition > work.screened_in()
                && [vasp_id, EVERY_VASP].contains(&consent.vasp_id.as_str())
        };
        let consents = self.consents.get(task.recipient.as_ref()?)?;
        consents
            .iter()
            .any(forbids)
            .then_some(Ruling::withheld(Reason::OptedOut))
    }

    fn is_stale(&self, work: &Work) -> bool {
        let is_revised = || {
            let revision = self.revisions.get(&work.message_id());
            revision.is_some_and(|(number, _)| *number > work.job.revision)
        };
        self.import_edition > work.screened_in() || !self.revisions.is_empty() && is_revised()
    }

    fn enter(&mut self, news: Vec<(u64, NoticeKind)>, now: Instant, memory: Duration) {
        self.revisions
            .retain(|_, (_, heard_at)| now < *heard_at + memory);
        self.consents.retain(|_, consents| {
            consents.retain(|consent| now < consent.heard_at + memory);
            !consents.is_empty()
        });
        self.edition += u64::from(!news.is_empty());
        for (at_millis, notice) in news {
            match notice {
                NoticeKind::Revision(revision) => {
                    let message = revision.message.unwrap_or_default();
                    let known = self.revisions.entry(message).or_insert((0, now));
                    *known = (known.0.max(revision.number), now);
                }
                NoticeKind::Consent(consent) => {
                    let consents = self
                        .consents
                        .entry(consent.address.unwrap_or_default())
                        .or_default();
                    consents.retain(|known| {
                        known.vasp_id != consent.vasp_id || known.said_at_millis > at_millis
                    });
                    if consents
                        .iter()
                        .all(|known| known.vasp_id != consent.vasp_id)
                    {
                        if consent.opted_out {
                            self.opt_out_edition = self.edition;
                        }
                        consents.push(Consent {
                            vasp_id: consent.vasp_id,
                            opted_out: consent.opted_out,
                            said_at_millis: at_millis,
                            edition: self.edition,
                            heard_at: now,
                        });
                    }
                }
                NoticeKind::Suspensions(_) | NoticeKind::Reload(_) => {}
                NoticeKind::Import(_) => self.import_edition = self.edition,
            }
        }
    }
}

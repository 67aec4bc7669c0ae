//! Decides who may have a notification, between its job's arrival and its link's lane.
//!
//! ```text
//! opt-outs and imported facts ─► [the operator's look-up] ─► [ENUM] ─► [the MMBox] ─► the link
//! ```
//!
//! The first step reads the store for many jobs at once. Each of the others is fed from lanes
//! of its own, so that what waits there takes fair turns, meets its deadline and hears notices.

mod answer;
mod lookup;
mod mailbox;
mod onward;
mod porting;
mod rules;
mod setup;

use std::{sync::Arc, time::Duration};

use mmsc_config::Config;
use mmsc_control::opt_outs;
use mmsc_proto::{Address, Reason, Subscriber, Verdict, unix_seconds};
use mmsc_store::{State, StoreError};
use tokio::{
    sync::mpsc,
    task::yield_now,
    time::{sleep, timeout},
};

pub use self::{
    lookup::{Directory, LookupSender},
    mailbox::MailboxSender,
    onward::Onward,
    porting::PortingSender,
    rules::Facts,
    setup::Screening,
};
use crate::{
    backoff::Backoff,
    bulletin::Bulletin,
    shutdown::Shutdown,
    work::{Ruling, Ticket, Work},
};

/// It bounds how long an urgent job waits for the reads of others.
const TASKS_PER_ROUND: usize = 2048;
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(1);

pub struct Screener {
    pub config: Arc<Config>,
    pub state: State,
    pub bulletin: Arc<Bulletin>,
    pub lookup: Option<LookupSender>,
    pub onward: Onward,
}

/// What the store has on the notifications of one job.
struct Findings {
    /// The indices of those tasks, in the order of their addresses.
    tasks: Vec<usize>,
    /// For each of them, or empty when there is nothing on any.
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Default)]
struct Row {
    has_opted_out: bool,
    facts: Facts,
    /// Among the configured links, the one that the number is ported to.
    link: Option<usize>,
}

impl Screener {
    /// Nothing may come into the inbox once the drain has begun.
    pub async fn run(self, mut inbox: mpsc::UnboundedReceiver<Arc<Work>>, shutdown: Shutdown) {
        let mut waiting = Vec::new();
        let serve = self.serve(&mut inbox, &mut waiting);
        shutdown.drain.run_until_cancelled(serve).await;
        waiting.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
        for work in waiting {
            self.hand_back(&work, Verdict::Unsent.into());
        }
    }

    /// A job leaves `waiting` only when its tasks are passed on, so this can be dropped at any time.
    async fn serve(
        &self,
        inbox: &mut mpsc::UnboundedReceiver<Arc<Work>>,
        waiting: &mut Vec<Arc<Work>>,
    ) {
        while timeout(LONGEST_RETRY_WAIT, self.bulletin.is_current())
            .await
            .is_err()
        {
            waiting.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
            self.hand_back_overdue(waiting);
        }
        let (mut backoff, mut is_failing) = (Backoff::new(LONGEST_RETRY_WAIT), false);
        let mut tasks_per_round = TASKS_PER_ROUND;
        loop {
            if waiting.is_empty() {
                tasks_per_round = TASKS_PER_ROUND;
                let Some(work) = inbox.recv().await else {
                    return;
                };
                waiting.push(work);
            } else {
                // The embedded store never makes a reader wait, and the links need a turn.
                yield_now().await;
            }
            waiting.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
            let jobs = arrange_round(waiting, tasks_per_round);
            match self.read(&waiting[..jobs]).await {
                Ok(findings) => {
                    for (work, findings) in waiting.drain(..jobs).zip(findings) {
                        self.decide(work, findings);
                    }
                    backoff.reset();
                    is_failing = false;
                }
                Err(error @ StoreError::Unavailable(_)) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!(%error, "notifications wait, since opt-outs cannot be read");
                    }
                    self.hand_back_overdue(waiting);
                    sleep(backoff.next_wait()).await;
                }
                // A row cannot be decoded. One job at a time shows whose it is.
                Err(_) if jobs > 1 => tasks_per_round = 0,
                Err(error) => {
                    let work = waiting.remove(0);
                    tracing::warn!(%error, message_id = %work.message_id(), "cannot screen a batch");
                    self.hand_back(&work, Ruling::LOOKUP_FAILED);
                    tasks_per_round = TASKS_PER_ROUND;
                }
            }
        }
    }

    async fn read(&self, works: &[Arc<Work>]) -> Result<Vec<Findings>, StoreError> {
        let edition = self.bulletin.read().edition();
        let (mut findings, mut runs) = (Vec::new(), Vec::new());
        for work in works {
            work.note_screening(edition);
            let recipient = |index: &usize| &work.job.tasks[*index].recipient;
            let mut tasks: Vec<usize> = work.notifications().collect();
            tasks.sort_by_key(recipient);
            let address = |index| recipient(index).clone().unwrap_or_default();
            runs.push(tasks.iter().map(address).collect::<Vec<Address>>());
            findings.push(Findings {
                tasks,
                rows: Vec::new(),
            });
        }
        // Opt-outs bind only VASPs.
        let of_vasps: Vec<_> = works
            .iter()
            .zip(&runs)
            .map(|(work, run)| {
                work.vasp_id()
                    .map(|vasp_id| (vasp_id, &run[..]))
                    .unwrap_or_default()
            })
            .collect();
        let (opted_out, subscribers) = tokio::try_join!(
            opt_outs::find(&self.state, &of_vasps),
            self.state.get_sorted::<Subscriber>(&runs),
        )?;
        for (run, position) in opted_out {
            findings[run].row(position).has_opted_out = true;
        }
        for (run, position, facts) in subscribers {
            let row = findings[run].row(position);
            row.link = self
                .config
                .links
                .iter()
                .position(|link| Some(&link.name) == facts.link.as_ref());
            row.facts = facts.into();
        }
        Ok(findings)
    }

    fn decide(&self, work: Arc<Work>, Findings { tasks, rows }: Findings) {
        let (conditions, unknown) = (
            rules::Conditions::of(&work),
            self.config.subscribers.unknown,
        );
        let lookup = self
            .lookup
            .as_ref()
            .filter(|lookup| lookup.serves(conditions));
        if rows.is_empty()
            && lookup.is_none()
            && tasks.len() == work.job.tasks.len()
            && conditions.ruling(Facts::default(), unknown).is_none()
        {
            return self.onward.pass(work);
        }
        let (mut decided, mut to_ask) = (Vec::with_capacity(tasks.len()), Vec::new());
        for (position, index) in tasks.into_iter().enumerate() {
            let row = rows.get(position).copied().unwrap_or_default();
            let mut ticket = Ticket::new(work.clone(), index);
            ticket.facts = row.facts;
            let ported_to = row.link.map(|link| &self.config.links[link]);
            if let Some(ruling) = ported_to.and_then(|link| porting::reroute(&mut ticket, link)) {
                decided.push((ticket, Some(ruling)));
            } else if row.has_opted_out {
                decided.push((ticket, Some(Ruling::withheld(Reason::OptedOut))));
            } else if lookup.is_some_and(|lookup| lookup.must_ask(&mut ticket, conditions)) {
                to_ask.push((ticket, None));
            } else {
                let ruling = conditions.ruling(ticket.facts, unknown);
                decided.push((ticket, ruling));
            }
        }
        self.onward.admit(decided);
        if let Some(lookup) = lookup {
            lookup.lane_for(&work).admit(to_ask);
        }
    }

    fn hand_back_overdue(&self, waiting: &mut Vec<Arc<Work>>) {
        let now = unix_seconds();
        for work in waiting.extract_if(.., |work| work.is_overdue(now)) {
            self.hand_back(&work, Verdict::Unsent.into());
        }
    }

    fn hand_back(&self, work: &Arc<Work>, ruling: Ruling) {
        let ruled = |index| (Ticket::new(work.clone(), index), Some(ruling));
        self.onward.admit(work.notifications().map(ruled).collect());
    }
}

impl Findings {
    fn row(&mut self, position: usize) -> &mut Row {
        self.rows.resize(self.tasks.len(), Row::default());
        &mut self.rows[position]
    }
}

/// Brings the jobs of the next round to the front, and says how many they are: one at least.
fn arrange_round(waiting: &mut [Arc<Work>], most_tasks: usize) -> usize {
    let fitting = |waiting: &[Arc<Work>]| {
        let mut tasks = 0;
        let fits = |work: &&Arc<Work>| {
            tasks += work.job.tasks.len();
            tasks <= most_tasks
        };
        waiting.iter().take_while(fits).count()
    };
    if fitting(waiting) < waiting.len() {
        waiting.sort_by_key(|work| (work.priority().rank(), !work.is_small()));
    }
    fitting(waiting).max(1)
}

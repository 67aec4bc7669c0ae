//! Puts a message into its recipients' MMBoxes before their first notification.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use futures_util::future::join_all;
use mmsc_config::Config;
use mmsc_control::mailbox;
use mmsc_proto::{BATCH_SIZE, MessageId, Verdict};
use mmsc_store::{Store, StoreError};

use super::Onward;
use crate::{lane::Lane, shutdown::Shutdown, work::Ticket};

pub struct MailboxSender {
    pub config: Arc<Config>,
    pub store: Store,
    /// Straight to the links.
    pub onward: Onward,
}

impl MailboxSender {
    /// Runs until the drain.
    pub async fn run(self, lane: Arc<Lane>, shutdown: Shutdown) {
        while let Some(tickets) = shutdown
            .drain
            .run_until_cancelled(lane.gather(BATCH_SIZE))
            .await
        {
            let mut messages: HashMap<MessageId, Vec<Ticket>> = HashMap::default();
            for ticket in tickets {
                messages
                    .entry(ticket.work.message_id())
                    .or_default()
                    .push(ticket);
            }
            let passes = messages
                .into_iter()
                .map(|(id, tickets)| self.pass(id, tickets, &shutdown));
            join_all(passes).await;
        }
    }

    async fn pass(&self, id: MessageId, mut tickets: Vec<Ticket>, shutdown: &Shutdown) {
        let stored = shutdown
            .drain
            .run_until_cancelled(self.store(id, &mut tickets))
            .await;
        let verdict = match stored {
            Some(Ok(())) => None,
            Some(Err(error)) => {
                if tickets
                    .first()
                    .is_some_and(|ticket| ticket.work.note_problem())
                {
                    tracing::warn!(message_id = %id, %error, "cannot store a message in MMBoxes");
                }
                Some(Verdict::Failed)
            }
            None => Some(Verdict::Unsent),
        };
        let ruled = |ticket| (ticket, verdict.map(Into::into));
        self.onward.admit(tickets.into_iter().map(ruled).collect());
    }

    /// A recipient whose box is full is notified all the same.
    async fn store(&self, id: MessageId, tickets: &mut [Ticket]) -> Result<(), StoreError> {
        // A job that came twice names its recipients twice.
        let mut seen = HashSet::default();
        let recipients: Vec<_> = tickets
            .iter()
            .filter(|ticket| seen.insert(ticket.recipient()))
            .filter_map(|ticket| Some((ticket.recipient(), ticket.task().recipient.clone()?)))
            .collect();
        let answers = mailbox::store_incoming(&self.store, &self.config, id, &recipients).await?;
        let stored: HashMap<_, _> = recipients
            .iter()
            .map(|(key, _)| *key)
            .zip(answers)
            .collect();
        for ticket in tickets {
            ticket.is_stored = stored.get(&ticket.recipient()) == Some(&true);
        }
        Ok(())
    }
}

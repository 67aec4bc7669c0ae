//! Puts a message into its recipients' MMBoxes before their first notification, and finds
//! whether it is still there before a repeat.

use std::sync::Arc;

use futures_util::future::join_all;
use mmsc_config::Config;
use mmsc_control::mailbox;
use mmsc_proto::{
    BATCH_SIZE, MessageId, Verdict,
    hash::{HashMap, HashSet},
};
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
        let (mut first, mut again) = (Vec::new(), Vec::new());
        for ticket in tickets.iter() {
            if let Some(address) = &ticket.task().recipient
                && seen.insert(ticket.recipient())
            {
                // Storing again with a repeat would put back what the owner has deleted.
                let group = match ticket.task().sequence {
                    0 => &mut first,
                    _ => &mut again,
                };
                group.push((ticket.recipient(), address.clone()));
            }
        }
        let mut answers = Vec::new();
        if !first.is_empty() {
            answers = mailbox::store_incoming(&self.store, &self.config, id, &first).await?;
        }
        if !again.is_empty() {
            let owners: Vec<_> = again.iter().map(|(_, owner)| owner.clone()).collect();
            answers.extend(mailbox::find_stored(&self.store, id, &owners).await?);
        }
        let keys = first.iter().chain(&again).map(|(key, _)| *key);
        let stored: HashMap<_, _> = keys.zip(answers).collect();
        for ticket in tickets {
            ticket.is_stored = stored.get(&ticket.recipient()) == Some(&true);
        }
        Ok(())
    }
}

//! Turns tasks into a mail, and what the server said into their attempts.

use std::sync::Arc;

use bytes::Bytes;
use mmsc_config::{Limits, SmtpLink};
use mmsc_proto::{MessageId, TaskKind};
use mmsc_store::{Store, StoreError};
use mmsc_wire::mail::{Letter, Peer, Recipient, Transfer};
use quick_cache::{Weighter, sync::Cache};
use smtp_proto::EXT_DSN;

use super::{
    Line,
    connection::Trouble,
    transaction::{Fate, Transaction, is_for_good},
};
use crate::{
    stored::{self, LoadError},
    work::{Attempt, Fault, Ticket, Work},
};

/// If the server accepts only some recipients, their IDs may be longer and one may be named in `To`.
const HEAD_GROWTH_BYTES: usize = 512;

#[derive(Clone)]
struct BySize;

impl Weighter<(MessageId, u32), Arc<Transfer>> for BySize {
    fn weight(&self, _: &(MessageId, u32), transfer: &Arc<Transfer>) -> u64 {
        transfer.shared().len() as u64 + 512
    }
}

pub struct Post {
    peer: Peer,
    /// By message and revision.
    transfers: Cache<(MessageId, u32), Arc<Transfer>, BySize>,
    is_mm4: bool,
    has_deliver_by: bool,
    resend_seconds: u32,
    max_size_bytes: usize,
}

impl Post {
    pub fn new(peer: Peer, link: &SmtpLink, limits: &Limits) -> Self {
        Self {
            peer,
            // Few estimated items keep the cache in one shard, where a large message still fits.
            transfers: Cache::with_weighter(32, limits.content_cache_bytes(), BySize),
            is_mm4: link.is_mm4(),
            has_deliver_by: link.deliver_by,
            resend_seconds: link.resend_seconds(),
            max_size_bytes: link.max_size.map_or(usize::MAX, |size| size.bytes()),
        }
    }

    /// `tickets` are one task of any kind, or notifications of one job. Gives an attempt for each.
    pub async fn send(
        &self,
        tickets: &mut [Ticket],
        line: &mut Line,
        store: &Store,
    ) -> Vec<Attempt> {
        let work = tickets[0].work.clone();
        let sent = match tickets[0].task().kind() {
            TaskKind::Notification => self.forward(&work, tickets, line, store).await,
            _ => self
                .send_letter(&mut tickets[0], line)
                .await
                .map(|attempt| vec![attempt]),
        };
        sent.unwrap_or_else(|attempt| vec![attempt; tickets.len()])
    }

    async fn forward(
        &self,
        work: &Work,
        tickets: &mut [Ticket],
        line: &mut Line,
        store: &Store,
    ) -> Result<Vec<Attempt>, Attempt> {
        let transfer = match self.transfer(work, store).await {
            Err(Attempt::Refused(cause)) => return Ok(refuse_each(tickets, &cause)),
            result => result?,
        };
        let batch = work.job.batch.unwrap_or_default();
        let mut attempts = vec![None; tickets.len()];
        let complete = |attempts: Vec<Option<Attempt>>| {
            let unfit = || Attempt::Refused("the link cannot carry this kind of address".into());
            attempts
                .into_iter()
                .map(|attempt| attempt.unwrap_or_else(unfit))
                .collect()
        };
        let recipient = |(index, ticket): (usize, &Ticket)| {
            let task = ticket.task();
            Some((
                index,
                self.peer.recipient(task.slot, task.recipient.as_ref()?)?,
            ))
        };
        let mut carried: (Vec<usize>, Vec<Recipient>) = (
            Vec::with_capacity(tickets.len()),
            Vec::with_capacity(tickets.len()),
        );
        carried.extend(tickets.iter().enumerate().filter_map(recipient));
        let (positions, recipients) = carried;
        if recipients.is_empty() {
            return Ok(complete(attempts));
        }

        let whole_head = transfer.head(batch, &recipients);
        let size_bytes = whole_head.len() + transfer.shared().len();
        let offered_bytes = line.connection().await.map_err(fault)?.offers.size;
        let most_bytes = Some(offered_bytes)
            .filter(|bytes| *bytes > 0)
            .unwrap_or(usize::MAX)
            .min(self.max_size_bytes);
        if size_bytes > most_bytes {
            let cause = format!(
                "the message has {size_bytes} bytes as mail, and the peer takes {most_bytes}"
            );
            return Ok(refuse_each(tickets, &cause));
        }
        let text = |accepted: &[usize]| {
            let head = if accepted.len() == recipients.len() {
                whole_head.clone()
            } else {
                let accepted: Vec<_> = accepted
                    .iter()
                    .map(|index| recipients[*index].clone())
                    .collect();
                transfer.head(batch, &accepted)
            };
            [head, transfer.shared().clone()]
        };
        let mut envelope = transfer.envelope(batch, &recipients);
        envelope.deliver_by.take_if(|_| !self.has_deliver_by);
        let transaction = Transaction {
            envelope: &envelope,
            size_bytes: most_bytes.min(size_bytes + HEAD_GROWTH_BYTES),
            text: &text,
        };
        let fates = line.run(&transaction).await.map_err(fault)?;

        let may_report = transfer.asks_reports() && (self.is_mm4 || line.has(EXT_DSN));
        let taken = if may_report || self.resend_seconds > 0 {
            self.transferred()
        } else {
            Attempt::HandedOff
        };
        for (position, fate) in positions.into_iter().zip(fates) {
            attempts[position] = Some(judge(&mut tickets[position], fate, &taken));
        }
        Ok(complete(attempts))
    }

    /// A report, or an answer from ingress.
    async fn send_letter(&self, ticket: &mut Ticket, line: &mut Line) -> Result<Attempt, Attempt> {
        let (job, task) = (&ticket.work.job, ticket.task());
        let (letter, is_answered) = match (task.kind(), &job.mail, &job.origin) {
            (TaskKind::Mail, Some(mail), _) => (Letter::from_mail(mail), false),
            (TaskKind::DeliveryReport | TaskKind::ReadReport, _, Some(origin))
                if origin.remote.is_some() =>
            {
                let batch = job.batch.unwrap_or_default();
                (
                    self.peer.report(batch, ticket.work.headers(), origin, task),
                    self.resend_seconds > 0,
                )
            }
            _ => {
                return Err(Attempt::Refused(
                    "SMTP cannot carry a push to a handset".into(),
                ));
            }
        };
        let Some(Letter { envelope, text }) = letter else {
            return Ok(Attempt::Sent);
        };
        let transaction = Transaction {
            envelope: &envelope,
            size_bytes: text.len(),
            text: &|_| [Bytes::new(), text.clone()],
        };
        let fate = line.run(&transaction).await.map_err(fault)?.pop();
        let taken = if is_answered {
            self.transferred()
        } else {
            Attempt::Sent
        };
        Ok(judge(ticket, fate.unwrap_or(Fate::LeftOver), &taken))
    }

    fn transferred(&self) -> Attempt {
        Attempt::Transferred {
            resend_seconds: self.resend_seconds,
        }
    }

    async fn transfer(&self, work: &Work, store: &Store) -> Result<Arc<Transfer>, Attempt> {
        let encode = async {
            let (message, bodies) =
                stored::load(store, work.message_id())
                    .await
                    .map_err(|error| match error {
                        LoadError::Gone => Attempt::Outdated,
                        LoadError::Store(StoreError::Unavailable(cause)) => {
                            Attempt::Fault(Fault::Unreachable, cause)
                        }
                        other => Attempt::Failed(other.to_string()),
                    })?;
            if message.controls().revision != work.job.revision {
                return Err(Attempt::Outdated);
            }
            let transfer = self.peer.transfer(&message, &bodies);
            transfer
                .map(Arc::new)
                .map_err(|error| Attempt::Refused(error.to_string()))
        };
        self.transfers
            .get_or_insert_async(&(work.message_id(), work.job.revision), encode)
            .await
    }
}

fn judge(ticket: &mut Ticket, fate: Fate, taken: &Attempt) -> Attempt {
    match fate {
        Fate::Taken => taken.clone(),
        Fate::LeftOver => Attempt::Returned,
        Fate::Interrupted(trouble) => fault(trouble),
        Fate::Rejected(reply) => {
            ticket.remark = Some(reply.to_string().into());
            let cause = format!("SMTP {}", reply.code);
            if is_for_good(&reply) {
                Attempt::Refused(cause)
            } else {
                Attempt::Failed(cause)
            }
        }
    }
}

fn refuse_each(tickets: &mut [Ticket], cause: &str) -> Vec<Attempt> {
    tickets
        .iter_mut()
        .for_each(|ticket| ticket.remark = Some(cause.into()));
    vec![Attempt::Refused(cause.into()); tickets.len()]
}

fn fault((fault, cause): Trouble) -> Attempt {
    Attempt::Fault(fault, cause)
}

//! Tells what a mail is, has it stored, and answers it.

use bytes::Bytes;
use mmsc_proto::{Flow, Job, Lane, Priority, Task, TaskKind, unix_seconds};
use mmsc_store::Durability;
use mmsc_wire::{
    mail::{Incoming, Mailbox, Notify},
    mime::Limits,
    mm3,
    mm4::{self, Answer, Heading, Operation, RequestStatus},
};

use super::{
    Client, Endpoint, metrics,
    recipients::Destination,
    reply::{Refusal, Reply},
};
use crate::patiently;

/// What MAIL and RCPT have said.
pub(super) struct Transaction {
    /// This server's `Received` header, without its date.
    pub hop: String,
    pub reverse_path: Option<Mailbox>,
    pub envelope_id: Option<String>,
    pub deliver_by: Option<u64>,
    pub recipients: Vec<Recipient>,
}

pub(super) struct Recipient {
    pub destination: Destination,
    pub notify: Notify,
    /// ORCPT.
    pub original: Option<String>,
}

/// What came of a mail that is not refused.
pub(super) enum Taken {
    Stored(String),
    Repeat(String),
    /// It is about nothing that is known, or tells nothing new, and a bounce would help nobody.
    Ignored,
}

impl Endpoint {
    /// The reply to the end of DATA.
    pub(super) async fn take(
        &self,
        client: &Client<'_>,
        transaction: &Transaction,
        text: Result<Bytes, Reply>,
    ) -> Reply {
        let limits = Limits {
            max_parts: self.config.limits.parts.get(),
            max_depth: self.config.limits.mime_depth.get(),
            max_header_bytes: self.config.smtp.header_size.bytes(),
        };
        let mail = text.and_then(|text| {
            Incoming::parse(text, limits).map_err(|error| Refusal::from(error).reply)
        });
        let mail = match mail {
            Ok(mail) => mail,
            Err(reply) => return conclude(client, "unread", Err(&reply)),
        };
        let heading = client.settings.is_mm4().then(|| Heading::of(&mail));
        let (kind, result) = self
            .sort(client, transaction, &mail, heading.as_ref())
            .await;
        let reply = conclude(
            client,
            kind,
            result.as_ref().map_err(|refusal| &refusal.reply),
        );
        // After a 4xx the request comes again by itself.
        let Some(heading) = heading.filter(|heading| heading.asks_answer && reply.code / 100 != 4)
        else {
            return reply;
        };
        let Some(to) = heading
            .answer_to
            .clone()
            .or_else(|| transaction.reverse_path.clone())
        else {
            return reply;
        };
        match (
            self.answer(client, &heading, to, result.as_ref().err())
                .await,
            result,
        ) {
            (Err(error), _) => error.into(),
            // The RES tells of the refusal, so no mail server on the way needs to bounce it.
            (Ok(()), Err(refusal)) => Reply::ok(format!(
                "Answered with {}: {}",
                refusal.status.name(),
                reply.text
            )),
            (Ok(()), Ok(_)) => reply,
        }
    }

    /// Also gives the kind of mail, for the metrics.
    async fn sort(
        &self,
        client: &Client<'_>,
        transaction: &Transaction,
        mail: &Incoming,
        heading: Option<&Heading>,
    ) -> (&'static str, Result<Taken, Refusal>) {
        let resolve = |text: &str| self.resolve(client, text);
        let operation = heading.and_then(|heading| Some((heading, heading.operation?)));
        match operation {
            Some((heading, operation)) if heading.is_answer => (
                "answer",
                self.take_answer(client, mail, heading, operation).await,
            ),
            Some((_, Operation::Forward)) => {
                let arrival = mm4::read_forward(mail, &resolve, unix_seconds());
                (
                    "message",
                    async { self.take_message(client, transaction, mail, arrival?).await }.await,
                )
            }
            Some((heading, operation)) => (
                "report",
                self.take_report(client, mail, heading, operation).await,
            ),
            None => match mm3::read_returned(mail) {
                Ok(Some(returned)) => ("notice", self.take_returned(client, mail, returned).await),
                // A bounce in a form of its own.
                _ if transaction.reverse_path.is_none()
                    && transaction
                        .recipients
                        .iter()
                        .all(|to| to.destination == Destination::System) =>
                {
                    ("notice", Ok(Taken::Ignored))
                }
                _ if heading.is_some() => {
                    let text = "X-Mms-Message-Type is missing, or is not one of MM4";
                    (
                        "unread",
                        Err(Refusal::new(RequestStatus::UnsupportedMessage, text)),
                    )
                }
                _ => {
                    let arrival = mm3::read_mail(
                        mail,
                        transaction.reverse_path.as_ref(),
                        &resolve,
                        unix_seconds(),
                    );
                    (
                        "message",
                        async { self.take_message(client, transaction, mail, arrival?).await }
                            .await,
                    )
                }
            },
        }
    }

    /// Hands the RES to a dispatcher. If it is lost on the way, the peer asks again.
    async fn answer(
        &self,
        client: &Client<'_>,
        heading: &Heading,
        to: Mailbox,
        refusal: Option<&Refusal>,
    ) -> mmsc_store::Result<()> {
        let now = unix_seconds();
        let answer = Answer {
            operation: heading.operation.unwrap_or(Operation::Forward),
            to,
            transaction_id: &heading.transaction_id,
            message_id: &heading.message_id,
            status: refusal.map_or(RequestStatus::Ok, |refusal| refusal.status),
            text: refusal.map(|refusal| refusal.reply.text.as_str()),
            at: now,
        };
        let job = Job {
            // No batch owes it, but its key spreads such jobs over the dispatchers.
            batch: Some(self.acceptor.next_id().batch(0)),
            flow: Some(Flow {
                lane: Some(Lane::link(&client.link.name)),
                priority: Priority::High.into(),
                ..Flow::default()
            }),
            deadline: now + self.config.delivery.job_deadline.seconds(),
            tasks: vec![Task {
                kind: TaskKind::Mail.into(),
                ..Task::default()
            }],
            mail: Some(answer.write(&client.peer).into_mail().into()),
            ..Job::default()
        };
        patiently(self.store.jobs.publish(vec![job], Durability::Recoverable)).await
    }
}

fn conclude(client: &Client<'_>, kind: &'static str, result: Result<&Taken, &Reply>) -> Reply {
    let (label, reply) = match result {
        Ok(Taken::Stored(words)) => ("accepted", Reply::ok(words)),
        Ok(Taken::Repeat(words)) => ("repeated", Reply::ok(words)),
        Ok(Taken::Ignored) => ("ignored", Reply::ok("Nothing follows from this")),
        Err(reply) if reply.code < 500 => ("deferred", reply.clone()),
        Err(reply) => ("refused", reply.clone()),
    };
    tracing::debug!(
        link = client.link.name,
        kind,
        result = label,
        reply = reply.text,
        "a peer has sent mail"
    );
    metrics::count_mail(&client.link.name, kind, label);
    reply
}

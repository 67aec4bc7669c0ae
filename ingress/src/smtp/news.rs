//! What a peer says about messages that were sent to it: answers, reports, DSNs and MDNs.
//!
//! Each cites an ID that only this link's key accepts, and that names the recipients it may be about.

use mmsc_control::recipients;
use mmsc_proto::{
    Address, Event, EventKind, Message, PeerAnswer, RecipientEvent, RecipientEventKind, Status,
    TaskKind, Verdict, unix_seconds,
};
use mmsc_store::Durability;
use mmsc_wire::{
    mail::{Incoming, News, Ticket},
    mm3::Returned,
    mm4::{self, Heading, Operation, RequestStatus},
};

use super::{Client, Endpoint, intake::Taken, reply::Refusal};
use crate::patiently;

impl Endpoint {
    pub(super) async fn take_answer(
        &self,
        client: &Client<'_>,
        mail: &Incoming,
        heading: &Heading,
        operation: Operation,
    ) -> Result<Taken, Refusal> {
        let (status, text) = mm4::read_answer(mail)?;
        let kind = match operation {
            Operation::Forward => TaskKind::Notification,
            Operation::DeliveryReport => TaskKind::DeliveryReport,
            Operation::ReadReport => TaskKind::ReadReport,
        };
        let Some(ticket) = cited(client, [&heading.transaction_id, &heading.message_id], kind)
        else {
            return Ok(Taken::Ignored);
        };
        let verdict = match status {
            RequestStatus::Ok => Verdict::Sent,
            _ if status.is_temporary() => Verdict::Failed,
            _ => Verdict::Refused,
        };
        let answer = PeerAnswer {
            batch: Some(ticket.batch),
            slots: ticket.slots,
            kind: kind.into(),
            verdict: verdict.into(),
            text: (verdict != Verdict::Sent).then_some(text),
            awaits_report: ticket.asks_reports,
        };
        self.publish(vec![EventKind::PeerAnswer(answer).into()])
            .await
    }

    pub(super) async fn take_report(
        &self,
        client: &Client<'_>,
        mail: &Incoming,
        heading: &Heading,
        operation: Operation,
    ) -> Result<Taken, Refusal> {
        let mut news = match operation {
            Operation::ReadReport => mm4::read_read_report(mail)?,
            _ => mm4::read_delivery_report(mail)?,
        };
        let not_found = || {
            Refusal::new(
                RequestStatus::MessageNotFound,
                "No such message was sent to that recipient over this link",
            )
        };
        let ticket =
            cited(client, [&heading.message_id], TaskKind::Notification).ok_or_else(not_found)?;
        let recipients = self.recipients_of(&ticket).await?;
        let slot = self
            .slot_of(client, &recipients, &news)
            .ok_or_else(not_found)?;
        news.is_for_sender = news.is_for_sender || self.only_a_carrier_asks(&ticket).await?;
        self.publish(vec![event(&ticket, slot, mail, news)]).await
    }

    /// Whether the message is in transit from a carrier that wants the report for itself.
    /// It is then passed back even if it is not for the sender, and is marked so again.
    async fn only_a_carrier_asks(&self, ticket: &Ticket) -> Result<bool, Refusal> {
        let id = ticket.batch.message_id();
        let row = patiently(self.store.state.get::<Message>(&id)).await?;
        let remote = row.and_then(|row| row.value.origin?.remote);
        Ok(remote.is_some_and(|remote| !remote.report_to_sender))
    }

    pub(super) async fn take_returned(
        &self,
        client: &Client<'_>,
        mail: &Incoming,
        Returned { ids, news }: Returned,
    ) -> Result<Taken, Refusal> {
        let Some(ticket) = cited(client, &ids, TaskKind::Notification) else {
            return Ok(Taken::Ignored);
        };
        let recipients = self.recipients_of(&ticket).await?;
        // To another carrier, a mail server's success is only a step on the way.
        let successes = [Status::Retrieved, Status::Indeterminate]
            .map(|status| RecipientEventKind::Status(status.into()));
        let counts = |news: &News| !client.settings.is_mm4() || !successes.contains(&news.kind);
        // A mail may have been forwarded to an address that is not known here.
        let sole_slot = match recipients[..] {
            [(slot, _)] => Some(slot),
            _ => None,
        };
        let events = news.into_iter().filter(counts).filter_map(|news| {
            let slot = self.slot_of(client, &recipients, &news).or(sole_slot)?;
            Some(event(&ticket, slot, mail, news))
        });
        self.publish(events.collect()).await
    }

    /// None once the message's records are gone.
    async fn recipients_of(&self, ticket: &Ticket) -> Result<Vec<(u32, Address)>, Refusal> {
        let batch = patiently(recipients::batch(&self.store.state, ticket.batch)).await?;
        let addresses = batch.and_then(|batch| batch.addresses).unwrap_or_default();
        Ok((0..)
            .zip(addresses.iter())
            .filter(|(slot, _)| ticket.slots.binary_search(slot).is_ok())
            .collect())
    }

    fn slot_of(
        &self,
        client: &Client<'_>,
        recipients: &[(u32, Address)],
        news: &News,
    ) -> Option<u32> {
        news.recipient.iter().find_map(|text| {
            let meant = self.resolve(client, text).unwrap_or_default();
            let is_as_written = |address| {
                client
                    .peer
                    .their_mailbox(address)
                    .is_some_and(|mailbox| mailbox.as_str().eq_ignore_ascii_case(text))
            };
            let found = recipients.iter().find(|(_, address)| *address == meant);
            found
                .or_else(|| {
                    recipients
                        .iter()
                        .find(|(_, address)| is_as_written(address))
                })
                .map(|(slot, _)| *slot)
        })
    }

    async fn publish(&self, events: Vec<Event>) -> Result<Taken, Refusal> {
        if events.is_empty() {
            return Ok(Taken::Ignored);
        }
        patiently(self.store.events.publish(events, Durability::Durable)).await?;
        Ok(Taken::Stored("Noted".into()))
    }
}

fn cited<'a>(
    client: &Client<'_>,
    ids: impl IntoIterator<Item = &'a String>,
    kind: TaskKind,
) -> Option<Ticket> {
    ids.into_iter()
        .filter_map(|id| client.peer.key.verify(id))
        .find(|ticket| ticket.kind == kind)
}

fn event(ticket: &Ticket, slot: u32, mail: &Incoming, news: News) -> Event {
    // The peer's clock is believed only within what is possible.
    let now = unix_seconds();
    let at = mail
        .date("Date")
        .unwrap_or(now)
        .max(ticket.batch.message_id().accepted_at())
        .min(now);
    let event = RecipientEvent {
        recipient: Some(ticket.batch.recipient(slot)),
        at,
        report_forbidden: !news.is_for_sender,
        kind: Some(news.kind),
        reason: news.reason.into(),
        peer_text: news.text,
        ..RecipientEvent::default()
    };
    EventKind::Recipient(event).into()
}

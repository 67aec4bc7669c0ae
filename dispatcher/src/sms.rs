//! What SMPP and sendsms links share: the push or the text for a task, and who it is from.

use std::borrow::Cow;

use mmsc_config::{Config, Size};
use mmsc_proto::{Address, AddressKind, ShortMessage, SmsBody, TaskKind, TokenKey, unix_seconds};
use mmsc_wire::{
    push::{Hints, Notification, Push},
    sms::{self, Segments},
};

use crate::work::{Attempt, Ticket, Work};

/// What the sender field of an SMS holds.
const LONGEST_NAME: usize = 11;
const LONGEST_NUMBER: usize = 20;

pub struct Notifier {
    public_url: String,
    web_url: String,
    token_key: TokenKey,
    source_address: Option<String>,
    manual_retrieval_above: Option<Size>,
    manual_retrieval_text: Option<String>,
    /// How long the SMSC should try a push that is not a notification.
    news_validity_seconds: u64,
}

enum Content<'a> {
    Push(Cow<'a, Push>),
    Text(Cow<'a, Segments>),
}

/// A ticket's push or text, as it goes to a handset.
pub struct Sms<'a> {
    /// The digits of the handset's number.
    pub destination: u64,
    notifier: &'a Notifier,
    ticket: &'a Ticket,
    content: Content<'a>,
    from: Option<&'a Address>,
}

impl Notifier {
    pub fn new(config: &Config, token_key: TokenKey, source_address: Option<String>) -> Self {
        Self {
            public_url: config.public_url(),
            web_url: config.web_url(),
            token_key,
            source_address,
            manual_retrieval_above: config.handsets.manual_retrieval_above,
            manual_retrieval_text: config.handsets.manual_retrieval_text.clone(),
            news_validity_seconds: config.reports.retry_for.seconds(),
        }
    }

    /// An error is the result of the try.
    pub fn sms<'a>(&'a self, ticket: &'a Ticket) -> Result<Sms<'a>, Attempt> {
        let (work, task) = (&*ticket.work, ticket.task());
        // The headers have no sender where it is hidden. The origin must never stand in for it.
        let (sender, recipient) = (work.headers().sender.as_ref(), task.recipient.as_ref());
        let (content, from, to) = match task.kind() {
            TaskKind::Notification | TaskKind::Command if let Some(segments) = work.segments() => {
                let segments = segments
                    .as_ref()
                    .map_err(|error| Attempt::Refused(error.to_string()))?;
                (Content::Text(Cow::Borrowed(segments)), sender, recipient)
            }
            TaskKind::Notification if ticket.goes_as_link() => (
                Content::Text(Cow::Owned(self.link(ticket)?)),
                sender,
                recipient,
            ),
            TaskKind::Notification => (
                Content::Push(Cow::Borrowed(self.notification(ticket))),
                sender,
                recipient,
            ),
            TaskKind::Recall => (Content::Push(Cow::Owned(Push::cancel())), sender, recipient),
            TaskKind::DeliveryReport | TaskKind::ReadReport => {
                let (push, subscriber) = report(ticket)?;
                (Content::Push(Cow::Owned(push)), recipient, Some(subscriber))
            }
            TaskKind::Charge | TaskKind::Mail | TaskKind::Signal | TaskKind::Command => {
                return Err(Attempt::Refused(
                    "an SMS link carries only pushes and texts".into(),
                ));
            }
        };
        let destination = to.and_then(Address::as_number);
        Ok(Sms {
            destination: destination
                .ok_or_else(|| Attempt::Refused("an SMS link reaches only numbers".into()))?,
            notifier: self,
            ticket,
            content,
            from,
        })
    }

    /// What it means that the peer took the ticket's SMS.
    pub fn accepted(&self, ticket: &Ticket) -> Attempt {
        match self.sms(ticket) {
            Ok(sms) if !sms.is_last_segment() => Attempt::SegmentSent,
            _ if ticket.work.job.sms.is_some() => Attempt::HandedOff,
            _ => Attempt::Sent,
        }
    }

    fn link(&self, ticket: &Ticket) -> Result<Segments, Attempt> {
        // For a moment, a router's configuration may differ from this one.
        let missing = || Attempt::Failed("no fall-back text is configured".into());
        let fallback = ticket.work.fallback.as_ref().ok_or_else(missing)?;
        let text = fallback.text(&self.web_url, &self.token_key.sign(ticket.recipient()));
        let message = ShortMessage {
            body: Some(SmsBody::Text(text)),
            ..ShortMessage::default()
        };
        Segments::of(&message).map_err(|error| Attempt::Refused(error.to_string()))
    }

    fn notification<'a>(&self, ticket: &'a Ticket) -> &'a Push {
        let work = &ticket.work;
        work.pushes[usize::from(ticket.is_stored)].get_or_init(|| {
            let (size_bytes, now) = (work.job.size_bytes, unix_seconds());
            let hints = Hints {
                stored: ticket.is_stored,
                element: work.job.main_part.as_deref(),
                manual_retrieval: self
                    .manual_retrieval_above
                    .is_some_and(|limit| size_bytes > limit.bytes() as u64),
                manual_retrieval_text: self.manual_retrieval_text.as_deref(),
            };
            Notification::with_hints(work.headers(), size_bytes, &self.public_url, now, &hints)
        })
    }
}

/// The push, and the subscriber whose message it is about.
fn report(ticket: &Ticket) -> Result<(Push, &Address), Attempt> {
    let (task, message) = (ticket.task(), ticket.work.message_id());
    let parties = ticket.work.job.origin.as_ref().and_then(|origin| {
        Some((
            origin.subscriber.as_ref()?,
            task.recipient.as_ref()?,
            origin.mms_version,
        ))
    });
    let (subscriber, recipient, version) = parties.ok_or_else(|| {
        Attempt::Refused("an SMS link carries reports only to subscribers".into())
    })?;
    let push = if task.kind() == TaskKind::ReadReport {
        // A handset too old for read reports is owed none.
        Push::read_report(
            message,
            subscriber,
            recipient,
            task.read_status(),
            task.at,
            version,
        )
        .ok_or(Attempt::Sent)?
    } else {
        let details = task.details.as_ref();
        let adaptation = details.and_then(|details| details.adaptation().text());
        Push::delivery_report(
            message,
            recipient,
            task.status(),
            adaptation.or(task.reason().text()),
            task.at,
            version,
        )
    };
    Ok((push, subscriber))
}

impl Sms<'_> {
    /// Appends the user data of the ticket's next segment.
    pub fn write_user_data(&self, out: &mut Vec<u8>) {
        match &self.content {
            Content::Push(push) => {
                let token = self.notifier.token_key.sign(self.ticket.recipient());
                push.write_segment(self.ticket.segment, &token, out);
            }
            Content::Text(text) => text.write(self.ticket.segment, self.reference() as u8, out),
        }
    }

    /// How much of the user data is its header.
    pub fn header_bytes(&self) -> usize {
        match &self.content {
            Content::Push(push) => push.header_bytes(),
            Content::Text(text) => text.header_bytes(),
        }
    }

    pub fn coding(&self) -> u8 {
        match &self.content {
            Content::Push(_) => sms::coding::BINARY,
            Content::Text(text) => text.coding(),
        }
    }

    pub fn segments(&self) -> usize {
        match &self.content {
            Content::Push(push) => push.segments(),
            Content::Text(text) => text.count(),
        }
    }

    pub fn is_last_segment(&self) -> bool {
        self.ticket.segment + 1 >= self.segments()
    }

    /// Whether all notifications of the job are like it, but for the recipient and the user data.
    pub fn is_typical(&self) -> bool {
        self.ticket.is_notification() && !matches!(self.content, Content::Text(Cow::Owned(_)))
    }

    /// Set for a message that travels as SMS.
    pub fn message(&self) -> Option<&ShortMessage> {
        self.ticket.work.job.sms.as_deref()
    }

    pub fn reference(&self) -> u16 {
        sms::reference(self.ticket.recipient(), self.ticket.work.job.revision)
    }

    /// Empty when no SMS can carry the sender, which leaves the choice to the peer.
    pub fn source(&self) -> String {
        let fits = |code: &str| {
            let is_number = code.bytes().all(|byte| byte.is_ascii_digit());
            let is_printable = code.bytes().all(|byte| matches!(byte, b' '..=b'~'));
            is_printable
                && code.len()
                    <= if is_number {
                        LONGEST_NUMBER
                    } else {
                        LONGEST_NAME
                    }
        };
        let from = self.from.and_then(|from| from.kind.as_ref());
        let own = match from {
            Some(AddressKind::Number(digits)) => Some(format!("+{digits}")),
            Some(AddressKind::ShortCode(code)) if fits(code) => Some(code.clone()),
            _ => None,
        };
        let links = self.notifier.source_address.clone();
        // The reply to a text goes to its sender, so the link's address only stands in.
        let chosen = match self.content {
            Content::Text(_) => own.or(links),
            Content::Push(_) => links.or(own),
        };
        chosen.unwrap_or_default()
    }

    /// How long the SMSC should keep trying: for a notification, as long as the message can be fetched.
    pub fn validity_seconds(&self) -> u64 {
        if self.ticket.is_notification() || self.message().is_some() {
            remaining_seconds(&self.ticket.work)
        } else {
            self.notifier.news_validity_seconds
        }
    }
}

fn remaining_seconds(work: &Work) -> u64 {
    work.headers()
        .expires_at
        .saturating_sub(unix_seconds())
        .max(1)
}

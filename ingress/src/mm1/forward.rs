//! What a handset can do with a message without fetching it: M-Forward.req and M-Delete.req.

use mmsc_control::content;
use mmsc_proto::{
    Content, Headers, MailboxState, Message, Part, PreviousSending, Reason, RecipientEvent,
    RecipientEventKind, RecipientKey, Status, unix_seconds,
};
use mmsc_wire::mm1::{Confirmation, Header, Pdu, ResponseStatus, Submission};

use super::{
    Endpoint,
    location::Location,
    post::{Refusal, Request},
};
use crate::adapt::capabilities_text;

/// Each costs a look-up.
const MOST_LOCATIONS: usize = 256;

/// Forward lock, combined delivery, and the rights that must stay with one handset.
const LOCKED_TYPES: [&str; 4] = [
    "application/vnd.oma.drm.message",
    "application/vnd.oma.drm.rights+xml",
    "application/vnd.oma.drm.rights+wbxml",
    "application/vnd.oma.drm.ro+xml",
];
/// Encrypted content, which is made to be passed on: each recipient must get its own rights.
const SUPERDISTRIBUTED_TYPES: [&str; 2] = [
    "application/vnd.oma.drm.content",
    "application/vnd.oma.drm.dcf",
];

struct Original {
    message: Message,
    /// `None` for what the subscriber wrote itself.
    recipient: Option<RecipientKey>,
    is_draft: bool,
}

impl Endpoint {
    pub(super) async fn forward(&self, request: Request<'_>) -> Result<Confirmation, Refusal> {
        let Request {
            pdu, subscriber, ..
        } = request;
        let location = pdu.content_location().and_then(|url| self.locate(url));
        let location = location.ok_or_else(Refusal::not_found)?;
        let original = self.original(location, request).await?;
        self.check_forwardable(&original.message, pdu)?;

        let mut submission = Submission::read(pdu, unix_seconds());
        let bodies = content::read(&self.store, &original.message).await?;
        submission.bodies = bodies.into_iter().map(Into::into).collect();
        take_over(&mut submission.message, original.message, original.is_draft);
        let answer = self
            .pass_on(request, submission, MailboxState::Forwarded)
            .await?;

        // A handset that is not answered asks again, and its repeat comes here too.
        if let Some(recipient) = original.recipient {
            let event = news(request, recipient, Status::Forwarded, Reason::None);
            self.publish(vec![event]).await?;
        }
        if self.config.mmbox.enabled {
            let id = location.message_id();
            self.mark_taken(subscriber, id, MailboxState::Forwarded)
                .await?;
        }
        Ok(answer)
    }

    /// A notified message that has expired may still be in the box.
    async fn original(
        &self,
        location: Location,
        request: Request<'_>,
    ) -> Result<Original, Refusal> {
        if let Location::Notified(recipient) = location
            && let Some((message, _)) = self.available(recipient, request.subscriber).await?
        {
            return Ok(Original {
                message,
                recipient: Some(recipient),
                is_draft: false,
            });
        }
        if !self.config.mmbox.enabled {
            return Err(Refusal::not_found());
        }
        let open = self.open_box(request.subscriber).await?;
        let id = location.message_id();
        let item = open
            .item(&self.store, id)
            .await?
            .ok_or_else(Refusal::not_found)?;
        Ok(Original {
            message: item.message.unwrap_or_default(),
            recipient: item.recipient,
            // Its state is the owner's to change, but an upload was never sent.
            is_draft: open.entry(id).is_some_and(|entry| entry.upload.is_some()),
        })
    }

    fn check_forwardable(&self, original: &Message, request: &Pdu) -> Result<(), Refusal> {
        let headers = original.headers.clone().unwrap_or_default();
        let parts = original
            .content
            .as_ref()
            .map_or(&[][..], |content| &content.parts);
        if is_forward_locked(&headers, parts) {
            let text = "The message is protected, and cannot be forwarded.";
            return Err(Refusal::new(
                ResponseStatus::PermanentContentNotAccepted,
                text,
            ));
        }
        if headers.distribution_allowed == Some(false) {
            return Err(Refusal::denied(
                "The sender does not allow the message to be forwarded.",
            ));
        }
        if headers.reply_charging.is_some() || request.reply_charging_id().is_some() {
            let text = "An offer of a free reply cannot be forwarded, nor taken by forwarding.";
            return Err(Refusal::new(
                ResponseStatus::ReplyChargingForwardingDenied,
                text,
            ));
        }
        let limit = self.config.handsets.max_forwards;
        if headers.previously_sent.len() >= limit.into() {
            let text = format!("A message may be forwarded {limit} times (handsets.max_forwards).");
            return Err(Refusal::denied(&text));
        }
        Ok(())
    }

    pub(super) async fn delete(&self, request: Request<'_>) -> Result<Confirmation, Refusal> {
        let (mut events, mut missing) = (Vec::new(), Vec::new());
        for url in locations(request.pdu)? {
            if let Some(Location::Notified(recipient)) = self.locate(url)
                && let Some((_, status)) = self.available(recipient, request.subscriber).await?
                && !status.is_final()
            {
                events.push(news(request, recipient, Status::Rejected, Reason::Deleted));
            } else {
                missing.push(url);
            }
        }
        if !events.is_empty() {
            self.publish(events).await?;
        }
        Ok(confirm_deletion(request, &missing))
    }
}

/// DRMContent without a part that may travel is taken for a lock that we cannot see.
fn is_forward_locked(headers: &Headers, parts: &[Part]) -> bool {
    let has_any = |types: &[&str]| parts.iter().any(|part| types.contains(&&*part.media_type));
    has_any(&LOCKED_TYPES) || headers.drm_content() && !has_any(&SUPERDISTRIBUTED_TYPES)
}

/// The request gives the times and the reports, and the original all that is about the content.
fn take_over(message: &mut Message, original: Message, is_draft: bool) {
    let asked = message.headers.take().unwrap_or_default();
    let mut kept = original.headers.unwrap_or_default();
    let sending = PreviousSending {
        sender: kept.sender.take(),
        at: kept.date,
    };
    kept.previously_sent.extend((!is_draft).then_some(sending));
    message.headers = Some(Headers {
        date: asked.date,
        expires_at: asked.expires_at,
        delivery_report: asked.delivery_report,
        read_report: asked.read_report,
        reply_charging: asked.reply_charging,
        ..kept
    });
    message.content = original.content.map(|content| Content {
        group: 0,
        ..content
    });
}

fn news(
    request: Request<'_>,
    recipient: RecipientKey,
    status: Status,
    reason: Reason,
) -> RecipientEvent {
    RecipientEvent {
        recipient: Some(recipient),
        at: unix_seconds(),
        report_forbidden: request.pdu.report_allowed() == Some(false),
        kind: Some(RecipientEventKind::Status(status.into())),
        reason: reason.into(),
        capabilities: capabilities_text(request.headers),
        ..RecipientEvent::default()
    }
}

pub(super) fn locations(pdu: &Pdu) -> Result<Vec<&str>, Refusal> {
    let locations: Vec<_> = pdu.content_locations().collect();
    if locations.len() > MOST_LOCATIONS {
        let text = format!("A request may name {MOST_LOCATIONS} messages.");
        return Err(Refusal::new(ResponseStatus::PermanentFailure, text));
    }
    Ok(locations)
}

/// The answer names only the messages that were not deleted.
pub(super) fn confirm_deletion(request: Request<'_>, missing: &[&str]) -> Confirmation {
    if missing.is_empty() {
        return request.confirm();
    }
    let Refusal { status, text } = Refusal::not_found();
    let missing = missing
        .iter()
        .map(|url| Header::ContentLocation((*url).to_owned()));
    Confirmation::to(request.pdu)
        .with_all(missing)
        .status(status, &text)
}

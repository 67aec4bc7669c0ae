//! Checks a subscriber's message against the configuration, and completes it.

use mmsc_config::Config;
use mmsc_proto::Message;
use mmsc_wire::mm1::ResponseStatus;
use prost::Message as _;

use super::post::Refusal;

pub(super) fn check_size(message: &Message, config: &Config) -> Result<(), Refusal> {
    let refuse = |text: String| {
        Err(Refusal::new(
            ResponseStatus::PermanentContentNotAccepted,
            text,
        ))
    };
    let (limits, size_bytes) = (&config.limits, message.size_bytes());
    for (key, limit) in [
        (
            "handsets.max_content_size",
            config.handsets.max_content_size,
        ),
        ("limits.content_size", Some(limits.content_size)),
    ] {
        if let Some(limit) = limit.filter(|limit| size_bytes > limit.bytes() as u64) {
            return refuse(format!(
                "The content has {size_bytes} bytes, more than {limit} ({key})."
            ));
        }
    }
    let parts = message
        .content
        .as_ref()
        .map_or(&[][..], |content| &content.parts);
    if parts.len() > limits.parts.get() {
        return refuse(format!(
            "The content has more than {} parts (limits.parts).",
            limits.parts
        ));
    }
    let own_bytes = message
        .headers
        .as_ref()
        .map_or(0, |headers| headers.encoded_len())
        + message
            .origin
            .as_ref()
            .map_or(0, |origin| origin.encoded_len());
    let mut head_bytes = parts
        .iter()
        .map(|part| part.encoded_len())
        .chain([own_bytes]);
    if head_bytes.any(|size_bytes| size_bytes > limits.header_size.bytes()) {
        return refuse(format!(
            "The headers are larger than {} (limits.header_size).",
            limits.header_size
        ));
    }
    Ok(())
}

/// The default and the longest expiry count from when delivery may begin.
pub(super) fn set_times(message: &mut Message, config: &Config, now: u64) -> Result<(), Refusal> {
    let refuse = |text: String| Err(Refusal::new(ResponseStatus::PermanentFailure, text));
    let (delivery, begins_at) = (&config.delivery, message.earliest_delivery().max(now));
    if begins_at - now > delivery.max_deferral.seconds() {
        return refuse(format!(
            "Delivery can be put off by {} at most (delivery.max_deferral).",
            delivery.max_deferral
        ));
    }
    let headers = message.headers.get_or_insert_default();
    headers.expires_at = match headers.expires_at {
        0 => begins_at + delivery.default_expiry.seconds(),
        asked if asked <= begins_at => {
            return refuse("The message would expire before it is delivered.".into());
        }
        asked => asked.min(begins_at + delivery.max_expiry.seconds()),
    };
    Ok(())
}

/// A subscriber's own offer to pay for replies lasts no longer than a message can.
pub(super) fn check_offer(message: &mut Message, config: &Config, now: u64) -> Result<(), Refusal> {
    let begins_at = message.earliest_delivery().max(now);
    let headers = message.headers.get_or_insert_default();
    let Some(offer) = &mut headers.reply_charging else {
        return Ok(());
    };
    let refuse = |text| {
        Err(Refusal::new(
            ResponseStatus::ReplyChargingRequestNotAccepted,
            text,
        ))
    };
    if !config.handsets.reply_charging {
        let text = "This service does not let you pay for replies.";
        return Err(Refusal::new(
            ResponseStatus::ReplyChargingNotSupported,
            text,
        ));
    }
    if headers.sender.is_none() {
        return refuse("Nobody can reply to a hidden sender.");
    }
    if offer.deadline.is_some_and(|deadline| deadline <= begins_at) {
        return refuse("The time for replies would end before the message is delivered.");
    }
    let latest = begins_at + config.delivery.max_expiry.seconds();
    offer.deadline = offer.deadline.map(|deadline| deadline.min(latest));
    Ok(())
}

/// A hidden sender may also be among the recipients, or have sent the content before.
pub(super) fn conceal_hidden_sender(message: &mut Message) {
    let headers = message.headers.get_or_insert_default();
    let sender = message
        .origin
        .as_ref()
        .and_then(|origin| origin.subscriber.as_ref());
    let Some(sender) = sender.filter(|_| headers.sender.is_none()) else {
        return;
    };
    for sending in &mut headers.previously_sent {
        sending.sender.take_if(|earlier| earlier == sender);
    }
    message.shown_to.retain(|shown| shown != sender);
    message.shown_cc.retain(|shown| shown != sender);
}

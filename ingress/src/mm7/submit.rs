//! Checks a SubmitReq against the configuration, and completes its message.

use mmsc_config::Config;
use mmsc_proto::{Address, Message};
use mmsc_wire::mm7::{RawAddress, Refusal, StatusCode, Submit};

use super::{
    account::Account,
    recipients::{Refused, quoted, sort_out},
};
use crate::accept::Candidate;

/// A status code and its cause.
pub(super) type Objection = (StatusCode, String);

pub(super) fn check(
    submit: Submit,
    account: &Account,
    config: &Config,
    now: u64,
) -> Result<(Candidate, Refused), Refusal> {
    let Submit {
        context,
        mut message,
        sender,
        recipients,
        envelope,
        bodies,
    } = submit;
    let checked = || {
        identify(&mut message, sender.as_ref(), account, config)?;
        refuse_unavailable_features(&message)?;
        check_size(&message, config)?;
        set_times(&mut message, config, now)?;
        sort_out(recipients, &mut message, &account.vasp, config)
    };
    let (recipients, refused) =
        checked().map_err(|(status, details)| Refusal::new(context, status, details))?;
    Ok((
        Candidate::new(message, recipients, &envelope, bodies, config),
        refused,
    ))
}

fn identify(
    message: &mut Message,
    sender: Option<&RawAddress>,
    account: &Account,
    config: &Config,
) -> Result<(), Objection> {
    let (origin, vasp_id) = (message.origin.get_or_insert_default(), &account.vasp.id);
    if origin.vasp_id.is_empty() {
        origin.vasp_id.clone_from(vasp_id);
    } else if origin.vasp_id != *vasp_id {
        let details = format!(
            "VASPID is {}, but the credentials are those of \"{vasp_id}\"",
            quoted(&origin.vasp_id)
        );
        return Err((StatusCode::ImproperIdentification, details));
    }
    message.headers.get_or_insert_default().sender = Some(match sender {
        None => account
            .senders
            .first()
            .cloned()
            .unwrap_or_else(|| Address::short_code(vasp_id)),
        Some(sender) => {
            let address = config
                .numbering
                .normalise(&sender.text)
                .ok()
                .filter(|_| !sender.coded);
            let own = address.and_then(|address| {
                account
                    .senders
                    .iter()
                    .find(|own| own.is_spelling_of(&address))
            });
            own.cloned().ok_or_else(|| {
                let details = format!(
                    "SenderAddress {} is not one of this VASP's short codes",
                    quoted(&sender.text)
                );
                (StatusCode::OperationRestricted, details)
            })?
        }
    });
    Ok(())
}

/// A sender who asks for these relies on them, so the message must not go out without.
fn refuse_unavailable_features(message: &Message) -> Result<(), Objection> {
    if let Some(linked_id) = message
        .origin
        .as_ref()
        .and_then(|origin| origin.linked_id.as_ref())
    {
        let details = format!(
            "LinkedID {} names no message that was delivered to this VASP",
            quoted(linked_id)
        );
        return Err((StatusCode::LinkedIdNotFound, details));
    }
    let offers_reply = message
        .headers
        .as_ref()
        .is_some_and(|headers| headers.reply_charging.is_some());
    let features = [
        ("ReplyCharging", offers_reply),
        ("DeliveryCondition", !message.delivery_conditions.is_empty()),
    ];
    match features.into_iter().find(|(_, asked)| *asked) {
        Some((element, _)) => Err((
            StatusCode::UnsupportedOperation,
            format!("this server does not offer {element}"),
        )),
        None => Ok(()),
    }
}

fn check_size(message: &Message, config: &Config) -> Result<(), Objection> {
    let (size_bytes, limit) = (message.size_bytes(), config.limits.content_size);
    if size_bytes > limit.bytes() as u64 {
        let details =
            format!("the content has {size_bytes} bytes, more than limits.content_size ({limit})");
        return Err((StatusCode::ContentRefused, details));
    }
    Ok(())
}

/// The default and the longest expiry count from when delivery may begin.
fn set_times(message: &mut Message, config: &Config, now: u64) -> Result<(), Objection> {
    let delivery = &config.delivery;
    let begins_at = message.earliest_delivery().max(now);
    let headers = message.headers.get_or_insert_default();
    let bad = |details: String| Err((StatusCode::MessageFormatCorrupt, details));
    if begins_at - now > delivery.max_deferral.seconds() {
        return bad(format!(
            "EarliestDeliveryTime is further off than delivery.max_deferral ({})",
            delivery.max_deferral
        ));
    }
    headers.expires_at = match headers.expires_at {
        0 => begins_at + delivery.default_expiry.seconds(),
        asked if asked <= now => {
            return bad(format!("ExpiryDate passed {} seconds ago", now - asked));
        }
        asked if asked <= begins_at => {
            return bad("ExpiryDate is not after EarliestDeliveryTime".into());
        }
        asked => asked.min(begins_at + delivery.max_expiry.seconds()),
    };
    if headers.date == 0 {
        headers.date = now;
    }
    Ok(())
}

//! Keeps a message's times within the limits and in agreement with each other.

use mmsc_config::Config;
use mmsc_proto::{Headers, Message};
use mmsc_wire::mm7::{Replacements, StatusCode};

use super::objection::Objection;

fn bad<T>(details: String) -> Result<T, Objection> {
    Err(Objection(StatusCode::MessageFormatCorrupt, details))
}

/// When delivery may begin.
fn beginning(earliest_delivery: u64, config: &Config, now: u64) -> Result<u64, Objection> {
    let limit = config.delivery.max_deferral;
    if earliest_delivery.saturating_sub(now) > limit.seconds() {
        return bad(format!(
            "EarliestDeliveryTime is further off than delivery.max_deferral ({limit})"
        ));
    }
    Ok(earliest_delivery.max(now))
}

/// The default and the longest expiry count from when delivery may begin.
fn expiry(asked: Option<u64>, begins_at: u64, config: &Config, now: u64) -> Result<u64, Objection> {
    match asked {
        None => Ok(begins_at + config.delivery.default_expiry.seconds()),
        Some(asked) if asked <= now => {
            bad(format!("ExpiryDate passed {} seconds ago", now - asked))
        }
        Some(asked) if asked <= begins_at => {
            bad("ExpiryDate is not after EarliestDeliveryTime".into())
        }
        Some(asked) => Ok(asked.min(begins_at + config.delivery.max_expiry.seconds())),
    }
}

pub(super) fn complete(message: &mut Message, config: &Config, now: u64) -> Result<(), Objection> {
    let begins_at = beginning(message.earliest_delivery(), config, now)?;
    let headers = message.headers.get_or_insert_default();
    let asked = Some(headers.expires_at).filter(|asked| *asked != 0);
    headers.expires_at = expiry(asked, begins_at, config, now)?;
    if headers.date == 0 {
        headers.date = now;
    }
    fit_reply_deadline(headers, begins_at, config)
}

/// Sets the times that a replace gives. A message that has expired is given a new life.
pub(super) fn replace(
    message: &mut Message,
    given: &Replacements,
    config: &Config,
    now: u64,
) -> Result<(), Objection> {
    let begins_at = match given.earliest_delivery {
        Some(asked) => beginning(asked, config, now)?,
        None => message.earliest_delivery().max(now),
    };
    message.earliest_delivery = given.earliest_delivery.or(message.earliest_delivery);
    let headers = message.headers.get_or_insert_default();
    if given.expires_at.is_some() || headers.expires_at <= now {
        headers.expires_at = expiry(given.expires_at, begins_at, config, now)?;
    } else if headers.expires_at <= begins_at {
        return bad(format!(
            "EarliestDeliveryTime is not before the message's expiry, which is in {} seconds",
            headers.expires_at - now
        ));
    }
    Ok(())
}

/// An offer cannot outlive the record of its message, against which the reply is checked.
fn fit_reply_deadline(
    headers: &mut Headers,
    begins_at: u64,
    config: &Config,
) -> Result<(), Objection> {
    let latest = headers.expires_at + config.retention.finished.seconds();
    let offer = headers.reply_charging.as_mut();
    match offer.and_then(|offer| offer.deadline.as_mut()) {
        Some(deadline) if *deadline <= begins_at => {
            return bad("replyDeadline passes before the message can be delivered".into());
        }
        Some(deadline) => *deadline = latest.min(*deadline),
        None => {}
    }
    Ok(())
}

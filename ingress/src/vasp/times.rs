//! Keeps a message's times within the limits and in agreement with each other.

use mmsc_config::Config;
use mmsc_proto::{Headers, Message};

use super::veto::{Ground, Veto};

/// What a protocol calls the two times.
#[derive(Clone, Copy)]
pub(crate) struct Names {
    pub earliest: &'static str,
    pub expiry: &'static str,
}

fn bad<T>(details: String) -> Result<T, Veto> {
    Err(Veto(Ground::Time, details))
}

/// When delivery may begin.
fn beginning(earliest_delivery: u64, names: Names, config: &Config, now: u64) -> Result<u64, Veto> {
    let limit = config.delivery.max_deferral;
    if earliest_delivery.saturating_sub(now) > limit.seconds() {
        return bad(format!(
            "{} is further off than delivery.max_deferral ({limit})",
            names.earliest
        ));
    }
    Ok(earliest_delivery.max(now))
}

/// The default and the longest expiry count from when delivery may begin.
fn expiry(
    asked: Option<u64>,
    begins_at: u64,
    names: Names,
    config: &Config,
    now: u64,
) -> Result<u64, Veto> {
    match asked {
        None => Ok(begins_at + config.delivery.default_expiry.seconds()),
        Some(asked) if asked <= now => bad(format!(
            "{} passed {} seconds ago",
            names.expiry,
            now - asked
        )),
        Some(asked) if asked <= begins_at => {
            bad(format!("{} is not after {}", names.expiry, names.earliest))
        }
        Some(asked) => Ok(asked.min(begins_at + config.delivery.max_expiry.seconds())),
    }
}

pub(crate) fn complete(
    message: &mut Message,
    names: Names,
    config: &Config,
    now: u64,
) -> Result<(), Veto> {
    let begins_at = beginning(message.earliest_delivery(), names, config, now)?;
    let headers = message.headers.get_or_insert_default();
    let asked = Some(headers.expires_at).filter(|asked| *asked != 0);
    headers.expires_at = expiry(asked, begins_at, names, config, now)?;
    if headers.date == 0 {
        headers.date = now;
    }
    fit_reply_deadline(headers, begins_at, config)
}

/// Sets the times that a replace gives. A message that has expired is given a new life.
pub(crate) fn replace(
    message: &mut Message,
    earliest_delivery: Option<u64>,
    expires_at: Option<u64>,
    names: Names,
    config: &Config,
    now: u64,
) -> Result<(), Veto> {
    let begins_at = match earliest_delivery {
        Some(asked) => beginning(asked, names, config, now)?,
        None => message.earliest_delivery().max(now),
    };
    message.earliest_delivery = earliest_delivery.or(message.earliest_delivery);
    let headers = message.headers.get_or_insert_default();
    if expires_at.is_some() || headers.expires_at <= now {
        headers.expires_at = expiry(expires_at, begins_at, names, config, now)?;
    } else if headers.expires_at <= begins_at {
        return bad(format!(
            "{} is not before the message's expiry, which is in {} seconds",
            names.earliest,
            headers.expires_at - now
        ));
    }
    Ok(())
}

/// An offer cannot outlive the record of its message, against which the reply is checked.
fn fit_reply_deadline(headers: &mut Headers, begins_at: u64, config: &Config) -> Result<(), Veto> {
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

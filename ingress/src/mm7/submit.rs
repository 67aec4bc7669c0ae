//! Checks a SubmitReq against the configuration, and completes its message.

use mmsc_config::Config;
use mmsc_control::accept::Candidate;
use mmsc_proto::{Address, Message};
use mmsc_wire::mm7::{RawAddress, StatusCode, Submit};

use super::{TIME_NAMES, conditions, objection::Objection, recipients::sort_out};
use crate::vasp::{
    account::Account,
    addresses::{foreign_address, own_address, usual_sender},
    admit::Submission,
    terms::{self, Terms},
    times,
};

const SENDER: &str = "SenderAddress";

pub(super) fn check(
    submit: Submit,
    account: &Account,
    terms: &Terms,
    config: &Config,
    now: u64,
) -> Result<Submission, Objection> {
    let (mut message, vasp) = (submit.message, &*account.vasp);
    let origin = message.origin.get_or_insert_default();
    terms::check_claim("VASPID", &origin.vasp_id, vasp)?;
    origin.vasp_id.clone_from(&vasp.id);
    let headers = message.headers.get_or_insert_default();
    headers.sender = Some(match &submit.sender {
        None => usual_sender(account),
        Some(sender) => own_sender(sender, account, config)?,
    });
    terms::limit_priority(headers, vasp)?;
    terms::check_size(message.size_bytes(), vasp, config)?;
    times::complete(&mut message, TIME_NAMES, config, now)?;
    check_reply_offer(&message, account)?;
    let conditions = conditions::read(&submit.delivery_conditions, &config.mm7)?;
    message.conditions = conditions.into_iter().map(i32::from).collect();
    let sorted = sort_out(submit.recipients, &mut message, vasp, &terms.coder, config)?;
    Ok(Submission {
        siblings: Vec::new(),
        candidate: Candidate::new(
            message,
            sorted.addresses,
            &submit.envelope,
            submit.bodies,
            config,
        ),
        lists: sorted.lists,
        refused: sorted.refused,
    })
}

/// Refuses a SenderAddress that is not one of the VASP's.
pub(super) fn own_sender(
    sender: &RawAddress,
    account: &Account,
    config: &Config,
) -> Result<Address, Objection> {
    if sender.coded {
        return Err(foreign_address(SENDER, &sender.text).into());
    }
    Ok(own_address(SENDER, &sender.text, account, config)?)
}

/// Recipients must not be promised a reply that would go nowhere.
fn check_reply_offer(message: &Message, account: &Account) -> Result<(), Objection> {
    let headers = message.headers.as_ref();
    let is_offered = headers.is_some_and(|headers| headers.reply_charging.is_some());
    if is_offered && account.vasp.callback_url.is_none() {
        let details = "ReplyCharging needs a callback_url, for the replies to reach this VASP";
        return Err(Objection(StatusCode::OperationRestricted, details.into()));
    }
    Ok(())
}

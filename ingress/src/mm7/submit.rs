//! Checks a SubmitReq against the configuration, and completes its message.

use mmsc_config::Config;
use mmsc_proto::{Address, Message};
use mmsc_wire::mm7::{RawAddress, StatusCode, Submit};

use super::{
    account::Account,
    conditions,
    objection::{Objection, quoted},
    recipients::{Refused, sort_out},
    terms::{self, Terms},
    times,
};
use crate::accept::Candidate;

/// A submit with nothing wrong that can be seen without the store.
pub(super) struct Checked {
    pub candidate: Candidate,
    /// The names of the distribution lists that it is for, each once.
    pub lists: Vec<String>,
    pub refused: Refused,
}

pub(super) fn check(
    submit: Submit,
    account: &Account,
    terms: &Terms,
    config: &Config,
    now: u64,
) -> Result<Checked, Objection> {
    let (mut message, vasp) = (submit.message, &*account.vasp);
    let origin = message.origin.get_or_insert_default();
    terms::check_claim(&origin.vasp_id, vasp)?;
    origin.vasp_id.clone_from(&vasp.id);
    let headers = message.headers.get_or_insert_default();
    headers.sender = Some(own_address(submit.sender.as_ref(), account, config)?);
    terms::limit_priority(headers, vasp)?;
    terms::check_size(message.content.get_or_insert_default(), vasp, config)?;
    times::complete(&mut message, config, now)?;
    check_reply_offer(&message, account)?;
    let conditions = conditions::read(&submit.delivery_conditions, &config.mm7)?;
    message.conditions = conditions.into_iter().map(i32::from).collect();
    let sorted = sort_out(submit.recipients, &mut message, vasp, &terms.coder, config)?;
    Ok(Checked {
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

fn own_address(
    sender: Option<&RawAddress>,
    account: &Account,
    config: &Config,
) -> Result<Address, Objection> {
    let Some(sender) = sender else {
        let first = account.senders.first().cloned();
        return Ok(first.unwrap_or_else(|| Address::short_code(&account.vasp.id)));
    };
    let address = config.numbering.normalise(&sender.text).ok();
    let own = address.filter(|_| !sender.coded).and_then(|address| {
        let mut senders = account.senders.iter();
        senders.find(|own| own.is_spelling_of(&address))
    });
    own.cloned().ok_or_else(|| {
        let details = format!(
            "SenderAddress {} is not one of this VASP's short codes",
            quoted(&sender.text)
        );
        Objection(StatusCode::OperationRestricted, details)
    })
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

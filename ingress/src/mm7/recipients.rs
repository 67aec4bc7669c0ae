//! Sorts a request's addresses into those to deliver to, lists, those to show and those to refuse.

use mmsc_config::{Config, Vasp};
use mmsc_control::AddressCoder;
use mmsc_proto::{Address, Message};
use mmsc_wire::mm7::{Field, Recipient, RefusedAddress, StatusCode};

use super::objection::Objection;
use crate::vasp::addresses::{
    Refused, Resolved, Unusable, Written, add_list, none_is_usable, resolve,
};

pub(super) struct Sorted {
    pub addresses: Vec<Address>,
    /// Distinct names, in lower case.
    pub lists: Vec<String>,
    pub refused: Refused,
}

/// Also sets the addresses that the message shows.
pub(super) fn sort_out(
    recipients: Vec<Recipient>,
    message: &mut Message,
    vasp: &Vasp,
    coder: &AddressCoder,
    config: &Config,
) -> Result<Sorted, Objection> {
    let mut sorted = Sorted {
        addresses: Vec::with_capacity(recipients.len()),
        lists: Vec::new(),
        refused: Refused::new(),
    };
    message.shows_all = vasp.show_all_recipients;
    for recipient in recipients {
        let written = Written {
            text: &recipient.address.text,
            is_coded: recipient.address.coded,
            display_only: recipient.display_only,
        };
        match resolve(written, vasp, coder, config) {
            Ok(Resolved::Plain(address)) => {
                if recipient.display_only || vasp.show_all_recipients {
                    show(&address, recipient.field, message, config)?;
                }
                if !recipient.display_only {
                    sorted.addresses.push(address);
                }
            }
            Ok(Resolved::Coded(address)) => {
                message.shows_all = false;
                sorted.addresses.push(address);
            }
            Ok(Resolved::List(name)) => {
                message.shows_all = false;
                add_list(name, &mut sorted.lists, config)?;
            }
            Err(Unusable(_, reason)) => sorted.refused.push(RefusedAddress {
                text: recipient.address.text,
                reason,
            }),
        }
    }
    if sorted.addresses.is_empty() && sorted.lists.is_empty() {
        return Err(none_is_usable(&sorted.refused).into());
    }
    Ok(sorted)
}

fn show(
    address: &Address,
    field: Field,
    message: &mut Message,
    config: &Config,
) -> Result<(), Objection> {
    let (count, limit) = (
        message.shown_to.len() + message.shown_cc.len(),
        config.limits.shown_recipients,
    );
    let is_shown = message.shown_to.contains(address) || message.shown_cc.contains(address);
    let list = match field {
        Field::To if !is_shown => &mut message.shown_to,
        Field::Cc if !is_shown => &mut message.shown_cc,
        _ => return Ok(()),
    };
    if count >= limit.get() {
        let details = format!(
            "recipients would be shown more addresses than limits.shown_recipients ({limit}): use Bcc"
        );
        return Err(Objection(StatusCode::AddressError, details));
    }
    list.push(address.clone());
    Ok(())
}

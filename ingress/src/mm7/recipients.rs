//! Sorts a request's addresses into those to deliver to, lists, those to show and those to refuse.

use mmsc_config::{Config, Vasp};
use mmsc_control::AddressCoder;
use mmsc_proto::{Address, AddressKind, Message};
use mmsc_wire::mm7::{Field, Recipient, RefusedAddress, StatusCode};

use super::objection::{Objection, quoted};

const NAMED_WHEN_NONE_IS_USABLE: usize = 10;
const LIST_SUBDOMAIN: &str = "lists";

/// A sender needs every refused address to mend its list, and the limits on a request bound them.
pub(super) type Refused = Vec<RefusedAddress>;

pub(super) struct Sorted {
    pub addresses: Vec<Address>,
    /// Distinct names, in lower case.
    pub lists: Vec<String>,
    pub refused: Refused,
}

enum Resolved {
    Plain(Address),
    /// The VASP does not know the number, and could read it from a handset that was shown it.
    Coded(Address),
    List(String),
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
        match resolve(&recipient, vasp, coder, config) {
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
            Err(reason) => sorted.refused.push(RefusedAddress {
                text: recipient.address.text,
                reason,
            }),
        }
    }
    if sorted.addresses.is_empty() && sorted.lists.is_empty() {
        return Err(none_is_usable(&sorted.refused));
    }
    Ok(sorted)
}

fn resolve(
    recipient: &Recipient,
    vasp: &Vasp,
    coder: &AddressCoder,
    config: &Config,
) -> Result<Resolved, String> {
    let (raw, display_only) = (&recipient.address, recipient.display_only);
    // Release 5 has no addressCoding, so there a code is known by its MAC alone.
    if raw.coded || vasp.coded_addresses {
        match coder.decode(&raw.text).map(Address::number) {
            Some(_) if display_only => return Err("a coded address cannot be displayOnly".into()),
            Some(address) if config.link_for(&address).is_some() => {
                return Ok(Resolved::Coded(address));
            }
            Some(_) => return Err("there is no route to the number that it stands for".into()),
            None if raw.coded => return Err("it is no coded address of this VASP's".into()),
            None => {}
        }
    }
    let address = config
        .numbering
        .normalise(&raw.text)
        .map_err(|error| error.to_string())?;
    match list_name(&address, config) {
        Some(_) if display_only => return Err("a list cannot be displayOnly".into()),
        Some(name) => return Ok(Resolved::List(name)),
        None if display_only => return Ok(Resolved::Plain(address)),
        None if vasp.refuse_plain_numbers && address.as_number().is_some() => {
            return Err("this VASP may send to coded addresses and lists, not to numbers".into());
        }
        None => {}
    }
    match (config.link_for(&address), &address.kind) {
        (Some(_), _) => Ok(Resolved::Plain(address)),
        (None, Some(AddressKind::ShortCode(_))) => {
            Err("it is no full number, and short codes take no messages from VASPs".into())
        }
        (None, _) => Err(format!("there is no route to {address}")),
    }
}

fn list_name(address: &Address, config: &Config) -> Option<String> {
    let Some(AddressKind::Email(text)) = &address.kind else {
        return None;
    };
    let (name, host) = text.rsplit_once('@')?;
    let (subdomain, domain) = host.split_once('.')?;
    let is_list = subdomain.eq_ignore_ascii_case(LIST_SUBDOMAIN)
        && domain.eq_ignore_ascii_case(&config.server.domain);
    is_list.then(|| name.to_ascii_lowercase())
}

pub(super) fn list_address(name: &str, config: &Config) -> String {
    format!("{name}@{LIST_SUBDOMAIN}.{}", config.server.domain)
}

fn add_list(name: String, lists: &mut Vec<String>, config: &Config) -> Result<(), Objection> {
    if !lists.contains(&name) {
        lists.push(name);
    }
    let limit = config.limits.lists;
    if lists.len() > limit.get() {
        let details = format!("Recipients names more lists than limits.lists ({limit})");
        return Err(Objection(StatusCode::AddressError, details));
    }
    Ok(())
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

pub(super) fn none_is_usable(refused: &[RefusedAddress]) -> Objection {
    Objection(StatusCode::AddressError, why_none_is_usable(refused))
}

fn why_none_is_usable(refused: &[RefusedAddress]) -> String {
    if refused.is_empty() {
        return "every address in Recipients is displayOnly".into();
    }
    let named = refused.iter().take(NAMED_WHEN_NONE_IS_USABLE);
    let mut causes: Vec<_> = named
        .map(|address| format!("{}: {}", quoted(&address.text), address.reason))
        .collect();
    if refused.len() > causes.len() {
        causes.push(format!("and {} more", refused.len() - causes.len()));
    }
    format!("no address in Recipients is usable: {}", causes.join("; "))
}

//! What a VASP's addresses stand for, and which of them it may use.

use mmsc_config::{Config, Vasp};
use mmsc_control::AddressCoder;
use mmsc_proto::{Address, AddressKind};
use mmsc_wire::mm7::RefusedAddress;

use super::{
    account::Account,
    veto::{Ground, Veto, quoted},
};

const NAMED_WHEN_NONE_IS_USABLE: usize = 10;
const LIST_SUBDOMAIN: &str = "lists";

/// A sender needs every refused address to mend its list, and the limits on a request bound them.
pub(crate) type Refused = Vec<RefusedAddress>;

#[derive(Clone, Copy)]
pub(crate) struct Written<'a> {
    pub text: &'a str,
    /// The request says that it is a coded address.
    pub is_coded: bool,
    pub display_only: bool,
}

pub(crate) enum Resolved {
    Plain(Address),
    /// The VASP does not know the number, and could read it from a handset that was shown it.
    Coded(Address),
    List(String),
}

#[derive(Clone, Copy)]
pub(crate) enum Flaw {
    Invalid,
    NoRoute,
    Forbidden,
}

/// With the cause in words.
pub(crate) struct Unusable(pub Flaw, pub String);

fn unusable<T>(flaw: Flaw, cause: impl ToString) -> Result<T, Unusable> {
    Err(Unusable(flaw, cause.to_string()))
}

pub(crate) fn resolve(
    Written {
        text,
        is_coded,
        display_only,
    }: Written<'_>,
    vasp: &Vasp,
    coder: &AddressCoder,
    config: &Config,
) -> Result<Resolved, Unusable> {
    // MMAP and MM7's Release 5 have no addressCoding, so there a code is known by its MAC alone.
    if is_coded || vasp.coded_addresses {
        match coder.decode(text).map(Address::number) {
            Some(_) if display_only => {
                return unusable(Flaw::Invalid, "a coded address cannot be displayOnly");
            }
            Some(address) if config.link_for(&address).is_some() => {
                return Ok(Resolved::Coded(address));
            }
            Some(_) => {
                let cause = "there is no route to the number that it stands for";
                return unusable(Flaw::NoRoute, cause);
            }
            None if is_coded => {
                return unusable(Flaw::Invalid, "it is no coded address of this VASP's");
            }
            None => {}
        }
    }
    let normalised = config.numbering.normalise(text);
    let address = normalised.or_else(|error| unusable(Flaw::Invalid, error))?;
    match list_name(&address, config) {
        Some(_) if display_only => return unusable(Flaw::Invalid, "a list cannot be displayOnly"),
        Some(name) => return Ok(Resolved::List(name)),
        None if display_only => return Ok(Resolved::Plain(address)),
        None if vasp.refuse_plain_numbers && address.as_number().is_some() => {
            let cause = "this VASP may send to coded addresses and lists, not to numbers";
            return unusable(Flaw::Forbidden, cause);
        }
        None => {}
    }
    match (config.link_for(&address), &address.kind) {
        (Some(_), _) => Ok(Resolved::Plain(address)),
        (None, Some(AddressKind::ShortCode(_))) => {
            let cause = "it is no full number, and short codes take no messages from VASPs";
            unusable(Flaw::NoRoute, cause)
        }
        (None, _) => unusable(Flaw::NoRoute, format!("there is no route to {address}")),
    }
}

/// The sender of a request that names none.
pub(crate) fn usual_sender(account: &Account) -> Address {
    let first = account.senders.first().cloned();
    first.unwrap_or_else(|| Address::short_code(&account.vasp.id))
}

/// The address as the configuration spells it. `element` is where the request has it.
pub(crate) fn own_address(
    element: &str,
    text: &str,
    account: &Account,
    config: &Config,
) -> Result<Address, Veto> {
    let own = config.numbering.normalise(text).ok().and_then(|address| {
        let mut senders = account.senders.iter();
        senders.find(|own| own.is_spelling_of(&address))
    });
    own.cloned().ok_or_else(|| foreign_address(element, text))
}

pub(crate) fn foreign_address(element: &str, text: &str) -> Veto {
    let text = quoted(text);
    let details = format!("{element} {text} is not one of this VASP's short codes");
    Veto(Ground::Sender, details)
}

pub(crate) fn list_name(address: &Address, config: &Config) -> Option<String> {
    let Some(AddressKind::Email(text)) = &address.kind else {
        return None;
    };
    let (name, host) = text.rsplit_once('@')?;
    let (subdomain, domain) = host.split_once('.')?;
    let is_list = subdomain.eq_ignore_ascii_case(LIST_SUBDOMAIN)
        && domain.eq_ignore_ascii_case(&config.server.domain);
    is_list.then(|| name.to_ascii_lowercase())
}

pub(crate) fn list_address(name: &str, config: &Config) -> String {
    format!("{name}@{LIST_SUBDOMAIN}.{}", config.server.domain)
}

pub(crate) fn add_list(name: String, lists: &mut Vec<String>, config: &Config) -> Result<(), Veto> {
    if !lists.contains(&name) {
        lists.push(name);
    }
    let limit = config.limits.lists;
    if lists.len() > limit.get() {
        let details = format!("the request names more lists than limits.lists ({limit})");
        return Err(Veto(Ground::TooManyRecipients, details));
    }
    Ok(())
}

pub(crate) fn none_is_usable(refused: &[RefusedAddress]) -> Veto {
    Veto(Ground::Address, why_none_is_usable(refused))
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

//! Sorts a request's addresses into those to deliver to, those to show and those to refuse.

use mmsc_config::{Config, Vasp};
use mmsc_proto::{Address, AddressKind, Message};
use mmsc_wire::mm7::{Field, RawAddress, Recipient, RefusedAddress, StatusCode};

use super::submit::Objection;

const QUOTED_CHARACTERS: usize = 80;
const NAMED_WHEN_NONE_IS_USABLE: usize = 10;

/// A sender needs every refused address to mend its list, and the limits on a request bound them.
pub(super) type Refused = Vec<RefusedAddress>;

/// Gives the addresses to deliver to, and sets those that the message shows.
pub(super) fn sort_out(
    recipients: Vec<Recipient>,
    message: &mut Message,
    vasp: &Vasp,
    config: &Config,
) -> Result<(Vec<Address>, Refused), Objection> {
    let mut deliverable = Vec::with_capacity(recipients.len());
    let mut refused = Refused::new();
    message.shows_all = vasp.show_all_recipients;
    for Recipient {
        address: raw,
        field,
        display_only,
    } in recipients
    {
        let address = match resolve(&raw, display_only, config) {
            Ok(address) => address,
            Err(reason) => {
                refused.push(RefusedAddress {
                    text: raw.text,
                    reason,
                });
                continue;
            }
        };
        if display_only || vasp.show_all_recipients {
            show(&address, field, message, config)?;
        }
        if !display_only {
            deliverable.push(address);
        }
    }
    if deliverable.is_empty() {
        return Err((StatusCode::AddressError, why_none_is_usable(&refused)));
    }
    Ok((deliverable, refused))
}

fn resolve(raw: &RawAddress, display_only: bool, config: &Config) -> Result<Address, String> {
    if raw.coded {
        return Err("this server has issued no coded addresses".into());
    }
    let address = config
        .numbering
        .normalise(&raw.text)
        .map_err(|error| error.to_string())?;
    if display_only {
        return Ok(address);
    }
    match (config.link_for(&address), &address.kind) {
        (Some(link), _) if link.can_send() => Ok(address),
        (Some(_), _) => {
            Err("its route needs MM4 or e-mail, which this server does not offer".into())
        }
        (None, Some(AddressKind::ShortCode(_))) => {
            Err("it is no full number, and short codes take no messages".into())
        }
        (None, _) => Err(format!("there is no route to {address}")),
    }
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
        return Err((StatusCode::AddressError, details));
    }
    list.push(address.clone());
    Ok(())
}

fn why_none_is_usable(refused: &Refused) -> String {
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

/// A sender's text, cut short, to stand in an explanation.
pub(super) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(QUOTED_CHARACTERS).collect();
    format!(
        "\"{start}{}\"",
        if start.len() < text.len() { "…" } else { "" }
    )
}

//! Sorts the addresses in a handset's request into handsets, VASPs and those that lead nowhere.

use mmsc_config::Config;
use mmsc_control::addressees::{Directory, Wording};
use mmsc_proto::{Address, AddressKind, Message, MessageClass};
use mmsc_wire::{
    Chunks,
    mm1::{Confirmation, Header, MessageType, Pdu, ResponseStatus, Version},
};

use super::post::Refusal;

const QUOTED_CHARACTERS: usize = 40;
const NAMED_ADDRESSES: usize = 3;

#[derive(Default)]
pub(super) struct Recipients {
    pub deliverable: Vec<Address>,
    pub bcc: Vec<Address>,
    /// The VASPs from which the message opts out.
    pub stopped: Vec<String>,
    /// Each unusable address and why.
    refused: Vec<String>,
}

impl Recipients {
    /// The answer for when the message is accepted. It names those who cannot have it.
    pub(super) fn confirm(&self, request: &Pdu) -> Result<Confirmation, Refusal> {
        let answer = Confirmation::to(request);
        let Some(named) = self.refused.chunks(NAMED_ADDRESSES).next() else {
            return Ok(answer.status(ResponseStatus::Ok, ""));
        };
        let more = match self.refused.len() - named.len() {
            0 => String::new(),
            more => format!("; and {more} more"),
        };
        let text = format!("Not sent to {}{more}.", named.join("; "));
        // An older handset could not be told that some have the message.
        if self.deliverable.is_empty() || answer.version() < Version::V1_2 {
            return Err(Refusal::new(
                ResponseStatus::PermanentAddressUnresolved,
                text,
            ));
        }
        Ok(answer.status(ResponseStatus::TransientPartialSuccess, &text))
    }

    /// Lists an address under the header that it came in.
    pub(super) fn list(&mut self, header: &Header, address: &Address, message: &mut Message) {
        if message.shown_to.contains(address) || message.shown_cc.contains(address) {
            return;
        }
        let list = match header {
            Header::To(_) => &mut message.shown_to,
            Header::Cc(_) => &mut message.shown_cc,
            _ => &mut self.bcc,
        };
        list.push(address.clone());
    }
}

/// The To, Cc and Bcc headers, and their text.
pub(super) fn addressed<'a>(
    pdu: &'a Pdu,
    config: &Config,
) -> Result<Vec<(&'a Header, &'a str)>, Refusal> {
    let addressed = pdu.headers.iter().filter_map(|header| match header {
        Header::To(text) | Header::Cc(text) | Header::Bcc(text) => Some((header, text.as_str())),
        _ => None,
    });
    let (addressed, limit) = (
        addressed.collect::<Vec<_>>(),
        config.handsets.max_recipients,
    );
    if addressed.len() > limit.get() {
        let text = format!("A message may have {limit} recipients (handsets.max_recipients).");
        return Err(Refusal::new(ResponseStatus::PermanentFailure, text));
    }
    Ok(addressed)
}

/// Sets the addresses that the message shows, and its addressees.
/// `payer` is the VASP that has offered to pay for this reply.
pub(super) fn sort_out(
    pdu: &Pdu,
    message: &mut Message,
    bodies: &[Chunks],
    payer: Option<&str>,
    directory: &Directory,
    config: &Config,
) -> Result<Recipients, Refusal> {
    let (mut recipients, mut wording) = (Recipients::default(), None);
    // Everybody sees the whole group, and somebody in Bcc is not added to it.
    message.shows_all = true;
    // A handset gives such a message to its SIM unseen, so no subscriber may send it one.
    let is_for_sim = (message.headers.iter()).any(|headers| headers.class() == MessageClass::Uicc);
    for (header, text) in addressed(pdu, config)? {
        let resolved = match config.numbering.normalise(text) {
            Err(error) => Err(error.to_string()),
            Ok(address) if directory.is_a_vasps(&address) => {
                let wording = wording.get_or_insert_with(|| Wording::of(message, bodies));
                let choice = directory.choose(&address, wording, payer);
                choice.map_err(|error| error.to_string()).map(|choice| {
                    let address = choice.addressee.address.clone().unwrap_or(address);
                    if !message.addressees.contains(&choice.addressee) {
                        message.addressees.push(choice.addressee);
                    }
                    // What is forwarded is somebody else's word.
                    if pdu.message_type == MessageType::SendReq {
                        recipients.stopped.extend(choice.stopped);
                    }
                    address
                })
            }
            Ok(_) if is_for_sim => Err("class UICC is only for services".into()),
            Ok(address) => routed(address, config),
        };
        match resolved {
            Ok(address) => {
                recipients.list(header, &address, message);
                recipients.deliverable.push(address);
            }
            Err(cause) => {
                let text = text.trim_end_matches("/TYPE=PLMN").chars();
                let text: String = text.take(QUOTED_CHARACTERS).collect();
                recipients.refused.push(format!("{text}: {cause}"));
            }
        }
    }
    recipients.stopped.sort_unstable();
    recipients.stopped.dedup();
    Ok(recipients)
}

fn routed(address: Address, config: &Config) -> Result<Address, String> {
    match (config.link_for(&address), &address.kind) {
        (Some(_), _) => Ok(address),
        (None, Some(AddressKind::ShortCode(_))) => Err("no service has that short code".into()),
        (None, _) => Err("there is no route to it".into()),
    }
}

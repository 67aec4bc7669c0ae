//! Sources and destinations, as the application wrote them.

use std::borrow::Cow;

use mmsc_proto::{Address, AddressKind, Numbering, ShortMessage, SmsOption};

use super::{
    names::{self, End, NSAP_EVEN, NSAP_ODD},
    reader::{MAX_VALUE_BYTES, Read, Reader, hex, one_of, option, up_to},
};
use crate::{
    smpp::{
        numbering_plan::ISDN,
        type_of_number::{ALPHANUMERIC, INTERNATIONAL, NATIONAL},
    },
    xml::{Element, values::Parsed},
};

const LONGEST_SUB_ADDRESS_DIGITS: usize = 44;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PartyKind {
    #[default]
    Number,
    Application,
    Ip,
    Email,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Party {
    /// Trimmed, but not normalised.
    pub text: String,
    pub kind: PartyKind,
    /// The TON and the NPI, where they were written.
    pub type_of_number: Option<u8>,
    pub plan: Option<u8>,
    pub extension: Option<Box<Extension>>,
}

/// What an address adds to an SMS.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extension {
    /// Absent when it follows from the normalised address.
    pub numbering: Option<Numbering>,
    pub options: Vec<SmsOption>,
}

impl Party {
    pub fn of(address: &Address) -> Self {
        Self {
            text: address.to_string(),
            kind: match address.kind {
                Some(AddressKind::Number(_)) | None => PartyKind::Number,
                Some(AddressKind::ShortCode(_)) => PartyKind::Application,
                Some(AddressKind::Email(_)) => PartyKind::Email,
            },
            ..Self::default()
        }
    }

    /// The text in a form that needs no TON to be understood.
    pub fn dialled(&self, country_code: Option<&str>) -> Cow<'_, str> {
        let has_prefix = self.text.starts_with(['+', '0']);
        match (self.type_of_number, country_code) {
            (Some(INTERNATIONAL), _) if !has_prefix => format!("+{}", self.text).into(),
            (Some(NATIONAL), Some(code)) if !has_prefix => format!("+{code}{}", self.text).into(),
            // Without the prefix it would pass for a number of another country.
            (Some(NATIONAL), None) if !has_prefix => format!("0{}", self.text).into(),
            _ => self.text.as_str().into(),
        }
    }

    pub fn is_plain(&self) -> bool {
        self.extension.is_none()
    }

    /// Makes this the destination of `sms`, but for the address itself.
    pub fn address_sms(&self, sms: &mut ShortMessage) {
        if let Some(extension) = &self.extension {
            sms.destination_numbering = extension.numbering;
            sms.options.extend_from_slice(&extension.options);
        }
    }

    pub(super) fn has_extended_addressing(&self) -> bool {
        (self.extension.as_ref()).is_some_and(|extension| !extension.options.is_empty())
    }

    /// A national number is sent in international form, so that TON is not kept.
    fn numbering(&self) -> Option<Numbering> {
        let (type_of_number, plan) = match (self.type_of_number, self.plan) {
            (None | Some(INTERNATIONAL | NATIONAL), None | Some(ISDN)) => return None,
            (None | Some(NATIONAL), Some(plan)) => (INTERNATIONAL, plan),
            (Some(ALPHANUMERIC), plan) => (ALPHANUMERIC, plan.unwrap_or(0)),
            (Some(other), plan) => (other, plan.unwrap_or(ISDN)),
        };
        Some(Numbering {
            type_of_number: type_of_number.into(),
            plan: plan.into(),
        })
    }
}

impl Reader<'_> {
    pub(super) fn read_party(&mut self, element: &Element<'_>, end: &End) -> Read<Party> {
        let mut options = Vec::new();
        let [network, unit] = self.attributes(element, ["networkType", "subUnit"])?;
        let network = self.parse(element, network, one_of(names::NETWORK_TYPES))?;
        options.extend(known(end.network_type, network));
        let unit = self.parse(element, unit, one_of(names::SUB_UNITS))?;
        options.extend(known(end.sub_unit, unit));

        let (mut party, mut bearer, mut sub_address) = (None, None, None);
        let mut own_text = Cow::Borrowed("");
        while let Some(child) = self.xml.child_after_text(&mut own_text)? {
            let kind = match child.key() {
                b"number" => PartyKind::Number,
                b"application" | b"esmapplication" => PartyKind::Application,
                b"ip" | b"ipaddress" => PartyKind::Ip,
                b"email" | b"emailaddress" => PartyKind::Email,
                b"bearer" => {
                    self.once(&mut bearer, (), &child)?;
                    self.read_bearer(&child, end, &mut options)?;
                    continue;
                }
                b"subaddress" => {
                    self.once(&mut sub_address, (), &child)?;
                    options.push(option(end.sub_address, self.read_sub_address(&child)?));
                    continue;
                }
                _ => return Err(self.unknown(&child, element)),
            };
            let read = self.read_address(&child, kind, end, &mut options)?;
            self.once(&mut party, read, &child)?;
        }
        let own_text = own_text.trim_ascii();
        let bare = (1..=MAX_VALUE_BYTES).contains(&own_text.len());
        let party = party.or_else(|| {
            bare.then(|| Party {
                text: own_text.to_owned(),
                ..Party::default()
            })
        });
        let mut party = self.require(party, element, "Number, Application, IP or Email")?;
        let numbering = party.numbering();
        if numbering.is_some() || !options.is_empty() {
            party.extension = Some(Box::new(Extension { numbering, options }));
        }
        Ok(party)
    }

    pub(super) fn read_address(
        &mut self,
        element: &Element<'_>,
        kind: PartyKind,
        end: &End,
        options: &mut Vec<SmsOption>,
    ) -> Read<Party> {
        let [type_of_number, plan, port] = self.attributes(element, ["TON", "NPI", "port"])?;
        let port = self.parse(element, port, up_to(u16::MAX))?;
        options.extend(port.map(|port| option(end.port, port.to_be_bytes())));
        let text = self.text(element)?;
        Ok(Party {
            text: self.string(element, text)?.unwrap_or_default(),
            kind,
            type_of_number: self.parse(element, type_of_number, one_of(names::TYPES_OF_NUMBER))?,
            plan: self.parse(element, plan, one_of(names::NUMBERING_PLANS))?,
            extension: None,
        })
    }

    fn read_bearer(
        &mut self,
        element: &Element<'_>,
        end: &End,
        options: &mut Vec<SmsOption>,
    ) -> Read<()> {
        let [kind, id] = self.empty(element, ["type", "telematicsId|teleioticsId"])?;
        let kind = self.parse(element, kind, one_of(names::BEARERS))?;
        options.extend(known(end.bearer_type, kind));
        let unused_bytes = 2 - end.telematics_bytes;
        let id = self.parse(element, id, up_to(u16::MAX >> (8 * unused_bytes)))?;
        options.extend(id.map(|id| option(end.telematics_id, &id.to_be_bytes()[unused_bytes..])));
        Ok(())
    }

    fn read_sub_address(&mut self, element: &Element<'_>) -> Read<Vec<u8>> {
        let [kind] = self.attributes(element, ["addressType"])?;
        let kind = self.parse(element, kind, one_of(names::SUB_ADDRESS_TYPES))?;
        let digits = self.text(element)?;
        self.required(element, digits, |digits| {
            sub_address(kind.unwrap_or(NSAP_EVEN), digits)
        })
    }
}

/// Unknown is what SMPP takes an absent option for.
fn known(tag: u32, value: Option<u8>) -> Option<SmsOption> {
    value
        .filter(|value| *value != 0)
        .map(|value| option(tag, [value]))
}

fn sub_address(kind: u8, digits: &str) -> Parsed<Vec<u8>> {
    let is_odd = digits.len() % 2 == 1;
    let kind = if is_odd && kind == NSAP_EVEN {
        NSAP_ODD
    } else {
        kind
    };
    let filler = if is_odd { "0" } else { "" };
    let bytes = hex(&format!("{kind:02x}{digits}{filler}")).ok();
    let bytes = bytes.filter(|_| digits.len() <= LONGEST_SUB_ADDRESS_DIGITS);
    bytes.ok_or_else(|| format!("up to {LONGEST_SUB_ADDRESS_DIGITS} hexadecimal digits").into())
}

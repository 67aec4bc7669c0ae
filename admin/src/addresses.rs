//! Reads an address that an operator gave, in a path or in a file.

use std::sync::Arc;

use mmsc_config::{AddressError, Config};
use mmsc_control::AddressCoder;
use mmsc_proto::{Address, AddressKind};
use mmsc_wire::sheet::{self, CellFault};

use crate::{Api, answer::Refusal, caller::Caller};

/// With its country code a mobile number is longer than this, in all but a few small countries.
const LONGEST_NATIONAL_DIGITS: usize = 10;

/// Why a row is not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Rejection {
    #[error(transparent)]
    Cell(#[from] CellFault),
    #[error("not an address: {0}")]
    Address(#[from] AddressError),
    #[error("not an address: it is neither a full phone number nor an e-mail address")]
    NoRecipient,
    #[error("not a phone number")]
    NoNumber,
    #[error(
        "the number may have lost its leading zero or its country code: \
         write it with + and the country code, in a column formatted as text"
    )]
    LostZero,
    #[error("no route leads to the address")]
    NoRoute,
    #[error("{0} is not true or false, yes or no, 1 or 0")]
    NoTruth(&'static str),
    #[error("link is neither the name of a [[link]] nor `none`")]
    NoLink,
    #[error("this VASP may give coded addresses, and no numbers")]
    PlainNumber,
}

impl Rejection {
    /// For programs, and for the counts by reason.
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Cell(CellFault::Empty) => "missing",
            Self::Cell(CellFault::Scientific) => "scientific_notation",
            Self::Cell(CellFault::Calculated) => "calculated",
            Self::Cell(CellFault::AboveHeader) => "above_header",
            Self::Cell(CellFault::Shifted) => "shifted",
            Self::Cell(CellFault::Total) => "total",
            Self::Address(_) | Self::NoRecipient | Self::NoNumber => "not_an_address",
            Self::LostZero => "lost_zero",
            Self::NoRoute => "no_route",
            Self::NoTruth(_) => "not_true_or_false",
            Self::NoLink => "unknown_link",
            Self::PlainNumber => "plain_number",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// Something that can be sent to today.
    Routed,
    /// A number or an e-mail address. An opt-out must outlast a change of the routes.
    Recipient,
    Number,
}

#[derive(Clone)]
pub(crate) struct AddressReader {
    config: Arc<Config>,
    need: Need,
    /// For a VASP that knows its subscribers only by their codes.
    coder: Option<AddressCoder>,
    refuses_numbers: bool,
}

impl AddressReader {
    /// `vasp_id` is empty for addresses that are no one VASP's.
    pub(crate) fn new(api: &Api, vasp_id: &str, need: Need) -> Self {
        let vasp = api.config.vasps.get(vasp_id);
        let is_coded = vasp.is_some_and(|vasp| vasp.coded_addresses);
        Self {
            config: api.config.clone(),
            need,
            coder: is_coded.then(|| AddressCoder::new(&api.store.token_key, vasp_id)),
            refuses_numbers: false,
        }
    }

    /// A VASP that may not submit to a number may not put one in a list either.
    pub(crate) fn used_by(mut self, caller: &Caller) -> Self {
        self.refuses_numbers = caller.vasp().is_some_and(|vasp| vasp.refuse_plain_numbers);
        self
    }

    pub(crate) fn read(&self, text: &str) -> Result<Address, Rejection> {
        let address = match self.coder.as_ref().and_then(|coder| coder.decode(text)) {
            Some(number) => Address::number(number),
            None => self.normalise(text)?,
        };
        match self.need {
            Need::Routed if self.config.link_for(&address).is_none() => Err(Rejection::NoRoute),
            Need::Number if address.as_number().is_none() => Err(Rejection::NoNumber),
            _ => Ok(address),
        }
    }

    pub(crate) fn read_path(&self, text: &str) -> Result<Address, Refusal> {
        let mended = sheet::address_text(text).map_err(Rejection::from);
        let address = mended.and_then(|text| self.read(&text));
        address.map_err(|cause| Refusal::bad_request(format!("`{text}`: {cause}")))
    }

    /// Whether a cell speaks for its column. Long numbers without a route are likelier to be IDs.
    pub(crate) fn is_plausible(&self, text: &str) -> bool {
        match self.read(text) {
            Ok(address) => self.config.link_for(&address).is_some(),
            Err(cause) => matches!(cause, Rejection::LostZero | Rejection::PlainNumber),
        }
    }

    fn normalise(&self, text: &str) -> Result<Address, Rejection> {
        let address = self.config.numbering.normalise(text)?;
        match address.kind {
            Some(AddressKind::Number(_)) if self.refuses_numbers => Err(Rejection::PlainNumber),
            Some(AddressKind::Number(number)) if may_be_national(&self.config, text, number) => {
                Err(Rejection::LostZero)
            }
            Some(AddressKind::ShortCode(_)) | None => Err(Rejection::NoRecipient),
            _ => Ok(address),
        }
    }
}

/// A spreadsheet makes 7700900123 of 07700900123, which reads as a number in country 7.
fn may_be_national(config: &Config, text: &str, number: u64) -> bool {
    let Some(country_code) = &config.server.country_code else {
        return false;
    };
    if number >= 10u64.pow(LONGEST_NATIONAL_DIGITS as u32) || text.contains('+') {
        return false;
    }
    let digits = number.to_string();
    let is_bare = text.bytes().filter(u8::is_ascii_digit).eq(digits.bytes());
    let is_routed_at_home = || {
        let at_home = config
            .numbering
            .normalise(&format!("+{country_code}{digits}"));
        at_home.is_ok_and(|address| config.link_for(&address).is_some())
    };
    is_bare && !digits.starts_with(country_code) && is_routed_at_home()
}

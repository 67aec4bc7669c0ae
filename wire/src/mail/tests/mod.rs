mod fixtures;
mod properties;
mod reading;
mod writing;

use bytes::Bytes;
use mmsc_proto::Address;

use super::{Incoming, Mailbox, NumberStyle, Peer, Service, TicketKey};
use crate::mime::Limits;

const LIMITS: Limits = Limits {
    max_parts: 16,
    max_depth: 4,
    max_header_bytes: 1 << 20,
};

fn parse(text: impl Into<Bytes>) -> Incoming {
    Incoming::parse(text.into(), LIMITS).unwrap()
}

fn resolve(text: &str) -> Option<Address> {
    let local = text.split(['/', '@']).next()?;
    Some(match local.strip_prefix('+') {
        Some(digits) => Address::number(digits.parse().ok()?),
        None => Address::email(text),
    })
}

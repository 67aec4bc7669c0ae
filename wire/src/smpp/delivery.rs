//! The fields of a `deliver_sm` or `data_sm`.

use bytes::Buf;

use super::{read_text, tag};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the PDU ends before its {0}")]
pub struct Truncated(&'static str);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeliveryForm {
    DeliverSm,
    DataSm,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Party<'a> {
    pub type_of_number: u8,
    pub address: &'a [u8],
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Delivery<'a> {
    pub service_type: &'a [u8],
    pub source: Party<'a>,
    pub destination: Party<'a>,
    pub esm_class: u8,
    pub protocol_id: u8,
    pub coding: u8,
    /// From `short_message`, or else from `message_payload`.
    pub user_data: &'a [u8],
    options: &'a [u8],
}

impl<'a> Delivery<'a> {
    pub fn read(form: DeliveryForm, mut body: &'a [u8]) -> Result<Self, Truncated> {
        let body = &mut body;
        let mut read = Self {
            service_type: read_text(body),
            source: party(body, "source address")?,
            destination: party(body, "destination address")?,
            esm_class: take(body, 1, "esm_class")?[0],
            ..Self::default()
        };
        if form == DeliveryForm::DataSm {
            read.coding = take(body, 2, "data_coding")?[1];
        } else {
            read.protocol_id = take(body, 2, "priority_flag")?[0];
            read_text(body);
            read_text(body);
            read.coding = take(body, 4, "sm_default_msg_id")?[2];
            let length = usize::from(take(body, 1, "sm_length")?[0]);
            read.user_data = take(body, length.min(body.len()), "short_message")?;
        }
        read.options = body;
        if read.user_data.is_empty() {
            read.user_data = read.option(tag::MESSAGE_PAYLOAD).unwrap_or_default();
        }
        Ok(read)
    }

    /// Padding or a broken TLV ends the list, and spoils nothing before it.
    pub fn options(&self) -> impl Iterator<Item = (u32, &'a [u8])> + use<'a> {
        let mut rest = self.options;
        std::iter::from_fn(move || {
            let (tag, length) = (rest.try_get_u16().ok()?, rest.try_get_u16().ok()?);
            Some((tag.into(), rest.split_off(..usize::from(length))?)).filter(|_| tag != 0)
        })
    }

    pub fn option(&self, wanted: u32) -> Option<&'a [u8]> {
        self.options()
            .find_map(|(tag, value)| (tag == wanted).then_some(value))
    }

    /// An option's value as an integer, in however many bytes the SMSC wrote it.
    pub fn integer<T: TryFrom<u64>>(&self, tag: u32) -> Option<T> {
        let mut value = self
            .option(tag)
            .filter(|value| matches!(value.len(), 1..=8))?;
        value.get_uint(value.len()).try_into().ok()
    }
}

fn party<'a>(body: &mut &'a [u8], what: &'static str) -> Result<Party<'a>, Truncated> {
    Ok(Party {
        type_of_number: take(body, 2, what)?[0],
        address: read_text(body),
    })
}

fn take<'a>(body: &mut &'a [u8], bytes: usize, what: &'static str) -> Result<&'a [u8], Truncated> {
    body.split_off(..bytes).ok_or(Truncated(what))
}

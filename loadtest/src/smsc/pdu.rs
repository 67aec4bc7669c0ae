//! SMPP 3.4, read in place and written straight into a buffer.
//!
//! It is independent of the server's SMPP library, and allocates nothing.

use bytes::BufMut;

use crate::Number;

pub const HEADER_BYTES: usize = 16;
pub const MAX_PDU_BYTES: usize = 70_000;

pub const RESPONSE: u32 = 0x8000_0000;
pub const GENERIC_NACK: u32 = RESPONSE;
pub const BIND_RECEIVER: u32 = 0x01;
pub const BIND_TRANSMITTER: u32 = 0x02;
pub const QUERY_SM: u32 = 0x03;
pub const SUBMIT_SM: u32 = 0x04;
pub const DELIVER_SM: u32 = 0x05;
pub const UNBIND: u32 = 0x06;
pub const REPLACE_SM: u32 = 0x07;
pub const CANCEL_SM: u32 = 0x08;
pub const BIND_TRANSCEIVER: u32 = 0x09;
pub const ENQUIRE_LINK: u32 = 0x15;
pub const DATA_SM: u32 = 0x103;

pub const OK: u32 = 0x00;
pub const INVALID_LENGTH: u32 = 0x02;
pub const INVALID_COMMAND: u32 = 0x03;
pub const WRONG_BIND_STATE: u32 = 0x04;
pub const ALREADY_BOUND: u32 = 0x05;
pub const INVALID_PASSWORD: u32 = 0x0e;
pub const INVALID_SYSTEM_ID: u32 = 0x0f;

pub const HAS_USER_DATA_HEADER: u8 = 0x40;
pub const IS_RECEIPT: u8 = 0x04;
const BINARY: u8 = 0x04;
const RECEIPTED_MESSAGE_ID: u16 = 0x001e;
pub const MESSAGE_PAYLOAD: u16 = 0x0424;
const MESSAGE_STATE: u16 = 0x0427;
/// In the order of their message_state values, from 1.
const RECEIPT_STATS: [&str; 8] = [
    "ENROUTE", "DELIVRD", "EXPIRED", "DELETED", "UNDELIV", "ACCEPTD", "UNKNOWN", "REJECTD",
];

#[derive(Clone, Copy)]
pub struct Pdu<'a> {
    pub command: u32,
    pub status: u32,
    pub sequence: u32,
    pub body: &'a [u8],
    /// Header and body.
    pub bytes: &'a [u8],
}

#[derive(Debug, thiserror::Error)]
#[error("an SMPP PDU claims a length of {0} bytes")]
pub struct BadLength(usize);

impl<'a> Pdu<'a> {
    /// The PDU that `input` starts with, once all of it is there.
    pub fn frame(input: &'a [u8]) -> Result<Option<Self>, BadLength> {
        let ([length, command, status, sequence, ..], _) = input.as_chunks() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(*length) as usize;
        if !(HEADER_BYTES..=MAX_PDU_BYTES).contains(&length) {
            return Err(BadLength(length));
        }
        Ok(input.get(..length).map(|bytes| Self {
            command: u32::from_be_bytes(*command),
            status: u32::from_be_bytes(*status),
            sequence: u32::from_be_bytes(*sequence),
            body: &bytes[HEADER_BYTES..],
            bytes,
        }))
    }

    /// The system_id and password of a bind.
    pub fn credentials(&self) -> Option<(&'a [u8], &'a [u8])> {
        let mut fields = Fields(self.body);
        Some((fields.text()?, fields.text()?))
    }
}

/// A submit_sm.
#[derive(Clone, Copy, Debug)]
pub struct Sms<'a> {
    pub service_type: &'a [u8],
    pub source: &'a [u8],
    pub destination: Number,
    pub esm_class: u8,
    pub protocol_id: u8,
    pub validity: &'a [u8],
    pub registered_delivery: u8,
    pub replace_if_present: u8,
    pub data_coding: u8,
    /// With its header.
    pub user_data: &'a [u8],
    pub options: &'a [u8],
    /// The whole PDU.
    pub pdu: &'a [u8],
}

impl<'a> Sms<'a> {
    /// `None` when a field is cut short or the destination is no number.
    pub fn read(pdu: &'a [u8]) -> Option<Self> {
        let mut fields = Fields(pdu.get(HEADER_BYTES..)?);
        let service_type = fields.text()?;
        let source = fields.address()?;
        let destination = Number::parse(fields.address()?)?;
        let [esm_class, protocol_id, _priority] = fields.bytes()?;
        let (_schedule, validity) = (fields.text()?, fields.text()?);
        let [
            registered_delivery,
            replace_if_present,
            data_coding,
            _,
            length,
        ] = fields.bytes()?;
        let mut user_data = fields.take(length.into())?;
        let options = fields.0;
        while !fields.0.is_empty() {
            let tag = u16::from_be_bytes(fields.bytes()?);
            let length = u16::from_be_bytes(fields.bytes()?);
            let value = fields.take(length.into())?;
            if tag == MESSAGE_PAYLOAD {
                user_data = value;
            }
        }
        Some(Self {
            source,
            destination,
            esm_class,
            registered_delivery,
            data_coding,
            user_data,
            service_type,
            protocol_id,
            validity,
            replace_if_present,
            options,
            pdu,
        })
    }

    pub fn has_user_data_header(&self) -> bool {
        self.esm_class & HAS_USER_DATA_HEADER != 0
    }

    /// Binary data for the port of WAP pushes.
    pub fn is_push(&self) -> bool {
        let segment = || mmsc_wire::push::read_segment(self.user_data);
        self.may_be_push()
            && segment().is_ok_and(|it| it.destination_port == mmsc_wire::push::DESTINATION_PORT)
    }

    pub(super) fn may_be_push(&self) -> bool {
        self.has_user_data_header() && self.data_coding == BINARY
    }

    /// The value of an optional parameter.
    pub fn option(&self, wanted: u16) -> Option<&'a [u8]> {
        let mut fields = Fields(self.options);
        loop {
            let [tag, length] = [fields.bytes()?, fields.bytes()?].map(u16::from_be_bytes);
            let value = fields.take(length.into())?;
            if tag == wanted {
                return Some(value);
            }
        }
    }

    /// Asks for a receipt even when delivery succeeds.
    pub fn wants_receipt(&self) -> bool {
        self.registered_delivery & 0b11 == 1
    }
}

pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub fn text(&mut self) -> Option<&'a [u8]> {
        let text = self.take(self.0.iter().position(|byte| *byte == 0)?)?;
        self.take(1)?;
        Some(text)
    }

    pub fn address(&mut self) -> Option<&'a [u8]> {
        let [_type, _plan] = self.bytes()?;
        self.text()
    }
}

/// Appends a PDU whose body is the pieces joined.
pub fn write(output: &mut Vec<u8>, command: u32, status: u32, sequence: u32, body: &[&[u8]]) {
    let length = HEADER_BYTES + body.iter().map(|piece| piece.len()).sum::<usize>();
    for word in [length as u32, command, status, sequence] {
        output.put_u32(word);
    }
    body.iter().for_each(|piece| output.put_slice(piece));
}

pub fn write_bind(output: &mut Vec<u8>, command: u32, system_id: &str, password: &str) {
    let rest = b"\0\0\x34\0\0\0";
    let body = [system_id.as_bytes(), b"\0", password.as_bytes(), rest];
    write(output, command, OK, 1, &body);
}

/// `user_data` starts with a header and fits one SMS.
pub fn write_submit(output: &mut Vec<u8>, sequence: u32, destination: Number, user_data: &[u8]) {
    let destination = destination.digits().to_string();
    let length = user_data.len() as u8;
    let flags = [HAS_USER_DATA_HEADER, 0, 0, 0, 0, 0, 0, BINARY, 0, length];
    let source = b"\0\0\x0012345\0\x01\x01";
    let body = [source, destination.as_bytes(), b"\0", &flags, user_data];
    write(output, SUBMIT_SM, OK, sequence, &body);
}

/// A deliver_sm with the outcome of `sms`, both as text and as optional parameters.
pub fn write_receipt(output: &mut Vec<u8>, sequence: u32, sms: &Sms, id: &[u8], stat: &str) {
    let text = format!(
        "id:{} sub:001 dlvrd:00{} submit date:2601010000 done date:2601010000 stat:{stat:.7} err:000 text:",
        String::from_utf8_lossy(id),
        u8::from(stat == "DELIVRD"),
    );
    let mut body = format!("\0\x01\x01{}\0\0\0", sms.destination.digits()).into_bytes();
    body.put_slice(sms.source);
    body.put_slice(&[0, IS_RECEIPT, 0, 0, 0, 0, 0, 0, 0, 0, text.len() as u8]);
    body.put_slice(text.as_bytes());
    body.put_u16(RECEIPTED_MESSAGE_ID);
    body.put_u16(id.len() as u16 + 1);
    body.put_slice(id);
    body.put_u8(0);
    if let Some(state) = message_state(stat) {
        body.put_u16(MESSAGE_STATE);
        body.put_u16(1);
        body.put_u8(state);
    }
    write(output, DELIVER_SM, OK, sequence, &[&body]);
}

pub fn message_state(stat: &str) -> Option<u8> {
    let position = RECEIPT_STATS.iter().position(|known| *known == stat)?;
    Some(position as u8 + 1)
}

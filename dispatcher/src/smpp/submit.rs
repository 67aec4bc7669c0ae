//! `submit_sm`, encoded once for a job and completed for each recipient without allocation.

use bytes::BufMut;
use mmsc_proto::{Numbering, Priority, ShortMessage, SignalKind, TransferMode};
use mmsc_wire::smpp::{
    HEADER_BYTES, esm_class,
    numbering_plan::{self, ISDN},
    tag,
    type_of_number::{
        ALPHANUMERIC, INTERNATIONAL, NATIONAL, NETWORK_SPECIFIC, SUBSCRIBER, UNKNOWN,
    },
};
use rusmpp::CommandId;

use super::frame;
use crate::{sms::Sms, work::Work};

/// The bits of `registered_delivery`.
mod wanted {
    pub const FINAL_RECEIPT: u8 = 0x01;
    pub const DELIVERY_ACKNOWLEDGEMENT: u8 = 0x04;
    pub const USER_ACKNOWLEDGEMENT: u8 = 0x08;
    pub const INTERMEDIATE: u8 = 0x10;
}

/// Replace flag, data coding, default message and length lie after `registered_delivery`.
const BYTES_AFTER_REGISTERED_DELIVERY: usize = 4;
const LONGEST_SHORT_CODE: usize = 8;
/// Type of number and numbering plan.
const E164: [u8; 2] = [INTERNATIONAL, ISDN];

pub struct SubmitTemplate {
    /// A PDU with an empty destination and an empty message, whose length ends it.
    bytes: Vec<u8>,
    destination_at: usize,
    options: Vec<u8>,
}

/// What the sender of a text wants to hear from the SMSC.
#[derive(Clone, Copy, Default)]
pub struct Wishes(u8);

/// All that a `submit_sm` has beside its destination and its user data.
struct Fields<'a> {
    message: &'a ShortMessage,
    source: &'a str,
    validity_seconds: u64,
    coding: u8,
    has_header: bool,
    is_urgent: bool,
    replaces: bool,
    wishes: Wishes,
    reference: u16,
}

impl Wishes {
    /// `always` and `intermediate_states` are the link's settings.
    pub fn of(work: &Work, always: bool, intermediate_states: bool) -> Self {
        let (Some(sms), headers) = (&work.job.sms, work.headers()) else {
            return Self::default();
        };
        let is_intermediate = intermediate_states && headers.delivery_report;
        // SMSCs owe no receipt for a datagram.
        let always = always && sms.transfer_mode() != TransferMode::Datagram;
        let is_final = always || headers.delivery_report || sms.is_immediate();
        let is_read = headers.read_report || sms.wants(SignalKind::DeviceAcknowledgement);
        let is_answer = sms.wants(SignalKind::UserAcknowledgement);
        Self(
            bit(is_final, wanted::FINAL_RECEIPT)
                | bit(is_read, wanted::DELIVERY_ACKNOWLEDGEMENT)
                | bit(is_answer, wanted::USER_ACKNOWLEDGEMENT)
                | bit(is_intermediate, wanted::INTERMEDIATE),
        )
    }

    pub fn registered_delivery(self) -> u8 {
        self.0
    }

    pub fn has_receipt(self) -> bool {
        self.0 & wanted::FINAL_RECEIPT != 0
    }

    pub fn has_acknowledgement(self) -> bool {
        self.0 & (wanted::DELIVERY_ACKNOWLEDGEMENT | wanted::USER_ACKNOWLEDGEMENT) != 0
    }
}

fn bit(is_set: bool, bit: u8) -> u8 {
    if is_set { bit } else { 0 }
}

/// What a handset's acknowledgement cites: the sender's own reference, if it gave one.
pub fn user_reference(message: &ShortMessage, ours: u16) -> u16 {
    let mut options = message.options.iter();
    let given = options.find(|option| option.tag == tag::USER_MESSAGE_REFERENCE);
    let given = given.and_then(|option| option.value.first_chunk().copied());
    given.map_or(ours, u16::from_be_bytes)
}

impl Fields<'_> {
    fn esm_class(&self) -> u8 {
        let mode = match self.message.transfer_mode() {
            // Forward mode is only for `data_sm`. A receipt and a short validity do its work.
            TransferMode::Default | TransferMode::Immediate => 0,
            TransferMode::Datagram => esm_class::DATAGRAM,
            TransferMode::StoreAndForward => esm_class::STORE_AND_FORWARD,
        };
        let kind = match self.message.acknowledgement.map(|signal| signal.kind()) {
            Some(SignalKind::DeviceAcknowledgement) => esm_class::DELIVERY_ACKNOWLEDGEMENT,
            Some(SignalKind::UserAcknowledgement) => esm_class::USER_ACKNOWLEDGEMENT,
            Some(SignalKind::Intermediate) | None => 0,
        };
        mode | kind
            | bit(self.has_header, esm_class::HAS_HEADER)
            | bit(self.message.reply_path, esm_class::REPLY_PATH)
    }

    fn options(&self) -> Vec<u8> {
        let (message, mut out) = (self.message, Vec::new());
        let mut put = |tag: u32, value: &[u8]| {
            out.put_u16(tag as u16);
            out.put_u16(value.len() as u16);
            out.put_slice(value);
        };
        let cites = self.wishes.has_acknowledgement();
        if cites {
            let reference = user_reference(message, self.reference);
            put(tag::USER_MESSAGE_REFERENCE, &reference.to_be_bytes());
        }
        for option in &message.options {
            if !cites || option.tag != tag::USER_MESSAGE_REFERENCE {
                put(option.tag, &option.value);
            }
        }
        if let Some(code) = message.acknowledgement.and_then(|it| it.user_response_code) {
            put(tag::USER_RESPONSE_CODE, &[code as u8]);
        }
        out
    }
}

impl SubmitTemplate {
    pub fn new(sms: &Sms<'_>, work: &Work, wishes: Wishes, replaces: bool) -> Self {
        Self::of(&Fields {
            message: sms.message().unwrap_or(&ShortMessage::default()),
            source: &sms.source(),
            validity_seconds: sms.validity_seconds(),
            coding: sms.coding(),
            has_header: sms.header_bytes() > 0,
            is_urgent: sms.message().is_some() && work.priority() == Priority::High,
            replaces,
            wishes,
            reference: sms.reference(),
        })
    }

    fn of(fields: &Fields<'_>) -> Self {
        let (message, mut bytes) = (fields.message, Vec::with_capacity(80));
        frame::write_request(CommandId::SubmitSm, 0, &mut bytes, |out| {
            frame::write_text(message.service_type.as_bytes(), out);
            write_source(fields.source, message.source_numbering, out);
            out.extend(numbering(E164, message.destination_numbering));
        });
        let destination_at = bytes.len();
        let (class, protocol) = (fields.esm_class(), message.protocol_id as u8);
        // The destination's terminator comes first, and an empty time of delivery last.
        bytes.extend([0, class, protocol, fields.is_urgent.into(), 0]);
        frame::write_text(
            relative_time(fields.validity_seconds).as_bytes(),
            &mut bytes,
        );
        let replaces = fields.replaces.into();
        bytes.extend([fields.wishes.0, replaces, fields.coding, 0, 0]);
        Self {
            bytes,
            destination_at,
            options: fields.options(),
        }
    }

    /// `user_data` appends at most one SMS.
    pub fn write(
        &self,
        sequence: u32,
        destination: u64,
        wants_receipt: bool,
        out: &mut Vec<u8>,
        user_data: impl FnOnce(&mut Vec<u8>),
    ) {
        let start = out.len();
        let (before, after) = self.bytes.split_at(self.destination_at);
        out.extend_from_slice(before);
        write_digits(destination, out);
        out.extend_from_slice(after);
        let message_at = out.len();
        user_data(out);

        out[message_at - 1] = (out.len() - message_at) as u8;
        if wants_receipt {
            out[message_at - 1 - BYTES_AFTER_REGISTERED_DELIVERY] |= wanted::FINAL_RECEIPT;
        }
        out.extend_from_slice(&self.options);
        let pdu = &mut out[start..];
        let length = pdu.len() as u32;
        pdu[..4].copy_from_slice(&length.to_be_bytes());
        pdu[HEADER_BYTES - 4..HEADER_BYTES].copy_from_slice(&sequence.to_be_bytes());
    }
}

/// With its type of number and numbering plan.
pub fn write_source(source: &str, given: Option<Numbering>, out: &mut Vec<u8>) {
    let (usual, address) = classify(source);
    out.extend(numbering(usual, given));
    frame::write_text(address.as_bytes(), out);
}

/// A number is written in its international form, whichever form the sender used.
fn numbering(usual: [u8; 2], given: Option<Numbering>) -> [u8; 2] {
    match given.map(|it| [it.type_of_number as u8, it.plan as u8]) {
        Some([UNKNOWN | NATIONAL | SUBSCRIBER, plan]) if usual == E164 => [INTERNATIONAL, plan],
        given => given.unwrap_or(usual),
    }
}

/// As its `submit_sm` had it.
pub fn write_destination(number: u64, given: Option<Numbering>, out: &mut Vec<u8>) {
    out.extend(numbering(E164, given));
    write_digits(number, out);
    out.push(0);
}

fn write_digits(number: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

fn classify(source: &str) -> ([u8; 2], &str) {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    match source.strip_prefix('+') {
        Some(digits) if is_digits(digits) => (E164, digits),
        _ if source.is_empty() => ([UNKNOWN, numbering_plan::UNKNOWN], source),
        _ if !is_digits(source) => ([ALPHANUMERIC, numbering_plan::UNKNOWN], source),
        _ if source.len() <= LONGEST_SHORT_CODE => {
            ([NETWORK_SPECIFIC, numbering_plan::UNKNOWN], source)
        }
        _ => ([UNKNOWN, ISDN], source),
    }
}

/// Up to a year, in months of 30 days, since some SMSCs check each field as if it were a date's.
pub fn relative_time(seconds: u64) -> String {
    let seconds = seconds.min(360 * 86_400);
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    format!(
        "00{:02}{:02}{hours:02}{minutes:02}{:02}000R",
        days / 30,
        days % 30,
        seconds % 60
    )
}

#[cfg(test)]
mod tests {
    use rusmpp::{
        CommandStatus,
        pdus::SubmitSm,
        values::{DataCoding, EsmClass, Npi, RegisteredDelivery, Ton},
    };

    use super::*;

    #[test]
    fn a_cancel_names_the_destination_as_its_submit_did() {
        let given = Some(Numbering {
            type_of_number: 2,
            plan: 6,
        });
        let mut out = Vec::new();
        write_destination(447_700_900_100, given, &mut out);
        assert_eq!(out, b"\x01\x06447700900100\0");
    }

    #[test]
    fn a_completed_template_is_what_the_library_would_encode() {
        let sources = [
            ("+447700900001", 1, 1, "447700900001"),
            ("12345", 3, 0, "12345"),
            ("07700900001", 0, 1, "07700900001"),
            ("Acme Ltd", 5, 0, "Acme Ltd"),
            ("", 0, 0, ""),
        ];
        for (position, (source, ton, npi, address)) in sources.into_iter().enumerate() {
            let wants_receipt = position % 2 == 0;
            let submit = SubmitSm::builder()
                .source_addr_ton(Ton::from(ton))
                .source_addr_npi(Npi::from(npi))
                .source_addr(address.parse().unwrap())
                .dest_addr_ton(Ton::International)
                .dest_addr_npi(Npi::Isdn)
                .destination_addr("447700900100".parse().unwrap())
                .esm_class(EsmClass::from(0x40))
                .validity_period("000103040506000R".parse().unwrap())
                .registered_delivery(RegisteredDelivery::from(u8::from(wants_receipt)))
                .data_coding(DataCoding::from(4))
                .short_message("data".parse().unwrap())
                .build();
            let (mut expected, mut written) = (vec![9], vec![9]);
            frame::write(CommandStatus::EsmeRok, 0x0102_0304, submit, &mut expected);
            let template = SubmitTemplate::of(&Fields {
                message: &ShortMessage::default(),
                source,
                validity_seconds: 33 * 86_400 + 4 * 3600 + 5 * 60 + 6,
                coding: 4,
                has_header: true,
                is_urgent: false,
                replaces: false,
                wishes: Wishes::default(),
                reference: 0,
            });
            template.write(
                0x0102_0304,
                447_700_900_100,
                wants_receipt,
                &mut written,
                |out| out.extend(b"data"),
            );
            assert_eq!(written, expected, "{source}");
        }
    }
}

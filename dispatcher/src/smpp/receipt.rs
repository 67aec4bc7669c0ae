//! Reads an SMSC's delivery receipt, from its TLVs or from its customary text.

use bytes::Buf;
use mmsc_proto::Reason;
use rusmpp::{CommandId, tlvs::TlvTag, values::MessageState};

use super::frame::read_text;

/// The bits of `esm_class` that say what a delivery is.
const MESSAGE_TYPE: u8 = 0x3c;
const FINAL_RECEIPT: u8 = 0x04;
const LONGEST_ID: usize = 64;
/// Anything shorter is a short code or a placeholder.
const SHORTEST_NUMBER: usize = 7;

#[derive(Debug, PartialEq, Eq)]
pub enum Delivery {
    /// An SMS from a handset.
    Message,
    Receipt(Receipt),
    /// A receipt with an intermediate state, or with no state or ID that can be read.
    Inconclusive,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Receipt {
    pub id: SmsId,
    pub result: Reason,
    /// The handset, in whatever form the SMSC wrote it, or 0.
    pub source: u64,
    /// Our own address, or with some SMSCs the handset, or 0.
    pub destination: u64,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the PDU ends before its {0}")]
pub struct Truncated(&'static str);

/// An SMSC's name for an SMS, in lower case and without leading zeros.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SmsId(String);

impl SmsId {
    pub fn new(text: &[u8]) -> Option<Self> {
        let text = text.trim_ascii();
        if text.is_empty() || text.len() > LONGEST_ID || text.contains(&0) {
            return None;
        }
        let text = String::from_utf8_lossy(text).to_ascii_lowercase();
        let significant = text.trim_start_matches('0');
        Some(Self(
            if significant.is_empty() {
                "0"
            } else {
                significant
            }
            .to_owned(),
        ))
    }

    /// The other ID that this one means if the SMSC answers in hexadecimal and reports in decimal.
    pub fn to_hexadecimal(&self) -> Option<Self> {
        let is_decimal = self.0.bytes().all(|byte| byte.is_ascii_digit());
        let value = self.0.parse::<u128>().ok().filter(|_| is_decimal)?;
        Some(Self(format!("{value:x}"))).filter(|other| other != self)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Reads the body of a `deliver_sm` or `data_sm`.
pub fn read(command: CommandId, mut body: &[u8]) -> Result<Delivery, Truncated> {
    let body = &mut body;
    read_text(body);
    take(body, 2, "source address")?;
    let source = number(read_text(body));
    take(body, 2, "destination address")?;
    let destination = number(read_text(body));
    let message_type = body.try_get_u8().map_err(|_| Truncated("esm_class"))? & MESSAGE_TYPE;
    let mut text = read_short_message(command, body)?;

    let (mut id, mut state) = (None, None);
    // Padding or a broken TLV ends the list, and spoils nothing before it.
    while let (Ok(tag), Ok(length)) = (body.try_get_u16(), body.try_get_u16())
        && let Some(mut value) = body.split_off(..usize::from(length))
    {
        match TlvTag::from(tag) {
            TlvTag::ReceiptedMessageId => id = SmsId::new(read_text(&mut value)),
            TlvTag::MessageState => state = value.last().copied().map(MessageState::from),
            TlvTag::MessagePayload if text.is_empty() => text = value,
            _ => {}
        }
    }
    // Text alone makes no receipt, since any handset can send that.
    if message_type == 0 && (id.is_none() || state.is_none()) {
        return Ok(Delivery::Message);
    }
    let id = id.or_else(|| SmsId::new(field(text, b"id:")?));
    let result = match state {
        Some(MessageState::Other(_)) | None => field(text, b"stat:").and_then(result_of_word),
        Some(state) => result_of_state(state),
    };
    Ok(match (id, result, message_type) {
        (Some(id), Some(result), 0 | FINAL_RECEIPT) => Delivery::Receipt(Receipt {
            id,
            result,
            source,
            destination,
        }),
        _ => Delivery::Inconclusive,
    })
}

/// Reads from after `esm_class` up to the TLVs.
fn read_short_message<'a>(command: CommandId, body: &mut &'a [u8]) -> Result<&'a [u8], Truncated> {
    if command == CommandId::DataSm {
        return take(body, 2, "data_coding").map(|_| &[][..]);
    }
    take(body, 2, "priority_flag")?;
    read_text(body);
    read_text(body);
    take(body, 4, "sm_default_msg_id")?;
    let length = body.try_get_u8().map_err(|_| Truncated("sm_length"))?;
    take(body, usize::from(length).min(body.len()), "short_message")
}

fn take<'a>(body: &mut &'a [u8], bytes: usize, what: &'static str) -> Result<&'a [u8], Truncated> {
    body.split_off(..bytes).ok_or(Truncated(what))
}

fn number(address: &[u8]) -> u64 {
    let digits = str::from_utf8(address)
        .ok()
        .filter(|text| text.len() >= SHORTEST_NUMBER);
    digits.and_then(|digits| digits.parse().ok()).unwrap_or(0)
}

/// The word after `name`. The closing `text:` quotes the SMS, so nothing in it counts.
fn field<'a>(text: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let after = |word: &'a [u8], name: &[u8]| {
        let (start, rest) = word.split_at_checked(name.len())?;
        start.eq_ignore_ascii_case(name).then_some(rest)
    };
    let words = text
        .split(|byte| byte.is_ascii_whitespace() || *byte == 0)
        .filter(|word| !word.is_empty());
    let mut words = words.take_while(|word| after(word, b"text:").is_none());
    match words.find_map(|word| after(word, name))? {
        [] => words.next().filter(|word| !word.contains(&b':')),
        value => Some(value),
    }
}

fn result_of_state(state: MessageState) -> Option<Reason> {
    match state {
        MessageState::Delivered => Some(Reason::SmsDelivered),
        MessageState::Undeliverable | MessageState::Rejected => Some(Reason::SmsUndeliverable),
        MessageState::Expired | MessageState::Deleted | MessageState::Unknown => {
            Some(Reason::SmsLost)
        }
        _ => None,
    }
}

/// By the first five letters, since some SMSCs spell the words out.
fn result_of_word(word: &[u8]) -> Option<Reason> {
    match &word.first_chunk()?.map(|byte| byte.to_ascii_uppercase()) {
        b"DELIV" => Some(Reason::SmsDelivered),
        b"UNDEL" | b"REJEC" => Some(Reason::SmsUndeliverable),
        b"EXPIR" | b"DELET" | b"UNKNO" | b"FAILE" => Some(Reason::SmsLost),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    const STATES: [(&str, u8, Option<Reason>); 8] = [
        ("ENROUTE", 1, None),
        ("DELIVRD", 2, Some(Reason::SmsDelivered)),
        ("EXPIRED", 3, Some(Reason::SmsLost)),
        ("DELETED", 4, Some(Reason::SmsLost)),
        ("UNDELIV", 5, Some(Reason::SmsUndeliverable)),
        ("ACCEPTD", 6, None),
        ("UNKNOWN", 7, Some(Reason::SmsLost)),
        ("REJECTD", 8, Some(Reason::SmsUndeliverable)),
    ];

    fn body(esm_class: u8, text: &[u8], tlvs: &[u8]) -> Vec<u8> {
        let fixed = [esm_class, 0, 0, 0, 0, 0, 0, 0, 0, text.len() as u8];
        [
            b"\0\x01\x01447700900001\0\x03\x0012345\0",
            &fixed[..],
            text,
            tlvs,
        ]
        .concat()
    }

    fn tlvs(id: &str, state: u8) -> Vec<u8> {
        [
            &[0x14, 0x01, 0, 1, 9, 0, 0x1e, 0, id.len() as u8 + 1],
            id.as_bytes(),
            &[0, 0x04, 0x27, 0, 1, state],
        ]
        .concat()
    }

    fn expected(id: u64, result: Option<Reason>) -> Result<Delivery, Truncated> {
        let id = SmsId(format!("{id:x}"));
        let receipt = |result| {
            Delivery::Receipt(Receipt {
                id,
                result,
                source: 447_700_900_001,
                destination: 0,
            })
        };
        Ok(result.map_or(Delivery::Inconclusive, receipt))
    }

    #[test]
    fn only_the_smsc_can_make_a_receipt() {
        let text = b"id:1f stat:DELIVRD";
        assert_eq!(
            read(CommandId::DeliverSm, &body(0, text, &[])),
            Ok(Delivery::Message)
        );
        assert_eq!(
            read(CommandId::DeliverSm, &body(0x20, text, &[])),
            Ok(Delivery::Inconclusive)
        );
        let quoted = body(4, b"id:1f text:hello stat:DELIVRD", &[]);
        assert_eq!(
            read(CommandId::DeliverSm, &quoted),
            Ok(Delivery::Inconclusive)
        );
    }

    #[test]
    fn a_data_sm_carries_its_text_as_a_payload() {
        let body = b"\0\x01\x01+447700900001\0\0\0\0\x04\0\0\x04\x24\0\x12id:1f stat:DELIVRD";
        assert_eq!(
            read(CommandId::DataSm, body),
            expected(0x1f, Some(Reason::SmsDelivered))
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_spelling_reads_the_same(
            id: u64,
            width in 0..24usize,
            (word, state, result) in select(&STATES[..]),
            is_upper: bool,
            gap in select(&["", " "][..]),
            quoted in vec(any::<u8>(), 0..20),
            padding in vec(Just(0u8), 0..6),
        ) {
            let spell = |text: String| if is_upper { text.to_uppercase() } else { text.to_lowercase() };
            let written = spell(format!("{id:0width$x}"));
            let text = spell(format!("id:{gap}{written} sub:001 dlvrd:001 submit date:2601010000 stat:{gap}{word} err:000 text:"));
            let as_text = body(4, &[text.as_bytes(), &quoted].concat(), &padding);
            prop_assert_eq!(read(CommandId::DeliverSm, &as_text), expected(id, result));
            let as_tlvs = body(4, b"id:other stat:DELIVRD", &[tlvs(&written, state), padding].concat());
            prop_assert_eq!(read(CommandId::DeliverSm, &as_tlvs), expected(id, result));

            let decimal = SmsId::new(format!("{id:0width$}").as_bytes()).unwrap();
            prop_assert_eq!(decimal.to_hexadecimal().unwrap_or(decimal), SmsId::new(written.as_bytes()).unwrap());
        }

        #[test]
        fn damage_never_yields_an_id_that_cannot_be_a_key(changes in vec((0..80usize, any::<u8>()), 0..6), length in 0..90usize) {
            let mut body = body(4, b"id:001f stat:DELIVRD text:x", &tlvs("1f", 2));
            for (position, byte) in changes {
                let position = position % body.len();
                body[position] = byte;
            }
            body.truncate(length);
            for command in [CommandId::DeliverSm, CommandId::DataSm] {
                if let Ok(Delivery::Receipt(receipt)) = read(command, &body) {
                    prop_assert!(!receipt.id.0.is_empty() && !receipt.id.0.contains('\0'));
                }
            }
        }
    }
}

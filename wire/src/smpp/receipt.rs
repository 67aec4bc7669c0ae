//! Reads an SMSC's receipt or a handset's acknowledgement, from its TLVs or from its customary text.

use mmsc_proto::{NetworkError, Reason, SignalKind, SmsNews, SmsSignal, SmsState};

use super::{
    Delivery,
    esm_class::{
        DELIVERY_ACKNOWLEDGEMENT, FINAL_RECEIPT, INTERMEDIATE, MESSAGE_TYPE, USER_ACKNOWLEDGEMENT,
    },
    read_text, tag,
};

pub const LONGEST_ID: usize = 64;
/// Numbers are compared by their last digits, since a receipt may have the national form.
pub const NUMBER_TAIL: u64 = 1_000_000;
/// Anything shorter is a short code or a placeholder.
const SHORTEST_NUMBER: usize = 7;

#[derive(Debug, PartialEq, Eq)]
pub enum Meaning {
    /// An SMS from a handset.
    Message,
    Receipt(Receipt),
    /// A receipt with no state or ID that can be read.
    Inconclusive,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Receipt {
    pub id: SmsId,
    /// What it means for a push, if anything.
    pub result: Option<Reason>,
    /// And for a text.
    pub news: SmsNews,
    /// The handset, in whatever form the SMSC wrote it, or 0.
    pub source: u64,
    /// Our own address, or with some SMSCs the handset, or 0.
    pub destination: u64,
}

/// An SMSC's name for an SMS, in lower case and without leading zeros.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SmsId(String);

/// How the answer to a `submit_sm` wrote the ID that its receipt has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IdForm {
    #[default]
    Same,
    Hexadecimal,
    Decimal,
}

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

    /// For an acknowledgement, which cites what the `submit_sm` gave. No SMSC's ID has a capital.
    pub fn of_reference(reference: u16, number: u64) -> Self {
        Self(format!("R{reference}-{}", number % NUMBER_TAIL))
    }

    /// The other ID that this one means if the SMSC answers in hexadecimal and reports in decimal.
    fn to_hexadecimal(&self) -> Option<Self> {
        let is_decimal = self.0.bytes().all(|byte| byte.is_ascii_digit());
        let value = self.0.parse::<u128>().ok().filter(|_| is_decimal)?;
        Some(Self(format!("{value:x}"))).filter(|other| other != self)
    }

    /// The same for an SMSC that answers in decimal and reports in hexadecimal.
    fn to_decimal(&self) -> Option<Self> {
        let value = u64::from_str_radix(&self.0, 16).ok()?;
        Some(Self(value.to_string())).filter(|other| other != self)
    }

    /// Every ID that a receipt with this one may be about, itself first.
    pub fn readings(&self) -> impl Iterator<Item = (IdForm, Self)> + use<> {
        let readings = [
            (IdForm::Same, Some(self.clone())),
            (IdForm::Hexadecimal, self.to_hexadecimal()),
            (IdForm::Decimal, self.to_decimal()),
        ];
        (readings.into_iter()).filter_map(|(form, id)| Some((form, id?)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub fn read_meaning(delivery: &Delivery<'_>) -> Meaning {
    let (text, source) = (delivery.user_data, number(delivery.source.address));
    let id = delivery.option(tag::RECEIPTED_MESSAGE_ID);
    let id = id.and_then(|mut value| SmsId::new(read_text(&mut value)));
    let state = delivery.integer::<i32>(tag::MESSAGE_STATE);
    let message_type = delivery.esm_class & MESSAGE_TYPE;
    // Text alone makes no receipt, since any handset can send that.
    if message_type == 0 && (id.is_none() || state.is_none()) {
        return Meaning::Message;
    }
    let by_reference = || {
        let reference = delivery.integer(tag::USER_MESSAGE_REFERENCE)?;
        matches!(
            message_type,
            DELIVERY_ACKNOWLEDGEMENT | USER_ACKNOWLEDGEMENT
        )
        .then(|| SmsId::of_reference(reference, source))
    };
    let Some(id) = id
        .or_else(by_reference)
        .or_else(|| SmsId::new(field(text, b"id:")?))
    else {
        return match message_type {
            USER_ACKNOWLEDGEMENT if !text.is_empty() => Meaning::Message,
            _ => Meaning::Inconclusive,
        };
    };
    let word = field(text, b"stat:").and_then(stem);
    let state = state.and_then(|state| SmsState::try_from(state).ok());
    let state = state.filter(|state| *state != SmsState::None);
    // Some SMSCs say this of any failure, so a push is tried again.
    let is_vague = state.is_none() && word == Some(*b"FAILE");
    let state = state.or_else(|| state_of_word(&word?));

    let signal = |kind: SignalKind, state: SmsState| SmsNews {
        signal: Some(SmsSignal {
            kind: kind.into(),
            state: state.into(),
            user_response_code: delivery.integer(tag::USER_RESPONSE_CODE),
            at: 0,
        }),
        ..SmsNews::default()
    };
    let news = match (message_type, state) {
        (DELIVERY_ACKNOWLEDGEMENT, _) => signal(SignalKind::DeviceAcknowledgement, SmsState::None),
        (USER_ACKNOWLEDGEMENT, _) => signal(SignalKind::UserAcknowledgement, SmsState::None),
        (0 | FINAL_RECEIPT, Some(state)) if state.is_final() => SmsNews {
            state: state.into(),
            network_error: network_error(delivery),
            ..SmsNews::default()
        },
        (0 | FINAL_RECEIPT | INTERMEDIATE, Some(SmsState::Accepted)) => {
            signal(SignalKind::Intermediate, SmsState::Accepted)
        }
        (0 | FINAL_RECEIPT, Some(_)) | (INTERMEDIATE, _) => {
            signal(SignalKind::Intermediate, SmsState::Enroute)
        }
        _ => return Meaning::Inconclusive,
    };
    let result = match news.state() {
        SmsState::None => None,
        SmsState::Delivered => Some(Reason::SmsDelivered),
        SmsState::Undeliverable | SmsState::Rejected if !is_vague => Some(Reason::SmsUndeliverable),
        _ => Some(Reason::SmsLost),
    };
    Meaning::Receipt(Receipt {
        id,
        result,
        news,
        source,
        destination: number(delivery.destination.address),
    })
}

fn network_error(delivery: &Delivery<'_>) -> Option<NetworkError> {
    let (network_type, code) = match delivery.option(tag::NETWORK_ERROR_CODE) {
        Some(&[kind, high, low]) => (kind.into(), u16::from_be_bytes([high, low]).into()),
        _ => {
            let text = str::from_utf8(field(delivery.user_data, b"err:")?).ok()?;
            let code = text.parse().or_else(|_| u32::from_str_radix(text, 16));
            (0, code.ok()?)
        }
    };
    (code != 0).then_some(NetworkError { network_type, code })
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

/// Its first five letters, since some SMSCs spell the words out.
fn stem(word: &[u8]) -> Option<[u8; 5]> {
    Some(word.first_chunk()?.map(|byte| byte.to_ascii_uppercase()))
}

fn state_of_word(stem: &[u8; 5]) -> Option<SmsState> {
    Some(match stem {
        b"ENROU" | b"BUFFE" => SmsState::Enroute,
        b"DELIV" => SmsState::Delivered,
        b"EXPIR" => SmsState::Expired,
        b"DELET" => SmsState::Deleted,
        b"UNDEL" | b"FAILE" => SmsState::Undeliverable,
        b"ACCEP" => SmsState::Accepted,
        b"UNKNO" => SmsState::Unknown,
        b"REJEC" => SmsState::Rejected,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::{super::DeliveryForm, *};

    fn read(form: DeliveryForm, body: &[u8]) -> Option<Meaning> {
        Some(read_meaning(&Delivery::read(form, body).ok()?))
    }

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

    fn expected(id: u64, state: u8, result: Option<Reason>) -> Option<Meaning> {
        let mut news = SmsNews::default();
        match result {
            Some(_) => news.state = state.into(),
            None => news.signal.get_or_insert_default().state = state.into(),
        }
        Some(Meaning::Receipt(Receipt {
            id: SmsId(format!("{id:x}")),
            result,
            news,
            source: 447_700_900_001,
            destination: 0,
        }))
    }

    #[test]
    fn only_the_smsc_can_make_a_receipt() {
        let text = b"id:1f stat:DELIVRD";
        assert_eq!(
            read(DeliveryForm::DeliverSm, &body(0, text, &[])),
            Some(Meaning::Message)
        );
        assert_eq!(
            read(DeliveryForm::DeliverSm, &body(0x20, text, &[])),
            expected(0x1f, 1, None)
        );
        let quoted = body(4, b"id:1f text:hello stat:DELIVRD", &[]);
        assert_eq!(
            read(DeliveryForm::DeliverSm, &quoted),
            Some(Meaning::Inconclusive)
        );
    }

    #[test]
    fn a_data_sm_carries_its_text_as_a_payload() {
        let body = b"\0\x01\x01+447700900001\0\0\0\0\x04\0\0\x04\x24\0\x12id:1f stat:DELIVRD";
        assert_eq!(
            read(DeliveryForm::DataSm, body),
            expected(0x1f, 2, Some(Reason::SmsDelivered))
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
            prop_assert_eq!(read(DeliveryForm::DeliverSm, &as_text), expected(id, state, result));
            let as_tlvs = body(4, b"id:other stat:DELIVRD", &[tlvs(&written, state), padding].concat());
            prop_assert_eq!(read(DeliveryForm::DeliverSm, &as_tlvs), expected(id, state, result));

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
            for form in [DeliveryForm::DeliverSm, DeliveryForm::DataSm] {
                if let Some(Meaning::Receipt(receipt)) = read(form, &body) {
                    prop_assert!(!receipt.id.0.is_empty() && !receipt.id.0.contains('\0'));
                }
            }
        }
    }
}

//! The fields and options of a handset's SMS, written as MMAP's extensions.

use data_encoding::HEXUPPER;
use mmsc_proto::{ShortMessage, SignalKind, SmsOption};

use super::{
    Party, Writer,
    names::{self, DTMF_DIGITS, End, NSAP_EVEN, NSAP_ODD, Names, USER_SPECIFIED, name_of},
};
use crate::{smpp::tag, sms::coding::UCS2};

/// The options that are still to be written.
pub(super) struct Options<'a>(Vec<&'a SmsOption>);

impl<'a> Options<'a> {
    pub fn of(sms: &'a ShortMessage) -> Self {
        Self(sms.options.iter().collect())
    }

    /// Takes the first with this tag, if MMAP has words for its value.
    fn take<T>(&mut self, tag: u32, read: impl FnOnce(&'a [u8]) -> Option<T>) -> Option<T> {
        let index = self.0.iter().position(|option| option.tag == tag)?;
        let value = read(&self.0[index].value)?;
        self.0.remove(index);
        Some(value)
    }

    pub fn name(&mut self, tag: u32, names: Names<u8>) -> Option<&'static str> {
        self.take(tag, |value| {
            name_of(names, u8::from_be_bytes(value.try_into().ok()?))
        })
    }

    pub fn number(&mut self, tag: u32, largest: u32) -> Option<u32> {
        self.take(tag, |value| {
            let number = value
                .iter()
                .fold(0, |sum: u32, byte| sum << 8 | u32::from(*byte));
            ((1..=4).contains(&value.len()) && number <= largest).then_some(number)
        })
    }

    /// Keeps only what cannot say who sent the message. An option that we do not know might.
    pub fn forget_sender(&mut self) {
        const HARMLESS: [u32; 12] = [
            tag::QOS_TIME_TO_LIVE,
            tag::PAYLOAD_TYPE,
            tag::MS_MSG_WAIT_FACILITIES,
            tag::NUMBER_OF_MESSAGES,
            tag::DISPLAY_TIME,
            tag::SMS_SIGNAL,
            tag::MS_VALIDITY,
            tag::ALERT_ON_MESSAGE_DELIVERY,
            tag::ITS_REPLY_TYPE,
            tag::ITS_SESSION_INFO,
            names::SOURCE.port,
            names::DESTINATION.port,
        ];
        let of_destination = tags(names::DESTINATION);
        self.0
            .retain(|own| HARMLESS.contains(&own.tag) || of_destination.contains(&own.tag));
    }

    fn has_any(&self, tags: &[u32]) -> bool {
        self.0.iter().any(|option| tags.contains(&option.tag))
    }

    /// Whether the Header may need its extended type.
    pub fn extend_header(&self, sms: &ShortMessage) -> bool {
        !self.0.is_empty() || !sms.service_type.is_empty() || has_device_fields(sms)
    }
}

fn tags(end: &End) -> [u32; 5] {
    [
        end.network_type,
        end.sub_unit,
        end.bearer_type,
        end.telematics_id,
        end.sub_address,
    ]
}

fn has_device_fields(sms: &ShortMessage) -> bool {
    sms.protocol_id != 0 || sms.reply_path || !sms.wanted_signals.is_empty()
}

impl Writer {
    pub(super) fn party(
        &mut self,
        name: &'static str,
        party: &Party,
        end: &End,
        options: &mut Options<'_>,
    ) {
        self.open(name);
        if options.has_any(&tags(end)) {
            self.attribute("xsi:type", "ExtendedAddressType");
        }
        self.optional(
            "networkType",
            options.name(end.network_type, names::NETWORK_TYPES),
        );
        self.optional("subUnit", options.name(end.sub_unit, names::SUB_UNITS));
        self.address(party);
        let bearer = options.name(end.bearer_type, names::BEARERS);
        let telematics = options.number(end.telematics_id, u16::MAX.into());
        if bearer.is_some() || telematics.is_some() {
            self.open("Bearer").optional("type", bearer);
            self.optional("telematicsId", telematics).close();
        }
        if let Some((kind, digits)) = options.take(end.sub_address, sub_address) {
            self.open("SubAddress")
                .attribute("addressType", kind)
                .text(digits)
                .close();
        }
        self.close();
    }

    pub(super) fn extensions(&mut self, sms: &ShortMessage, mut options: Options<'_>) {
        self.network_handling(sms, &mut options);
        self.application_options(&mut options);
        self.device_control(sms, &mut options);
        for option in options.0 {
            self.open("SMPPOption")
                .attribute("tag", format_args!("{:04X}", option.tag));
            self.attribute("value", HEXUPPER.encode(&option.value))
                .close();
        }
    }

    fn network_handling(&mut self, sms: &ShortMessage, options: &mut Options<'_>) {
        let lifetime = options.number(tag::QOS_TIME_TO_LIVE, u32::MAX);
        if sms.service_type.is_empty() && lifetime.is_none() {
            return;
        }
        let named = |payload_type| {
            let mut known = names::SERVICE_TYPES.iter();
            let found = known.find(|(_, value)| *value == (&*sms.service_type, payload_type));
            found.map(|(name, _)| *name)
        };
        let exact = options.take(tag::PAYLOAD_TYPE, |value| named(Some(*value.first()?)));
        self.open("NetworkHandling");
        match exact.or_else(|| named(None)) {
            Some(name) => self.attribute("serviceType", name),
            None => {
                self.attribute("serviceType", "Custom");
                self.attribute("customServiceName", &sms.service_type)
            }
        };
        self.optional("QOSTimeToLive", lifetime).close();
    }

    fn application_options(&mut self, options: &mut Options<'_>) {
        use tag::{CALLBACK_NUM, ITS_REPLY_TYPE, ITS_SESSION_INFO, NUMBER_OF_MESSAGES};
        if !options.has_any(&[
            NUMBER_OF_MESSAGES,
            CALLBACK_NUM,
            ITS_SESSION_INFO,
            ITS_REPLY_TYPE,
        ]) {
            return;
        }
        self.open("ApplicationOptions");
        self.valued("NumberOfVoiceMails", options.number(NUMBER_OF_MESSAGES, 99));
        while let Some((encoding, number)) = options.take(CALLBACK_NUM, callback_number) {
            self.open("Callback").attribute("numberEncoding", encoding);
            if let Some(bits) = options.number(tag::CALLBACK_NUM_PRES_IND, 0b1011) {
                self.optional(
                    "presentation",
                    name_of(names::PRESENTATIONS, bits as u8 >> 2),
                );
                self.optional("screening", name_of(names::SCREENINGS, bits as u8 & 3));
            }
            self.address(&number);
            if let Some((coding, bytes)) = options.take(tag::CALLBACK_NUM_ATAG, <[u8]>::split_first)
                && !bytes.is_empty()
            {
                self.open("Display");
                match display_text(*coding, bytes) {
                    Some(text) => self.element("Text", text),
                    None => {
                        self.open("BinaryData")
                            .attribute("charEncoding", coding_name(*coding));
                        self.text(HEXUPPER.encode(bytes)).close()
                    }
                };
                self.close();
            }
            self.close();
        }
        let session = options.take(ITS_SESSION_INFO, |value| <[u8; 2]>::try_from(value).ok());
        if let Some([session, sequence]) = session {
            self.open("ITSSession").attribute("sessionNumber", session);
            self.attribute("sequenceNumber", sequence >> 1);
            self.attribute(
                "finalMessage",
                if sequence & 1 == 1 { "TRUE" } else { "FALSE" },
            )
            .close();
        }
        self.valued("ITSReplyType", options.number(ITS_REPLY_TYPE, 8));
        self.close();
    }

    fn device_control(&mut self, sms: &ShortMessage, options: &mut Options<'_>) {
        use tag::{ALERT_ON_MESSAGE_DELIVERY, DISPLAY_TIME, MS_MSG_WAIT_FACILITIES, MS_VALIDITY};
        let own = [
            DISPLAY_TIME,
            MS_VALIDITY,
            MS_MSG_WAIT_FACILITIES,
            ALERT_ON_MESSAGE_DELIVERY,
        ];
        if !has_device_fields(sms) && !options.has_any(&own) {
            return;
        }
        let wanted = |kind| sms.wanted_signals().any(|own| own == kind).then_some("on");
        self.open("DeviceControl");
        self.optional("deviceAckReq", wanted(SignalKind::DeviceAcknowledgement));
        self.optional("userAckReq", wanted(SignalKind::UserAcknowledgement));
        if sms.protocol_id != 0 || sms.reply_path {
            self.open("GSMOptions")
                .optional("replyPath", sms.reply_path.then_some("Set"));
            self.valued(
                "ProtocolId",
                Some(format_args!("{:02X}", sms.protocol_id as u8)),
            );
            self.close();
        }
        self.valued(
            "DisplayTime",
            options.name(DISPLAY_TIME, names::DISPLAY_TIMES),
        );
        self.valued("MSValidity", options.name(MS_VALIDITY, names::VALIDITIES));
        if let Some(bits) = options.number(MS_MSG_WAIT_FACILITIES, 0xff) {
            self.open("MessageWaitInd");
            self.optional("messageType", name_of(names::WAITING_KINDS, bits as u8 & 3));
            self.optional(
                "setting",
                name_of(names::WAITING_SETTINGS, bits as u8 & 0x80),
            )
            .close();
        }
        if options.take(ALERT_ON_MESSAGE_DELIVERY, Some).is_some() {
            let tone = options.number(tag::SMS_SIGNAL, u16::MAX.into());
            self.open("ReceiveAlert").optional("tone", tone).close();
        }
        self.close();
    }
}

pub(super) fn coding_name(coding: u8) -> String {
    name_of(names::CODINGS, coding).map_or_else(|| format!("{coding:02X}"), str::to_owned)
}

fn sub_address(value: &[u8]) -> Option<(&'static str, String)> {
    let (kind, bytes) = value.split_first().filter(|_| value.len() <= 23)?;
    let mut digits = HEXUPPER.encode(bytes);
    if *kind == NSAP_ODD {
        digits.pop();
    }
    match *kind {
        NSAP_EVEN | NSAP_ODD => Some(("NSAP", digits)),
        USER_SPECIFIED => Some(("UserSpecified", digits)),
        _ => None,
    }
}

fn callback_number(value: &[u8]) -> Option<(&'static str, Party)> {
    let ([encoding, type_of_number, plan], digits) = value.split_first_chunk()?;
    let text: String = match encoding {
        0 => {
            let halves = digits.iter().flat_map(|pair| [pair & 0xf, pair >> 4]);
            halves
                .filter_map(|half| DTMF_DIGITS.chars().nth(half.into()))
                .collect()
        }
        _ => String::from_utf8_lossy(digits).into_owned(),
    };
    let party = Party {
        text,
        type_of_number: Some(*type_of_number),
        plan: Some(*plan),
        ..Party::default()
    };
    Some((name_of(names::NUMBER_ENCODINGS, *encoding)?, party))
}

fn display_text(coding: u8, bytes: &[u8]) -> Option<String> {
    let encoding = match coding {
        names::IA5 if bytes.is_ascii() => encoding_rs::UTF_8,
        UCS2 => encoding_rs::UTF_16BE,
        _ => return None,
    };
    Some(
        encoding
            .decode_without_bom_handling_and_without_replacement(bytes)?
            .into_owned(),
    )
}

//! NetworkHandling, ApplicationOptions and DeviceControl, as the fields and options of SMPP 3.4.

use mmsc_proto::{ShortMessage, SignalKind, SmsOption, TransferMode};

use super::{
    ErrorCode, PartyKind,
    names::{self, DTMF_DIGITS, Names},
    reader::{Read, Reader, hex_byte, one_of, option, up_to},
};
use crate::{
    smpp::{
        LONGEST_SERVICE_TYPE,
        numbering_plan::ISDN,
        tag,
        type_of_number::{INTERNATIONAL, NATIONAL},
    },
    sms::coding::UCS2,
    xml::{Element, values::Parsed},
};

const LONGEST_CALLBACK_BYTES: usize = 16;
const LONGEST_DISPLAY_BYTES: usize = 64;
const MAX_CALLBACKS: usize = 16;
/// Type 0, and then the replace types 1 to 7.
const FIRST_MESSAGE_TYPE: u8 = 0x40;

const STORAGE_MODES: Names<bool> = &[("LatestOnly", true), ("StoreAll", false)];
const REPLY_PATHS: Names<bool> = &[("Set", true), ("NotSet", false)];
const TRANSFER_MODES: Names<TransferMode> = &[
    ("Immediate", TransferMode::Immediate),
    ("Datagram", TransferMode::Datagram),
    ("StoreAndForward", TransferMode::StoreAndForward),
];

struct Callback {
    number: Vec<u8>,
    presentation: Option<Vec<u8>>,
    display: Option<Vec<u8>>,
}

pub(super) fn custom_service(text: &str) -> Parsed<String> {
    if text.len() <= LONGEST_SERVICE_TYPE && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(text.to_owned());
    }
    Err(format!("a known type, or at most {LONGEST_SERVICE_TYPE} ASCII characters").into())
}

impl Reader<'_> {
    /// Returns the first attribute that only an SMS can carry.
    pub(super) fn read_network_handling(
        &mut self,
        element: &Element<'_>,
        sms: &mut ShortMessage,
    ) -> Read<Option<&'static str>> {
        let attributes = [
            "serviceType",
            "customServiceName",
            "storageMode",
            "transferMode",
            "QOSTimeToLive",
        ];
        let [kind, custom, storage, transfer, lifetime] = self.empty(element, attributes)?;
        let is_custom = (kind.text.as_deref()).map(|kind| kind.eq_ignore_ascii_case("custom"));
        if is_custom.unwrap_or(custom.text.is_some()) {
            sms.service_type = self.required(element, custom, custom_service)?;
        } else if custom.text.is_some() {
            let details = "customServiceName needs serviceType=\"Custom\"";
            return Err(self.refuse(ErrorCode::InvalidValue, element, details));
        } else if let Some(known) = self.parse(element, kind, one_of(names::SERVICE_TYPES))? {
            let (service_type, payload_type) = known;
            sms.service_type = service_type.to_owned();
            sms.options
                .extend(payload_type.map(|kind| option(tag::PAYLOAD_TYPE, [kind])));
        }
        sms.latest_only = self.parse(element, storage, one_of(STORAGE_MODES))? == Some(true);
        let mode = self.parse(element, transfer, one_of(TRANSFER_MODES))?;
        sms.transfer_mode = mode.unwrap_or_default().into();
        let lifetime = self
            .parse(element, lifetime, up_to(u32::MAX))?
            .map(u32::to_be_bytes);
        sms.options
            .extend(lifetime.map(|seconds| option(tag::QOS_TIME_TO_LIVE, seconds)));
        let used = [
            (!sms.service_type.is_empty(), "serviceType"),
            (sms.latest_only, "storageMode=\"LatestOnly\""),
            (
                mode == Some(TransferMode::Datagram),
                "transferMode=\"Datagram\"",
            ),
            (lifetime.is_some(), "QOSTimeToLive"),
        ];
        Ok(used
            .into_iter()
            .find_map(|(is_used, name)| is_used.then_some(name)))
    }

    pub(super) fn read_application_options(
        &mut self,
        element: &Element<'_>,
        options: &mut Vec<SmsOption>,
    ) -> Read<()> {
        self.attributes(element, [])?;
        let mut callbacks = Vec::new();
        while let Some(child) = self.xml.child()? {
            let read = match child.key() {
                b"numberofvoicemails" => option(
                    tag::NUMBER_OF_MESSAGES,
                    [self.read_byte(&child, up_to(99))?],
                ),
                b"itsreplytype" | b"itsreply" => {
                    option(tag::ITS_REPLY_TYPE, [self.read_byte(&child, up_to(8))?])
                }
                b"itssession" => option(tag::ITS_SESSION_INFO, self.read_its_session(&child)?),
                b"callback" if callbacks.len() == MAX_CALLBACKS => {
                    let details = format!("there are more than {MAX_CALLBACKS} of Callback");
                    return Err(self.refuse(ErrorCode::LimitExceeded, &child, details));
                }
                b"callback" => {
                    callbacks.push(self.read_callback(&child)?);
                    continue;
                }
                _ => return Err(self.unknown(&child, element)),
            };
            self.add_once(options, read, &child)?;
        }
        // SMPP pairs these by their order, so one that a later callback has cannot be left out.
        let presented = callbacks.iter().rposition(|one| one.presentation.is_some());
        let displayed = callbacks.iter().rposition(|one| one.display.is_some());
        for (index, callback) in callbacks.into_iter().enumerate() {
            options.push(option(tag::CALLBACK_NUM, callback.number));
            if Some(index) <= presented {
                let value = callback.presentation.unwrap_or(vec![0]);
                options.push(option(tag::CALLBACK_NUM_PRES_IND, value));
            }
            if Some(index) <= displayed {
                let value = callback.display.unwrap_or(vec![names::IA5]);
                options.push(option(tag::CALLBACK_NUM_ATAG, value));
            }
        }
        Ok(())
    }

    fn read_its_session(&mut self, element: &Element<'_>) -> Read<[u8; 2]> {
        let attributes = ["sessionNumber", "sequenceNumber", "finalMessage"];
        let [session, sequence, is_final] = self.empty(element, attributes)?;
        let is_final = self.parse(element, is_final, one_of(names::SWITCHES))? == Some(true);
        Ok([
            self.required(element, session, up_to(u8::MAX))?,
            self.required(element, sequence, up_to(127u8))? << 1 | u8::from(is_final),
        ])
    }

    fn read_callback(&mut self, element: &Element<'_>) -> Read<Callback> {
        let attributes = ["numberEncoding", "presentation", "screening"];
        let [encoding, presentation, screening] = self.attributes(element, attributes)?;
        let encoding = self.required(element, encoding, one_of(names::NUMBER_ENCODINGS))?;
        let presentation = self.parse(element, presentation, one_of(names::PRESENTATIONS))?;
        let screening = self.parse(element, screening, one_of(names::SCREENINGS))?;
        let (mut number, mut display) = (None, None);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"number" => {
                    let read = self.read_callback_number(&child, encoding)?;
                    self.once(&mut number, read, &child)?;
                }
                b"display" => {
                    let read = self.read_display(&child)?;
                    self.once(&mut display, read, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        let indicator = presentation.unwrap_or(0) << 2 | screening.unwrap_or(0);
        Ok(Callback {
            number: self.require(number, element, "Number")?,
            presentation: presentation.or(screening).map(|_| vec![indicator]),
            display,
        })
    }

    fn read_callback_number(&mut self, element: &Element<'_>, encoding: u8) -> Read<Vec<u8>> {
        let number = self.read_address(element, PartyKind::Number, names::SOURCE, &mut vec![])?;
        let (digits, usual_type) = match number.text.strip_prefix('+') {
            Some(digits) => (digits, INTERNATIONAL),
            None => (number.text.as_str(), NATIONAL),
        };
        let digits = match encoding {
            0 => packed_digits(digits),
            _ => digits.is_ascii().then(|| digits.as_bytes().to_vec()),
        };
        let fits = |digits: &Vec<u8>| (1..=LONGEST_CALLBACK_BYTES).contains(&digits.len());
        let Some(digits) = digits.filter(fits) else {
            let details = "the Number of Callback must be 1 to 32 of 0-9, *, # and a-c as DTMF, \
                or 1 to 16 characters as ASCII";
            return Err(self.refuse(ErrorCode::InvalidValue, element, details));
        };
        let type_of_number = number.type_of_number.unwrap_or(usual_type);
        let head = [encoding, type_of_number, number.plan.unwrap_or(ISDN)];
        Ok([&head[..], &digits].concat())
    }

    /// The coding, then the characters.
    fn read_display(&mut self, element: &Element<'_>) -> Read<Vec<u8>> {
        let (mut own_text, mut display) = (String::new(), None);
        while let Some(child) = self.xml.child_after_exact_text(&mut own_text)? {
            let read = match child.key() {
                b"text" => coded_text(&self.exact_text(&child)?),
                b"binarydata" | b"binarycontent" => {
                    let [coding] = self.attributes(&child, ["charEncoding|encoding"])?;
                    let coding = self.parse(&child, coding, one_of(names::CODINGS))?;
                    [vec![coding.unwrap_or(4)], self.read_binary(&child)?].concat()
                }
                _ => return Err(self.unknown(&child, element)),
            };
            self.once(&mut display, read, &child)?;
        }
        let display = display.unwrap_or_else(|| coded_text(own_text.trim_ascii()));
        if display.len() > 1 + LONGEST_DISPLAY_BYTES {
            let details = format!("Display is longer than {LONGEST_DISPLAY_BYTES} octets");
            return Err(self.refuse(ErrorCode::InvalidValue, element, details));
        }
        Ok(display)
    }

    pub(super) fn read_device_control(
        &mut self,
        element: &Element<'_>,
        sms: &mut ShortMessage,
    ) -> Read<()> {
        let [device, user] = self.attributes(element, ["deviceAckReq", "userAckReq"])?;
        for (value, kind) in [
            (device, SignalKind::DeviceAcknowledgement),
            (user, SignalKind::UserAcknowledgement),
        ] {
            if self.parse(element, value, one_of(names::SWITCHES))? == Some(true) {
                sms.wanted_signals.push(kind.into());
            }
        }
        let mut gsm_options = None;
        while let Some(child) = self.xml.child()? {
            let read = match child.key() {
                b"gsmoptions" => {
                    self.once(&mut gsm_options, (), &child)?;
                    self.read_gsm_options(&child, sms)?;
                    continue;
                }
                b"displaytime" => {
                    let value = self.valued(&child)?;
                    let time = self.parse(&child, value, one_of(names::DISPLAY_TIMES))?;
                    option(tag::DISPLAY_TIME, [time.unwrap_or(1)])
                }
                b"msvalidity" => {
                    let value = self.valued(&child)?;
                    let validity = self.parse(&child, value, one_of(names::VALIDITIES))?;
                    option(tag::MS_VALIDITY, [validity.unwrap_or(0)])
                }
                b"messagewaitind" => {
                    let [kind, setting] = self.empty(&child, ["messageType", "setting"])?;
                    let kind = self.required(&child, kind, one_of(names::WAITING_KINDS))?;
                    let setting = self.parse(&child, setting, one_of(names::WAITING_SETTINGS))?;
                    option(
                        tag::MS_MSG_WAIT_FACILITIES,
                        [setting.unwrap_or(0x80) | kind],
                    )
                }
                b"receivealert" => {
                    let [tone] = self.empty(&child, ["tone"])?;
                    let tone = self
                        .parse(&child, tone, up_to(u16::MAX))?
                        .map(u16::to_be_bytes);
                    sms.options
                        .extend(tone.map(|tone| option(tag::SMS_SIGNAL, tone)));
                    option(tag::ALERT_ON_MESSAGE_DELIVERY, b"")
                }
                _ => return Err(self.unknown(&child, element)),
            };
            self.add_once(&mut sms.options, read, &child)?;
        }
        Ok(())
    }

    fn read_gsm_options(&mut self, element: &Element<'_>, sms: &mut ShortMessage) -> Read<()> {
        let [reply_path] = self.attributes(element, ["replyPath"])?;
        sms.reply_path = self.parse(element, reply_path, one_of(REPLY_PATHS))? == Some(true);
        let mut protocol_id = None;
        while let Some(child) = self.xml.child()? {
            let read = match child.key() {
                b"messagetype" => FIRST_MESSAGE_TYPE + self.read_byte(&child, up_to(7))?,
                b"protocolid" | b"protocollid" => self.read_byte(&child, hex_byte)?,
                _ => return Err(self.unknown(&child, element)),
            };
            self.once(&mut protocol_id, read, &child)?;
        }
        sms.protocol_id = protocol_id.unwrap_or(0).into();
        Ok(())
    }

    pub(super) fn read_byte(
        &mut self,
        element: &Element<'_>,
        parse: impl FnOnce(&str) -> Parsed<u8>,
    ) -> Read<u8> {
        let value = self.valued(element)?;
        self.required(element, value, parse)
    }

    pub(super) fn add_once(
        &self,
        options: &mut Vec<SmsOption>,
        new: SmsOption,
        element: &Element<'_>,
    ) -> Read<()> {
        let mut earlier = options.iter().find(|old| old.tag == new.tag).map(drop);
        self.once(&mut earlier, (), element)?;
        options.push(new);
        Ok(())
    }
}

/// TBCD: the first digit of a pair is in the low half, and ones fill an odd end.
fn packed_digits(digits: &str) -> Option<Vec<u8>> {
    let value = |digit: char| {
        DTMF_DIGITS
            .find(digit.to_ascii_lowercase())
            .map(|at| at as u8)
    };
    let halves: Vec<u8> = digits.chars().map(value).collect::<Option<_>>()?;
    let pairs = halves.chunks(2);
    Some(
        pairs
            .map(|pair| pair.get(1).unwrap_or(&0xf) << 4 | pair[0])
            .collect(),
    )
}

fn coded_text(text: &str) -> Vec<u8> {
    if text.is_ascii() {
        return [&[names::IA5], text.as_bytes()].concat();
    }
    let units = text.encode_utf16().flat_map(u16::to_be_bytes);
    [UCS2].into_iter().chain(units).collect()
}

//! Whether a short message can be sent at all, and whether a given link can carry all of it.

use mmsc_config::{BindMode, Config, Link, LinkKind};
use mmsc_proto::{Numbering, ShortMessage, TransferMode};
use mmsc_wire::{
    smpp::{
        LONGEST_SERVICE_TYPE,
        numbering_plan::ISDN,
        tag,
        type_of_number::{ALPHANUMERIC, INTERNATIONAL, NATIONAL, NETWORK_SPECIFIC, UNKNOWN},
    },
    sms::{Segments, SmsError},
};

const LARGEST_OPTIONS_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unfit {
    #[error(transparent)]
    Encoding(SmsError),
    #[error("the message takes {segments} SMS, and limits.sms_segments is {limit}")]
    TooLong { segments: usize, limit: usize },
    #[error("{0}")]
    Field(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the link to the destination cannot carry {0}")]
pub struct NotCarried(&'static str);

/// A data coding scheme in Kannel's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GatewayCoding {
    /// 0 for 7-bit, 1 for 8-bit and 2 for UCS-2.
    pub coding: u8,
    pub class: Option<u8>,
    /// The scheme is one of 0xF0 to 0xF7.
    pub is_alternative: bool,
}

impl GatewayCoding {
    pub fn of(scheme: u8) -> Option<Self> {
        let class = match scheme {
            0x00 | 0x04 | 0x08 => None,
            0x10..=0x1b | 0xf0..=0xf7 => Some(scheme & 3),
            _ => return None,
        };
        Some(Self {
            coding: scheme >> 2 & 3,
            class,
            is_alternative: scheme >= 0xf0,
        })
    }
}

/// Returns how many SMS it takes.
pub fn check(config: &Config, sms: &ShortMessage) -> Result<usize, Unfit> {
    let is_printable = sms.service_type.bytes().all(|byte| byte.is_ascii_graphic());
    let options_bytes: usize = sms.options.iter().map(|it| 4 + it.value.len()).sum();
    let faults = [
        (
            sms.service_type.len() > LONGEST_SERVICE_TYPE || !is_printable,
            "a service type has at most 5 ASCII characters",
        ),
        (sms.protocol_id > 0xff, "a protocol identifier is one byte"),
        (
            options_bytes > LARGEST_OPTIONS_BYTES,
            "the optional parameters of an SMS take at most 1024 bytes",
        ),
    ];
    if let Some((_, fault)) = faults.into_iter().find(|(is_so, _)| *is_so) {
        return Err(Unfit::Field(fault));
    }
    let limit = config.limits.sms_segments;
    match Segments::of(sms).map(|segments| segments.count()) {
        Ok(segments) if segments <= limit => Ok(segments),
        Ok(segments) | Err(SmsError::TooLong(segments)) => Err(Unfit::TooLong { segments, limit }),
        Err(error) => Err(Unfit::Encoding(error)),
    }
}

/// Whether receipts and acknowledgements can come back on it.
pub fn hears_receipts(link: &Link) -> bool {
    matches!(&link.kind, LinkKind::Smpp(smpp) if smpp.bind_mode == BindMode::Transceiver)
}

pub fn carries(link: &Link, sms: &ShortMessage, wants_read_report: bool) -> Result<(), NotCarried> {
    let refuse = |needs: &[(bool, &'static str)]| match needs.iter().find(|(is_so, _)| *is_so) {
        Some((_, what)) => Err(NotCarried(what)),
        None => Ok(()),
    };
    refuse(&[(link.smtp().is_some(), "SMS")])?;
    if !hears_receipts(link) {
        refuse(&[
            (sms.is_immediate(), "an immediate transfer"),
            (!sms.wanted_signals.is_empty(), "acknowledgements"),
            (wants_read_report, "read receipts"),
        ])?;
    }
    if !matches!(link.kind, LinkKind::Sendsms(_)) {
        return Ok(());
    }
    // The gateway chooses these by the look of an address.
    let is_unusual = |numbering: Option<Numbering>, usual: &[u8]| {
        numbering.is_some_and(|it| {
            it.plan > ISDN.into()
                || usual
                    .iter()
                    .all(|kind| it.type_of_number != u32::from(*kind))
        })
    };
    let has_no_coding = |scheme| {
        u8::try_from(scheme)
            .ok()
            .and_then(GatewayCoding::of)
            .is_none()
    };
    refuse(&[
        (!sms.service_type.is_empty(), "a service type"),
        (sms.latest_only, "a storage mode"),
        (sms.transfer_mode() == TransferMode::Datagram, "a datagram"),
        (sms.acknowledgement.is_some(), "acknowledgements"),
        (sms.coding.is_some_and(has_no_coding), "this data coding"),
        (
            is_unusual(
                sms.source_numbering,
                &[
                    UNKNOWN,
                    INTERNATIONAL,
                    NATIONAL,
                    NETWORK_SPECIFIC,
                    ALPHANUMERIC,
                ],
            ) || is_unusual(
                sms.destination_numbering,
                &[UNKNOWN, INTERNATIONAL, NATIONAL],
            ),
            "this type of number or numbering plan",
        ),
        // The language comes from `xml:lang`, and is only a hint.
        (
            sms.options
                .iter()
                .any(|it| it.tag != tag::LANGUAGE_INDICATOR),
            "extensions that are optional parameters of SMPP",
        ),
    ])
}

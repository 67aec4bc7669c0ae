//! Writes any [`Pdu`], header by header. What is sent in bulk has an encoder of its own.

use bytes::Bytes;
use mmsc_proto::{Parameter, Part};

use super::{
    Amount, Header, MessageType, Pdu, Time, Version,
    field::{self, token},
    media_type,
    writer::Writer,
};
use crate::smil;

impl Pdu {
    /// A PDU with the headers that open a request or its answer.
    pub fn new(message_type: MessageType, transaction_id: &str, version: Version) -> Self {
        Self::empty(message_type)
            .with(Header::TransactionId(transaction_id.to_owned()))
            .with(Header::Version(version))
    }

    pub(crate) fn empty(message_type: MessageType) -> Self {
        Self {
            message_type,
            headers: Vec::new(),
            content_type: None,
            content_parameters: Vec::new(),
            parts: Vec::new(),
        }
    }

    pub fn with(mut self, header: Header) -> Self {
        self.headers.push(header);
        self
    }

    pub fn with_all(mut self, headers: impl IntoIterator<Item = Header>) -> Self {
        self.headers.extend(headers);
        self
    }

    /// The multipart is related if a part is SMIL, and else mixed.
    pub fn with_parts(mut self, mut parts: Vec<(Part, Bytes)>) -> Self {
        for (part, body) in &mut parts {
            part.size_bytes = body.len() as u64;
        }
        let mut heads = parts.iter().map(|(part, _)| part);
        let start = heads.find(|part| part.media_type == smil::MEDIA_TYPE);
        let start_id = start.and_then(|part| part.content_id.as_ref());
        let parameters = [
            ("type", start.map(|part| part.media_type.clone())),
            ("start", start_id.map(|id| format!("<{id}>"))),
        ];
        let parameters = parameters.into_iter().filter_map(|(name, value)| {
            Some(Parameter {
                name: name.to_owned(),
                value: value?,
            })
        });
        self.content_parameters = parameters.collect();
        let content_type = start.map_or(media_type::MIXED, |_| media_type::RELATED);
        self.content_type = Some(content_type.to_owned());
        self.parts = parts;
        self
    }

    pub fn encode(&self) -> Vec<u8> {
        let content_bytes: usize = self.parts.iter().map(|(_, body)| body.len() + 64).sum();
        let mut out = Writer::with_capacity(128 + content_bytes);
        out.byte(field::MESSAGE_TYPE).code(self.message_type);
        let mut group = Group::default();
        for header in &self.headers {
            if !(self.message_type.numbers_statuses() && group.write(&mut out, header)) {
                out.header(header);
            }
        }
        if let Some(content_type) = &self.content_type {
            out.byte(field::CONTENT_TYPE)
                .content_type(content_type, &self.content_parameters);
            let is_multipart = media_type::is_multipart(content_type);
            if is_multipart {
                out.uintvar(self.parts.len());
            }
            for (part, body) in &self.parts {
                if is_multipart {
                    out.part_head(part, body.len());
                }
                out.bytes(body);
            }
        }
        out.finish()
    }
}

/// The answer to a deletion lists locations and then their status and text, all under one number.
#[derive(Default)]
struct Group {
    number: u64,
    has_status: bool,
}

impl Group {
    /// False for a header that has no number.
    fn write(&mut self, out: &mut Writer, header: &Header) -> bool {
        if matches!(
            header,
            Header::ContentLocation(_) | Header::ResponseStatus(_)
        ) {
            self.number += u64::from(self.has_status);
            self.has_status = matches!(header, Header::ResponseStatus(_));
        }
        let number = self.number;
        match header {
            Header::ContentLocation(url) => out
                .byte(field::CONTENT_LOCATION)
                .sized(|value| value.integer(number).text(url)),
            Header::ResponseStatus(status) => out
                .byte(field::RESPONSE_STATUS)
                .sized(|value| value.integer(number).code(*status)),
            Header::ResponseText(text) => out
                .byte(field::RESPONSE_TEXT)
                .sized(|value| value.integer(number).string(text)),
            _ => return false,
        };
        true
    }
}

impl Writer {
    pub(crate) fn header(&mut self, header: &Header) -> &mut Self {
        use Header::*;
        let out = self.byte(header.name());
        match header {
            TransactionId(text)
            | MessageId(text)
            | OtherClass(text)
            | ContentLocation(text)
            | ApplicationId(text)
            | ReplyApplicationId(text)
            | AuxiliaryApplicationInfo(text)
            | ReplyChargingId(text)
            | ReplaceId(text)
            | CancelId(text) => out.text(text),
            To(text)
            | Cc(text)
            | Bcc(text)
            | StatusText(text)
            | RetrieveText(text)
            | ResponseText(text)
            | StoreStatusText(text)
            | ManualRetrievalText(text) => out.string(text),
            Subject(text) => out.labelled_text(text),
            SenderVisible(is_shown) => out.byte(if *is_shown { token::SHOW } else { token::HIDE }),
            DeliveryReport(flag)
            | ReadReport(flag)
            | ReportAllowed(flag)
            | DrmContent(flag)
            | DistributionAllowed(flag)
            | AdaptationAllowed(flag)
            | Store(flag)
            | Stored(flag)
            | Totals(flag)
            | Quotas(flag)
            | CancelReceived(flag) => out.flag(*flag),
            Date(number) | MessageSize(number) | ReplyChargingSize(number) => {
                out.long_integer(*number)
            }
            MessageCount(number) | Start(number) | Limit(number) => out.integer(*number),
            Expiry(time) | DeliveryTime(time) | ReplyChargingDeadline(time) => out.time(*time),
            BoxTotal(amount) | BoxQuota(amount) => out.sized(|value| match amount {
                Amount::Messages(count) => value.byte(token::MESSAGES).integer(*count),
                Amount::Bytes(count) => value.byte(token::BYTES).integer(*count),
            }),
            From(None) => out.sized(|value| value.byte(token::INSERT_ADDRESS)),
            From(Some(from)) => out.sized(|value| value.byte(token::ADDRESS_PRESENT).string(from)),
            Version(version) => out.code(*version),
            Class(class) => out.class(*class),
            Priority(priority) => out.code(*priority),
            Status(status) => out.code(*status),
            ReadStatus(status) => out.code(*status),
            RetrieveStatus(status) => out.code(*status),
            ResponseStatus(status) => out.code(*status),
            StoreStatus(status) => out.code(*status),
            ContentClass(class) => out.code(*class),
            ReplyCharging(offer) => out.code(*offer),
            State(state) => out.code(*state),
            Attribute(attribute) => out.code(*attribute),
            ManualRetrieval => out.byte(token::MANUAL),
            Flag(action, keyword) => out.sized(|value| value.code(*action).string(keyword)),
            PreviouslySentBy {
                forward_count,
                address,
            } => out.sized(|value| value.integer(*forward_count).string(address)),
            PreviouslySentDate {
                forward_count,
                date,
            } => out.sized(|value| value.integer(*forward_count).long_integer(*date)),
            ElementDescriptor {
                reference,
                media_type,
            } => out.sized(|value| {
                let media_type = media_type.as_deref();
                value
                    .text(reference)
                    .optional(token::ELEMENT_TYPE, media_type, Self::media_type)
            }),
        }
    }

    pub(crate) fn time(&mut self, time: Time) -> &mut Self {
        self.sized(|value| match time {
            Time::Absolute(at) => value.byte(token::ABSOLUTE).long_integer(at),
            Time::Relative(seconds) => value.byte(token::RELATIVE).long_integer(seconds),
        })
    }
}

impl Header {
    /// The name as it is on the wire.
    pub(super) fn name(&self) -> u8 {
        match self {
            Self::TransactionId(_) => field::TRANSACTION_ID,
            Self::Version(_) => field::VERSION,
            Self::MessageId(_) => field::MESSAGE_ID,
            Self::Date(_) => field::DATE,
            Self::From(_) => field::FROM,
            Self::To(_) => field::TO,
            Self::Cc(_) => field::CC,
            Self::Bcc(_) => field::BCC,
            Self::Subject(_) => field::SUBJECT,
            Self::Class(_) | Self::OtherClass(_) => field::MESSAGE_CLASS,
            Self::Priority(_) => field::PRIORITY,
            Self::Expiry(_) => field::EXPIRY,
            Self::DeliveryTime(_) => field::DELIVERY_TIME,
            Self::SenderVisible(_) => field::SENDER_VISIBILITY,
            Self::DeliveryReport(_) => field::DELIVERY_REPORT,
            Self::ReadReport(_) => field::READ_REPORT,
            Self::ReportAllowed(_) => field::REPORT_ALLOWED,
            Self::ContentLocation(_) => field::CONTENT_LOCATION,
            Self::MessageSize(_) => field::MESSAGE_SIZE,
            Self::Status(_) => field::STATUS,
            Self::StatusText(_) => field::STATUS_TEXT,
            Self::ReadStatus(_) => field::READ_STATUS,
            Self::RetrieveStatus(_) => field::RETRIEVE_STATUS,
            Self::RetrieveText(_) => field::RETRIEVE_TEXT,
            Self::ResponseStatus(_) => field::RESPONSE_STATUS,
            Self::ResponseText(_) => field::RESPONSE_TEXT,
            Self::StoreStatus(_) => field::STORE_STATUS,
            Self::StoreStatusText(_) => field::STORE_STATUS_TEXT,
            Self::PreviouslySentBy { .. } => field::PREVIOUSLY_SENT_BY,
            Self::PreviouslySentDate { .. } => field::PREVIOUSLY_SENT_DATE,
            Self::DistributionAllowed(_) => field::DISTRIBUTION_INDICATOR,
            Self::ContentClass(_) => field::CONTENT_CLASS,
            Self::DrmContent(_) => field::DRM_CONTENT,
            Self::AdaptationAllowed(_) => field::ADAPTATION_ALLOWED,
            Self::ApplicationId(_) => field::APPLICATION_ID,
            Self::ReplyApplicationId(_) => field::REPLY_APPLICATION_ID,
            Self::AuxiliaryApplicationInfo(_) => field::AUXILIARY_APPLICATION_INFO,
            Self::ReplyCharging(_) => field::REPLY_CHARGING,
            Self::ReplyChargingDeadline(_) => field::REPLY_CHARGING_DEADLINE,
            Self::ReplyChargingId(_) => field::REPLY_CHARGING_ID,
            Self::ReplyChargingSize(_) => field::REPLY_CHARGING_SIZE,
            Self::Store(_) => field::STORE,
            Self::Stored(_) => field::STORED,
            Self::State(_) => field::STATE,
            Self::Flag(..) => field::FLAGS,
            Self::Attribute(_) => field::ATTRIBUTES,
            Self::Totals(_) => field::TOTALS,
            Self::Quotas(_) => field::QUOTAS,
            Self::BoxTotal(_) => field::BOX_TOTALS,
            Self::BoxQuota(_) => field::BOX_QUOTAS,
            Self::MessageCount(_) => field::MESSAGE_COUNT,
            Self::Start(_) => field::START,
            Self::Limit(_) => field::LIMIT,
            Self::ElementDescriptor { .. } => field::ELEMENT_DESCRIPTOR,
            Self::ManualRetrieval => field::RETRIEVAL_MODE,
            Self::ManualRetrievalText(_) => field::RETRIEVAL_MODE_TEXT,
            Self::ReplaceId(_) => field::REPLACE_ID,
            Self::CancelId(_) => field::CANCEL_ID,
            Self::CancelReceived(_) => field::CANCEL_STATUS,
        }
    }
}

#[cfg(test)]
mod tests;

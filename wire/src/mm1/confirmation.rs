//! The .conf that answers a handset's request.

use bytes::Bytes;
use mmsc_proto::Part;

use super::{Header, MEDIA_TYPE, MessageType, Pdu, ResponseStatus, StoreStatus, Version};

/// The longest transaction ID that is given back, in characters.
const LONGEST_TRANSACTION_ID: usize = 1024;

#[derive(Debug)]
pub struct Confirmation {
    pdu: Pdu,
    version: Version,
}

impl Confirmation {
    /// In the request's version or the nearest that is ours. What is no request gets
    /// an M-Send.conf, and another major version gets that of MMS 1.0.
    pub fn to(request: &Pdu) -> Self {
        let (answer, since) = request
            .message_type
            .answer()
            .unwrap_or((MessageType::SendConf, Version::V1_0));
        let version = request.version().filter(|version| version.major() == 1);
        let version = version.unwrap_or(since).clamp(since, Version::V1_3);
        let transaction_id = request.transaction_id().unwrap_or_default();
        let transaction_id: String = transaction_id
            .chars()
            .take(LONGEST_TRANSACTION_ID)
            .collect();
        Self {
            pdu: Pdu::new(answer, &transaction_id, version),
            version,
        }
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Gives the outcome in the header that this answer has for it. Empty text is left out.
    pub fn status(self, status: ResponseStatus, text: &str) -> Self {
        if matches!(
            self.pdu.message_type,
            MessageType::MboxStoreConf | MessageType::MboxUploadConf
        ) {
            return self.store_status(status.into(), text);
        }
        let status = Header::ResponseStatus(status.known_in(self.version));
        self.with(status).with_text(Header::ResponseText, text)
    }

    pub fn store_status(self, status: StoreStatus, text: &str) -> Self {
        self.with(Header::StoreStatus(status))
            .with_text(Header::StoreStatusText, text)
    }

    pub fn with(self, header: Header) -> Self {
        self.with_all([header])
    }

    pub fn with_all(mut self, headers: impl IntoIterator<Item = Header>) -> Self {
        self.pdu.headers.extend(headers);
        self
    }

    fn with_text(self, header: fn(String) -> Header, text: &str) -> Self {
        self.with_all((!text.is_empty()).then(|| header(text.to_owned())))
    }

    /// The content of an M-Mbox-View.conf: an M-Mbox-Descr for each message.
    pub fn with_descriptions(mut self, descriptions: Vec<Bytes>) -> Self {
        let part = Part {
            media_type: MEDIA_TYPE.to_owned(),
            ..Part::default()
        };
        let parts = descriptions.into_iter().map(|pdu| (part.clone(), pdu));
        self.pdu = self.pdu.with_parts(parts.collect());
        self
    }

    pub fn encode(self) -> Vec<u8> {
        if self.pdu.message_type.has_content() && self.pdu.content_type.is_none() {
            return self.with_descriptions(Vec::new()).pdu.encode();
        }
        self.pdu.encode()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mm1::{Code, decode};

    fn refusal(message_type: u8, version: u8) -> Pdu {
        let request = decode(vec![0x8c, message_type, 0x98, b'T', 0, 0x8d, version].into());
        let refusal = Confirmation::to(&request.unwrap())
            .status(ResponseStatus::PermanentMessageNotFound, "Not here");
        decode(refusal.encode().into()).unwrap()
    }

    #[test]
    fn each_request_gets_its_own_conf() {
        for code in 0x80..=0x97 {
            let is_request = [0x80, 0x89, 0x8b, 0x8d, 0x8f, 0x91, 0x94].contains(&code);
            let answer = refusal(code, 0x93);
            let expected = if is_request { code + 1 } else { 0x81 };
            assert_eq!(answer.message_type.code(), expected);
            assert_eq!(answer.transaction_id(), Some("T"));
            let text = "Not here".to_owned();
            let expected = match code {
                0x8b | 0x8f => [
                    Header::StoreStatus(StoreStatus::PermanentMessageNotFound),
                    Header::StoreStatusText(text),
                ],
                _ => [
                    Header::ResponseStatus(ResponseStatus::PermanentMessageNotFound),
                    Header::ResponseText(text),
                ],
            };
            assert_eq!(answer.headers[2..], expected);
            assert_eq!(answer.content_type.is_some(), code == 0x8d);
        }
    }

    #[test]
    fn an_answer_is_in_a_version_that_both_sides_know() {
        for (asked, version, status) in [
            (0x90, Version::V1_0, 0x85),
            (0x9f, Version::V1_0, 0x85),
            (0x92, Version::V1_2, 0xe4),
            (0x94, Version::V1_3, 0xe4),
            (0xa0, Version::V1_0, 0x85),
        ] {
            let answer = refusal(0x80, asked);
            assert_eq!(answer.version(), Some(version));
            assert_eq!(answer.response_status().map(Code::code), Some(status));
        }
    }
}

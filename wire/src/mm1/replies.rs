//! The short PDUs: the server's refusals, and what a handset says of a message.

use mmsc_proto::{Part, ReadStatus};

use super::{
    MessageType, MmStatus, Pdu, RetrieveStatus, Version,
    field::{self, token},
    media_type, presentation,
    writer::Writer,
};

/// The one error of MMS 1.0 that later versions neither retired nor renumbered.
const UNSUPPORTED_MESSAGE: u8 = 0x88;
/// X-Mms-Store-Status has no code for an unsupported message.
const STORE_SERVICE_DENIED: u8 = 0xe1;

/// An M-Retrieve.conf in place of a message. It asks for no acknowledgement,
/// and has the text as its content too, for handsets that ignore the status.
pub fn retrieve_error(status: RetrieveStatus, text: &str, now: u64) -> Vec<u8> {
    let part = Part {
        media_type: "text/plain".to_owned(),
        parameters: vec![presentation::utf_8()],
        location: Some("error.txt".to_owned()),
        ..Part::default()
    };
    let mut out = Writer::default();
    out.opening(MessageType::RetrieveConf, None, Version::V1_2)
        .byte(field::DATE)
        .long_integer(now)
        .byte(field::RETRIEVE_STATUS)
        .code(status)
        .byte(field::RETRIEVE_TEXT)
        .string(text)
        .byte(field::CONTENT_TYPE)
        .media_type(media_type::MIXED)
        .uintvar(1)
        .part_head(&part, text.len())
        .bytes(text.as_bytes());
    out.finish()
}

/// The .conf that says a handset's request is not supported, in the request's
/// version or the nearest that is ours. None if the PDU is not such a request.
pub fn refuse_request(request: &Pdu, text: &str) -> Option<Vec<u8>> {
    let (answer, since) = match request.message_type {
        MessageType::SendReq => (MessageType::SendConf, Version::V1_0),
        MessageType::ForwardReq => (MessageType::ForwardConf, Version::V1_1),
        MessageType::MboxStoreReq => (MessageType::MboxStoreConf, Version::V1_2),
        MessageType::MboxViewReq => (MessageType::MboxViewConf, Version::V1_2),
        MessageType::MboxUploadReq => (MessageType::MboxUploadConf, Version::V1_2),
        MessageType::MboxDeleteReq => (MessageType::MboxDeleteConf, Version::V1_2),
        MessageType::DeleteReq => (MessageType::DeleteConf, Version::V1_3),
        _ => return None,
    };
    let version = request.version().unwrap_or(since);
    let transaction_id = request.transaction_id().unwrap_or_default();
    let mut out = Writer::default();
    out.opening(
        answer,
        Some(transaction_id),
        version.clamp(since, Version::V1_3),
    );
    match answer {
        MessageType::MboxStoreConf | MessageType::MboxUploadConf => out
            .bytes(&[field::STORE_STATUS, STORE_SERVICE_DENIED])
            .byte(field::STORE_STATUS_TEXT)
            .string(text),
        _ if answer.numbers_statuses() => out
            .byte(field::RESPONSE_STATUS)
            .sized(|value| value.integer(0).byte(UNSUPPORTED_MESSAGE))
            .byte(field::RESPONSE_TEXT)
            .sized(|value| value.integer(0).string(text)),
        _ => out
            .bytes(&[field::RESPONSE_STATUS, UNSUPPORTED_MESSAGE])
            .byte(field::RESPONSE_TEXT)
            .string(text),
    };
    if answer.has_content() {
        out.byte(field::CONTENT_TYPE)
            .media_type(media_type::MIXED)
            .uintvar(0);
    }
    Some(out.finish())
}

/// M-NotifyResp.ind.
pub fn notify_response(
    transaction_id: &str,
    status: MmStatus,
    report_allowed: Option<bool>,
) -> Vec<u8> {
    let mut out = Writer::with_capacity(64);
    out.opening(
        MessageType::NotifyRespInd,
        Some(transaction_id),
        Version::V1_2,
    )
    .byte(field::STATUS)
    .code(status)
    .optional(field::REPORT_ALLOWED, report_allowed, Writer::flag);
    out.finish()
}

/// M-Acknowledge.ind.
pub fn acknowledge(transaction_id: &str, report_allowed: Option<bool>) -> Vec<u8> {
    let mut out = Writer::with_capacity(64);
    out.opening(
        MessageType::AcknowledgeInd,
        Some(transaction_id),
        Version::V1_2,
    )
    .optional(field::REPORT_ALLOWED, report_allowed, Writer::flag);
    out.finish()
}

/// M-Read-Rec.ind. With no `from`, it asks the server to fill that in.
pub fn read_report(
    message_id: &str,
    to: &str,
    from: Option<&str>,
    status: ReadStatus,
    date: u64,
) -> Vec<u8> {
    let mut out = Writer::with_capacity(128);
    out.opening(MessageType::ReadRecInd, None, Version::V1_2)
        .byte(field::MESSAGE_ID)
        .text(message_id)
        .byte(field::TO)
        .string(to)
        .byte(field::FROM)
        .sized(|value| match from {
            Some(from) => value.byte(token::ADDRESS_PRESENT).string(from),
            None => value.byte(token::INSERT_ADDRESS),
        })
        .byte(field::DATE)
        .long_integer(date)
        .byte(field::READ_STATUS)
        .code(status);
    out.finish()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mm1::{Header, decode};

    fn read(bytes: Vec<u8>) -> Pdu {
        decode(bytes.into()).unwrap()
    }

    fn refusal(message_type: u8, version: u8) -> Option<Pdu> {
        let request = read(vec![0x8c, message_type, 0x98, b'T', 0, 0x8d, version]);
        refuse_request(&request, "Not here").map(read)
    }

    #[test]
    fn a_handsets_answers_have_these_bytes() {
        assert_eq!(
            notify_response("T", MmStatus::Deferred, Some(false)),
            b"\x8c\x83\x98T\0\x8d\x92\x95\x83\x91\x81"
        );
        assert_eq!(acknowledge("T", None), b"\x8c\x85\x98T\0\x8d\x92");
        assert_eq!(
            read_report("M", "12345", None, ReadStatus::Deleted, 256),
            b"\x8c\x87\x8d\x92\x8bM\0\x9712345\0\x89\x01\x81\x85\x02\x01\0\x9b\x81"
        );
    }

    #[test]
    fn a_retrieve_error_explains_itself_and_wants_no_answer() {
        let pdu = read(retrieve_error(
            RetrieveStatus::PermanentMessageNotFound,
            "Expiré",
            9,
        ));
        assert_eq!(
            pdu.retrieve_status(),
            Some(RetrieveStatus::PermanentMessageNotFound)
        );
        assert_eq!(pdu.retrieve_text(), Some("Expiré"));
        assert_eq!((pdu.date(), pdu.transaction_id()), (Some(9), None));
        assert_eq!(pdu.parts[0].1, "Expiré");
    }

    #[test]
    fn each_request_gets_its_own_conf() {
        for code in 0x80..=0x97 {
            let is_request = [0x80, 0x89, 0x8b, 0x8d, 0x8f, 0x91, 0x94].contains(&code);
            let answer = refusal(code, 0x93);
            assert_eq!(answer.is_some(), is_request, "{code:#x}");
            let Some(answer) = answer else { continue };
            assert_eq!(crate::mm1::Code::code(answer.message_type), code + 1);
            assert_eq!(answer.transaction_id(), Some("T"));
            let text = "Not here".to_owned();
            let expected = match code {
                0x8b | 0x8f => [Header::StoreStatus(0xe1), Header::StoreStatusText(text)],
                _ => [Header::ResponseStatus(0x88), Header::ResponseText(text)],
            };
            assert_eq!(answer.headers[2..], expected);
        }
    }

    #[test]
    fn a_refusal_is_in_a_version_that_both_sides_know() {
        let version = |asked| refusal(0x80, asked).unwrap().version().unwrap();
        assert_eq!(version(0x90), Version::V1_0);
        assert_eq!(version(0x9f), Version::V1_0);
        assert_eq!(version(0x92), Version::V1_2);
        assert_eq!(version(0xa0), Version::V1_3);
    }
}

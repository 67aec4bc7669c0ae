//! The short PDUs: the server's refusal of a retrieval, and what a handset says of a message.

use mmsc_proto::{Part, ReadStatus};

use super::{
    MessageType, MmStatus, RetrieveStatus, Version,
    field::{self, token},
    media_type, presentation,
    writer::Writer,
};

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
    use crate::mm1::{Pdu, decode};

    fn read(bytes: Vec<u8>) -> Pdu {
        decode(bytes.into()).unwrap()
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
}

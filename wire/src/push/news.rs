//! The pushes that follow a message: its cancellation, and the reports to a handset that sent it.

use mmsc_proto::{Address, MessageId, ReadStatus, Status};

use super::segments::{GAP, Push, open, open_with_gap, segments_for};
use crate::mm1::{Code, MessageType, MmStatus, Version, field, writer::Writer};

impl Push {
    /// M-Cancel.req. The recipient's token is both its transaction ID and its Cancel-ID.
    pub fn cancel() -> Self {
        let (mut out, gap) = open_with_gap(MessageType::CancelReq, Version::V1_3);
        out.byte(field::CANCEL_ID).text(GAP);
        Self::new(out.finish(), Some(gap), MessageType::CancelReq.code())
    }

    /// M-Delivery.ind, for a sender whose X-Mms-MMS-Version was `mms_version`.
    pub fn delivery_report(
        message: MessageId,
        recipient: &Address,
        status: Status,
        explanation: Option<&str>,
        at: u64,
        mms_version: u32,
    ) -> Self {
        let version = Version::from_stored(mms_version);
        let mut out = open_report(MessageType::DeliveryInd, version, message);
        out.byte(field::TO)
            .address(recipient)
            .byte(field::STATUS)
            .code(MmStatus::reported(status, version))
            // After the status, since Wireshark takes a last byte of 0x84 for Content-Type.
            .byte(field::DATE)
            .long_integer(at);
        // Why a recipient takes nothing is its own affair.
        let is_told = version >= Version::V1_3 && status != Status::Rejected;
        let (bare_bytes, text) = (out.len(), explanation.filter(|_| is_told));
        let (_, capacity_bytes) = segments_for(bare_bytes);
        if out.optional(field::STATUS_TEXT, text, Writer::string).len() > capacity_bytes {
            out.truncate(bare_bytes);
        }
        Self::new(out.finish(), None, MessageType::DeliveryInd.code())
    }

    /// M-Read-Orig.ind. MMS 1.0 has none.
    pub fn read_report(
        message: MessageId,
        sender: &Address,
        recipient: &Address,
        status: ReadStatus,
        at: u64,
        mms_version: u32,
    ) -> Option<Self> {
        let version = Version::from_stored(mms_version);
        if version < Version::V1_1 {
            return None;
        }
        let mut out = open_report(MessageType::ReadOrigInd, version, message);
        out.byte(field::TO)
            .address(sender)
            .byte(field::FROM)
            .sender(recipient)
            .byte(field::DATE)
            .long_integer(at)
            .byte(field::READ_STATUS)
            .code(status);
        Some(Self::new(
            out.finish(),
            None,
            MessageType::ReadOrigInd.code(),
        ))
    }
}

fn open_report(message_type: MessageType, version: Version, message: MessageId) -> Writer {
    let mut out = open();
    out.opening(message_type, None, version)
        .byte(field::MESSAGE_ID)
        .text(&message.to_string());
    out
}

use mmsc_proto::{MailboxState, MessageClass, Priority};
use proptest::{collection::vec, prelude::*, sample::Index};

use super::*;
use crate::mm1::{
    Attribute, DecodeError, FlagAction, Offer, ResponseStatus, StoreStatus, decode, fixtures,
    salvage,
};

fn every_header() -> Vec<Header> {
    use Header::*;
    let text = |text: &str| text.to_owned();
    vec![
        From(None),
        From(Some(text("+447700900001/TYPE=PLMN"))),
        To(text("12345")),
        Cc(text("é@example.net")),
        Bcc(text("b@example.net")),
        Subject(text("Été")),
        Date(1_800_000_000),
        Class(MessageClass::Uicc),
        Header::Priority(self::Priority::Low),
        Expiry(Time::Relative(600)),
        DeliveryTime(Time::Absolute(1_800_000_060)),
        SenderVisible(false),
        ReplyCharging(Offer::RequestedTextOnly),
        ReplyChargingDeadline(Time::Relative(60)),
        ReplyChargingId(text("id")),
        ReplyChargingSize(7),
        Store(true),
        Stored(false),
        State(MailboxState::Forwarded),
        Flag(FlagAction::Remove, text("wörk")),
        Header::Attribute(self::Attribute::CONTENT),
        Totals(true),
        Quotas(false),
        BoxTotal(Amount::Messages(3)),
        BoxQuota(Amount::Bytes(1 << 20)),
        MessageCount(300),
        Start(0),
        Limit(127),
        Header::StoreStatus(self::StoreStatus::PermanentBoxFull),
        ElementDescriptor {
            reference: text("a.jpg"),
            media_type: Some(text("image/jpeg")),
        },
        ManualRetrieval,
        ManualRetrievalText(text("Large")),
        ReplaceId(text("old")),
        CancelId(text("gone")),
        CancelReceived(true),
    ]
}

fn request(message_type: MessageType) -> Pdu {
    Pdu::new(message_type, "T", Version::V1_3).with_all(every_header())
}

#[test]
fn every_header_reads_back() {
    let pdu = request(MessageType::ForwardReq);
    assert_eq!(decode(pdu.encode().into()), Ok(pdu));
}

#[test]
fn the_outcomes_of_a_deletion_are_numbered() {
    let pdu = Pdu::new(MessageType::DeleteConf, "T", Version::V1_3).with_all([
        Header::ContentLocation("a".into()),
        Header::ContentLocation("b".into()),
        Header::ResponseStatus(ResponseStatus::PermanentMessageNotFound),
        Header::ResponseText("x".into()),
        Header::ContentLocation("c".into()),
        Header::ResponseStatus(ResponseStatus::PermanentServiceDenied),
    ]);
    let expected = b"\x8c\x95\x98T\0\x8d\x93\x83\x03\x80a\0\x83\x03\x80b\0\x92\x02\x80\xe4\
        \x93\x03\x80x\0\x83\x03\x81c\0\x92\x02\x81\xe1";
    assert_eq!(pdu.encode(), expected);
    assert_eq!(decode(pdu.encode().into()), Ok(pdu));
}

#[test]
fn a_request_that_ends_inside_a_header_is_corrupt() {
    let pdu = Pdu::new(MessageType::ForwardReq, "T", Version::V1_1).with(Header::To("123".into()));
    let bytes = Bytes::from(pdu.encode());
    let cut = bytes.slice(..bytes.len() - 2);
    let error = decode(cut.clone()).unwrap_err();
    assert!(matches!(error, DecodeError::Truncated { .. }));
    assert_eq!(salvage(cut).transaction_id(), Some("T"));
}

proptest! {
    #![proptest_config(fixtures::seeded())]

    #[test]
    fn a_send_request_that_is_cut_short_never_passes_for_whole(
        parts in vec(fixtures::part(), 0..3), cuts: [Index; 32],
    ) {
        let pdu = request(MessageType::SendReq).with_parts(parts);
        let bytes = Bytes::from(pdu.encode());
        let whole = decode(bytes.clone()).unwrap();
        prop_assert_eq!(&whole.headers, &pdu.headers);
        prop_assert!(whole.parts.iter().map(|part| &part.1).eq(pdu.parts.iter().map(|part| &part.1)));
        for end in cuts.map(|cut| cut.index(bytes.len())).into_iter().chain([bytes.len() - 1]) {
            let decoded = decode(bytes.slice(..end));
            prop_assert!(decoded.map_or(true, |pdu| pdu.content_type.is_none()), "{end}");
        }
    }
}

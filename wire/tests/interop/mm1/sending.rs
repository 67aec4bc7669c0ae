//! What handsets that send exchange with the server: requests, their answers, reports and cancels.

use bytes::Bytes;
use mmsc_proto::{
    Address, Content, Headers, MailboxEntry, MailboxItem, MailboxState, Message, MessageId, Part,
    PreviousSending, ReadStatus, Reason, ReplyCharging, Status,
};
use mmsc_wire::{
    mm1::{
        Amount, Attribute, Confirmation, Description, FlagAction, Header, MessageType, Offer, Pdu,
        ResponseStatus, Retrieval, StoreStatus, Time, Version,
    },
    push::{self, Hints, Notification, Push},
};

use super::{
    wireshark,
    writing::{NOW, judge, token},
};

const URL: &str = "http://mms.example.net/box/0123456789abcdef";
const HANDSET: Address = Address::number(447700900001);

fn text_part() -> (Part, Bytes) {
    let part = Part {
        media_type: "text/plain".into(),
        location: Some("a.txt".into()),
        ..Part::default()
    };
    (part, "Hello".into())
}

/// Forwarded twice, with an offer of a free reply.
fn message() -> Message {
    let sending = |sender, at| PreviousSending { sender, at };
    let headers = Headers {
        sender: Some(HANDSET),
        subject: Some("Hi".into()),
        date: NOW,
        expires_at: NOW + 600,
        reply_charging: Some(ReplyCharging {
            deadline: Some(NOW + 300),
            size_bytes: Some(1000),
            text_only: true,
        }),
        previously_sent: vec![
            sending(None, NOW - 9),
            sending(Some(Address::short_code("12345")), NOW - 5),
        ],
        ..Headers::default()
    };
    Message {
        headers: Some(headers),
        content: Some(Content {
            parts: vec![text_part().0],
            ..Content::default()
        }),
        shown_to: vec![Address::number(447700900002)],
        ..Message::default()
    }
}

fn entry() -> MailboxEntry {
    MailboxEntry {
        state: MailboxState::Forwarded.into(),
        flags: vec!["work".into()],
        size_bytes: 5,
        expires_at: NOW + 900,
        ..MailboxEntry::default()
    }
}

fn description(with_content: bool) -> Bytes {
    let item = MailboxItem {
        message: Some(message()),
        ..MailboxItem::default()
    };
    let description = Description {
        location: URL.into(),
        message_id: "M".into(),
        entry: &entry(),
        item: &item,
    };
    description.encode(&[], with_content.then_some(&[text_part().1]))
}

fn request(message_type: MessageType) -> Pdu {
    Pdu::new(message_type, "T", Version::V1_3)
}

fn judge_over_http(pdus: Vec<Vec<u8>>) {
    judge(pdus.iter().zip(&wireshark::over_http(&pdus)));
}

#[test]
fn requests_are_faultless() {
    let to = || Header::To("+447700900002/TYPE=PLMN".into());
    let about = |message_type| request(message_type).with(Header::ContentLocation(URL.into()));
    let labels = [
        Header::State(MailboxState::Sent),
        Header::Flag(FlagAction::Add, "work".into()),
    ];
    let send = request(MessageType::SendReq).with_all([
        Header::From(None),
        to(),
        Header::SenderVisible(false),
        Header::ReplyCharging(Offer::Requested),
        Header::ReplyChargingDeadline(Time::Relative(60)),
        Header::ReplyChargingId("M".into()),
        Header::Store(true),
    ]);
    let smil = Part {
        media_type: "application/smil".into(),
        content_id: Some("s".into()),
        ..Part::default()
    };
    let view = [
        Header::Start(1),
        Header::Limit(300),
        Header::Attribute(Attribute::CONTENT),
        Header::Totals(true),
        Header::Quotas(true),
    ];
    let requests = [
        send.with_parts(vec![(smil, "<smil/>".into()), text_part()]),
        about(MessageType::ForwardReq).with(to()),
        about(MessageType::DeleteReq),
        about(MessageType::MboxDeleteReq),
        about(MessageType::MboxStoreReq).with_all(labels.clone()),
        request(MessageType::MboxViewReq).with_all(view),
        request(MessageType::MboxUploadReq)
            .with_all(labels)
            .with_parts(vec![text_part()]),
        request(MessageType::CancelConf).with(Header::CancelReceived(true)),
    ];
    judge_over_http(requests.iter().map(Pdu::encode).collect());
}

#[test]
fn answers_and_stored_messages_are_faultless() {
    let location = || Header::ContentLocation(URL.into());
    let answer = |message_type| Confirmation::to(&request(message_type));
    let ok = |message_type| answer(message_type).status(ResponseStatus::Ok, "");
    let mut answers = vec![ok(MessageType::DeleteReq), ok(MessageType::MboxDeleteReq)];
    for message_type in [MessageType::SendReq, MessageType::ForwardReq] {
        let sent = ok(message_type).with_all([Header::MessageId("M".into()), location()]);
        answers.push(sent.store_status(StoreStatus::Success, ""));
    }
    for message_type in [MessageType::MboxStoreReq, MessageType::MboxUploadReq] {
        answers.push(ok(message_type).with(location()));
        answers.push(answer(message_type).store_status(StoreStatus::PermanentBoxFull, "Full"));
    }
    for message_type in [MessageType::DeleteReq, MessageType::MboxDeleteReq] {
        let missing = answer(message_type).with_all([location(), location()]);
        answers.push(missing.status(ResponseStatus::PermanentMessageNotFound, "Gone"));
    }
    for version in [Version::V1_0, Version::V1_1, Version::V1_3] {
        for status in [
            ResponseStatus::PermanentAddressUnresolved,
            ResponseStatus::TransientPartialSuccess,
            ResponseStatus::AddressHidingNotSupported,
        ] {
            let request = Pdu::new(MessageType::SendReq, "T", version);
            answers.push(Confirmation::to(&request).status(status, "No"));
        }
    }
    let totals = [
        Header::BoxTotal(Amount::Messages(2)),
        Header::BoxQuota(Amount::Bytes(1 << 20)),
        Header::MessageCount(0),
    ];
    answers.push(ok(MessageType::MboxViewReq).with_all(totals));

    let retrieval = Retrieval::new(&message(), &[text_part().1]);
    let mut pdus: Vec<_> = answers.into_iter().map(Confirmation::encode).collect();
    pdus.extend([false, true].map(|with_content| description(with_content).to_vec()));
    pdus.push(
        retrieval
            .for_replacement(&token(0), &HANDSET, &token(1))
            .concat(),
    );
    pdus.push(retrieval.for_mailbox(None, "M", &entry()).concat());
    judge_over_http(pdus);

    let view = ok(MessageType::MboxViewReq).with(Header::MessageCount(2));
    let view = view.with_descriptions(vec![description(false), description(true)]);
    let dissection = wireshark::over_http(&[view.encode()]).remove(0);
    assert_eq!(dissection.faults(), [""; 0]);
    assert_eq!(
        dissection.values("mmse.message_type"),
        ["0x8e", "0x93", "0x93"]
    );
    assert_eq!(dissection.values("mmse.content_location"), [URL; 2]);
}

#[test]
fn pushes_are_faultless() {
    let (id, headers, part) = (
        MessageId::new(NOW * 1000, 7),
        message().headers.unwrap(),
        text_part().0,
    );
    let hints = Hints {
        stored: true,
        element: Some(&part),
        manual_retrieval: true,
        manual_retrieval_text: Some("Large"),
    };
    let notifications = [
        Notification::new(&headers, 5, "http://m.example", NOW),
        Notification::with_hints(&headers, 5, "http://m.example", NOW, &hints),
    ];
    let mut pushes = vec![Push::cancel()];
    let far = Address::email(format!("{}@example.net", "long".repeat(30)));
    for (version, recipient) in [
        (0x90, &HANDSET),
        (0x91, &far),
        (0x92, &HANDSET),
        (0x93, &HANDSET),
    ] {
        for status in Status::ALL.into_iter().filter(|status| status.is_final()) {
            pushes.push(Push::delivery_report(
                id,
                recipient,
                status,
                Reason::LinkRefused.text(),
                NOW,
                version,
            ));
        }
        pushes.extend(Push::read_report(
            id,
            &HANDSET,
            recipient,
            ReadStatus::Read,
            NOW,
            version,
        ));
    }

    let (mut user_data, mut pdus) = (Vec::new(), Vec::new());
    let pushes = pushes.iter().chain(notifications.iter().map(|it| &**it));
    for (slot, push) in pushes.enumerate() {
        let mut joined = Vec::new();
        for index in 0..push.segments() {
            let mut sms = Vec::new();
            push.write_segment(index, &token(slot), &mut sms);
            joined.extend_from_slice(&sms[push.header_bytes()..]);
            user_data.push(sms);
        }
        pdus.push((
            push::read_push(&joined).unwrap().to_vec(),
            user_data.len() - 1,
        ));
    }
    let dissections = wireshark::over_smpp(&user_data);
    judge(pdus.iter().map(|(pdu, last)| (pdu, &dissections[*last])));
}

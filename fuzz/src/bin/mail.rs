//! What follows DATA, read as each MM4 message, as an e-mail, and as a DSN or an MDN.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{HANDSET, NOW, assert_mail, limit, mime_limits, pass_on, peer, resolve};
use mmsc_proto::{Message, MessageId, Status, Task, TaskKind};
use mmsc_wire::{
    mail::{Incoming, Mailbox},
    mime::Limits,
    mm3,
    mm4::{self, Heading, Operation, RequestStatus},
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let limits = Limits {
        max_header_bytes: limit(input, 2048, 128 << 10),
        ..mime_limits(input)
    };
    let Ok(mail) = Incoming::parse(Bytes::copy_from_slice(input), limits) else {
        return;
    };
    let _ = mm4::read_answer(&mail);
    let _ = mm4::read_delivery_report(&mail);
    let _ = mm4::read_read_report(&mail);
    if let Ok(Some(returned)) = mm3::read_returned(&mail) {
        let key = peer(false).key;
        assert!(returned.ids.iter().all(|id| key.verify(id).is_none()));
    }
    let heading = Heading::of(&mail);
    answer(&heading);
    let is_carrier = heading.operation.is_some();
    let reverse_path = Mailbox::new("ann", "example.org");
    let arrival = match is_carrier {
        true => mm4::read_forward(&mail, &resolve, NOW),
        false => mm3::read_mail(&mail, Some(&reverse_path), &resolve, NOW),
    };
    if let Ok(arrival) = arrival {
        assert!(arrival.bodies.len() <= limits.max_parts);
        report(&arrival.message, is_carrier);
        pass_on(arrival.message, &arrival.bodies);
    }
});

fn answer(heading: &Heading) {
    let Some(to) = heading.answer_to.clone() else {
        return;
    };
    let answer = mm4::Answer {
        operation: heading.operation.unwrap_or(Operation::Forward),
        to,
        transaction_id: &heading.transaction_id,
        message_id: &heading.message_id,
        status: RequestStatus::Ok,
        text: None,
        at: NOW,
    };
    let mail = assert_mail(&answer.write(&peer(true)).text);
    let status = mm4::read_answer(&mail).map(|(status, _)| status);
    assert_eq!(status, Ok(RequestStatus::Ok));
}

/// The reports quote what the sender wrote.
fn report(message: &Message, is_carrier: bool) {
    let headers = message.headers.clone().unwrap_or_default();
    let mut origin = message.origin.clone().unwrap_or_default();
    let remote = origin.remote.get_or_insert_default();
    (remote.return_path, remote.notify_failure) = ("ann@example.org".into(), true);
    for kind in [TaskKind::DeliveryReport, TaskKind::ReadReport] {
        let task = Task {
            kind: kind.into(),
            status: Status::Expired.into(),
            recipient: Some(HANDSET),
            at: NOW,
            ..Task::default()
        };
        let batch = MessageId::new(NOW * 1000, 7).batch(0);
        if let Some(letter) = peer(is_carrier).report(batch, &headers, &origin, &task) {
            assert_mail(&letter.text);
        }
    }
}

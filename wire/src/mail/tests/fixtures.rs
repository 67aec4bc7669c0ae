//! A peer and a message, for the unit tests and the interop suite.

use bytes::Bytes;
use mmsc_proto::{
    Address, BatchKey, Content, Headers, Message, MessageId, Origin, Part, Remote, Status, Task,
    TaskKind, TokenKey,
};

use super::{Mailbox, NumberStyle, Peer, Service, TicketKey};

pub const NOW: u64 = 1_800_000_000;
pub const SENDER: Address = Address::number(447700900001);
pub const PICTURE: &[u8] = b"\xff\xd8\xff\r\n.\r\n\x00";

pub fn batch() -> BatchKey {
    MessageId::new(NOW * 1000, 7).batch(3)
}

pub fn mm4() -> Service {
    Service::Mm4 {
        version: "6.10.0".into(),
        asks_answers: true,
        always_asks_reports: false,
    }
}

pub fn peer(service: Service) -> Peer {
    Peer {
        type_suffix: service == mm4(),
        service,
        system: Mailbox::new("system-user", "mms.example.net"),
        domain: Some("partner.example".into()),
        numbers: NumberStyle::E164,
        key: TicketKey::new(&TokenKey::from_secret(b"secret"), "partner"),
    }
}

/// A subscriber's, with a SMIL, a text and a picture. `name` is its subject and the picture's name.
pub fn message(name: &str, text: &str) -> (Message, Vec<Bytes>) {
    let bodies: Vec<Bytes> = vec!["<smil/>".into(), text.to_owned().into(), PICTURE.into()];
    let part = |(media_type, body): (&str, &Bytes)| Part {
        media_type: media_type.into(),
        size_bytes: body.len() as u64,
        ..Part::default()
    };
    let mut parts: Vec<_> = ["application/smil", "text/plain", "image/jpeg"]
        .into_iter()
        .zip(&bodies)
        .map(part)
        .collect();
    parts[0].content_id = Some("show".into());
    parts[2].file_name = Some(name.into());
    let message = Message {
        origin: Some(Origin {
            subscriber: Some(SENDER),
            ..Origin::default()
        }),
        headers: Some(Headers {
            sender: Some(SENDER),
            subject: Some(name.into()),
            date: NOW,
            expires_at: NOW + 3600,
            ..Headers::default()
        }),
        content: Some(Content {
            parts,
            start: Some(0),
            ..Content::default()
        }),
        ..Message::default()
    };
    (message, bodies)
}

/// The whole text of a transaction to the numbers that end in these slots.
pub fn written(peer: &Peer, (message, bodies): &(Message, Vec<Bytes>), slots: &[u32]) -> String {
    let recipient = |slot: &u32| {
        peer.recipient(*slot, &Address::number(447700900900 + u64::from(*slot)))
            .unwrap()
    };
    let recipients: Vec<_> = slots.iter().map(recipient).collect();
    let transfer = peer.transfer(message, bodies).unwrap();
    String::from_utf8(
        [
            transfer.head(batch(), &recipients),
            transfer.shared().clone(),
        ]
        .concat(),
    )
    .unwrap()
}

/// Of a message whose sender wants every report, and calls it `id`.
pub fn remote_origin(id: &str) -> Origin {
    let remote = Remote {
        sender: Some(Address::email("ann@example.org")),
        message_id: id.into(),
        envelope_id: Some(id.into()),
        return_path: "bounces@example.org".into(),
        disposition_to: Some("ann@example.org".into()),
        report_to_sender: true,
        notify_success: true,
        notify_failure: true,
        ..Remote::default()
    };
    Origin {
        remote: Some(remote.into()),
        ..Origin::default()
    }
}

pub fn task(kind: TaskKind, status: Status) -> Task {
    Task {
        kind: kind.into(),
        status: status.into(),
        recipient: Some(SENDER),
        at: NOW,
        ..Task::default()
    }
}

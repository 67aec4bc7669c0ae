//! A message that any protocol let in must be fit to go out by every other, with its bytes intact.

use std::sync::LazyLock;

use bytes::Bytes;
use mmsc_proto::{Address, BatchKey, Message, MessageId, Mm7Schema, Part, TokenKey};
use mmsc_wire::{
    mail::{Incoming, Mailbox, NumberStyle, Peer, Service, TicketKey},
    mime::Entity,
    mm1, mm3, mm4, mm7, mmap,
};

use crate::{AMPLE, HANDSET, NOW, read_body, resolve};

/// The default of `limits.shown_recipients`.
const MOST_SHOWN: usize = 256;

static KEY: LazyLock<TokenKey> = LazyLock::new(|| TokenKey::from_secret(b"secret"));

pub fn pass_on(mut message: Message, bodies: &[Bytes]) {
    let content = message.content.clone().unwrap_or_default();
    let sizes = content.parts.iter().map(|part| part.size_bytes as usize);
    assert!(sizes.eq(bodies.iter().map(Bytes::len)));
    assert!((content.start).is_none_or(|start| (start as usize) < bodies.len()));
    message.shown_to.truncate(MOST_SHOWN);
    message.shown_cc.truncate(MOST_SHOWN);
    to_applications(&message, bodies);
    if message.sms.is_none() {
        to_handset(&message, &content.parts, bodies);
        to_peer(&message, bodies);
        to_mailbox(&message, bodies);
    }
}

/// By a stricter parser than ours.
#[track_caller]
pub fn assert_xml(document: &[u8]) {
    let document = str::from_utf8(document).expect("XML is written in UTF-8");
    if let Err(error) = roxmltree::Document::parse(document) {
        panic!("{error} in {document:?}");
    }
}

/// It must be fit to follow DATA as it is.
#[track_caller]
pub fn assert_mail(text: &[u8]) -> Incoming {
    for line in text.split_inclusive(|byte| *byte == b'\n') {
        let is_fit = line.strip_suffix(b"\r\n").is_some_and(|line| {
            let is_printable = line.iter().all(|byte| matches!(byte, b' '..=b'~'));
            is_printable && line.len() <= 998 && !line.starts_with(b".")
        });
        assert!(is_fit, "{}", line.escape_ascii());
    }
    Incoming::parse(Bytes::copy_from_slice(text), AMPLE).expect("our mail can be read")
}

/// A carrier, or else a mail server.
pub fn peer(is_carrier: bool) -> Peer {
    let mm4 = Service::Mm4 {
        version: "6.10.0".into(),
        asks_answers: true,
        always_asks_reports: false,
    };
    Peer {
        service: if is_carrier { mm4 } else { Service::Email },
        system: Mailbox::new("system-user", "mms.example.net"),
        domain: Some("partner.example".into()),
        numbers: NumberStyle::E164,
        type_suffix: is_carrier,
        key: TicketKey::new(&KEY, "partner"),
    }
}

fn batch() -> BatchKey {
    MessageId::new(NOW * 1000, 7).batch(0)
}

fn to_handset(message: &Message, parts: &[Part], bodies: &[Bytes]) {
    let token = KEY.sign(batch().recipient(0));
    let slices = mm1::Retrieval::new(message, bodies).for_recipient(&token, &HANDSET);
    let pdu = mm1::decode(slices.concat().into());
    // The decoder would take such a part apart.
    let is_nested = |part: &Part| (part.media_type).starts_with("application/vnd.wap.multipart.");
    if parts.iter().any(is_nested) {
        return;
    }
    let pdu = pdu.expect("our PDU can be read");
    assert_eq!(pdu.transaction_id(), Some(token.as_str()));
    // A SMIL may have been put first.
    let read: Vec<_> = pdu.parts.into_iter().map(|(_, body)| body).collect();
    assert!(read.ends_with(bodies) && read.len() <= bodies.len() + 1);
}

fn to_applications(message: &Message, bodies: &[Bytes]) {
    let recipient = &Address::short_code("12345");
    let mut deliveries = mmap::Deliveries::new(&mmap::Context::default(), None, false);
    let incoming = mmap::Incoming {
        message,
        recipient,
        bodies,
        coder: None,
    };
    deliveries.message(None, &incoming);
    attachments(&deliveries.finish());

    let deliver = mm7::Deliver {
        dialect: mm7::dialect_for(Mm7Schema::Rel6V4, None),
        transaction_id: "t",
        server_id: "",
        vasp_id: "acme",
        message,
        recipient,
        bodies,
        sender_spi: None,
        recipient_spi: None,
        coder: None,
    };
    let mut read = attachments(&mm7::write_deliver(&deliver, mm7::PrefixStyle::Default));
    let mut sent = bodies.to_vec();
    // The root may have been put first.
    read.sort();
    sent.sort();
    assert_eq!(read, sent);
}

/// The bodies that follow its document, which must be well formed.
fn attachments(entity: &Entity) -> Vec<Bytes> {
    let content_type = &entity.content_type;
    assert!(content_type.bytes().all(|byte| matches!(byte, b' '..=b'~')));
    let pieces = entity.body.iter().map(|piece| &piece[..]);
    let body = read_body(content_type.as_bytes(), pieces, AMPLE).expect("our MIME can be read");
    let mut bodies = body.leaves.iter().map(|leaf| leaf.body.to_bytes());
    assert_xml(&bodies.next().expect("there is a document"));
    bodies.collect()
}

fn to_peer(message: &Message, bodies: &[Bytes]) {
    let mail = mailed(&peer(true), message, bodies);
    let any_address = |text: &str| resolve(text).or(Some(HANDSET));
    let arrival = mm4::read_forward(&mail, &any_address, NOW).expect("our forward can be read");
    // One blank text is how MM4 says that there is no content.
    if !matches!(bodies, [body] if body.trim_ascii().is_empty()) {
        let (mut read, mut sent) = (arrival.bodies, bodies.to_vec());
        read.sort();
        sent.sort();
        assert_eq!(read, sent);
    }
}

fn to_mailbox(message: &Message, bodies: &[Bytes]) {
    let mail = mailed(&peer(false), message, bodies);
    mm3::read_mail(&mail, None, &resolve, NOW).expect("our mail can be read");
}

fn mailed(peer: &Peer, message: &Message, bodies: &[Bytes]) -> Incoming {
    let recipients = Vec::from_iter(peer.recipient(0, &HANDSET));
    let transfer = peer.transfer(message, bodies).expect("only VPIM refuses");
    let head = transfer.head(batch(), &recipients);
    assert_mail(&[head, transfer.shared().clone()].concat())
}

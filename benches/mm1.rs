//! The notification and retrieval encoders: what a message costs once, and each recipient.

use std::{alloc::System, hint::black_box};

use bytes::Bytes;
use criterion::{Criterion, criterion_group, criterion_main};
use mmsc_proto::{Address, Content, Headers, Message, MessageId, Part, Token, TokenKey};
use mmsc_wire::{mm1::Retrieval, push::Notification, sms::SMS_BYTES};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const NOW: u64 = 1_800_000_000;
const PICTURE_BYTES: usize = 30_000;

fn headers() -> Headers {
    Headers {
        sender: Some(Address::short_code("12345")),
        subject: Some("This week's offers".to_owned()),
        date: NOW,
        expires_at: NOW + 3 * 86_400,
        delivery_report: true,
        ..Headers::default()
    }
}

fn token() -> Token {
    let recipient = MessageId::new(NOW * 1000, 1).batch(0).recipient(0);
    TokenKey::from_secret(b"bench").sign(recipient)
}

/// A picture and a text, with or without a SMIL.
fn campaign(has_smil: bool) -> (Message, Vec<Bytes>) {
    let smil = r#"<smil><body><par><img src="a.jpg"/><text src="a.txt"/></par></body></smil>"#;
    let all = [
        ("application/smil", "a.smil", Bytes::from(smil)),
        (
            "image/jpeg",
            "a.jpg",
            Bytes::from(vec![0x55; PICTURE_BYTES]),
        ),
        (
            "text/plain",
            "a.txt",
            Bytes::from("Two for one until Sunday"),
        ),
    ];
    let describe = |(media_type, name, body): (&str, &str, Bytes)| {
        let part = Part {
            media_type: media_type.to_owned(),
            content_id: Some(name.to_owned()),
            location: Some(name.to_owned()),
            size_bytes: body.len() as u64,
            ..Part::default()
        };
        (part, body)
    };
    let (parts, bodies) = all
        .into_iter()
        .skip(usize::from(!has_smil))
        .map(describe)
        .unzip();
    let message = Message {
        headers: Some(headers()),
        content: Some(Content {
            parts,
            ..Content::default()
        }),
        ..Message::default()
    };
    (message, bodies)
}

/// Prints what one run allocates once it is warm, then times it.
fn measure<T>(criterion: &mut Criterion, name: &str, mut operation: impl FnMut() -> T) {
    black_box(operation());
    let region = Region::new(ALLOCATOR);
    black_box(operation());
    let change = region.change();
    println!(
        "{name}: {} allocations, {} reallocations, {} bytes",
        change.allocations, change.reallocations, change.bytes_allocated
    );
    criterion.bench_function(name, |bencher| bencher.iter(&mut operation));
}

fn notification(criterion: &mut Criterion) {
    let (headers, token) = (headers(), token());
    let prepare = |url| Notification::new(black_box(&headers), PICTURE_BYTES as u64, url, NOW);
    let short_url = "http://mms.example.net";
    measure(criterion, "notification/prepare", || prepare(short_url));

    let long_url = "http://retrieval.messaging.example.net:8001/multimedia";
    for (name, url) in [("one_sms", short_url), ("two_sms", long_url)] {
        let notification = prepare(url);
        let mut out = Vec::with_capacity(2 * SMS_BYTES);
        measure(criterion, &format!("notification/recipient/{name}"), || {
            out.clear();
            for index in 0..notification.segments() {
                notification.write_segment(index, black_box(&token), &mut out);
            }
            black_box(&out).len()
        });
    }
}

fn retrieval(criterion: &mut Criterion) {
    for (name, has_smil) in [("own_smil", true), ("generated_smil", false)] {
        let (message, bodies) = campaign(has_smil);
        measure(criterion, &format!("retrieval/prepare/{name}"), || {
            Retrieval::new(black_box(&message), &bodies)
        });
    }

    let (message, bodies) = campaign(true);
    let retrieval = Retrieval::new(&message, &bodies);
    let (token, recipient) = (token(), Address::number(447700900001));
    measure(criterion, "retrieval/recipient", || {
        retrieval.for_recipient(black_box(&token), black_box(&recipient))
    });
}

criterion_group!(benches, notification, retrieval);
criterion_main!(benches);

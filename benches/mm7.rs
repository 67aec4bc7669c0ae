//! Reads a SubmitReq, from the bytes of its HTTP body to the model.

use std::{alloc::System, hint::black_box};

use bytes::Bytes;
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use mmsc_wire::{
    mime,
    mm7::{self, Request, Submit},
};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const CONTENT_TYPE: &[u8] =
    b"multipart/related; boundary=\"outer\"; type=\"text/xml\"; start=\"<envelope>\"";
const NAMESPACE: &str =
    "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/REL-6-MM7-1-4";
const PICTURE_BYTES: usize = 30_000;
const MIME_LIMITS: mime::Limits = mime::Limits {
    max_parts: 256,
    max_depth: 8,
    max_header_bytes: 8192,
};
const LIMITS: mm7::Limits = mm7::Limits {
    max_recipients: 100_000,
    max_xml_depth: 32,
};

/// SMIL, text and a picture.
fn request(recipients: usize) -> Bytes {
    let numbers: String = (0..recipients)
        .map(|index| format!("<Number>+447700900{:03}</Number>", index % 1000))
        .collect();
    let mut body = format!(
        "--outer\r\nContent-Type: text/xml; charset=utf-8\r\nContent-ID: <envelope>\r\n\r\n\
         <?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <env:Envelope xmlns:env=\"http://schemas.xmlsoap.org/soap/envelope/\"><env:Header>\
         <TransactionID xmlns=\"{NAMESPACE}\" env:mustUnderstand=\"1\">bench-1</TransactionID>\
         </env:Header><env:Body><SubmitReq xmlns=\"{NAMESPACE}\"><MM7Version>6.8.0</MM7Version>\
         <SenderIdentification><VASPID>acme</VASPID>\
         <SenderAddress><ShortCode>12345</ShortCode></SenderAddress></SenderIdentification>\
         <Recipients><To>{numbers}</To></Recipients><ExpiryDate>P1D</ExpiryDate>\
         <DeliveryReport>true</DeliveryReport><Subject>Spring sale</Subject>\
         <Content href=\"cid:content\"/></SubmitReq></env:Body></env:Envelope>\r\n\
         --outer\r\nContent-Type: multipart/related; boundary=\"inner\"; start=\"<smil>\"\r\n\
         Content-ID: <content>\r\n\r\n\
         --inner\r\nContent-Type: application/smil\r\nContent-ID: <smil>\r\n\r\n\
         <smil><body><par><img src=\"cid:picture\"/><text src=\"cid:text\"/></par></body></smil>\r\n\
         --inner\r\nContent-Type: text/plain; charset=utf-8\r\nContent-ID: <text>\r\n\r\n\
         Everything is half price until Sunday.\r\n\
         --inner\r\nContent-Type: image/jpeg\r\nContent-ID: <picture>\r\n\r\n"
    )
    .into_bytes();
    // To the boundary scanner a JPEG is random bytes.
    let mut state = 1u64;
    body.extend((0..PICTURE_BYTES).map(|_| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 56) as u8
    }));
    body.extend(b"\r\n--inner--\r\n--outer--\r\n");
    body.into()
}

fn read(body: &Bytes, chunk_bytes: usize) -> Submit {
    let mut parser = mime::Parser::new(Some(CONTENT_TYPE), MIME_LIMITS);
    for chunk in body.chunks(chunk_bytes) {
        parser
            .push(body.slice_ref(chunk))
            .expect("the body is valid");
    }
    let body = parser.finish().expect("the body is whole");
    let Request::Submit(submit) =
        mm7::read_request(body, LIMITS, 1_800_000_000).expect("the request is valid")
    else {
        panic!("the request is a SubmitReq");
    };
    submit
}

fn submit(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("mm7_submit");
    for (name, recipients, chunk_bytes) in [
        ("one_recipient", 1, 64 * 1024),
        ("one_recipient_in_packets", 1, 1460),
        ("1000_recipients", 1000, 64 * 1024),
        ("100000_recipients", 100_000, 64 * 1024),
    ] {
        let body = request(recipients);
        let submit = read(&body, chunk_bytes);
        assert_eq!(
            (submit.recipients.len(), submit.bodies.len()),
            (recipients, 3)
        );

        let region = Region::new(ALLOCATOR);
        black_box(read(&body, chunk_bytes));
        let used = region.change();
        println!(
            "mm7_submit/{name}: {} allocations and {} reallocations, {} bytes, per request",
            used.allocations, used.reallocations, used.bytes_allocated
        );

        group.throughput(Throughput::Bytes(body.len() as u64));
        group.bench_function(name, |bencher| {
            bencher.iter(|| read(black_box(&body), chunk_bytes))
        });
    }
    group.finish();
}

criterion_group!(benches, submit);
criterion_main!(benches);

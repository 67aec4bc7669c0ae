//! Input that is made to be costly. Memory is counted, since that does not depend on the machine.

use std::{alloc::System, sync::Mutex};

use bytes::Bytes;
use mmsc_wire::{
    mail::Incoming,
    mime::{self, Parser},
    mm3,
    mmap::{self, BatchStep, Binding, ErrorCode, Failure, Operation, Payload, Request, Submit},
};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;
/// The allocator counts for all threads.
static TURN: Mutex<()> = Mutex::new(());

const LIMITS: mime::Limits = mime::Limits {
    max_parts: 256,
    max_depth: 8,
    max_header_bytes: 16 << 10,
};

fn allocated_bytes<T>(work: impl FnOnce() -> T) -> (usize, T) {
    let region = Region::new(ALLOCATOR);
    let result = work();
    (region.change().bytes_allocated, result)
}

fn read_mmap(body: &str) -> Operation {
    let limits = mmap::Limits {
        max_destinations: 1,
        max_xml_depth: 32,
        max_request_bytes: 4096,
        mime: LIMITS,
    };
    let mut parser = Parser::new(None, LIMITS);
    let mut slices = body.as_bytes().chunks(1000).map(Bytes::copy_from_slice);
    let pushed = slices.try_for_each(|slice| parser.push(slice));
    let body = pushed.and_then(|()| parser.finish());
    mmap::read_operation(body.expect("the MIME is sound"), limits, 0)
}

#[test]
fn faulty_html_takes_memory_in_proportion() {
    let _turn = TURN.lock();
    let attributes: String = (0..20_000).map(|number| format!(" a{number}")).collect();
    for html in [
        format!("Hi{}", "\0".repeat(100_000)),
        format!("<a{attributes}>Hi"),
    ] {
        let text = Bytes::from(format!("Content-Type: text/html\r\n\r\n{html}"));
        let mail = Incoming::parse(text, LIMITS).unwrap();
        let (bytes, arrival) = allocated_bytes(|| mm3::read_mail(&mail, None, &|_| None, 0));
        assert_eq!(arrival.unwrap().bodies, ["Hi"]);
        assert!(bytes < 4 * html.len(), "{bytes}");
    }
}

/// What the requests of a batch that all link to `mine` come to. Those after the first must be cheap.
fn link_cheaply(attachments: &str) -> Vec<Result<Box<Submit>, Failure>> {
    const REQUESTS: usize = 20;
    let request = "<SubmitRequest><MobileMessage><Header><Destination>+447700900001</Destination>\
        </Header><Body><ExternalContent link='cid:mine'/></Body></MobileMessage></SubmitRequest>";
    let operation = read_mmap(&format!(
        "--b\nContent-Type: text/xml\n\n<Batch>{}</Batch>\n--b\nContent-ID: mine\n{attachments}\n--b--",
        request.repeat(REQUESTS),
    ));
    let Ok(Payload::Batch(mut batch)) = operation.payload else {
        panic!("it is no batch");
    };
    assert!(matches!(batch.read(0), Ok(BatchStep::Context(..))));
    let mut next = || match batch.read(0).expect("the XML is sound") {
        BatchStep::Item { payload, .. } => payload.map(|payload| match payload {
            Payload::Request(Request::Submit(submit)) => submit,
            other => panic!("{other:?}"),
        }),
        other => panic!("{other:?}"),
    };
    let mut results = vec![next()];
    for _ in 1..REQUESTS {
        let (bytes, result) = allocated_bytes(&mut next);
        assert!(bytes < 50_000, "{bytes}");
        results.push(result);
    }
    results
}

#[test]
fn a_request_in_a_batch_copies_only_the_attachment_that_it_links_to() {
    let _turn = TURN.lock();
    let other = format!("\n--b\nContent-Location: {}\n\nx", "x".repeat(10_000));
    let results = link_cheaply(&format!("\nx{}", other.repeat(100)));
    assert!(results.iter().all(Result::is_ok));
}

#[test]
fn an_attachment_is_decoded_and_hashed_once_for_all_requests_of_a_batch() {
    let _turn = TURN.lock();
    let large = "AAAA".repeat(500_000);
    let picture = format!("Content-Type: image/gif\nContent-Transfer-Encoding: base64\n\n{large}");
    let packed = "Content-Type: application/vnd.wap.multipart.mixed; boundary=in\n\n--in\n";
    for attachment in [
        format!("Content-Type: image/gif\n\n{large}"),
        format!("Content-Type: multipart/mixed; boundary=in\n\n--in\n{picture}\n--in--"),
        format!("{packed}{picture}\n--in--"),
    ] {
        let submits: Result<Vec<_>, _> = link_cheaply(&attachment).into_iter().collect();
        let submits = submits.unwrap();
        let hash_in = |submit: &Submit| {
            submit.message.content.as_ref().unwrap().parts[0]
                .hash
                .clone()
        };
        let hash = hash_in(&submits[0]);
        let body = submits[0].bodies[0].to_bytes();
        assert_eq!(hash[..], *blake3::hash(&body).as_bytes());
        // A hash that was made again would be somewhere else.
        assert!(
            submits
                .iter()
                .all(|it| hash_in(it).as_ptr() == hash.as_ptr())
        );
    }
    for (attachment, code) in [
        (format!("\n{large}"), ErrorCode::MessageTooLong),
        (format!("{packed}{picture}"), ErrorCode::ContentRefused),
    ] {
        for result in link_cheaply(&attachment) {
            assert_eq!(result.unwrap_err().code, code);
        }
    }
}

/// Searching the name again for each declaration would take minutes.
#[test]
fn an_envelope_with_a_long_prefix_and_many_namespaces_is_read() {
    let _turn = TURN.lock();
    let (prefix, others) = ("a".repeat(4 << 20), " xmlns:b=''".repeat(200_000));
    let namespace = "http://www.w3.org/2003/05/soap-envelope";
    let document = format!("<{prefix}:Envelope{others} xmlns:{prefix}='{namespace}'/>");
    assert_eq!(read_mmap(&document).context.binding, Binding::Soap12);
}

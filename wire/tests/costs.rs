//! Input that is made to be costly. Memory is counted, since that does not depend on the machine.

use std::{alloc::System, sync::Mutex};

use bytes::Bytes;
use mmsc_wire::{
    mail::Incoming,
    mime::{self, Parser},
    mm3,
    mmap::{self, BatchStep, Binding, Operation, Payload},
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

fn read_mmap(body: String) -> Operation {
    let limits = mmap::Limits {
        max_destinations: 1,
        max_xml_depth: 32,
        max_request_bytes: 4096,
        mime: LIMITS,
    };
    let mut parser = Parser::new(None, LIMITS);
    let body = parser.push(body.into()).and_then(|()| parser.finish());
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

#[test]
fn a_request_in_a_batch_copies_only_the_attachment_that_it_links_to() {
    const REQUESTS: usize = 100;
    let _turn = TURN.lock();
    let request = "<SubmitRequest><MobileMessage><Header><Destination>+447700900001</Destination>\
        </Header><Body><ExternalContent link='cid:mine'/></Body></MobileMessage></SubmitRequest>";
    let other = format!("--b\nContent-Location: {}\n\nx\n", "x".repeat(10_000));
    let operation = read_mmap(format!(
        "--b\nContent-Type: text/xml\n\n<Batch>{}</Batch>\n--b\nContent-ID: mine\n\nx\n{}--b--",
        request.repeat(REQUESTS),
        other.repeat(100),
    ));
    let Ok(Payload::Batch(mut batch)) = operation.payload else {
        panic!("it is no batch");
    };
    let (bytes, accepted) = allocated_bytes(|| {
        let steps = (0..=REQUESTS).map(|_| batch.read(0).unwrap());
        let is_accepted = |step: &BatchStep| matches!(step, BatchStep::Item { payload: Ok(_), .. });
        steps.filter(is_accepted).count()
    });
    assert_eq!(accepted, REQUESTS);
    assert!(bytes < REQUESTS * 50_000, "{bytes}");
}

/// Searching the name again for each declaration would take minutes.
#[test]
fn an_envelope_with_a_long_prefix_and_many_namespaces_is_read() {
    let _turn = TURN.lock();
    let (prefix, others) = ("a".repeat(4 << 20), " xmlns:b=''".repeat(200_000));
    let namespace = "http://www.w3.org/2003/05/soap-envelope";
    let document = format!("<{prefix}:Envelope{others} xmlns:{prefix}='{namespace}'/>");
    assert_eq!(read_mmap(document).context.binding, Binding::Soap12);
}

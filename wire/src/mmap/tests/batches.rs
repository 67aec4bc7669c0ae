//! Batches however they arrive, and any document however it is damaged.

use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::RngSeed,
};

use super::*;

const SPLICES: &[&[u8]] = &[
    b"",
    b"<",
    b">",
    b"/>",
    b"</",
    b"&",
    b"&#",
    b";",
    b"'",
    b"\"",
    b":",
    b"=",
    b"\0",
    b"\xff",
    b"\xc3\xa9",
    b"<![CDATA[",
    b"]]>",
    b"<!--",
    b"-->",
    b"<?",
    b"<!",
    b"<a>",
    b"<a/>",
    b"</Batch>",
    b"<Batch>",
    b"<Operation>",
    b"99999999999999999999",
    b"\n",
];

fn batch() -> String {
    let text = submit_request(TO, "<Text>é <![CDATA[</Text>]]><!-- </Batch> --></Text>");
    let bad = submit_request(TO, "<Text>a</Txt>");
    format!(
        "\u{feff}<?xml version='1.0'?>\n<s:Envelope xmlns:s='http://www.w3.org/2003/05/soap-envelope'>\
         <s:Header><Trace><Batch/></Trace><MMAPHeader><ApplicationContext service='a>b'/></MMAPHeader></s:Header>\
         <s:Body><MMAPBody><Batch>\n{text}\n{text}\n{bad}\n<!-- next -->\
         <Operation><ApplicationContext sourceOperationReference='8'/><Ping/></Operation>\
         <UnbindRequest sourceOperationReference='9'/></Batch></MMAPBody></s:Body></s:Envelope>\n"
    )
}

/// Every step but `NeedsInput`, up to the end or the error.
fn steps(pieces: &[&[u8]]) -> Vec<Result<BatchStep, Failure>> {
    let (mut reader, mut pieces, mut steps) =
        (BatchReader::new(None, LIMITS), pieces.iter(), Vec::new());
    loop {
        match reader.read(NOW) {
            Ok(BatchStep::NeedsInput) => match pieces.next() {
                Some(piece) => reader.push(piece),
                None => reader.end(),
            },
            last @ (Ok(BatchStep::End) | Err(_)) => {
                steps.push(last);
                return steps;
            }
            step => steps.push(step),
        }
    }
}

#[test]
fn a_bad_request_spoils_no_other() {
    let mut steps = steps(&[batch().as_bytes()]).into_iter().map(Result::unwrap);
    let Some(BatchStep::Context(context, None)) = steps.next() else {
        panic!()
    };
    assert_eq!(
        (context.binding, &*context.service),
        (Binding::Soap12, "a>b")
    );
    let mut item = || match steps.next() {
        Some(BatchStep::Item { reference, payload }) => (reference, payload),
        other => panic!("{other:?}"),
    };
    let (first, twin) = (as_submit(item().1), as_submit(item().1));
    assert!(first.message == twin.message && first.digest != twin.digest);
    assert_eq!(
        first.message.origin.unwrap().application.unwrap().service,
        "a>b"
    );
    assert!(item().1.unwrap_err().description.ends_with("(line 5)"));
    assert!(matches!(
        item(),
        (
            Some(8),
            Err(Failure {
                code: ErrorCode::UnsupportedOperation,
                ..
            })
        )
    ));
    assert!(matches!(
        item(),
        (Some(9), Ok(Payload::Request(Request::Unbind)))
    ));
    assert!(matches!(steps.next(), Some(BatchStep::End)));
}

#[test]
fn a_broken_batch_keeps_the_requests_before_the_break() {
    let long = format!("<SubmitRequest>{}", "x".repeat(LIMITS.max_request_bytes));
    for (rest, cause) in [
        ("", "ends before"),
        ("<UnbindRequest", "ends before"),
        ("stray</Batch>", "text between"),
        ("</Other>", "does not match"),
        ("</Batch><Batch/>", "follows the root"),
        ("<!DOCTYPE a></Batch>", "DTD"),
        ("<ApplicationContext/></Batch>", "one ApplicationContext"),
        (&long, "limit of 4096 bytes"),
    ] {
        let steps = steps(&[
            b"<Batch><ApplicationContext/><UnbindRequest/>",
            rest.as_bytes(),
        ]);
        assert!(
            matches!(&steps[..], [_, Ok(BatchStep::Item { payload: Ok(_), .. }), Err(failure)] if failure.description.contains(cause)),
            "{cause}: {steps:?}"
        );
    }
}

#[test]
fn a_long_batch_takes_the_memory_of_a_short_one() {
    let (mut reader, request) = (BatchReader::new(None, LIMITS), b"<UnbindRequest/>\n");
    reader.push(b"<Batch><ApplicationContext/>");
    assert!(matches!(reader.read(NOW), Ok(BatchStep::Context(..))));
    for _ in 0..5000 {
        reader.push(request);
        assert!(matches!(reader.read(NOW), Ok(BatchStep::Item { .. })));
        assert!(reader.buffered_bytes() < 4 * request.len());
    }
}

#[test]
fn a_batch_is_known_by_its_start() {
    let (batch, single) = (batch(), operation("<UnbindRequest/>"));
    for (document, is_one) in [(batch, true), (single, false)] {
        let answers: Vec<_> = (0..=document.len())
            .map(|end| is_batch(&document.as_bytes()[..end]))
            .collect();
        let mut decided = answers
            .iter()
            .skip_while(|answer| answer.is_none())
            .peekable();
        assert!(decided.peek().is_some() && decided.all(|answer| *answer == Some(is_one)));
    }
    assert_eq!(is_batch(&[b' '; 20_000]), Some(false));
}

type Edits = Vec<(Index, usize, &'static [u8])>;

fn edits(least: usize) -> impl Strategy<Value = Edits> {
    vec((any::<Index>(), 0..12usize, select(SPLICES)), least..4)
}

fn damaged(document: &str, edits: Edits) -> Vec<u8> {
    let mut bytes = document.as_bytes().to_vec();
    for (at, removed, inserted) in edits {
        let at = at.index(bytes.len());
        bytes.splice(at..bytes.len().min(at + removed), inserted.iter().copied());
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(2002),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_of_a_batch_gives_the_same(edits in edits(0), piece_bytes in 1..90usize) {
        let bytes = damaged(&batch(), edits);
        let pieces: Vec<_> = bytes.chunks(piece_bytes).collect();
        prop_assert_eq!(format!("{:?}", steps(&pieces)), format!("{:?}", steps(&[&bytes])));
    }

    #[test]
    fn a_damaged_request_is_whole_or_gets_a_readable_refusal(edits in edits(1)) {
        let bytes = damaged(EVERY_EXTENSION, edits);
        let _ = (is_batch(&bytes), read_answers(None, bytes.clone().into()), read_list(&bytes, None, LIMITS));
        let Operation { context, payload, .. } = read(&bytes);
        match payload {
            Ok(Payload::Request(Request::Submit(submit))) => {
                prop_assert!(submit.message.sms.unwrap().body.is_some() && !submit.destinations.is_empty());
            }
            Ok(other) => prop_assert!(matches!(other, Payload::Batch(_)), "{:?}", other),
            Err(failure) => {
                let code = i64::from(failure.code.value());
                let (_, answers) = read_answers(None, write_response(&context, &failure.into()).into()).unwrap();
                prop_assert_eq!(answers[0].1.error.as_ref().map(|error| error.code), Some(code));
            }
        }
    }
}

//! A Content-Type on the first line, then an MMAP operation, batch, list or answer.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{
    NOW, assert_xml, first_line, limit, mime_limits, pass_on, pieces, read_body, resolve,
};
use mmsc_wire::{
    Chunks,
    mmap::{self, BatchReader, BatchStep, Context, Failure, Limits, Payload, Request, Response},
    sms::Segments,
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (content_type, bytes) = first_line(input);
    let limits = Limits {
        max_destinations: limit(input, 8, 100_000),
        max_xml_depth: limit(input, 12, 32),
        max_request_bytes: limit(input, 1024, 16 << 20),
        mime: mime_limits(input),
    };
    let _ = mmap::read_answers(Some(content_type), Bytes::copy_from_slice(bytes));
    let _ = mmap::read_list(bytes, None, limits);
    if mmap::is_batch(bytes) == Some(true) {
        assert_eq!(steps([bytes], limits), steps(pieces(bytes), limits));
    }
    let Ok(body) = read_body(content_type, [bytes], limits.mime) else {
        return;
    };
    mmap::read_head(&body);
    let operation = mmap::read_operation(body, limits, NOW);
    serve(&operation.context, operation.payload);
});

/// All that a batch gives when it is read as it arrives, which only `Debug` shows.
fn steps<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, limits: Limits) -> Vec<String> {
    let (mut reader, mut pieces) = (BatchReader::new(None, limits), pieces.into_iter());
    let mut steps = Vec::new();
    loop {
        match reader.read(NOW) {
            Ok(BatchStep::NeedsInput) => match pieces.next() {
                Some(piece) => reader.push(piece),
                None => reader.end(),
            },
            Ok(BatchStep::End) => return steps,
            Ok(step) => steps.push(format!("{step:?}")),
            Err(failure) => return [steps, vec![format!("{failure:?}")]].concat(),
        }
    }
}

fn serve(context: &Context, payload: Result<Payload, Failure>) {
    let response = match payload {
        Err(failure) => failure.into(),
        Ok(Payload::Batch(mut reader)) => loop {
            match reader.read(NOW) {
                Ok(BatchStep::Item { payload, .. }) => serve(context, payload),
                Ok(BatchStep::Context(..)) => {}
                Ok(BatchStep::NeedsInput) => panic!("the batch was given whole"),
                Ok(BatchStep::End) => return,
                Err(failure) => break failure.into(),
            }
        },
        Ok(Payload::Request(Request::Submit(submit))) => {
            let mut writer = mmap::Writer::operation(context);
            writer.begin_expanded(None, None);
            for party in &submit.destinations {
                resolve(&party.dialled(Some("44")));
                writer.accepted(party, "reference");
            }
            assert_xml(&writer.finish());
            let _ = submit.message.sms.as_deref().map(Segments::of);
            let bodies: Vec<_> = submit.bodies.iter().map(Chunks::to_bytes).collect();
            return pass_on(submit.message, &bodies);
        }
        Ok(Payload::Request(Request::Query(query))) => Response::Success(Some(query.message_ref)),
        Ok(_) => Response::Success(None),
    };
    let written = mmap::write_response(context, &response);
    assert_xml(&written);
    let (_, answers) = mmap::read_answers(None, written.into()).expect("our response can be read");
    let errors: Vec<_> = answers.iter().map(|(_, it)| it.error.is_some()).collect();
    assert_eq!(errors, [matches!(response, Response::Error(_))]);
}

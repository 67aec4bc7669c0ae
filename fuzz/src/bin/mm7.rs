//! A Content-Type on the first line, then an MM7 request or a VASP's answer.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{NOW, assert_xml, first_line, limit, mime_limits, pass_on, read_body, resolve};
use mmsc_proto::{Message, MessageId};
use mmsc_wire::{
    Chunks,
    mm7::{self, Answer, Changed, PrefixStyle, Refusal, RefusedAddress, Request, Submit},
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (content_type, bytes) = first_line(input);
    mm7::read_answer(Some(content_type), Bytes::copy_from_slice(bytes));
    let limits = mm7::Limits {
        max_recipients: limit(input, 8, 100_000),
        max_xml_depth: limit(input, 10, 32),
    };
    let body = read_body(content_type, [bytes], mime_limits(input)).map_err(Refusal::from);
    let request = body.and_then(|body| {
        mm7::read_context(&body);
        mm7::read_credentials(&body);
        mm7::read_request(body, limits, NOW)
    });
    let style = [PrefixStyle::Default, PrefixStyle::Prefixed][input.len() % 2];
    let is_accepted = request.is_ok();
    let response = match request {
        Err(refusal) => mm7::write_refusal(&refusal, style),
        Ok(Request::Submit(submit)) => {
            assert!((1..=limits.max_recipients).contains(&submit.recipients.len()));
            accept(submit, style)
        }
        Ok(Request::Cancel(cancel)) => {
            mm7::write_change_response(&cancel.context, style, Changed::Cancelled)
        }
        Ok(Request::Replace(replace)) => {
            let mut message = Message {
                content: Some(replace.content),
                ..Message::default()
            };
            replace.elements.apply(&mut message);
            pass_on(message, &joined(&replace.bodies));
            mm7::write_change_response(&replace.context, style, Changed::Replaced)
        }
    };
    assert_xml(&response);
    match mm7::read_answer(None, response.into()) {
        Answer::Status { code, .. } => assert_eq!(code < 2000, is_accepted),
        Answer::Fault { .. } => assert!(!is_accepted),
        other => panic!("our response reads as {other:?}"),
    }
});

fn accept(submit: Submit, style: PrefixStyle) -> Vec<u8> {
    let (mut message, mut refused) = (submit.message, Vec::new());
    for recipient in submit.recipients {
        match resolve(&recipient.address.text) {
            Some(address) => message.shown_to.push(address),
            None => refused.push(RefusedAddress {
                text: recipient.address.text,
                reason: "it is no address".into(),
            }),
        }
    }
    let sender = submit.sender.and_then(|sender| resolve(&sender.text));
    message.headers.get_or_insert_default().sender = sender;
    pass_on(message, &joined(&submit.bodies));
    let id = MessageId::new(NOW * 1000, 7);
    mm7::write_submit_response(&submit.context, style, id, &refused, refused.len())
}

fn joined(bodies: &[Chunks]) -> Vec<Bytes> {
    bodies.iter().map(Chunks::to_bytes).collect()
}

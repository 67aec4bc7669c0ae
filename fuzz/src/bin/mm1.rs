//! A handset's PDU.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{NOW, pass_on, resolve};
use mmsc_wire::mm1::{self, Pdu, Submission};

/// The default of `limits.parts`.
const MOST_PARTS: usize = 256;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = Bytes::copy_from_slice(input);
    let Ok(pdu) = mm1::decode(input.clone()) else {
        mm1::salvage(input);
        return;
    };
    // The writer mends what it cannot say, but must not lose or add a part or a recipient.
    let again = mm1::decode(pdu.encode().into()).expect("our PDU can be read");
    assert_eq!(again.message_type, pdu.message_type);
    assert_eq!(bodies(&again), bodies(&pdu));
    assert!(recipients(&again).count() <= recipients(&pdu).count());
    if pdu.parts.len() > MOST_PARTS {
        return;
    }
    for (part, body) in &pdu.parts {
        mm1::opening_text(part, body);
    }
    let mut message = Submission::read(&pdu, NOW).message;
    message.shown_to = recipients(&pdu).filter_map(resolve).collect();
    message.headers.get_or_insert_default().sender = pdu.from().and_then(resolve);
    pass_on(message, &bodies(&pdu));
});

fn recipients(pdu: &Pdu) -> impl Iterator<Item = &str> {
    pdu.to().chain(pdu.cc()).chain(pdu.bcc())
}

fn bodies(pdu: &Pdu) -> Vec<Bytes> {
    pdu.parts.iter().map(|(_, body)| body.clone()).collect()
}

//! The body of a PDU from an SMSC: a receipt, a handset's SMS, or the answer to a query.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{pass_on, resolve};
use mmsc_proto::{Headers, Message, ShortMessage, SmsBody, SmsOption};
use mmsc_wire::{
    push,
    smpp::{self, Delivery, DeliveryForm, Meaning},
    sms::{self, Segments},
};

const HAS_HEADER: u8 = 0x40;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut stream = input;
    while let Ok(Some(pdu)) = smpp::take_pdu(&mut stream) {
        assert!(pdu.len() >= smpp::HEADER_BYTES);
    }
    smpp::read_query_answer(input);
    for form in [DeliveryForm::DeliverSm, DeliveryForm::DataSm] {
        let Ok(delivery) = Delivery::read(form, input) else {
            continue;
        };
        match smpp::read_meaning(&delivery) {
            // Each becomes a key in the store.
            Meaning::Receipt(receipt) => {
                for (_, id) in receipt.id.readings() {
                    assert!(!id.as_str().is_empty() && !id.as_str().contains('\0'));
                }
            }
            Meaning::Message => receive(&delivery),
            Meaning::Inconclusive => {}
        }
    }
});

fn receive(delivery: &Delivery<'_>) {
    let _ = push::read_segment(delivery.user_data).map(|it| push::read_push(it.payload));
    let data = sms::read_user_data(delivery.user_data, delivery.esm_class & HAS_HEADER != 0);
    let body = sms::decode(&[(delivery.coding, data.body)]);
    if let SmsBody::Text(_) = body {
        send_again(&body);
    }
    let option = |(tag, value): (u32, &[u8])| SmsOption {
        tag,
        value: Bytes::copy_from_slice(value),
    };
    let sms = ShortMessage {
        body: Some(body),
        coding: Some(delivery.coding.into()),
        header: data.header.into(),
        service_type: String::from_utf8_lossy(delivery.service_type).into_owned(),
        protocol_id: delivery.protocol_id.into(),
        options: delivery.options().map(option).collect(),
        ..ShortMessage::default()
    };
    let _ = Segments::of(&sms);
    let message = Message {
        headers: Some(Headers {
            sender: resolve(&String::from_utf8_lossy(delivery.source.address)),
            ..Headers::default()
        }),
        sms: Some(sms.into()),
        ..Message::default()
    };
    pass_on(message, &[]);
}

/// A text that is cut into SMS must come together as it was.
fn send_again(text: &SmsBody) {
    let sms = ShortMessage {
        body: Some(text.clone()),
        ..ShortMessage::default()
    };
    let segments = match Segments::of(&sms) {
        Err(sms::SmsError::TooLong(_)) => return,
        other => other.expect("UCS-2 has every character"),
    };
    let mut joined = Vec::new();
    for index in 0..segments.count() {
        let mut bytes = Vec::new();
        segments.write(index, 7, &mut bytes);
        joined.extend(sms::read_user_data(&bytes, segments.header_bytes() > 0).body);
    }
    assert_eq!(&sms::decode(&[(segments.coding(), &joined)]), text);
}

//! DeliverRequest.

use mmsc_proto::{Address, Headers, Message, ShortMessage};

use super::{mapping::listed, *};
use crate::Coder;

fn every_extension() -> ShortMessage {
    let submit = as_submit(read(EVERY_EXTENSION).payload);
    let mut sms = *submit.message.sms.unwrap();
    submit.destinations[0].address_sms(&mut sms);
    sms
}

fn delivered(sms: ShortMessage, sender: Option<Address>, coder: Option<Coder<'_>>) -> String {
    let message = Message {
        headers: Some(Headers {
            sender,
            ..Headers::default()
        }),
        sms: Some(sms.into()),
        ..Message::default()
    };
    let (recipient, bodies) = (&Address::short_code("12345"), &[]);
    let mut document = Deliveries::new(&Context::default(), None, false);
    document.message(
        None,
        &Incoming {
            message: &message,
            recipient,
            bodies,
            coder,
        },
    );
    String::from_utf8(document.finish().body.concat()).unwrap()
}

#[test]
fn a_handsets_options_are_written_as_the_elements_that_would_make_them() {
    let sent = every_extension();
    let document = delivered(sent.clone(), Some(Address::number(447700900001)), None);
    let (_, header) = document.split_once("<Header").unwrap();
    let request = format!("<Operation><SubmitRequest><MobileMessage><Header{header}");
    let submit = as_submit(read(request.replace("DeliverRequest", "SubmitRequest")).payload);
    let mut echoed = *submit.message.sms.unwrap();
    submit.destinations[0].address_sms(&mut echoed);
    assert_eq!(listed(&echoed.options), listed(&sent.options));
    // These say how to send a message, and nothing about one that has come.
    let expected = ShortMessage {
        latest_only: false,
        transfer_mode: 0,
        source_numbering: None,
        destination_numbering: None,
        ..sent
    };
    assert_eq!(echoed, expected);
}

#[test]
fn nothing_gives_away_a_coded_or_hidden_sender() {
    let mut sms = every_extension();
    sms.options.push(reader::option(0x1400, b"\x12\x34"));
    let sender = Some(Address::number(447700900001));
    let secrets = [
        "7700900",
        "Callback",
        "C0DE",
        "<SMPPOption tag=\"1400\" value=\"1234\"/>",
    ];
    let plain = delivered(sms.clone(), sender.clone(), None);
    assert!(
        secrets.iter().all(|secret| plain.contains(secret)),
        "{plain}"
    );
    let coded = delivered(sms.clone(), sender, Some(&|_| Some("code".into())));
    assert!(
        coded.contains("<Source><Number>code</Number></Source>"),
        "{coded}"
    );
    for document in [coded, delivered(sms, None, None)] {
        assert!(
            !secrets.iter().any(|secret| document.contains(secret)),
            "{document}"
        );
        assert!(document.contains("<NumberOfVoiceMails value=\"12\"/>"));
    }
}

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
    b"\xef\xbb\xbf",
    b"\xc3\xa9",
    b"<![CDATA[",
    b"<!--",
    b"<?",
    b"<!",
    b"<a>",
    b"</To>",
    b"\n--b\n",
    b"\n--in--\n",
    b"\n\n",
    b"99999999999999999999",
    b"%",
];

fn request() -> Vec<u8> {
    let envelope = submit_with(
        "<MM7Version>6.5.0</MM7Version><Subject>a &amp; b</Subject><ExpiryDate>P1DT2H</ExpiryDate>\
         <TimeStamp>2027-01-15T08:00:00+01:00</TimeStamp><Content href='cid:in' allowAdaptations='1'/>",
    );
    let attachment = "Content-Type: multipart/related; boundary=in; start=a\nContent-ID: <in>\n\n--in\nContent-ID: a\n\nx\n--in--";
    format!("--b\nContent-Type: text/xml\n\n<?xml version='1.0' encoding='utf-8'?>{envelope}\n--b\n{attachment}\n--b--").into()
}

#[test]
fn an_envelope_cut_anywhere_is_a_validation_error() {
    let whole = submit_with("<Subject>é &amp; <![CDATA[b]]></Subject>").into_bytes();
    for end in 0..whole.len() {
        assert_eq!(
            read(&whole[..end]).unwrap_err().kind,
            RefusalKind::Status(StatusCode::ValidationError)
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(23140),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_request_is_whole_or_gets_a_readable_refusal(
        edits in vec((any::<Index>(), 0..12usize, select(SPLICES)), 1..4),
    ) {
        let mut input = request();
        for (at, removed, inserted) in edits {
            let at = at.index(input.len());
            input.splice(at..input.len().min(at + removed), inserted.iter().copied());
        }
        match read(&input) {
            Ok(submit) => {
                let content = submit.message.content.unwrap();
                prop_assert_eq!(content.parts.len(), submit.bodies.len());
                prop_assert!(content.start.is_none_or(|start| (start as usize) < submit.bodies.len()));
                prop_assert!(submit.context.transaction_id.is_some() && !submit.recipients.is_empty());
            }
            Err(refusal) => {
                let answer = read_answer(None, write_refusal(&refusal, PrefixStyle::Prefixed).into());
                let readable = matches!(answer, Answer::Status { code: 2000.., .. } | Answer::Fault { .. });
                prop_assert!(readable, "{:?}", answer);
            }
        }
        let as_answer = read_answer(None, input.into());
        prop_assert!(matches!(as_answer, Answer::Unreadable { .. }), "{:?}", as_answer);
    }

    #[test]
    fn a_senders_text_stays_text(characters in vec(prop_oneof![any::<char>(), select(&['<', '>', '&', ']', '\0', '\u{ffff}'][..])], 0..20)) {
        let details = format!("[{}]", String::from_iter(characters).replace('\r', ""));
        let context = Context { transaction_id: Some(details.clone()), ..Context::default() };
        let output = write_refusal(&Refusal::new(context, StatusCode::ClientError, &details), PrefixStyle::Default);
        let illegal = |character| matches!(character, '\0'..='\x08' | '\x0b'..='\x1f' | '\u{fffe}' | '\u{ffff}');
        let text = format!("Client error: {}", details.replace(illegal, "\u{fffd}"));
        prop_assert_eq!(read_answer(None, output.into()), Answer::Status { code: 2000, text, message_id: None, service_code: None });
    }
}

use mmsc_proto::{
    Charging, MailboxState, MessageId, PaidReply, Parameter, PreviousSending, ReplyCharging,
};
use proptest::{collection::vec, prelude::*};

use super::*;
use crate::{
    mm1::{
        Pdu, decode,
        fixtures::{self, RECIPIENT, message, token},
        writer::printable,
    },
    smil,
};

fn fetch(message: &Message, bodies: &[Bytes]) -> Pdu {
    let slices = Retrieval::new(message, bodies).for_recipient(&token(0), &RECIPIENT);
    decode(slices.concat().into()).unwrap()
}

fn part(media_type: &str, content_id: Option<&str>) -> Part {
    Part {
        media_type: media_type.to_owned(),
        content_id: content_id.map(str::to_owned),
        size_bytes: 2,
        ..Part::default()
    }
}

fn cleaned(text: &Option<String>) -> Option<String> {
    non_empty(text).map(|text| printable(text).into_owned())
}

#[test]
fn an_offer_a_reply_and_a_chain_are_shown_without_hidden_senders() {
    let offer = ReplyCharging {
        deadline: Some(900),
        size_bytes: Some(u64::MAX),
        text_only: false,
    };
    let sending = |sender, at| PreviousSending { sender, at };
    let headers = Headers {
        reply_charging: Some(offer),
        previously_sent: vec![sending(None, 1), sending(Some(RECIPIENT), 2)],
        ..Headers::default()
    };
    let original = MessageId::new(1000, 1);
    let paid_reply = PaidReply {
        original: Some(original),
        ..PaidReply::default()
    };
    let mut message = message(headers, Vec::new());
    message.charging = Some(Charging {
        paid_reply: Some(paid_reply.into()),
        ..Charging::default()
    });
    let pdu = fetch(&message, &[]);
    let date = |forward_count, date| Header::PreviouslySentDate {
        forward_count,
        date,
    };
    assert_eq!(pdu.from(), None);
    assert!(pdu.headers.ends_with(&[
        Header::ReplyCharging(Offer::Accepted),
        Header::ReplyChargingDeadline(Time::Absolute(900)),
        Header::ReplyChargingSize(LARGEST_NUMBER),
        Header::ReplyChargingId(original.to_string()),
        date(0, 1),
        Header::PreviouslySentBy {
            forward_count: 1,
            address: "+447700900001/TYPE=PLMN".into()
        },
        date(1, 2),
    ]));
}

#[test]
fn a_replacement_and_a_stored_message_have_headers_of_their_own() {
    let retrieval = Retrieval::new(&message(Headers::default(), Vec::new()), &[]);
    let read = |slices: Vec<Bytes>| decode(slices.concat().into()).unwrap();
    let pdu = read(retrieval.for_replacement(&token(0), &RECIPIENT, &token(1)));
    assert_eq!(pdu.replace_id(), Some(token(1).as_str()));
    assert_eq!(pdu.version(), Some(Version::V1_3));

    let entry = MailboxEntry {
        state: MailboxState::Sent.into(),
        flags: vec!["work".into()],
        ..MailboxEntry::default()
    };
    let pdu = read(retrieval.for_mailbox(None, "M", &entry));
    assert_eq!((pdu.transaction_id(), pdu.message_id()), (None, Some("M")));
    assert!(pdu.states().eq([MailboxState::Sent]));
    assert!(pdu.flags().map(|(_, keyword)| keyword).eq(["work"]));
}

#[test]
fn bodies_are_shared_and_weighed() {
    let bodies = [Bytes::from(vec![7; 30_000])];
    let message = message(Headers::default(), vec![part("image/jpeg", None)]);
    let retrieval = Retrieval::new(&message, &bodies);
    let [first, second] = [0, 1].map(|slot| retrieval.for_recipient(&token(slot), &RECIPIENT));
    assert_eq!(first.last().unwrap().as_ptr(), bodies[0].as_ptr());
    assert_ne!(first[0], second[0]);
    assert!(first[0].len() <= HEAD_BYTES);
    let places = |slices: &[Bytes]| {
        slices
            .iter()
            .map(|slice| slice.as_ptr())
            .collect::<Vec<_>>()
    };
    assert_eq!(places(&first[1..]), places(&second[1..]));
    assert!((30_000..32_000).contains(&retrieval.size_bytes()));
}

#[test]
fn a_recipient_sees_itself_once_unless_all_are_shown() {
    let (own, other) = ("+447700900001/TYPE=PLMN", "a@example.net");
    let seen = |shown_to: &[Address], shown_cc: &[Address], shows_all| {
        let message = Message {
            shown_to: shown_to.to_vec(),
            shown_cc: shown_cc.to_vec(),
            shows_all,
            ..Message::default()
        };
        let pdu = fetch(&message, &[]);
        [
            pdu.to().collect::<Vec<_>>().join(" "),
            pdu.cc().collect::<Vec<_>>().join(" "),
        ]
    };
    let both = [Address::email(other), RECIPIENT];
    assert_eq!(seen(&[], &[], false), [own, ""]);
    assert_eq!(
        seen(&both[..1], &[], false),
        [&format!("{own} {other}"), ""]
    );
    assert_eq!(seen(&both, &[], false), [&format!("{other} {own}"), ""]);
    assert_eq!(seen(&both[..1], &both[1..], false), [other, own]);
    assert_eq!(seen(&both[..1], &[], true), [other, ""]);
}

#[test]
fn no_content_is_an_empty_multipart() {
    let slices = Retrieval::new(&Message::default(), &[]).for_recipient(&token(0), &RECIPIENT);
    assert!(slices.concat().ends_with(b"\x84\xa3\0"));
}

#[test]
fn an_empty_part_is_kept() {
    let message = message(Headers::default(), vec![part("text/plain", None); 2]);
    let pdu = fetch(&message, &["", "ab"].map(Bytes::from));
    let bodies: Vec<_> = pdu.parts[1..].iter().map(|(_, body)| body).collect();
    assert_eq!(bodies, ["", "ab"]);
}

#[test]
fn a_senders_smil_is_the_start_and_nothing_else_changes() {
    let parts = vec![
        part("image/gif", None),
        part(smil::MEDIA_TYPE, None),
        part(smil::MEDIA_TYPE, Some("named")),
    ];
    let bodies = ["ab", "cd", "ef"].map(Bytes::from);
    let mut message = message(Headers::default(), parts.clone());

    let pdu = fetch(&message, &bodies);
    assert_eq!(pdu.content_parameter("start"), Some("<part1>"));
    assert_eq!(
        pdu.parts[1],
        (part(smil::MEDIA_TYPE, Some("part1")), "cd".into())
    );

    message.content.as_mut().unwrap().start = Some(2);
    let pdu = fetch(&message, &bodies);
    assert_eq!(pdu.content_type.as_deref(), Some(media_type::RELATED));
    assert_eq!(pdu.content_parameter("type"), Some(smil::MEDIA_TYPE));
    assert_eq!(pdu.content_parameter("start"), Some("<named>"));
    assert_eq!(pdu.parts, parts.into_iter().zip(bodies).collect::<Vec<_>>());
}

#[test]
fn an_application_gets_its_parts_as_they_were_sent() {
    let headers = Headers {
        application_id: Some("net.example.app".to_owned()),
        ..Headers::default()
    };
    let sent = (part("text/plain", Some("a")), Bytes::from("é"));
    let mut message = message(headers, vec![sent.0.clone()]);
    let bodies = [sent.1.clone()];
    let pdu = fetch(&message, &bodies);
    assert_eq!(pdu.content_type.as_deref(), Some(media_type::MIXED));
    assert_eq!(pdu.parts, [sent]);

    message.content.as_mut().unwrap().start = Some(0);
    let pdu = fetch(&message, &bodies);
    assert_eq!(pdu.content_parameter("type"), Some("text/plain"));
    assert_eq!(pdu.content_parameter("start"), Some("<a>"));
}

#[test]
fn only_unlabelled_utf_8_is_given_a_charset() {
    let message = message(Headers::default(), vec![part("text/plain", None); 3]);
    let pdu = fetch(
        &message,
        &[&b"ab"[..], "é".as_bytes(), b"\xe9"].map(Bytes::from),
    );
    let charsets: Vec<_> = pdu.parts[1..]
        .iter()
        .map(|(part, _)| part.parameter("charset"))
        .collect();
    assert_eq!(charsets, [None, Some("utf-8"), None]);
}

#[test]
fn a_type_or_parameter_name_that_is_no_token_is_not_written() {
    let mut bad = part("image/\0é", Some("a"));
    for name in ["", "é", "a\0", "good"] {
        let (name, value) = (name.to_owned(), "1".to_owned());
        bad.parameters.push(Parameter { name, value });
    }
    let pdu = fetch(
        &message(Headers::default(), vec![bad.clone()]),
        &["ab".into()],
    );
    assert_eq!(pdu.parts[1].0.media_type, media_type::UNKNOWN);
    assert_eq!(pdu.parts[1].0.parameters, bad.parameters[3..]);
}

proptest! {
    #![proptest_config(fixtures::seeded())]

    #[test]
    fn headers_read_back(headers in fixtures::headers()) {
        let pdu = fetch(&message(headers.clone(), vec![]), &[]);
        let token = token(0);
        prop_assert_eq!([pdu.transaction_id(), pdu.message_id()], [Some(token.as_str()); 2]);
        prop_assert_eq!(pdu.retrieve_status(), Some(RetrieveStatus::Ok));
        let from = pdu.from().map(|from| from.trim_end_matches("/TYPE=PLMN").to_owned());
        prop_assert_eq!(from, cleaned(&headers.sender.as_ref().map(Address::to_string)));

        let read = Headers {
            previously_sent: Vec::new(),
            sender: None,
            subject: pdu.subject().map(str::to_owned),
            class: pdu.class().unwrap().into(),
            priority: pdu.priority().map(i32::from),
            date: pdu.date().unwrap(),
            expires_at: headers.expires_at,
            delivery_report: pdu.delivery_report().unwrap(),
            read_report: pdu.read_report().unwrap(),
            distribution_allowed: pdu.distribution_allowed(),
            content_class: pdu.content_class().map(i32::from),
            drm_content: pdu.drm_content(),
            application_id: pdu.application_id().map(str::to_owned),
            reply_application_id: pdu.reply_application_id().map(str::to_owned),
            auxiliary_application_info: pdu.auxiliary_application_info().map(str::to_owned),
            ..Headers::default()
        };
        prop_assert_eq!(pdu.version(), Some(fixtures::version_needed(&pdu)));
        prop_assert_eq!(read, Headers {
            sender: None,
            subject: cleaned(&headers.subject),
            application_id: cleaned(&headers.application_id),
            reply_application_id: cleaned(&headers.reply_application_id),
            auxiliary_application_info: cleaned(&headers.auxiliary_application_info),
            ..headers
        });
    }

    #[test]
    fn parts_read_back_and_a_generated_smil_names_each(sent in vec(fixtures::part(), 1..6)) {
        let (parts, bodies): (Vec<_>, Vec<_>) = sent.iter().cloned().unzip();
        let has_smil = parts.iter().any(|part| part.media_type == smil::MEDIA_TYPE);
        let pdu = fetch(&message(Headers::default(), parts), &bodies);
        let start = pdu.content_parameter("start").unwrap();
        let is_start = |part: &Part| format!("<{}>", part.content_id()) == start;
        let (root, document) = pdu.parts.iter().find(|(part, _)| is_start(part)).unwrap();
        prop_assert_eq!(&root.media_type, smil::MEDIA_TYPE);

        let read = &pdu.parts[usize::from(!has_smil)..];
        prop_assert_eq!(read.len(), sent.len());
        for ((read, read_body), (sent, sent_body)) in read.iter().zip(&sent) {
            prop_assert_eq!((&read.media_type, read_body), (&sent.media_type, sent_body));
            prop_assert_eq!(&read.location, &cleaned(&sent.location));
            prop_assert_eq!(&read.file_name, &cleaned(&sent.file_name));
            prop_assert!(read.content_id == cleaned(&sent.content_id) || read.content_id().contains("part"));
            for Parameter { name, value } in &sent.parameters {
                let expected = Parameter { name: name.clone(), value: printable(value).into_owned() };
                prop_assert!(read.parameters.contains(&expected), "{expected:?} in {read:?}");
            }
        }

        if !has_smil {
            let sources = str::from_utf8(document).unwrap().split("src=\"").skip(1);
            let found = sources.map(|rest| {
                let source = quick_xml::escape::unescape(rest.split('"').next().unwrap()).unwrap();
                read.iter().position(|(part, _)| match source.strip_prefix("cid:") {
                    Some(id) => part.content_id() == id,
                    None => part.location() == source,
                })
            });
            prop_assert!(found.eq((0..read.len()).map(Some)));
        }
    }
}

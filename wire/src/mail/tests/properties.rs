use std::collections::BTreeSet;

use mmsc_proto::{Address, Parameter, PreviousSending, Status, TaskDetails, TaskKind, TokenKey};
use proptest::{
    collection::{btree_set, vec},
    prelude::*,
    sample::{Index, select},
    test_runner::RngSeed,
};

use super::{LIMITS, fixtures::*, parse, resolve};
use crate::{
    mail::{Incoming, Service, Ticket, TicketKey},
    mm3,
    mm4::{self, Answer, Heading, Operation, RequestStatus},
};

const PIECES: &[&str] = &[
    "\r\nInjected: yes",
    "\nInjected: yes",
    "\rInjected: yes",
    "\r\n.\r\n",
    "\r\n\r\n",
    "\0",
    "\u{85}",
    "\u{2028}",
    "é",
    "😀",
    "\"",
    "\\",
    "<",
    ">",
    " ",
    "\t",
    ".",
    "=?",
    "?=",
    "=",
    ";",
    ",",
    ":",
    "@",
    "a@example.org",
    "--=_mmsc_part",
    "\r\n--=_mmsc_part--\r\n",
    "(",
    "9999999999",
];

fn awkward() -> impl Strategy<Value = String> {
    (vec(select(PIECES), 0..8), select(&[1, 1, 1, 90][..]))
        .prop_map(|(pieces, times)| pieces.concat().repeat(times))
}

/// Every mail that can be written with `text` wherever a sender or a peer has a say.
fn all_written(text: &str) -> Vec<String> {
    let mut sent = message(text, text);
    let headers = sent.0.headers.as_mut().unwrap();
    headers.sender = Some(Address::short_code(text));
    headers.application_id = Some(text.into());
    headers.previously_sent = vec![PreviousSending {
        sender: Some(Address::email(text)),
        at: u64::MAX,
    }];
    let headers = headers.clone();
    let part = &mut sent.0.content.as_mut().unwrap().parts[2];
    (part.content_id, part.location) = (Some(text.into()), Some(text.into()));
    part.media_type = format!("image/{text}");
    part.parameters = [text, "name"]
        .map(|name| Parameter {
            name: name.into(),
            value: text.into(),
        })
        .into();
    sent.0.shown_to = vec![Address::email(text), Address::short_code(text)];
    let mut origin = remote_origin(text);
    origin.remote.as_mut().unwrap().trace = vec![text.into()];
    sent.0.origin = Some(origin.clone());

    let mut mails = Vec::new();
    for peer in [peer(mm4()), peer(Service::Email)] {
        mails.push(written(&peer, &sent, &[1]));
        for kind in [TaskKind::DeliveryReport, TaskKind::ReadReport] {
            let mut task = task(kind, Status::Undeliverable);
            task.details = Some(
                TaskDetails {
                    peer_text: Some(text.into()),
                    ..TaskDetails::default()
                }
                .into(),
            );
            let letter = peer.report(batch(), &headers, &origin, &task).unwrap();
            mails.push(String::from_utf8(letter.text.into()).unwrap());
        }
    }
    let peer = peer(mm4());
    let answer = Answer {
        operation: Operation::Forward,
        to: peer.system.clone(),
        transaction_id: text,
        message_id: text,
        status: RequestStatus::Unspecified,
        text: Some(text),
        at: NOW,
    };
    mails.push(String::from_utf8(answer.write(&peer).text.into()).unwrap());
    mails
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(23140),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_text_adds_a_header_a_part_or_a_command(text in awkward()) {
        let part_count = |mail: &str| parse(mail.to_owned()).children(&mut 0).unwrap().len();
        for (mail, tame) in all_written(&text).iter().zip(all_written("tame")) {
            prop_assert!(mail.ends_with("\r\n"));
            prop_assert_eq!(part_count(mail), part_count(&tame));
            prop_assert!(parse(mail.clone()).header("Injected").is_none());
            for line in mail.split("\r\n") {
                prop_assert!(line.len() <= 998 && !line.starts_with('.'), "{line}");
                prop_assert!(line.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{line:?}");
            }
            for part in parse(mail.clone()).children(&mut 0).unwrap() {
                prop_assert_eq!(part.header("Injected"), None);
            }
        }
        if let Some(recipient) = peer(Service::Email).recipient(0, &Address::email(&text)) {
            let is_safe = |byte| matches!(byte, b' '..=b'~') && !b"<>".contains(&byte);
            prop_assert!(recipient.mailbox.as_str().bytes().all(is_safe));
        }
    }

    #[test]
    fn an_id_names_its_slots_to_its_own_link_only(
        slots in prop_oneof![
            btree_set(0..256u32, 1..100),
            (0..128u32, 0..129u32).prop_map(|(first, more)| (first..=first + more).collect::<BTreeSet<_>>()),
        ],
        asks_reports: bool,
        at: Index,
    ) {
        let secret = TokenKey::from_secret(b"secret");
        let key = TicketKey::new(&secret, "one");
        let ticket = Ticket { batch: batch(), kind: TaskKind::ReadReport, slots: slots.into_iter().collect(), asks_reports };
        let id = key.sign(&ticket);
        prop_assert!(id.len() <= 100);
        prop_assert_eq!(key.verify(&format!("<{}@example.net>", id.to_uppercase())), Some(ticket));
        prop_assert_eq!(TicketKey::new(&secret, "two").verify(&id), None);
        prop_assert_eq!(secret.verify(id.as_bytes()), None);
        let (mut changed, at) = (id.clone(), at.index(id.len()));
        changed.replace_range(at..=at, if &id[at..=at] == "0" { "1" } else { "0" });
        prop_assert_eq!(key.verify(&changed), None);
    }

    #[test]
    fn a_damaged_mail_is_read_or_refused(
        which: Index,
        edits in vec((any::<Index>(), 0..30usize, select(PIECES)), 1..8),
    ) {
        let mut input = which.get(&all_written("café")).clone().into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(input.len());
            input.splice(at..input.len().min(at + removed), inserted.bytes());
        }
        let mail = Incoming::parse(input.into(), LIMITS).unwrap();
        let _ = (Heading::of(&mail), mm4::read_answer(&mail), mm3::read_returned(&mail));
        let _ = (mm4::read_delivery_report(&mail), mm4::read_read_report(&mail));
        let arrivals = [mm4::read_forward(&mail, &resolve, NOW), mm3::read_mail(&mail, None, &resolve, NOW)];
        for arrival in arrivals.into_iter().flatten() {
            let sizes = arrival.message.content.unwrap().parts.into_iter().map(|part| part.size_bytes as usize);
            prop_assert!(sizes.eq(arrival.bodies.iter().map(|body| body.len())));
            prop_assert!(!arrival.message.headers.unwrap().subject().contains(char::is_control));
        }
    }
}

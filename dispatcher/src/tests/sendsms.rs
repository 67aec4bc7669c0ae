use std::collections::BTreeMap;

use mmsc_proto::{TaskKind, Verdict::*};
use mmsc_wire::push::{read_push, read_segment};
use percent_encoding::percent_decode_str;

use super::{
    LONG_URL, Rig, notifications,
    pushes::hidden,
    web::{Call, Web},
};

fn link(web: &Web) -> String {
    format!(
        "\n[[link]]\nname = 'sms'\nkind = 'sendsms'\nurl = 'http://127.0.0.1:{}/cgi-bin/sendsms?smsc=one'\n\
         username = 'mmsc'\npassword = 'p&ss w+rd'\nconnections = 1\nmax_reconnect_delay = '20ms'\n",
        web.port
    )
}

fn parameters(call: &Call) -> BTreeMap<String, Vec<u8>> {
    let pairs = call
        .head
        .uri
        .query()
        .unwrap()
        .split('&')
        .map(|pair| pair.split_once('=').unwrap());
    pairs
        .map(|(name, value)| {
            (
                name.into(),
                percent_decode_str(&value.replace('+', " ")).collect(),
            )
        })
        .collect()
}

#[tokio::test]
async fn a_push_goes_as_kannels_parameters_segment_by_segment() {
    let mut web = Web::new();
    let mut rig = Rig::start(&format!("{LONG_URL}{}", link(&web))).await;
    let job = notifications(1, 1);
    rig.release([job.clone()]).await;
    let mut push = Vec::new();
    for index in [1, 2] {
        let call = web.call().await;
        let found = parameters(&call);
        assert_eq!(
            (call.head.method.as_str(), call.head.uri.path()),
            ("GET", "/cgi-bin/sendsms")
        );
        let texts = [
            "smsc", "username", "password", "from", "to", "coding", "validity",
        ];
        assert_eq!(
            texts.map(|name| String::from_utf8_lossy(&found[name])),
            [
                "one",
                "mmsc",
                "p&ss w+rd",
                "12345",
                "+447700900000",
                "1",
                "1500"
            ]
        );
        let header = read_segment(&found["udh"]).unwrap();
        assert_eq!(
            (header.concatenation.unwrap().index, header.payload.len()),
            (index, 0)
        );
        push.extend(&found["text"]);
        call.answer(202, "0: Accepted for delivery");
    }
    let token = rig.store.token_key.sign(job.batch.unwrap().recipient(0));
    assert!(
        read_push(&push)
            .unwrap()
            .ends_with(format!("/retrieve/{}\0", token.as_str()).as_bytes())
    );
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);
    assert_eq!(web.connections(), 1);
    rig.finish().await;
}

#[tokio::test]
async fn kannels_answers_are_told_apart() {
    let mut web = Web::new();
    let mut rig = Rig::start(&link(&web)).await;
    let cases = [
        (202, "3: Queued for later delivery", Sent),
        (403, "Not routable. Do not try again.", Refused),
        (
            400,
            "Number(s) has/have been denied by white- and/or black-lists.",
            Refused,
        ),
        (400, "Sender missing and no global set, rejected", Failed),
        (500, "Sending failed.", Failed),
    ];
    for (message, (status, text, verdict)) in (1..).zip(cases) {
        rig.release([notifications(message, 1)]).await;
        web.call()
            .await
            .answer(403, "Authorization failed for sendsms");
        web.call()
            .await
            .answer(503, "Temporal failure, try again later.");
        web.call().await.answer(404, "Unknown request.");
        web.call().await.answer(status, text);
        assert_eq!(rig.verdicts(message, 1).await, [verdict], "{text}");
    }
    rig.finish().await;
}

#[tokio::test]
async fn a_report_goes_to_the_hidden_sender_and_a_recall_does_not_come_from_it() {
    let mut web = Web::new();
    let mut rig = Rig::start(&link(&web)).await;
    rig.release([hidden(
        1,
        0x92,
        &[TaskKind::DeliveryReport, TaskKind::Recall],
    )])
    .await;
    for (from, to, message_type) in [
        (Some("+447700900000"), "+447700900500", 0x86),
        (None, "+447700900001", 0x96),
    ] {
        let call = web.call().await;
        let found = parameters(&call);
        let text = |name: &str| found.get(name).map(|value| str::from_utf8(value).unwrap());
        assert_eq!((text("from"), text("to")), (from, Some(to)));
        assert_eq!(
            read_push(&found["text"]).unwrap()[..2],
            [0x8c, message_type]
        );
        call.answer(202, "");
    }
    assert_eq!(rig.verdicts(1, 2).await, [Sent; 2]);
}

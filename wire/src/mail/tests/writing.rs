use mmsc_proto::{
    Address, ContentClass, Headers, MessageClass, PreviousSending, Priority, Reason,
    RecipientEventKind, Status, TaskKind,
};

use super::{fixtures::*, parse, resolve};
use crate::{
    mail::{Notify, NumberStyle, Service, WriteError},
    mm3, mm4,
};

#[test]
fn a_forward_is_read_back_as_the_same_message() {
    let mut sent = message("Grüße", "hello\n");
    let headers = Headers {
        class: MessageClass::Advertisement.into(),
        priority: Some(Priority::High.into()),
        delivery_report: true,
        read_report: true,
        content_class: Some(ContentClass::ImageRich.into()),
        drm_content: Some(false),
        application_id: Some("org.example.app".into()),
        reply_application_id: Some("org.example.back".into()),
        auxiliary_application_info: Some("état=1".into()),
        previously_sent: vec![
            PreviousSending {
                sender: None,
                at: NOW - 200,
            },
            PreviousSending {
                sender: Some(Address::number(447700900002)),
                at: NOW - 100,
            },
        ],
        ..sent.0.headers.take().unwrap()
    };
    sent.0.headers = Some(headers);
    sent.0.content.as_mut().unwrap().adaptation_allowed = Some(false);
    let mail = parse(written(&peer(mm4()), &sent, &[5]));
    let arrival = mm4::read_forward(&mail, &resolve, 0).unwrap();
    assert_eq!(arrival.message.headers, sent.0.headers);
    assert_eq!(arrival.message.content, sent.0.content);
    assert_eq!(arrival.bodies, sent.1);
    assert_eq!(arrival.message.shown_to, [Address::number(447700900905)]);
    assert_eq!(mail.header("X-Mms-Forward-Counter"), Some("2"));
}

#[test]
fn recipients_of_one_transaction_do_not_see_each_other() {
    for service in [mm4(), Service::Email] {
        let mut sent = message("News", "hello");
        let text = written(&peer(service.clone()), &sent, &[1, 2]);
        assert!(
            text.contains("\r\nTo: undisclosed-recipients:;\r\n") && !text.contains("44770090090")
        );
        sent.0.shown_cc = vec![Address::number(447700900902)];
        let text = written(&peer(service), &sent, &[1, 2]);
        assert!(text.contains("\r\nCc: +447700900902") && !text.contains("447700900901"));
    }
}

#[test]
fn a_hidden_sender_is_marked_for_a_carrier_and_absent_from_a_mail() {
    let mut sent = message("Guess", "who");
    let headers = sent.0.headers.as_mut().unwrap();
    (headers.sender, headers.read_report) = (None, true);
    let mail = parse(written(&peer(mm4()), &sent, &[1]));
    assert_eq!(mail.header("X-Mms-Sender-Visibility"), Some("Hide"));
    let arrival = mm4::read_forward(&mail, &resolve, NOW).unwrap().message;
    assert_eq!(arrival.headers.unwrap().sender, None);
    assert_eq!(arrival.origin.unwrap().remote.unwrap().sender, Some(SENDER));

    let peer = peer(Service::Email);
    let text = written(&peer, &sent, &[1]);
    assert!(
        text.contains("From: \"Anonymous\" <anonymous@mms.example.net>")
            && !text.contains("447700900001")
    );
    let envelope = peer
        .transfer(&sent.0, &sent.1)
        .unwrap()
        .envelope(batch(), &[]);
    assert_eq!(envelope.reverse_path, Some(peer.system));
}

#[test]
fn a_mail_asks_for_dsns_unless_it_is_automatic() {
    let peer = peer(Service::Email);
    let (mut message, bodies) = message("News", "hello");
    let recipients = [peer
        .recipient(9, &Address::email("a+b@example.org"))
        .unwrap()];
    message.headers.as_mut().unwrap().delivery_report = true;
    let envelope = peer
        .transfer(&message, &bodies)
        .unwrap()
        .envelope(batch(), &recipients);
    assert_eq!(
        envelope.reverse_path.as_ref().unwrap().as_str(),
        "+447700900001@mms.example.net"
    );
    assert_eq!(envelope.deliver_by, Some(NOW + 3600));
    let mut parameters = String::new();
    envelope.write_dsn_parameters_of(&envelope.recipients[0], &mut parameters);
    assert_eq!(
        parameters,
        " NOTIFY=SUCCESS,FAILURE ORCPT=rfc822;a+2Bb@example.org"
    );
    assert_eq!(
        peer.key
            .verify(&envelope.envelope_id.unwrap())
            .unwrap()
            .slots,
        [9]
    );

    message
        .headers
        .as_mut()
        .unwrap()
        .set_class(MessageClass::Auto);
    let transfer = peer.transfer(&message, &bodies).unwrap();
    let envelope = transfer.envelope(batch(), &recipients);
    assert_eq!(
        (envelope.reverse_path, envelope.notify),
        (None, Notify::Never)
    );
    assert!(!transfer.asks_reports());
}

#[test]
fn numbers_are_written_in_the_peers_dialect() {
    let national = |country_code: &str| NumberStyle::National {
        country_code: country_code.into(),
        prefix: "0".into(),
    };
    for (numbers, type_suffix, expected) in [
        (NumberStyle::E164, true, "+447700900001/TYPE=PLMN"),
        (NumberStyle::Digits, false, "447700900001"),
        (national("44"), true, "07700900001/TYPE=PLMN"),
        (national("33"), false, "+447700900001"),
    ] {
        let mut peer = peer(mm4());
        (peer.numbers, peer.type_suffix) = (numbers, type_suffix);
        assert_eq!(
            peer.their_mailbox(&SENDER).unwrap().as_str(),
            format!("{expected}@partner.example")
        );
    }
}

#[test]
fn voice_mail_needs_a_sound() {
    let (message, bodies) = message("News", "hello");
    assert_eq!(
        peer(Service::Vpim).transfer(&message, &bodies).err(),
        Some(WriteError::NoVoice)
    );
}

#[test]
fn reports_are_read_back_with_their_status() {
    use Status::*;
    let (headers, origin) = (Headers::default(), remote_origin("original@example.org"));
    for (status, over_mm4, by_mail) in [
        (Retrieved, (Retrieved, Reason::None), Retrieved),
        (Expired, (Expired, Reason::None), Expired),
        (Rejected, (Rejected, Reason::None), Undeliverable),
        (
            Undeliverable,
            (Rejected, Reason::PeerRefused),
            Undeliverable,
        ),
        (Indeterminate, (Indeterminate, Reason::None), Indeterminate),
    ] {
        let task = task(TaskKind::DeliveryReport, status);
        let letter = peer(mm4())
            .report(batch(), &headers, &origin, &task)
            .unwrap();
        let news = mm4::read_delivery_report(&parse(letter.text)).unwrap();
        assert_eq!(
            (news.kind, news.reason),
            (RecipientEventKind::Status(over_mm4.0.into()), over_mm4.1)
        );
        assert_eq!(news.recipient, ["+447700900001/TYPE=PLMN@mms.example.net"]);

        let letter = peer(Service::Email)
            .report(batch(), &headers, &origin, &task)
            .unwrap();
        assert_eq!(letter.envelope.reverse_path, None);
        let returned = mm3::read_returned(&parse(letter.text)).unwrap().unwrap();
        assert_eq!(returned.ids[0], "original@example.org");
        assert_eq!(
            returned.news[0].kind,
            RecipientEventKind::Status(by_mail.into())
        );
    }
}

#[test]
fn no_notice_goes_unasked_or_to_a_null_reverse_path() {
    let (peer, mut origin) = (peer(Service::Email), remote_origin("a@example.org"));
    let is_sent = |origin: &_, kind, status| {
        peer.report(batch(), &Headers::default(), origin, &task(kind, status))
            .is_some()
    };
    origin.remote.as_mut().unwrap().notify_success = false;
    assert!(!is_sent(
        &origin,
        TaskKind::DeliveryReport,
        Status::Retrieved
    ));
    assert!(is_sent(&origin, TaskKind::DeliveryReport, Status::Expired));
    assert!(is_sent(&origin, TaskKind::ReadReport, Status::Retrieved));
    origin.remote.as_mut().unwrap().return_path.clear();
    assert!(!is_sent(&origin, TaskKind::DeliveryReport, Status::Expired));
    assert!(!is_sent(&origin, TaskKind::ReadReport, Status::Retrieved));
}

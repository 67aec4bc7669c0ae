//! MM4 requests that go out, and the answers and reports that belong to them.

use std::sync::{Arc, OnceLock};

use mmsc_loadtest::{
    Behaviour, Conduct, Number, Outgoing, Part, SmtpAnswer, SmtpStep, Stage, Submit,
};
use mmsc_proto::{MessageClass, Priority};
use mmsc_wire::mm1::{Header, MessageType, MmStatus, Pdu, Version};

use super::*;

const SYSTEM: &str = "system-user@mms.example.net";

/// In seconds, of a date as a mail has it.
fn time_of_day(date: &str) -> u32 {
    let fields = date.split(' ').nth(4).unwrap().split(':');
    fields.fold(0, |sum, field| 60 * sum + field.parse::<u32>().unwrap())
}

/// The RES that the server writes to a request.
async fn answer_to(peer: &MailPeer, request: Letter) -> Mail {
    let id = request.header("X-Mms-Transaction-ID").map(str::to_owned);
    tell(peer, request).await;
    let is_answer = |mail: &Mail| mail.header("X-Mms-Transaction-ID") == id;
    mails_that(peer, 1, is_answer).await.remove(0)
}

#[tokio::test]
async fn what_a_vasp_asks_for_crosses_over_in_each_peers_dialect() {
    let (peer, digits, national) = (usual_peer().await, usual_peer().await, usual_peer().await);
    let digits_keys =
        "number_format = 'digits'\ntype_suffix = false\nversion = '5.2.0'\nrecipients_in_to = true";
    let national_keys = "number_format = 'national'\nalways_ask_reports = true";
    let setup = Setup::new()
        .tables(&one_way_link(
            "digits",
            600,
            &(address_key(&digits) + digits_keys),
        ))
        .tables(&one_way_link(
            "national",
            610,
            &(address_key(&national) + national_keys),
        ));
    let server = start_beside(setup, &peer, "").await;
    let request = message_to(500)
        .read_report()
        .subject("Offer")
        .priority(Priority::High)
        .class(MessageClass::Advertisement)
        .expiry(seconds(3600))
        .extra_xml("<ApplicID>shop</ApplicID><ReplyApplicID>till</ReplyApplicID><AuxApplicInfo>7</AuxApplicInfo>");
    server.accept(&request).await;
    server.settle().await;
    let (mail, mailbox) = (
        mail_to(&peer, 500).await,
        "+447700900500/TYPE=PLMN@mms.partner.example",
    );
    assert_eq!(mail.recipients[0].address(), mailbox);
    assert_headers(
        &mail,
        &[
            ("X-Mms-Message-Type", "MM4_forward.REQ"),
            ("X-Mms-3GPP-MMS-Version", "6.10.0"),
            ("X-Mms-Ack-Request", "Yes"),
            ("X-Mms-Originator-System", SYSTEM),
            ("From", "12345@mms.example.net"),
            ("To", mailbox),
            ("Subject", "Offer"),
            ("X-Mms-Priority", "High"),
            ("X-Mms-Message-Class", "Advertisement"),
            ("X-Mms-Applic-ID", "shop"),
            ("X-Mms-Reply-Applic-ID", "till"),
            ("X-Mms-Aux-Applic-Info", "7"),
        ],
    );
    let time = |name| time_of_day(&mail.header(name).unwrap());
    assert_eq!(
        (time("X-Mms-Expiry") + 86_400 - time("Date")) % 86_400,
        3600
    );

    let id = server
        .accept(&Submit::new().to_range(600..603).to_range(610..611))
        .await;
    let mail = mail_to(&digits, 601).await;
    assert_eq!(mail.recipients.len(), 1);
    assert_eq!(mail.recipients[0].address(), "447700900601@digits.example");
    assert_headers(
        &mail,
        &[
            ("To", "447700900601@digits.example"),
            ("X-Mms-3GPP-MMS-Version", "5.2.0"),
            ("X-Mms-Ack-Request", "No"),
        ],
    );
    let mail = mail_to(&national, 610).await;
    assert_eq!(
        mail.recipients[0].address(),
        "07700900610/TYPE=PLMN@national.example"
    );
    assert_headers(
        &mail,
        &[
            ("X-Mms-Delivery-Report", "No"),
            ("X-Mms-Originator-R/S-Delivery-Report", "Yes"),
        ],
    );
    // Only where a report may come is the 250 not the end.
    server.wait_for_count(&id, "indeterminate", 3).await;
    server.wait_for_count(&id, "transferred", 1).await;
}

#[tokio::test]
async fn a_request_is_sent_again_until_a_res_settles_it() {
    let peer = usual_peer().await;
    peer.behave_by(|mail| match indices(mail)[..] {
        [510] => Conduct::Answer("Error-network-problem"),
        [520] => Conduct::Answer("Error-content-not-accepted"),
        [530] => Conduct::Answer("Ok"),
        _ => Conduct::Silence,
    });
    let mut server = start_beside(Setup::new(), &peer, "resend_interval = '1s'").await;
    let id = server.accept(&campaign(500..503)).await;
    let unanswered =
        async |least| mails_that(&peer, least, |mail| indices(mail).contains(&500)).await;
    server.wait_for_count(&id, "transferred", 3).await;
    server.kill_and_restart().await;
    server.accept(&message_to(510)).await;
    server.accept(&message_to(520)).await;
    let unreported = server.accept(&Submit::new().to_range(530..531)).await;

    let tries = unanswered(2).await;
    assert_eq!(indices(&tries[1]), [500, 501, 502]);
    assert_eq!(tries[0].text, tries[1].text);
    tell(&peer, tries[0].answer("OK")).await;
    assert_reported(
        &server,
        520,
        ReportStatus::Rejected,
        "Error-content-not-accepted",
    )
    .await;
    server.wait_for_count(&unreported, "indeterminate", 1).await;
    // A try that was on its way when the RES came is not held against the server.
    send_marker(&server, seconds(0)).await;
    let count = unanswered(2).await.len();
    // The wait doubles, so the fourth try of another is later than a third of this one would be.
    mails_that(&peer, 4, |mail| indices(mail) == [510]).await;
    assert_eq!(unanswered(2).await.len(), count);
    assert_eq!(server.count(&id, "transferred").await, 3);
}

#[tokio::test]
async fn only_the_peer_that_was_sent_a_message_can_answer_and_report_and_only_on_its_recipients() {
    let peer = usual_peer().await;
    let other = peer_with(|peer| peer.source = [127, 0, 0, 2].into()).await;
    peer.behave_by(|_| Conduct::Silence);
    let other_keys = address_key(&other) + "allow_from = ['127.0.0.2/32']";
    let setup = Setup::new()
        .tables(&peer.config_tables(THEIR_PREFIX, "recipients_per_transaction = 3"))
        .tables(&one_way_link("other", 600, &other_keys));
    let server = start_among(setup, &[&peer, &other]).await;
    let id = server.accept(&campaign(500..504).read_report()).await;
    let (mail, second) = (mail_to(&peer, 500).await, mail_to(&peer, 503).await);
    let [first, refused, expired] = &mail.recipients[..] else {
        panic!("{mail:?}");
    };

    tell(&other, mail.answer("Error-service-denied")).await;
    for (sender, report) in [
        (&other, mail.delivery_report(first, "Rejected")),
        (
            &other,
            mail.read_report(first, "Deleted without being read"),
        ),
        (&peer, second.delivery_report(first, "Rejected")),
    ] {
        let status = [("X-Mms-Request-Status-Code", "Error-message-not-found")];
        assert_headers(&answer_to(sender, report).await, &status);
    }

    let refusal = mail
        .delivery_report(refused, "rejected")
        .with("X-Mms-MM-Status-Extension", "Rejection-by-Other-RS")
        .with("X-Mms-Status-Text", "Out of credit");
    for report in [
        mail.delivery_report(first, "Retrieved"),
        mail.delivery_report(first, "Retrieved"),
        mail.read_report(first, "Read"),
        refusal,
        mail.delivery_report(expired, "Expired"),
    ] {
        assert_headers(
            &answer_to(&peer, report).await,
            &[("X-Mms-Request-Status-Code", "Ok")],
        );
    }
    assert_reported(&server, 500, ReportStatus::Retrieved, "").await;
    assert_reported(&server, 501, ReportStatus::Rejected, "Out of credit").await;
    let extension = report(&server, 501).await.text("MMStatusExtension");
    assert_eq!(extension.as_deref(), Some("RejectionByOtherRS"));
    assert_reported(&server, 502, ReportStatus::Expired, "").await;
    wait_for_total(&server, Stage::ReadReported, 1).await;
    let read = server
        .network
        .callback
        .reports()
        .into_iter()
        .find(|report| report.stage == Stage::ReadReported);
    assert_eq!(read.unwrap().status, ReportStatus::Read);
    assert_eq!(server.count(&id, "transferred").await, 1);

    // A mail server on the way may bounce it.
    tell(
        &peer,
        second.dsn(&second.recipients[0], "failed", "550 5.1.1 Unknown"),
    )
    .await;
    assert_reported(&server, 503, ReportStatus::Rejected, "550 5.1.1 Unknown").await;
    server.reach(Stage::Reported).await;
}

#[tokio::test]
async fn a_report_that_overtakes_the_250_counts() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "").await;
    let unanswered = Arc::new(OnceLock::new());
    let kept = unanswered.clone();
    peer.answer_with(move |step| match step {
        SmtpStep::End(mail) if kept.set(mail.clone()).is_ok() => SmtpAnswer::Silence,
        _ => SmtpAnswer::Usual,
    });
    server.accept(&message_to(500)).await;
    let mail = found("the peer has the text", async || unanswered.get()).await;
    let answer = answer_to(
        &peer,
        mail.delivery_report(&mail.recipients[0], "Retrieved"),
    )
    .await;
    assert_headers(&answer, &[("X-Mms-Request-Status-Code", "Ok")]);
    assert_reported(&server, 500, ReportStatus::Retrieved, "").await;
}

#[tokio::test]
async fn a_handset_sends_and_forwards_to_a_peer_and_hears_its_reports() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "").await;
    let handsets = &server.network.handsets;
    let message = Outgoing::new()
        .to(Number::nth(500))
        .delivery_report()
        .read_report()
        .header(Header::SenderVisible(false));
    handsets.send(Number::nth(1), &message).await.unwrap();
    server.settle().await;
    let report = pushed(&server, 1, MessageType::DeliveryInd).await;
    assert_eq!(report.status(), Some(MmStatus::Retrieved));
    assert_headers(
        &mail_to(&peer, 500).await,
        &[
            ("From", "+447700900001/TYPE=PLMN@mms.example.net"),
            ("X-Mms-Sender-Visibility", "Hide"),
        ],
    );

    handsets.behave(Number::nth(2), Behaviour::Defer);
    server.network.ledger.ignore([2, 501].map(Number::nth));
    server.accept(&Submit::new().to_range(2..3)).await;
    let forward = Pdu::new(MessageType::ForwardReq, "onward", Version::V1_2)
        .with(Header::From(None))
        .with(Header::To("+447700900501/TYPE=PLMN".into()))
        .with(Header::ContentLocation(
            notification(&server, 2).await.url.to_string(),
        ));
    ask(&server, 2, forward.encode()).await;
    assert_headers(
        &mail_to(&peer, 501).await,
        &[
            ("From", "+447700900002/TYPE=PLMN@mms.example.net"),
            ("X-Mms-Forward-Counter", "1"),
            ("X-Mms-Previously-sent-by", "0, 12345@mms.example.net"),
        ],
    );
}

#[tokio::test]
async fn a_peers_message_is_answered_and_reported_on_until_the_peer_answers() {
    let peer = usual_peer().await;
    peer.behave_by(|mail| match mail.kind().contains("read") {
        true => Conduct::Deliver,
        false => Conduct::Silence,
    });
    let server = start_beside(Setup::new(), &peer, "resend_interval = '2s'").await;
    server.network.ledger.ignore(numbers(1..2));
    let recipient = "+447700900001/TYPE=PLMN@mms.example.net";
    let request = Letter::forward(Number::nth(500), recipient, "Hello")
        .with("X-Mms-Message-ID", "\"theirs\"")
        .with("X-Mms-Delivery-Report", "Yes")
        .with("X-Mms-Read-Reply", "Yes")
        .with("X-Mms-Originator-System", "answers@mms.partner.example");
    let answer = answer_to(&peer, request).await;
    assert_eq!(
        answer.recipients[0].address(),
        "answers@mms.partner.example"
    );
    assert_headers(
        &answer,
        &[
            ("X-Mms-Message-Type", "MM4_forward.RES"),
            ("X-Mms-Request-Status-Code", "Ok"),
            ("X-Mms-Message-ID", "\"theirs\""),
        ],
    );

    let of_kind =
        async |kind: &str, least| mails_that(&peer, least, |mail| mail.kind() == kind).await;
    let tries = of_kind("MM4_delivery_report.REQ", 2).await;
    assert_eq!(tries[0].text, tries[1].text);
    let about = [
        ("X-Mms-Message-ID", "\"theirs\""),
        ("From", recipient),
        ("To", "+447700900500/TYPE=PLMN@mms.partner.example"),
    ];
    assert_headers(&tries[0], &about);
    assert_headers(&tries[0], &[("X-Mms-MM-Status-Code", "Retrieved")]);
    tell(&peer, tries[0].answer("Ok")).await;
    send_marker(&server, seconds(0)).await;
    let count = of_kind("MM4_delivery_report.REQ", 2).await.len();
    let reads = of_kind("MM4_read_reply_report.REQ", 1).await;
    assert_headers(&reads[0], &about);
    assert_headers(&reads[0], &[("X-Mms-Read-Status", "Read")]);
    send_marker(&server, seconds(5)).await;
    assert_eq!(of_kind("MM4_delivery_report.REQ", 2).await.len(), count);
    assert_eq!(
        of_kind("MM4_read_reply_report.REQ", 1).await.len(),
        reads.len()
    );
}

#[tokio::test]
async fn no_subject_address_or_text_can_add_a_header_or_a_command() {
    let (carrier, mail_server) = (usual_peer().await, usual_peer().await);
    let setup = Setup::new()
        .tables(&carrier.config_tables(THEIR_PREFIX, ""))
        .tables(&super::email::link_tables(&mail_server, ""));
    let server = start_among(setup, &[&carrier, &mail_server]).await;
    let trap =
        "é\r\nX-Added: 1\nX-Added: 2\rX-Added: 3\r\n\r\n.\r\nRSET\r\nRCPT TO:<added@example.org>";
    let parts = [
        Part::text("text.txt", trap),
        Part::new("image/gif", "ü.gif", "GIF89a"),
    ];

    let request = Submit::new()
        .to_range(500..501)
        .to("ann@example.org")
        .subject("TRAP");
    let request = request
        .extra_xml("<ApplicID>TRAP</ApplicID>")
        .parts(parts.clone());
    let escaped = trap
        .replace('<', "&lt;")
        .replace('\r', "&#13;")
        .replace('\n', "&#10;");
    server.network.ledger.ignore(numbers(500..501));
    post(&server, edited(&request, "TRAP", &escaped))
        .await
        .accepted()
        .unwrap();
    let message = Outgoing::new().to(Number::nth(501)).to("bob@example.org");
    let message = message.subject(trap).parts(parts);
    server
        .network
        .handsets
        .send(Number::nth(1), &message)
        .await
        .unwrap();
    // Each of these is refused, or else its message must be as harmless as the others.
    for address in [
        "a@example.org>\r\nRCPT TO:<added@example.org",
        "\"a\r\nX-Added: 1\"@example.org",
        "a@example.org> NOTIFY=added",
        "\"a> X-Added=1 <b\"@example.org",
        "é@example.org",
        "a@é.example",
    ] {
        submit(&server, &Submit::new().to(address)).await;
        ask(&server, 1, Outgoing::new().to(address).encode()).await;
    }
    send_marker(&server, seconds(1)).await;

    let has_subject = |mail: &Mail| mail.header("Subject").is_some();
    for peer in [&carrier, &mail_server] {
        for mail in mails_that(peer, 2, has_subject).await {
            let text = String::from_utf8(mail.parts().unwrap()[0].bytes.to_vec()).unwrap();
            assert_contains(&text, "\r\n.\r\nRSET\r\n");
        }
        for mail in peer.mails() {
            assert_eq!((mail.header("X-Added"), mail.recipients.len()), (None, 1));
            assert!(!mail.recipients[0].address().starts_with("added"));
        }
    }
    // The peers hold every stray command, parameter, byte and line end against the server.
    server.reach(Stage::Notified).await;
}

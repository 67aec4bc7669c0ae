//! Messages that leave as e-mail, and the DSNs and MDNs that come back.

use mmsc_loadtest::{Number, Outgoing, Part, Report, Stage, Submit, picture_message};
use mmsc_proto::MessageClass;
use mmsc_wire::mm1::{Header, MessageType, MmStatus};

use super::*;

/// An `email` link, `mail`, for all e-mail addresses.
pub(super) fn link_tables(peer: &MailPeer, keys: &str) -> String {
    format!(
        "[[link]]\nname = 'mail'\nkind = 'email'\n{}{keys}\n[[route]]\ndomain = '*'\nlink = 'mail'\n",
        address_key(peer)
    )
}

async fn start_with_mail_server(peer: &MailPeer, keys: &str) -> Server {
    let keys = format!("allow_from = ['127.0.0.1/32']\n{keys}");
    start_among(Setup::new().tables(&link_tables(peer, &keys)), &[peer]).await
}

async fn mail_for(peer: &MailPeer, address: &str) -> Mail {
    let is_for = |mail: &Mail| mail.recipients.iter().any(|path| path.address() == address);
    mails_that(peer, 1, is_for).await.remove(0)
}

async fn report_on(server: &Server, address: &str, stage: Stage) -> Report<String> {
    let find = async || {
        let mut reports = server.network.callback.coded_reports().into_iter();
        reports.find(|report| report.recipient == address && report.stage == stage)
    };
    found(&format!("{address} is {stage}"), find).await
}

#[tokio::test]
async fn a_mail_reads_well_and_its_dsns_and_mdns_become_reports() {
    let peer = peer_with(|peer| peer.deliver_by_seconds = Some(0)).await;
    let server = start_with_mail_server(&peer, "").await;
    let names = ["ann", "bob", "cy", "di"].map(|name| format!("{name}@example.org"));
    let parts = picture_message().unwrap();
    let request = Submit::new()
        .subject("Offer")
        .parts(parts.clone())
        .expiry(seconds(3600));
    let request = names.iter().fold(request, Submit::to);
    let id = server
        .accept(&request.delivery_report().read_report())
        .await;

    let mail = mail_for(&peer, &names[0]).await;
    assert_eq!(mail.sender.address(), "12345@mms.example.net");
    let by: u32 = mail
        .sender
        .parameter("BY")
        .unwrap()
        .trim_end_matches(";R")
        .parse()
        .unwrap();
    assert!((1..=3600).contains(&by));
    assert!(mail.sender.parameter("ENVID").unwrap().len() <= 100);
    for recipient in &mail.recipients {
        assert_eq!(recipient.parameter("NOTIFY"), Some("SUCCESS,FAILURE"));
        assert_eq!(recipient.parameter("BY"), None);
    }
    assert_headers(
        &mail,
        &[
            ("From", "12345@mms.example.net"),
            ("Subject", "Offer"),
            ("Disposition-Notification-To", "12345@mms.example.net"),
        ],
    );
    let [text, picture] = &mail.parts().unwrap()[..] else {
        panic!("there should be a text and a picture, and no SMIL");
    };
    assert_eq!(text.bytes.trim_ascii_end(), parts[1].bytes);
    assert_eq!(*picture, parts[2]);
    server.wait_for_count(&id, "transferred", 4).await;

    for (recipient, (action, diagnostic, status)) in mail.recipients.iter().zip([
        ("delivered", "250 2.0.0 Ok", ReportStatus::Retrieved),
        ("relayed", "250 2.0.0 Ok", ReportStatus::Indeterminate),
        ("failed", "550 5.1.1 Nobody here", ReportStatus::Rejected),
        ("failed", "554 5.4.7 Too late", ReportStatus::Expired),
    ]) {
        tell(
            &peer,
            mail.dsn(recipient, "delayed", "451 4.4.1 Still trying"),
        )
        .await;
        tell(&peer, mail.dsn(recipient, action, diagnostic)).await;
        let report = report_on(&server, recipient.address(), Stage::Reported).await;
        assert_eq!((report.status, &report.message_id), (status, &id));
        let text = report.text("StatusText").unwrap_or_default();
        assert_eq!(text.contains(diagnostic), action == "failed", "{text}");
    }
    for (recipient, (disposition, status)) in mail.recipients.iter().zip([
        ("displayed", ReportStatus::Read),
        ("deleted", ReportStatus::Deleted),
    ]) {
        tell(&peer, mail.mdn(recipient, disposition)).await;
        let report = report_on(&server, recipient.address(), Stage::ReadReported).await;
        assert_eq!(report.status, status);
    }

    // Nothing may answer an automatic message, so the 250 is all that is known.
    let automatic = Submit::new()
        .to("eve@example.org")
        .class(MessageClass::Auto);
    server
        .accept(&automatic.delivery_report().read_report())
        .await;
    let mail = mail_for(&peer, "eve@example.org").await;
    assert_eq!(mail.sender.address(), "");
    assert_eq!(mail.recipients[0].parameter("NOTIFY"), Some("NEVER"));
    assert_eq!(mail.header("Disposition-Notification-To"), None);
    let report = report_on(&server, "eve@example.org", Stage::Reported).await;
    assert_eq!(report.status, ReportStatus::Indeterminate);
    server.settle().await;
}

#[tokio::test]
async fn without_dsn_the_250_is_final_and_a_hidden_sender_is_anonymous() {
    let peer =
        peer_with(|peer| (peer.dsn, peer.deliver_by_seconds) = (false, Some(999_999_999))).await;
    let server = start_with_mail_server(&peer, "").await;
    let message = Outgoing::new()
        .to("ann@example.org")
        .delivery_report()
        .read_report();
    let message = message.header(Header::SenderVisible(false));
    server
        .network
        .handsets
        .send(Number::nth(1), &message)
        .await
        .unwrap();

    let mail = mail_for(&peer, "ann@example.org").await;
    assert_headers(
        &mail,
        &[
            ("From", "\"Anonymous\" <anonymous@mms.example.net>"),
            ("To", "ann@example.org"),
        ],
    );
    assert!(!format!("{mail:?}").contains("7700900001"), "{mail:?}");
    let report = pushed(&server, 1, MessageType::DeliveryInd).await;
    assert_eq!(report.status(), Some(MmStatus::Indeterminate));
    tell(&peer, mail.mdn(&mail.recipients[0], "displayed")).await;
    let read = pushed(&server, 1, MessageType::ReadOrigInd).await;
    assert_eq!(read.from(), Some("ann@example.org"));
    // The peer objects to a parameter that it has not offered, and to too short a BY.
    server.settle().await;
}

#[tokio::test]
async fn a_vpim_link_carries_sound_to_numbers_and_refuses_the_rest() {
    let peer = peer_with(|peer| peer.deliver_by_seconds = Some(0)).await;
    let keys = format!(
        "vpim = true\ndeliver_by = false\ndomain = 'voice.example'\n\
         [[route]]\nprefix = '{THEIR_PREFIX}'\nlink = 'mail'"
    );
    let server = start_with_mail_server(&peer, &keys).await;
    let sound = Part::new("audio/amr", "hello.amr", "#!AMR\n");
    let request = Submit::new().to_range(500..501);
    server
        .accept(&request.parts([sound.clone(), picture(1, 100)]))
        .await;
    let mail = mail_for(&peer, "+447700900500@voice.example").await;
    assert_headers(&mail, &[("MIME-Version", "1.0 (Voice 2.0)")]);
    assert_eq!(mail.parts().unwrap(), [sound]);
    assert_eq!(mail.sender.parameter("BY"), None);

    server.network.ledger.withhold(numbers(501..502));
    server.accept(&message_to(501)).await;
    assert_reported(&server, 501, ReportStatus::Rejected, "no sound").await;
    server.settle().await;
}

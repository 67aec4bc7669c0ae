//! What each reply of a peer leads to, for each recipient.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use mmsc_loadtest::{Number, SmtpAnswer, SmtpStep, Stage, Submit};
use serde_json::json;
use tempfile::TempDir;

use super::*;
use crate::{
    charging::{assert_fields, charging_to, records},
    harness::in_time,
};

async fn start_with_refusals(knows_ehlo: bool) -> (Server, MailPeer, TempDir) {
    let peer = peer_with(|peer| peer.knows_ehlo = knows_ehlo).await;
    let folder = TempDir::new().unwrap();
    let server = start_beside(charging_to(folder.path()), &peer, "").await;
    let tries = AtomicUsize::new(0);
    peer.answer_with(move |step| match step {
        SmtpStep::Recipient(path) => match path.number().and_then(Number::index) {
            Some(501 | 505) => SmtpAnswer::Refuse("550-5.1.1 Nobody <here>\r\n550 5.1.1 & goodbye"),
            Some(502) if tries.fetch_add(1, SeqCst) < 2 => SmtpAnswer::Refuse("450 4.2.1 Later"),
            Some(503) => SmtpAnswer::Refuse("452 4.2.2 Mailbox full"),
            _ => SmtpAnswer::Usual,
        },
        _ => SmtpAnswer::Usual,
    });
    server
        .network
        .ledger
        .withhold([501, 503, 505].map(Number::nth));
    (server, peer, folder)
}

async fn each_recipient_has_its_own_result(knows_ehlo: bool) {
    let prepare = async |_| start_with_refusals(knows_ehlo).await;
    let ((server, peer, folder), _) = in_time(12, prepare, async |(server, ..), life| {
        server.accept(&campaign(500..505).expiry(life)).await;
        // A transaction in which nobody is accepted leaves the connection fit for the next.
        server.accept(&message_to(505)).await;
        report(server, 502).await
    })
    .await;
    server.settle().await;

    assert_eq!(indices(&mail_to(&peer, 500).await), [500, 504]);
    assert_reported(&server, 502, ReportStatus::Retrieved, "").await;
    assert_reported(
        &server,
        503,
        ReportStatus::Expired,
        "452 4.2.2 Mailbox full",
    )
    .await;
    let words = "550 5.1.1 Nobody <here> 5.1.1 & goodbye";
    assert_reported(&server, 501, ReportStatus::Rejected, words).await;
    assert_reported(&server, 505, ReportStatus::Rejected, words).await;
    let records = records(folder.path(), 6).await;
    for (index, status, text) in [
        (501, "undeliverable", Some(words)),
        (502, "retrieved", None),
        (503, "expired", Some("452 4.2.2 Mailbox full")),
    ] {
        let recipient = Number::nth(index).to_string();
        let record = records
            .iter()
            .find(|record| record["recipient"] == recipient);
        let expected = json!({ "route": "link:partner", "status": status, "peer_text": text });
        assert_fields(record.unwrap(), expected);
    }
    assert_eq!(server.metric("mmsc_link_faults_total", &[]).await, 0.0);
}

#[tokio::test]
async fn a_4xx_is_retried_until_expiry_and_a_5xx_is_final() {
    each_recipient_has_its_own_result(true).await;
}

#[tokio::test]
async fn it_is_the_same_with_a_peer_that_knows_only_helo() {
    each_recipient_has_its_own_result(false).await;
}

#[tokio::test]
async fn a_refusal_of_the_sender_or_the_text_is_one_of_all_recipients() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "ack_request = false").await;
    for (first, name, refusal) in [
        (500, "Sender", "553 5.7.1 Not from you"),
        (510, "Data", "554 5.5.0 Not now or ever"),
        (520, "End", "554 5.7.1 This is spam"),
    ] {
        peer.answer_with(move |step| match format!("{step:?}").starts_with(name) {
            true => SmtpAnswer::Refuse(refusal),
            false => SmtpAnswer::Usual,
        });
        server.network.ledger.withhold(numbers(first..first + 2));
        server.accept(&campaign(first..first + 2)).await;
        for index in first..first + 2 {
            assert_reported(&server, index, ReportStatus::Rejected, refusal).await;
        }
    }
    let tries = AtomicUsize::new(0);
    peer.answer_with(move |step| match step {
        SmtpStep::End(_) if tries.fetch_add(1, SeqCst) == 0 => SmtpAnswer::Refuse("451 4.3.0 Oops"),
        _ => SmtpAnswer::Usual,
    });
    server.accept(&campaign(530..532)).await;
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn a_peer_gets_no_more_recipients_or_bytes_than_it_takes() {
    let peer = peer_with(|peer| (peer.most_recipients, peer.size_bytes) = (7, Some(20_000))).await;
    let small = usual_peer().await;
    let keys = address_key(&small) + "max_size = 10000\nrecipients_per_transaction = 4";
    let setup = Setup::new().tables(&one_way_link("small", 600, &keys));
    let server = start_beside(setup, &peer, "connections = 1\nack_request = false").await;
    let id = server
        .accept(&Submit::new().to_range(500..530).to_range(600..610))
        .await;
    server.wait_for_count(&id, "indeterminate", 40).await;
    let sizes = |peer: &MailPeer| {
        let mut sizes: Vec<_> = peer
            .mails()
            .iter()
            .map(|mail| mail.recipients.len())
            .collect();
        sizes.sort_unstable();
        sizes
    };
    assert_eq!(sizes(&peer), [2, 7, 7, 7, 7]);
    assert_eq!(sizes(&small), [2, 4, 4]);
    let failed = ["verdict=\"failed\""];
    assert_eq!(server.metric("mmsc_link_tasks_total", &failed).await, 0.0);

    // Base64 takes the picture past both limits.
    let large = message_to(540).to_range(6000..6001);
    server.accept(&large.parts([picture(1, 16_000)])).await;
    assert_reported(&server, 540, ReportStatus::Rejected, "the peer takes 20000").await;
    assert_reported(
        &server,
        6000,
        ReportStatus::Rejected,
        "the peer takes 10000",
    )
    .await;
}

#[tokio::test]
async fn a_452_makes_transactions_smaller_only_while_it_means_too_many() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "connections = 1\nack_request = false").await;
    let tries = AtomicUsize::new(0);
    peer.answer_with(move |step| match step {
        // With no enhanced code, each may be a limit. Only the second has no acceptance after it.
        SmtpStep::Recipient(_) if [1, 21].contains(&tries.fetch_add(1, SeqCst)) => {
            SmtpAnswer::Refuse("452 Insufficient storage")
        }
        _ => SmtpAnswer::Usual,
    });
    for range in [500..509, 510..520, 520..522] {
        let id = server.accept(&Submit::new().to_range(range.clone())).await;
        server
            .wait_for_count(&id, "indeterminate", range.len() as u64)
            .await;
    }
    assert_eq!(mail_to(&peer, 510).await.recipients.len(), 10);
    peer.restart().await.unwrap();
    server.accept(&Submit::new().to_range(530..540)).await;
    server.settle().await;
    // The first is made up before the old connection is found to be closed.
    assert_eq!(mail_to(&peer, 539).await.recipients.len(), 9);
}

#[tokio::test]
async fn neither_a_hang_up_after_refusals_nor_long_ones_hold_anybody_up() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "connections = 1\nack_request = false").await;
    // As Postfix does at its `smtpd_hard_error_limit`.
    let errors = AtomicUsize::new(0);
    peer.answer_with(move |step| match step {
        SmtpStep::Greeting => {
            errors.store(0, SeqCst);
            SmtpAnswer::Usual
        }
        _ if errors.load(SeqCst) == 3 => SmtpAnswer::Refuse("421 4.7.0 Too many errors"),
        SmtpStep::Recipient(path) if path.number().and_then(Number::index) < Some(507) => {
            errors.fetch_add(1, SeqCst);
            SmtpAnswer::Refuse("550 5.1.1 Nobody here")
        }
        _ => SmtpAnswer::Usual,
    });
    let id = server.accept(&Submit::new().to_range(500..520)).await;
    server.wait_for_count(&id, "undeliverable", 7).await;
    server.wait_for_count(&id, "indeterminate", 13).await;

    // Together these are more than a Kafka record holds.
    let long: &str = format!("554 5.7.1 {}", "no".repeat(7500)).leak();
    peer.answer_with(move |step| match step {
        SmtpStep::End(_) => SmtpAnswer::Refuse(long),
        _ => SmtpAnswer::Usual,
    });
    let id = server.accept(&Submit::new().to_range(5000..5100)).await;
    server.wait_for_count(&id, "undeliverable", 100).await;
}

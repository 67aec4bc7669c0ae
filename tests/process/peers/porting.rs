//! Numbers that belong to another carrier than their prefix says.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use mmsc_loadtest::{Number, Outgoing, Stage};
use mmsc_wire::mm1::{MessageType, MmStatus};
use serde_json::json;
use tempfile::TempDir;

use super::{
    dns::{Dns, Entry, SUFFIX, rule_for},
    *,
};
use crate::{
    charging::{assert_fields, charging_to, records},
    harness::until,
};

const FAILURES: &str = "mmsc_porting_lookup_failures_total";

fn asking(dns: &Dns) -> Setup {
    Setup::new()
        .set("porting.servers", format!("['{}']", dns.address))
        .set("porting.suffix", format!("'{SUFFIX}'"))
}

async fn port(server: &Server, index: usize, link: &str) {
    let rows = format!("number,link\n{},{link}\n", Number::nth(index));
    api_ok(server, "PUT", "/subscribers", rows).await;
}

/// Who was notified by SMS, and who went to the peer.
fn ways(server: &Server, peer: &MailPeer) -> [Vec<usize>; 2] {
    let mut ways = [
        sms_order(&server.network),
        peer.mails().iter().flat_map(indices).collect(),
    ];
    for way in &mut ways {
        way.sort_unstable();
        way.dedup();
    }
    ways
}

#[tokio::test]
async fn the_subscriber_table_chooses_the_link_in_both_directions() {
    let (peer, folder) = (usual_peer().await, TempDir::new().unwrap());
    let server = start_beside(charging_to(folder.path()), &peer, "").await;
    port(&server, 1, "partner").await;
    port(&server, 501, "smsc").await;
    server
        .accept(&campaign(0..2).to_range(500..502).read_report())
        .await;
    server.settle().await;
    assert_eq!(ways(&server, &peer), [[0, 501], [1, 500]]);
    for record in records(folder.path(), 4).await {
        let number = Number::parse(record["recipient"].as_str().unwrap()).unwrap();
        let route = match number.index() {
            Some(0 | 501) => "link:smsc",
            _ => "link:partner",
        };
        assert_fields(&record, json!({ "route": route, "status": "retrieved" }));
    }

    let message = Outgoing::new()
        .to(Number::nth(502))
        .delivery_report()
        .read_report();
    server
        .network
        .handsets
        .send(Number::nth(501), &message)
        .await
        .unwrap();
    let report = pushed(&server, 501, MessageType::DeliveryInd).await;
    assert_eq!(report.status(), Some(MmStatus::Retrieved));
    server.settle().await;
}

#[tokio::test]
async fn enum_comes_after_the_table_and_before_the_prefix_and_is_cached() {
    let dns = Dns::start(|index| match index {
        1 | 6 | 100 => Entry::at(MailPeer::DOMAIN),
        2 => Entry::at("Brand.Example"),
        3 => Entry::at("no-link.example"),
        4 => Entry::Rules(vec![
            (30, "E2U+mms:mailto", rule_for("mms.example.net")),
            (5, "E2U+sip", rule_for("mms.example.net")),
            (10, "E2U+mms:mailto", "!(!broken!".into()),
            (20, "E2U+MMS:mailto", rule_for(MailPeer::DOMAIN)),
        ]),
        501 => Entry::at("mms.example.net"),
        _ => Entry::Unknown,
    })
    .await;
    let peer = usual_peer().await;
    let setup = asking(&dns)
        .set("porting.prefixes", "['+4477009000', '+4477009005']")
        .set("porting.links", "{ 'brand.example' = 'partner' }");
    let server = start_beside(setup, &peer, "").await;
    port(&server, 6, "smsc").await;
    let request = || campaign(0..7).to_range(100..101).to_range(500..502);
    server.accept(&request()).await;
    server.settle().await;
    let expected = [vec![0, 3, 5, 6, 100, 501], vec![1, 2, 4, 500]];
    assert_eq!(ways(&server, &peer), expected);

    let queries = || [0, 1, 501, 6, 100].map(|index| dns.queries_about(index));
    let before = queries();
    assert!(
        !before[..3].contains(&0) && before[3..] == [0, 0],
        "{before:?}"
    );
    server.network.ledger.ignore(numbers(0..502));
    let id = server.accept(&request()).await;
    server.wait_for_count(&id, "retrieved", 10).await;
    assert_eq!((ways(&server, &peer), queries()), (expected, before));
    assert_eq!(server.metric(FAILURES, &[]).await, 0.0);
}

#[tokio::test]
async fn when_enum_fails_a_number_goes_by_its_prefix() {
    let dns = Dns::start(|index| match index % 2 {
        0 => Entry::Silence,
        _ => Entry::Failure,
    })
    .await;
    let peer = usual_peer().await;
    let server = start_beside(asking(&dns).set("porting.timeout", "'500ms'"), &peer, "").await;
    server.accept(&campaign(0..2).to_range(500..502)).await;
    server.settle().await;
    assert_eq!(ways(&server, &peer), [[0, 1], [500, 501]]);
    assert_eq!(server.metric(FAILURES, &[]).await, 4.0);
    server.wait_for_line(&["ENUM does not answer"]).await;
}

#[tokio::test]
async fn or_else_it_waits_until_enum_answers() {
    let is_down = Arc::new(AtomicBool::new(true));
    let shared = is_down.clone();
    let dns = Dns::start(move |index| match (index, shared.load(SeqCst)) {
        (0, true) => Entry::Silence,
        (1, true) | (2, _) => Entry::Failure,
        _ => Entry::at(MailPeer::DOMAIN),
    })
    .await;
    let peer = usual_peer().await;
    let setup = asking(&dns)
        .set("porting.timeout", "'500ms'")
        .set("porting.on_failure", "'retry'");
    let server = start_beside(setup, &peer, "").await;
    server.network.ledger.withhold(numbers(2..3));
    let id = server.accept(&campaign(0..2)).await;
    server.accept(&message_to(2).expiry(seconds(3))).await;
    assert_reported(&server, 2, ReportStatus::Expired, "").await;
    until("ENUM is asked again", async || dns.queries_about(0) > 2).await;
    assert_eq!(server.count(&id, "queued").await, 2);
    is_down.store(false, SeqCst);
    server.settle().await;
    assert_eq!(ways(&server, &peer), [vec![], vec![0, 1]]);
}

#[tokio::test]
async fn a_peer_may_send_to_a_number_that_is_ported_in_and_not_to_one_that_is_ported_out() {
    let dns = Dns::start(|index| match index {
        2 => Entry::at(MailPeer::DOMAIN),
        502 => Entry::at("mms.example.net"),
        _ => Entry::Unknown,
    })
    .await;
    let peer = usual_peer().await;
    let server = start_beside(asking(&dns), &peer, "").await;
    server.network.ledger.ignore(numbers(501..503));
    port(&server, 1, "partner").await;
    port(&server, 501, "smsc").await;
    for (index, code) in [
        (1, "550"),
        (2, "550"),
        (503, "550"),
        (501, "250"),
        (502, "250"),
    ] {
        let recipient = format!("{}/TYPE=PLMN@mms.example.net", Number::nth(index));
        let letter = Letter::forward(Number::nth(500), &recipient, "Hello");
        let reply = peer.send(&letter).await.unwrap();
        assert!(reply.starts_with(code), "{index}: {reply}");
    }
    wait_for_total(&server, Stage::Retrieved, 2).await;
    assert_eq!(ways(&server, &peer), [vec![501, 502], vec![]]);
}

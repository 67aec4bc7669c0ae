//! What an operator sees: the API, health, metrics and the log.

use mmsc_loadtest::{
    Account, Behaviour, LinkKind, Login, Number, Settings, SmscAnswer, Stage, Submit,
};
use serde_json::{Value, json};

use crate::{
    harness::{ADMIN_TOKEN, Setup, http, until},
    support::*,
};

#[tokio::test]
async fn the_api_counts_each_status_of_small_and_large_messages() {
    let setup = Setup::new().set("mm1.acknowledge_grace", "'1h'");
    let mut server = setup.start().await;
    let kind = |number: Number| number.index().unwrap() % 7;
    server.network.handsets.behave_by(move |number| {
        use Behaviour::*;
        [
            Ignore,
            Defer,
            FetchOnly,
            Retrieve,
            Reject,
            Unrecognised,
            Ignore,
        ][kind(number)]
    });
    let answer = move |number| match kind(number) {
        6 => SmscAnswer::INVALID_DESTINATION,
        _ => SmscAnswer::Accept,
    };
    let smsc = &server.network.smsc;
    smsc.answer_with(move |sms| answer(sms.destination));
    let mut counted = Vec::new();
    for (indices, each) in [(0..7, 1), (7..707, 100)] {
        let request = Submit::new().to_range(indices).subject("\"Sale\"\\");
        let id = server.accept(&request).await;
        let mut counts = json!({
            "total": 7 * each, "scheduled": 0, "queued": 0, "notified": each, "deferred": each,
            "fetched": each, "retrieved": each, "rejected": each, "unrecognised": each,
            "expired": 0, "undeliverable": each, "cancelled": 0, "condition_not_met": 0,
        });
        for status in mmsc_proto::Status::ALL {
            let counts = counts.as_object_mut().unwrap();
            counts.entry(status.name()).or_insert(0.into());
        }
        let are_right = async || server.message(&id).await["recipients"] == counts;
        until(&format!("the counts are {counts}"), are_right).await;
        counted.push((id, counts));
    }
    server.kill_and_restart().await;
    for (id, counts) in counted {
        let message = server.message(&id).await;
        assert_eq!(message["recipients"], counts);
        assert_eq!(message["id"], id);
        assert_eq!(message["vasp"], "acme");
        assert_eq!(message["subject"], "\"Sale\"\\");
    }
}

#[tokio::test]
async fn the_api_needs_the_token_and_health_and_metrics_do_not() {
    let server = Setup::new().start().await;
    let path = format!("/api/v1/messages/{}", server.accept(&message_to(1)).await);
    let longer = format!("Bearer {ADMIN_TOKEN}x");
    let vasps = Account {
        password: ADMIN_TOKEN.into(),
        ..Account::default()
    };
    for (offered, cause) in [
        ("", "send the admin token"),
        ("Bearer", "send the admin token"),
        ("Bearer wrong", "is neither admin.token"),
        (&longer, "is neither admin.token"),
        (&vasps.authorization(), "password is wrong"),
    ] {
        let answer = http::get(server.admin, &path, &[("Authorization", offered)]).await;
        assert_eq!(answer.status, 401, "{offered}");
        assert_eq!(answer.headers["www-authenticate"], "Bearer");
        assert_contains(&http::text(&answer), cause);
    }
    assert_eq!(http::get(server.admin, &path, &[]).await.status, 401);
    assert_eq!(server.admin(&path).await.status, 200);
    assert_eq!(server.admin("/api/v1/messages/none").await.status, 404);
    for path in ["/healthz", "/readyz", "/metrics"] {
        assert_eq!(http::get(server.admin, path, &[]).await.status, 200);
    }
}

#[tokio::test]
async fn with_no_token_configured_the_api_is_closed() {
    let mut server = Setup::new().prepare().await;
    edit_config(&server, &format!("admin.token = '{ADMIN_TOKEN}'"), "");
    server.start().await;
    let path = format!("/api/v1/messages/{}", server.accept(&message_to(1)).await);
    let answer = http::get(server.admin, &path, &[("Authorization", "Bearer ")]).await;
    assert_eq!(answer.status, 401);
    assert_contains(&http::text(&answer), "admin.token");
}

#[tokio::test]
async fn metrics_follow_a_campaign() {
    let server = Setup::new().start().await;
    let request = campaign(0..30);
    server.accept(&request).await;
    server.accept(&request).await;
    submit(&server, &message_to(30).sender("999")).await;
    server.settle().await;
    let acme = "vasp=\"acme\"";
    #[rustfmt::skip]
    let expected: [(&str, &[&str], u64); 9] = [
        ("mmsc_mm7_requests_total", &[acme, "status=\"1000\""], 2),
        ("mmsc_mm7_requests_total", &[acme, "status=\"2001\""], 1),
        ("mmsc_request_duration_seconds_count", &["interface=\"mm7\""], 3),
        ("mmsc_messages_accepted_total", &[acme], 1),
        ("mmsc_recipients_accepted_total", &[acme], 30),
        ("mmsc_link_sms_sent_total", &["link=\"smsc\""], 30),
        ("mmsc_mm1_requests_total", &["result=\"retrieval\""], 30),
        ("mmsc_recipients_total", &["status=\"retrieved\""], 30),
        ("mmsc_callback_tasks_total", &[acme, "verdict=\"sent\""], 30),
    ];
    for (name, labels, value) in expected {
        wait_for_metric(&server, name, labels, value).await;
    }
    let page = http::text(&server.admin("/metrics").await);
    for line in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let name = line.split(' ').next().unwrap();
        assert_contains(&page, &format!("# HELP {name} "));
    }
    assert!(!page.contains("7700900"), "{page}");
}

#[tokio::test]
async fn logs_carry_the_message_id_and_neither_secrets_nor_a_senders_line_breaks() {
    for (link, format) in [(LinkKind::Smpp, "json"), (LinkKind::Sendsms, "text")] {
        let account = Account {
            password: "hush0vasp".into(),
            ..Account::default()
        };
        let login = Login {
            password: "hush0sms".into(),
            ..Login::default()
        };
        let settings = Settings {
            link,
            account: account.clone(),
            login,
            ..Settings::default()
        };
        let mut server = Setup::new()
            .network(settings)
            .set("log.format", format!("'{format}'"))
            .set("log.level", "'debug'")
            .set("server.secret", "'hush0signing0secret'")
            .vasp("callback_headers = { Authorization = 'Bearer hush0callback' }")
            .prepare()
            .await;
        // Failures are where a password is most likely to be quoted.
        let network = &server.network;
        network.smsc.stop().await.unwrap();
        network.sendsms.stop().await.unwrap();
        network.callback.stop().await.unwrap();
        server.start().await;
        let request = message_to(1).transaction_id("one\nFORGED line");
        let id = server.accept(&request).await;
        submit(&server, &message_to(2).sender("two\nFORGED line")).await;
        let mistyped = server.vasp.clone().with_account(Account {
            password: "hush0typo".into(),
            ..Account::default()
        });
        assert!(!mistyped.submit(&request).await.unwrap().is_accepted());
        let network = &server.network;
        until("a link fails", async || server.log().contains("WARN")).await;
        network.smsc.restart().await.unwrap();
        network.sendsms.restart().await.unwrap();
        let has_failed = async || server.metric("mmsc_callback_faults_total", &[]).await > 0.0;
        until("the callback fails", has_failed).await;
        network.callback.restart().await.unwrap();
        server.reach(Stage::Reported).await;
        server.message(&id).await;
        let token = notification(&server, 1).await.transaction_id;
        assert!(server.terminate().await.success());

        let (log, authorization) = (server.log(), account.authorization());
        for secret in [
            "hush0",
            ADMIN_TOKEN,
            &authorization[6..],
            &token,
            "\nFORGED",
        ] {
            assert!(!log.contains(secret), "{secret} is in the log");
        }
        assert_contains(&log, &id);
        if format == "json" {
            let parse = |line| serde_json::from_str::<Value>(line).unwrap();
            let mut lines: Vec<_> = log.lines().map(parse).collect();
            lines.retain(|line| line["message_id"] == id);
            assert!(lines.iter().any(|line| line["message"] == "accepted"));
            assert!(lines.iter().any(|line| line["status"] == "retrieved"));
        }
    }
}

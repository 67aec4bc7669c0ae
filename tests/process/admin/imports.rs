//! Opt-outs and the subscriber table.

use mmsc_control::AddressCoder;
use mmsc_proto::TokenKey;
use serde_json::json;

use super::*;
use crate::{harness::Setup, support::*};

async fn facts(server: &Server, index: usize) -> Value {
    let row = succeed(
        server,
        &format!("GET subscribers/{}", Number::nth(index)),
        "",
    )
    .await;
    json!([row["mms_capable"], row["roaming"], row["barred"]])
}

#[tokio::test]
async fn an_import_updates_the_facts_that_it_states_and_leaves_the_rest() {
    let mut server = Setup::new().start().await;
    let first = "MSISDN;MMS capable;Roaming;Barred\n07700900001;TRUE;no;0\n07700900002;y;;ja\n\
        07700900003;maybe;no;no\nann@example.org;1;1;1\n+447700900002;;Yes;FALSE\n";
    let answer = succeed(&server, "PUT subscribers", first).await;
    assert_eq!(counts(&answer), [2, 1, 2]);
    assert_eq!(
        rejections(&answer),
        [(4, "not_true_or_false"), (5, "not_an_address")]
    );
    assert_contains(
        answer["rejected_rows"][0]["reason"].as_str().unwrap(),
        "mms_capable",
    );

    let second = "barred,msisdn\ntrue,447700900001\ntrue,447700900004\n";
    let answer = succeed(&server, "PUT subscribers", second).await;
    let columns =
        json!({ "address": 2, "barred": 1, "mms_capable": null, "roaming": null, "link": null });
    assert_eq!(answer["layout"]["columns"], columns);
    let headless = call(&server, "PUT subscribers", "447700900001,0,0,0").await;
    assert_error(&headless, 400, "mms_capable, roaming, barred");
    let rows = file_of(1..30_000).replace('\n', ",no\n");
    let broken = call(
        &server,
        "PUT subscribers",
        format!("msisdn,barred\n{rows}\""),
    )
    .await;
    assert_error(&broken, 400, "not closed");

    server.kill_and_restart().await;
    assert_eq!(facts(&server, 1).await, json!([true, false, true]));
    assert_eq!(facts(&server, 2).await, json!([true, true, false]));
    assert_eq!(facts(&server, 4).await, json!([null, null, true]));
    for (start, expected) in [
        ("GET subscribers/07700900003", 404),
        ("GET subscribers/nobody", 400),
        ("DELETE subscribers/07700%20900001", 204),
        ("DELETE subscribers/07700900001", 404),
    ] {
        assert_eq!(status(&server, start).await, expected, "{start}");
    }
}

#[tokio::test]
async fn a_subscribers_link_must_exist_and_can_be_taken_away() {
    let server = Setup::new().start().await;
    for (cell, link) in [
        ("SMSC", json!("smsc")),
        ("", json!("smsc")),
        ("none", json!(null)),
    ] {
        let file = format!("msisdn,link\n07700900001,{cell}\n07700900002,elsewhere\n");
        let answer = succeed(&server, "PUT subscribers", file).await;
        assert_eq!(rejections(&answer), [(3, "unknown_link")]);
        let row = succeed(&server, "GET subscribers/07700900001", "").await;
        assert_eq!(row["link"], link, "{cell}");
    }
}

#[tokio::test]
async fn imports_at_the_same_time_keep_each_others_facts() {
    let server = Setup::new().start().await;
    let import = async |fact: &str| {
        let file = format!("msisdn,{fact}\n{}", file_of(0..5000).replace('\n', ",1\n"));
        assert_eq!(
            succeed(&server, "PUT subscribers", file).await["accepted"],
            5000
        );
    };
    tokio::join!(import("mms_capable"), import("roaming"), import("barred"));
    for index in [0, 2500, 4999] {
        assert_eq!(facts(&server, index).await, json!([true, true, true]));
    }
}

#[tokio::test]
async fn an_opt_out_is_found_by_any_spelling_and_only_in_its_own_scope() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let scopes = ["opt-outs", "vasps/acme/opt-outs", "vasps/other/opt-outs"];
    for scope in scopes {
        let made = succeed(&server, &format!("PUT {scope}/+447700900001"), "").await;
        assert_eq!(made["address"], "+447700900001");
        assert_eq!(made["vasp"], json!(scope.split('/').nth(1)));
        for spelling in [
            "%2B44%207700%20900001",
            "07700-900001",
            "00447700900001",
            "447700900001/TYPE=PLMN",
            "tel:+447700900001",
        ] {
            for method in ["GET", "PUT"] {
                let start = format!("{method} {scope}/{spelling}");
                assert_eq!(succeed(&server, &start, "").await, made, "{start}");
            }
        }
        for other in scopes.iter().filter(|other| **other != scope) {
            assert_eq!(
                status(&server, &format!("GET {other}/07700900001")).await,
                404
            );
        }
        for expected in [204, 404] {
            let start = format!("DELETE {scope}/07700900001");
            assert_eq!(status(&server, &start).await, expected);
        }
    }
    for (address, cause) in [("4.477E+11", "scientific"), ("7700900001", "leading zero")] {
        assert_error(
            &call(&server, &format!("PUT opt-outs/{address}"), "").await,
            400,
            cause,
        );
    }
    // It has no route today, and may have one tomorrow.
    succeed(&server, "PUT opt-outs/ann%40Example.org", "").await;
    succeed(&server, "GET opt-outs/ann@example.org", "").await;
}

#[tokio::test]
async fn a_vasp_with_coded_addresses_can_give_its_codes() {
    let secret = "a-secret-that-the-test-knows";
    let setup = Setup::new().set("server.secret", format!("'{secret}'"));
    let server = setup.vasp("coded_addresses = true").start().await;
    let coder = AddressCoder::new(&TokenKey::from_secret(secret.as_bytes()), "acme");
    let [one, two] = [1, 2].map(|index| coder.encode(Number::nth(index).digits()));
    let file = format!("who,code\nAnn,{one}\nBob,{two}\nBob,07700900002\n");
    let answer = succeed(&server, "PUT vasps/acme/lists/fans", file).await;
    assert_eq!(counts(&answer), [2, 1, 0]);
    let made = succeed(&server, &format!("PUT vasps/acme/opt-outs/{one}"), "").await;
    assert_eq!(made["address"], "+447700900001");
    assert_eq!(status(&server, &format!("PUT opt-outs/{one}")).await, 400);
}

#[tokio::test]
async fn files_that_are_uploaded_in_mid_campaign_hold() {
    let mut server = Setup::new().tables(&other_vasp_table("")).prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let id = server.accept(&campaign(0..40)).await;
    // After each upload the dispatcher holds fewer notifications for its dead link.
    let barred = format!("msisdn,barred\n{}", file_of(20..30).replace('\n', ",yes\n"));
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 40).await;
    for (start, file, rejected) in [
        ("PUT vasps/other/opt-outs", file_of(30..40), 0),
        ("PUT vasps/acme/opt-outs", file_of(0..10), 10),
        ("PUT opt-outs", file_of(10..20), 20),
        ("PUT subscribers", barred, 30),
    ] {
        assert_eq!(counts(&succeed(&server, start, file).await), [10, 0, 0]);
        server.wait_for_count(&id, "rejected", rejected).await;
    }
    server.network.smsc.restart().await.unwrap();
    server.wait_for_count(&id, "retrieved", 10).await;
    assert!(sms_order(&server.network).iter().all(|index| *index >= 30));
}

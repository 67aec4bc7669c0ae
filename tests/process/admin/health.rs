//! The overview, links and abandoned reports.

use mmsc_loadtest::{CallbackAnswer, Stage};
use serde_json::{Value, json};

use super::{assert_error, call, succeed};
use crate::{
    harness::{Server, Setup, found, until},
    reload::reload,
    support::*,
};

async fn link(server: &Server) -> Value {
    succeed(server, "GET links", "").await["links"][0].take()
}

async fn wait_for_problems(server: &Server, wanted: &[&str]) {
    until(&format!("the problems are {wanted:?}"), async || {
        let overview = succeed(server, "GET overview", "").await;
        let problems = overview["problems"].as_array().unwrap();
        let has = |words: &&str| {
            problems
                .iter()
                .any(|one| one.as_str().unwrap().contains(words))
        };
        problems.len() == wanted.len() && wanted.iter().all(has)
    })
    .await;
}

#[tokio::test]
async fn a_dead_link_shows_with_its_cause_and_backlog_and_its_return_in_the_rates() {
    let server = Setup::new().start().await;
    until("the link is up", async || {
        link(&server).await["state"] == "up"
    })
    .await;
    wait_for_problems(&server, &[]).await;
    server.network.smsc.stop().await.unwrap();
    server.accept(&campaign(0..300)).await;
    wait_for_problems(&server, &["is down: Connection refused"]).await;
    until("the backlog shows", async || {
        link(&server).await["waiting"] == 300
    })
    .await;
    let down = link(&server).await;
    assert_eq!(
        (&down["state"], &down["kind"]),
        (&json!("down"), &json!("smpp"))
    );
    assert_eq!(
        succeed(&server, "GET overview", "").await["backlog"]["tasks"],
        300
    );

    server.network.smsc.restart().await.unwrap();
    server.settle().await;
    wait_for_problems(&server, &[]).await;
    until("every stage shows in the samples", async || {
        let overview = succeed(&server, "GET overview", "").await;
        let samples = overview["samples"].as_array().unwrap();
        let shows = |name| {
            samples
                .iter()
                .any(|sample| sample[name].as_f64() > Some(0.0))
        };
        ["accepted", "notified", "retrieved", "reported", "backlog"]
            .into_iter()
            .all(shows)
            && overview["backlog"]["tasks"] == 0
    })
    .await;
}

#[tokio::test]
async fn a_suspended_link_sends_nothing_until_it_is_resumed_even_over_a_restart() {
    let mut server = Setup::new().start().await;
    let name = link(&server).await["name"].as_str().unwrap().to_owned();
    assert_error(
        &call(&server, "POST links/none/suspend", "").await,
        404,
        "no link `none`",
    );
    let suspended = succeed(&server, &format!("POST links/{name}/suspend"), "").await;
    assert_eq!(suspended["state"], "suspended");
    wait_for_metric(&server, "mmsc_link_suspended", &[], 1).await;
    wait_for_problems(&server, &["is suspended"]).await;
    server.accept(&campaign(0..20)).await;
    for is_restarted in [false, true] {
        if is_restarted {
            assert!(server.terminate().await.success());
            server.start().await;
        }
        wait_for_metric(&server, "mmsc_link_binds_up", &[], 1).await;
        // In a cluster the job that was left in Kafka may wait beside the one released again.
        let holds_all = async || server.metric("mmsc_link_queued_tasks", &[]).await >= 20.0;
        until("the link holds the campaign", holds_all).await;
    }
    assert_eq!(server.network.smsc.counts().submits, 0);

    let resumed = succeed(&server, &format!("POST links/{name}/resume"), "").await;
    assert_eq!(resumed["state"], "up");
    assert_eq!(server.settle().await.reached(Stage::Reported), 20);
}

#[tokio::test]
async fn abandoned_reports_are_listed_by_message_and_can_be_sent_again() {
    let server = Setup::new().set("reports.retry_for", "'3s'").start().await;
    let callback = &server.network.callback;
    callback.answer_with(|report| match report.recipient.index() {
        Some(1 | 2 | 259 | 300) => CallbackAnswer::Fault(4006),
        _ => CallbackAnswer::Accept,
    });
    let large = server.accept(&campaign(0..260)).await;
    let small = server.accept(&message_to(300)).await;
    server.reach(Stage::Retrieved).await;
    let page =
        async |query: &str| succeed(&server, &format!("GET abandoned-reports{query}"), "").await;
    let all = found("all are abandoned", async || {
        let all = page("").await["reports"].take();
        (all[0]["count"].as_u64() >= Some(3) && all[1]["count"] == 1).then_some(all)
    })
    .await;
    assert_eq!(
        [&all[0]["message"], &all[1]["message"]],
        [&json!(large), &json!(small)]
    );
    assert_eq!(page("?limit=1").await["next"], large);
    let rest = page(&format!("?limit=1&after={large}")).await;
    assert_eq!(
        (&rest["reports"][0], &rest["next"]),
        (&all[1], &Value::Null)
    );

    callback.answer_with(|_| CallbackAnswer::Accept);
    edit_config(&server, "retry_for = '3s'", "retry_for = '1h'");
    reload(&server).await;
    let retry_small = format!("POST abandoned-reports/{small}/retry");
    assert_eq!(succeed(&server, &retry_small, "").await["retried"], 1);
    until("only the other is left", async || {
        page("").await["reports"][1].is_null()
    })
    .await;
    assert_error(
        &call(&server, &retry_small, "").await,
        404,
        "no abandoned reports",
    );
    // On a busy machine, more than those that were refused may have run out of time.
    until("all are reported", async || {
        succeed(&server, "POST abandoned-reports/retry", "").await["retried"] == 0
            && server.network.ledger.totals().reached(Stage::Reported) == 261
    })
    .await;
    server.settle().await;
}

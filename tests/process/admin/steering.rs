//! Pause, resume, pace and cancel of a campaign that is running.

use std::{collections::HashSet, time::Instant};

use mmsc_loadtest::{Behaviour, Stage, Submit};
use serde_json::json;

use super::*;
use crate::{
    harness::{Setup, until},
    support::*,
};

const RECIPIENTS: usize = 3000;
const SLOW: &str = "rate = 100";

/// Its link would need half a minute, and its handsets do nothing.
async fn running_campaign() -> (Server, String) {
    let server = Setup::new().link(SLOW).start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&campaign(0..RECIPIENTS)).await;
    wait_for_total(&server, Stage::Notified, 10).await;
    (server, id)
}

/// From here on only the message's own record can hold it back.
async fn restart_with_a_fast_link(server: &mut Server) {
    edit_config(server, SLOW, "");
    assert!(server.terminate().await.success());
    server.start().await;
}

fn sent(server: &Server) -> usize {
    let mut order = sms_order(&server.network);
    order.retain(|index| *index < RECIPIENTS);
    assert_eq!(HashSet::<&usize>::from_iter(&order).len(), order.len());
    order.len()
}

/// What has been sent once a change has had time to reach the link.
async fn sent_after_a_while(server: &Server) -> usize {
    send_marker(server, seconds(2)).await;
    sent(server)
}

async fn post(server: &Server, id: &str, action: &str) -> Value {
    succeed(server, &format!("POST messages/{id}/{action}"), "").await
}

#[tokio::test]
async fn a_pause_holds_across_a_restart_and_a_resume_sends_the_rest_once() {
    let (mut server, id) = running_campaign().await;
    assert_eq!(post(&server, &id, "pause").await["paused"], true);
    let at_pause = sent_after_a_while(&server).await;
    assert!(at_pause < RECIPIENTS);
    restart_with_a_fast_link(&mut server).await;
    assert_eq!(sent_after_a_while(&server).await, at_pause);
    let message = server.message(&id).await;
    assert_eq!(message["paused"], true);
    assert_eq!(message["recipients"]["queued"], RECIPIENTS - at_pause);

    // Whoever has been notified is still served.
    act(&server, sms_order(&server.network)[0], Behaviour::Retrieve).await;
    server.wait_for_count(&id, "retrieved", 1).await;
    assert_eq!(post(&server, &id, "resume").await["paused"], false);
    server.wait_for_count(&id, "queued", 0).await;
    assert_eq!(sent(&server), RECIPIENTS);
}

#[tokio::test]
async fn a_pace_holds_across_a_restart_until_it_is_lifted() {
    const PACE: usize = 10;
    let (mut server, id) = running_campaign().await;
    let path = format!("messages/{id}/pace");
    let message = succeed(
        &server,
        &format!("PUT {path}"),
        format!("{{\"pace\": {PACE}}}"),
    )
    .await;
    assert_eq!(message["pace"], PACE);
    let (before, since) = (sent_after_a_while(&server).await, Instant::now());
    restart_with_a_fast_link(&mut server).await;
    let at_restart = sent(&server);
    until("it goes on", async || sent(&server) > at_restart).await;
    let more = sent_after_a_while(&server).await - before;
    // A slow machine only makes this easier to meet.
    let allowed = PACE * (since.elapsed().as_secs() as usize + 5);
    assert!(more <= allowed, "{more} were sent, and {allowed} allowed");

    let lifted = succeed(&server, &format!("DELETE {path}"), "").await;
    assert_eq!(lifted["pace"], Value::Null);
    server.wait_for_count(&id, "queued", 0).await;
    assert_eq!(sent(&server), RECIPIENTS);
}

#[tokio::test]
async fn a_cancel_stops_the_campaign_for_good_and_reports_nobody() {
    let (mut server, id) = running_campaign().await;
    assert_eq!(post(&server, &id, "cancel").await["cancelled"], true);
    let at_cancel = sent_after_a_while(&server).await;
    assert!(at_cancel < RECIPIENTS);
    edit_config(&server, SLOW, "");
    server.kill_and_restart().await;
    server
        .wait_for_count(&id, "cancelled", RECIPIENTS as u64)
        .await;
    assert_eq!(sent_after_a_while(&server).await, at_cancel);
    let reports = server.network.callback.reports();
    assert!(reports.iter().all(|report| report.message_id != id));

    assert_eq!(post(&server, &id, "cancel").await["finished"], true);
    let resumed = call(&server, &format!("POST messages/{id}/resume"), "").await;
    assert_error(&resumed, 409, "cancelled");
}

#[tokio::test]
async fn a_change_that_cannot_be_made_says_why() {
    let server = Setup::new().start().await;
    let done = server.accept(&message_to(1)).await;
    server.wait_for_count(&done, "retrieved", 1).await;
    for action in ["pause", "cancel"] {
        let start = format!("POST messages/{done}/{action}");
        assert_error(&call(&server, &start, "").await, 409, "final");
        let unknown = mmsc_proto::MessageId::new(1, 1);
        assert_eq!(
            status(&server, &format!("POST messages/{unknown}/{action}")).await,
            404
        );
        assert_eq!(
            status(&server, &format!("GET messages/{done}/{action}")).await,
            405
        );
    }
    let later = Submit::new()
        .to_range(2..3)
        .earliest_delivery(seconds(3600));
    let start = format!("PUT messages/{}/pace", server.accept(&later).await);
    for body in ["", "0", "-1", "1.5", "4294967296", "fast", "{\"rate\": 5}"] {
        assert_error(&call(&server, &start, body).await, 400, "whole number");
    }
    let message = succeed(&server, &start, "500\r\n").await;
    assert_eq!(
        (&message["pace"], &message["paused"]),
        (&json!(500), &json!(false))
    );
    let changes = server.metric("mmsc_admin_message_changes_total", &[]).await;
    assert_eq!(changes, 1.0);
}

//! A retry is not a second campaign, and anything else is another message.

use std::{collections::HashSet, time::Duration};

use mmsc_loadtest::{Part, Stage, Submit, SubmitAnswer};
use tokio::task::JoinSet;

use crate::{harness::Setup, support::*};

#[tokio::test]
async fn the_same_request_gets_the_same_id_even_after_a_kill() {
    let mut server = Setup::new().start().await;
    server.network.smsc.stop().await.unwrap();
    let requests = [message_to(0), campaign(1..400)];
    let mut ids = Vec::new();
    for request in &requests {
        ids.push(server.accept(request).await);
        assert_eq!(Some(&server.accept(request).await), ids.last());
    }
    server.kill_and_restart().await;
    server.network.smsc.restart().await.unwrap();
    server.settle().await;
    for (request, id) in requests.iter().zip(&ids) {
        assert_eq!(&server.accept(request).await, id);
    }
    let stored = api_ok(&server, "GET", "/messages", "").await;
    assert_eq!(stored["messages"].as_array().unwrap().len(), ids.len());

    // The kill may repeat a notification, but only a second message has another transaction ID.
    send_marker(&server, Duration::ZERO).await;
    server.settle().await;
    for number in numbers(0..400) {
        let notifications = server.network.handsets.notifications(number);
        let distinct: HashSet<_> = notifications.iter().map(|it| &it.transaction_id).collect();
        assert_eq!(distinct.len(), 1, "{number}");
    }
}

#[tokio::test]
async fn a_retry_of_a_delivered_message_notifies_nobody_again() {
    let server = Setup::new().start().await;
    for request in [message_to(0), campaign(1..300)] {
        let id = server.accept(&request).await;
        server.settle().await;
        assert_eq!(server.accept(&request).await, id);
    }
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn racing_copies_of_a_request_make_one_message() {
    let server = Setup::new().start().await;
    let mut copies = JoinSet::new();
    for index in 0..5 {
        let request = message_to(index).parts([picture(index as u64, 20_000)]);
        for _ in 0..12 {
            let (vasp, request) = (server.vasp.clone(), request.clone());
            copies.spawn(async move { vasp.submit(&request).await.unwrap().accepted().unwrap() });
        }
    }
    let ids: HashSet<_> = copies.join_all().await.into_iter().collect();
    assert_eq!(ids.len(), 5);
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn any_difference_makes_another_message() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    server.network.smsc.stop().await.unwrap();
    let first = || message_to(1).transaction_id("always-1");
    let part = |media_type, text| [Part::new(media_type, "hello.txt", text)];
    let mut ids = HashSet::new();
    for request in [
        first(),
        first().transaction_id("always-2"),
        first().subject("Another"),
        first().to("+447700900002"),
        first().parts(part("text/plain; charset=utf-8", "Hellp")),
        first().parts(part("text/html; charset=utf-8", "Hello")),
    ] {
        let id = post(&server, encoded(&request)).await.accepted().unwrap();
        assert!(ids.insert(id), "{request:?}");
    }

    // Only the credentials tell these two apart.
    let sender = "<VASPID>acme</VASPID><SenderAddress><ShortCode>12345</ShortCode></SenderAddress>";
    let nameless = edited(&first(), sender, "");
    for vasp in [server.vasp.clone(), as_other(&server.vasp)] {
        let answer = vasp.post(Submit::CONTENT_TYPE, nameless.clone()).await;
        let answer = SubmitAnswer::from(answer.unwrap());
        assert!(ids.insert(answer.accepted().unwrap()));
    }
}

#[tokio::test]
async fn a_retry_may_have_other_boundaries_and_another_transfer_encoding() {
    let server = Setup::new().start().await;
    let request = message_to(1);
    let id = server.accept(&request).await;
    let change = |text: &str| text.replace("mm7-7c1f", "new-7c1f");
    let body = edited(&request, "binary\r\n\r\nHello", "base64\r\n\r\nSGVsbG8=");
    let content_type = change(Submit::CONTENT_TYPE);
    assert_ne!(content_type, Submit::CONTENT_TYPE);
    let answer = server.vasp.post(&content_type, change(&body)).await;
    let answer = SubmitAnswer::from(answer.unwrap());
    assert_eq!(answer.accepted().unwrap(), id);
}

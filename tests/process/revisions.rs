//! What a retrieval gives once its message, or its subscriber, has changed.

use mmsc_loadtest::{Behaviour, Number, Part, Replace};
use mmsc_wire::mm1::RetrieveStatus;

use crate::{
    harness::{Server, Setup, found, http},
    support::*,
};

/// The text of the message, or why there is none.
async fn text(
    server: &Server,
    index: usize,
    headers: http::Headers<'_>,
) -> Result<String, RetrieveStatus> {
    let url = notification(server, index).await.url;
    let message = fetch(server, url.path(), headers).await;
    match message.retrieve_status().unwrap() {
        RetrieveStatus::Ok => Ok(String::from_utf8_lossy(&message.parts[1].1).into()),
        status => Err(status),
    }
}

#[tokio::test]
async fn pause_replace_and_cancel_hold_from_the_next_retrieval() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    // One batch in the message's own record, and several in rows of their own.
    for indices in [0..3, 100..400] {
        let (first, last) = (indices.start, indices.end - 1);
        let id = server.accept(&campaign(indices.clone())).await;
        server
            .wait_for_count(&id, "notified", indices.len() as u64)
            .await;
        act(&server, first, Behaviour::Retrieve).await;

        pause(&server, &id).await;
        assert_eq!(text(&server, last, &[]).await.unwrap(), "Hello");

        for new in ["Second", "Third"] {
            let replace = Replace::new(&id).parts([Part::text("a.txt", new)]);
            assert!(server.vasp.replace(&replace).await.unwrap().is_accepted());
            for index in [first, last] {
                assert_eq!(text(&server, index, &[]).await.unwrap(), new);
            }
        }

        assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
        for index in [first, first + 1, last] {
            let gone = Err(RetrieveStatus::PermanentMessageNotFound);
            assert_eq!(text(&server, index, &[]).await, gone);
        }
    }
}

#[tokio::test]
async fn a_subscriber_that_is_barred_after_its_notification_is_not_served() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&campaign(1..3)).await;
    server.wait_for_count(&id, "notified", 2).await;
    let number = Number::nth(1).to_string();
    let facts = |barred| format!("msisdn,barred\n{number},{barred}\n");

    api_ok(&server, "PUT", "/subscribers", facts(true)).await;
    for headers in [&[][..], &[("X-MSISDN", &number[..])]] {
        let denied = Err(RetrieveStatus::PermanentServiceDenied);
        assert_eq!(text(&server, 1, headers).await, denied);
    }
    assert_eq!(text(&server, 2, &[]).await.unwrap(), "Hello");
    api_ok(&server, "PUT", "/subscribers", facts(false)).await;
    assert_eq!(text(&server, 1, &[]).await.unwrap(), "Hello");
}

#[tokio::test]
async fn a_replacement_cites_the_copy_that_each_handset_has() {
    let server = Setup::new().start().await;
    let handsets = &server.network.handsets;
    handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&campaign(0..300)).await;
    server.wait_for_count(&id, "notified", 300).await;
    let retrievers = [7, 290];
    for index in retrievers {
        act(&server, index, Behaviour::Retrieve).await;
    }
    server.wait_for_count(&id, "retrieved", 2).await;

    let replace = Replace::new(&id)
        .extended()
        .parts([Part::text("a.txt", "New")]);
    assert!(server.vasp.replace(&replace).await.unwrap().is_accepted());
    for index in retrievers {
        let original = retrieved(&server, index).await;
        assert_eq!(original.replace_id(), None);
        let second = async || {
            handsets
                .notifications(Number::nth(index))
                .into_iter()
                .nth(1)
        };
        let url = found("the replacement is notified", second).await.url;
        let replacement = fetch(&server, url.path(), &[]).await;
        assert_eq!(replacement.parts[1].1, "New");
        assert_eq!(
            replacement.replace_id(),
            Some(original.message_id().unwrap())
        );
    }
}

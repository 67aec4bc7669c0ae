//! Client sessions and peer sessions.

use std::time::Duration;

use mmsc_loadtest::{Account, DeliverSm, HttpMock, MockAnswer, Number};
use mmsc_wire::mmap::ErrorCode::*;

use super::{client::*, sent::*};
use crate::{
    harness::{Setup, found, in_time, until},
    reload::reload,
    support::{assert_contains, edit_config, other_vasp_table, wait_for_metric},
};

fn bound_to(address: &str) -> String {
    format!("<BindAddress><MAddress><Application>{address}</Application></MAddress></BindAddress>")
}

/// The network's VASP with a second short code, 12399.
async fn with_two_codes(setup: Setup) -> crate::harness::Server {
    let mut server = setup.prepare().await;
    edit_config(&server, r#"["12345"]"#, r#"["12345", "12399"]"#);
    server.start().await;
    server
}

#[tokio::test]
async fn a_client_session_is_held_to_what_it_was_bound_with() {
    let other_table = other_vasp_table("mmap = { query = false, cancel = false, replace = false }");
    let mut server =
        with_two_codes(Setup::new().set("mmap.sessions", 2).tables(&other_table)).await;
    let app = App::new(&server);
    let features = "featuresRequired='MessageSubmission' maxBytesPerMessage='140'";
    let answer = app.ask(&client_bind(features, &bound_to("12399"))).await;
    let offered = answer.attribute("FeatureSet", "featuresSupported");
    assert!(offered.contains("MessageAdministration"), "{offered}");
    assert_eq!(answer.attribute("FeatureSet", "maxBytesPerMessage"), "140");
    let id = answer
        .attribute("ApplicationContext", "sessionId")
        .to_owned();
    let narrow = App {
        login: None,
        session: Some(id.clone()),
        ..app.clone()
    };

    let reference = narrow.accept(&text(&to(0), &"x".repeat(160))).await;
    received(&server, 0, 1).await;
    assert_eq!(server.network.smsc.texts()[0].source, "12399");
    narrow
        .ask(&text(&to(0), &"x".repeat(161)))
        .await
        .assert_error(MessageTooLong, "maxBytesPerMessage");
    narrow
        .ask(&query(&reference))
        .await
        .assert_error(FeatureUnavailable, "MessageAdministration");
    let handled = text(&(to(0) + "<NetworkHandling serviceType='WAP'/>"), "Hello");
    narrow
        .ask(&handled)
        .await
        .assert_error(FeatureUnavailable, "NetworkSpecificationSupport");

    let wide = app.bind(&client_bind("", "")).await;
    app.ask(&client_bind("", ""))
        .await
        .assert_error(LimitExceeded, "mmap.sessions");
    server.kill_and_restart().await;
    assert_eq!(
        wide.ask(&query(&reference)).await.element("MessageRef"),
        reference
    );
    assert_eq!(
        narrow.bind(&client_bind("", "")).await.session,
        narrow.session
    );
    narrow.accept(&handled).await;

    let guessed = format!("{}{}", "0".repeat(32), &id[32..]);
    let guessing = App {
        session: Some(guessed),
        ..narrow.clone()
    };
    guessing
        .ask(&query(&reference))
        .await
        .assert_error(UnknownSession, "");
    let other = app.clone().named("other", "other-password");
    let borrowing = App {
        session: Some(id),
        ..other.clone()
    };
    borrowing
        .ask(&query(&reference))
        .await
        .assert_error(UnknownSession, "");
    let administering = client_bind("featuresRequired='MessageAdministration'", "");
    other
        .ask(&administering)
        .await
        .assert_error(FeatureUnavailable, "switched off");
    for address in [
        bound_to("12345"),
        "<BindAddress><Range>^123</Range></BindAddress>".into(),
    ] {
        other
            .ask(&client_bind("", &address))
            .await
            .assert_error(InvalidSource, "short codes");
    }

    narrow.ask("<UnbindRequest/>").await.success();
    narrow
        .ask(&query(&reference))
        .await
        .assert_error(UnknownSession, "");
    app.bind(&client_bind("", "")).await;
    edit_config(
        &server,
        "password = \"secret\"\nshort_codes",
        "password = \"changed\"\nshort_codes",
    );
    server.kill_and_restart().await;
    wide.ask(&query(&reference))
        .await
        .assert_error(UnknownSession, "");
}

#[tokio::test]
async fn an_idle_session_ends_and_gives_up_its_place() {
    let prepare = async |time: Duration| {
        let setup = Setup::new().set("mmap.sessions", 2);
        setup
            .set("mmap.session_idle_time", format!("'{}s'", time.as_secs()))
            .start()
            .await
    };
    let bind = client_bind("", "");
    let (server, (busy, idle)) = in_time(3, prepare, async |server, time| {
        let app = App::new(server);
        let (busy, idle) = (app.bind(&bind).await, app.bind(&bind).await);
        // A request begins the idle time again, and from now on that is long.
        edit_config(
            server,
            &format!("idle_time = '{}s'", time.as_secs()),
            "idle_time = '1h'",
        );
        reload(server).await;
        busy.ask(&query("none"))
            .await
            .assert_error(UnknownMessage, "");
        (busy, idle)
    })
    .await;
    let app = App::new(&server);
    let has_room = async || app.ask(&bind).await.xml.contains("<SuccessResponse");
    until("there is room for a session", has_room).await;
    idle.ask(&query("none"))
        .await
        .assert_error(UnknownSession, "");
    busy.ask(&query("none"))
        .await
        .assert_error(UnknownMessage, "");
}

#[tokio::test]
async fn a_peer_session_is_bound_back_and_answered_in_requests_of_its_own() {
    let (path, unlisted) = (return_path().await, return_path().await);
    let broken = HttpMock::start(|_| MockAnswer::status(500)).await.unwrap();
    let hosts = format!(
        "mmap.allowed_hosts = ['{}', '{}']",
        path.address(),
        broken.address()
    );
    let server = Setup::new()
        .set("mmap.sessions", 1)
        .vasp(&hosts)
        .start()
        .await;
    let app = App::new(&server);
    app.ask(&peer_bind(&unlisted.url("/"), ""))
        .await
        .assert_error(LinkNotAllowed, "allowed_hosts");
    assert!(unlisted.requests().is_empty());
    app.ask(&peer_bind(&broken.url("/"), ""))
        .await
        .assert_error(ReturnPathFailed, "500");
    let one_way =
        client_bind("", "").replace("<SessionControl>", "<SessionControl sessionType='peer'>");
    app.ask(&one_way)
        .await
        .assert_error(BindRefused, "ReturnSession");

    let session = app.bind(&peer_bind(&path.url("/in"), "")).await;
    let bind_back = posted(&path, "<BindBackRequest").await;
    assert_eq!(
        bind_back.attribute("ApplicationContext", "service"),
        "inbox"
    );
    assert_eq!(bind_back.element("ticket"), "7");

    // A response is tried again until the application is back.
    path.stop().await.unwrap();
    let receipt = session.numbered(41).ask(&text(&to(0), "Hello")).await;
    assert_eq!((receipt.status, receipt.xml.as_str()), (202, ""));
    assert_eq!(received(&server, 0, 1).await, ["Hello"]);
    path.restart().await.unwrap();
    let response = posted(&path, r#"sourceOperationReference="41""#).await;
    assert_eq!(
        response.attribute("ApplicationContext", "sessionId"),
        OWN_SESSION
    );
    server
        .wait_for_count(response.element("MessageRef"), "indeterminate", 1)
        .await;
    session.numbered(42).ask(&query("none")).await;
    posted(&path, r#"sourceOperationReference="42""#)
        .await
        .assert_error(UnknownMessage, "none");

    app.numbered(1)
        .ask("<SuccessResponse/>")
        .await
        .assert_error(UnsupportedOperation, "peer session");
    session.ask("<UnbindRequest/>").await.success();
    session
        .ask(&query("none"))
        .await
        .assert_error(UnknownSession, "");
}

#[tokio::test]
async fn a_bind_address_steers_deliveries_whose_responses_come_later() {
    let (general, special) = (return_path().await, return_path().await);
    let setup = Setup::new().vasp("mmap.allowed_hosts = ['127.0.0.1']\nmmap.delivery = 'peer'");
    let server = with_two_codes(setup).await;
    let app = App::new(&server);
    let range = "<BindAddress><Range>^1239[0-9]$</Range></BindAddress>";
    let narrow = app.bind(&peer_bind(&special.url("/"), range)).await;
    app.bind(&peer_bind(&general.url("/"), "")).await;
    // With its password, it may call the session by its own name.
    let wide = App {
        session: Some(OWN_SESSION.into()),
        ..app
    };
    let code = Account::default().short_code;
    for (session, path, address) in [(&narrow, &special, "12399"), (&wide, &general, &*code)] {
        let message = DeliverSm::text(Number::nth(0), address, &format!("For {address}"));
        assert_eq!(server.network.smsc.deliver(message).await, Some(0));
        let delivery = posted(path, "<DeliverRequest").await;
        assert_contains(delivery.element("Text"), address);
        let reference = delivery.attribute("ApplicationContext", "sourceOperationReference");
        let response = session
            .numbered(reference.parse().unwrap())
            .ask("<SuccessResponse/>")
            .await;
        assert_eq!(response.status, 202);
    }
    let retrieved = async || {
        let all = crate::support::api_ok(&server, "GET", "/messages", "").await;
        let messages = all["messages"].as_array().unwrap().iter();
        Some(()).filter(|()| messages.filter(|it| it["funnel"]["retrieved"] == 1).count() == 2)
    };
    found("both responses are taken", retrieved).await;
    wait_for_metric(
        &server,
        "mmsc_mmap_requests_total",
        &[r#"operation="Response""#],
        2,
    )
    .await;
}

//! Each MMAP request, alone, in a batch and in a session, on what belongs to `acme`.

use std::collections::BTreeSet;

use mmsc_loadtest::{DeliverSm, SmscAnswer};
use mmsc_proto::unix_seconds;
use mmsc_wire::mmap::{self, Cancel, ErrorCode, ErrorCode::*, Payload, Request};

use super::*;
use crate::{harness::Setup, mmap::client::*, support::other_vasp_table};

const SCHEMA: &str = include_str!("../../../docs/mmap.xsd");
const SOURCE: &str = "<Source><Application>12345</Application></Source>";
const TOMORROW: &str = "<DeliveryOptions scheduleDeliveryTime='P1D'/>";
const MAY_BIND_BACK: &str = "mmap.allowed_hosts = ['127.0.0.1']\nmmap.delivery = 'peer'";

fn read(app: &App, request: &str) -> Request {
    let limits = mmap::Limits {
        max_destinations: 8,
        max_xml_depth: 16,
        max_request_bytes: 4096,
        mime: MIME_LIMITS,
    };
    let body = mime_body("text/xml", &app.operation(request));
    match mmap::read_operation(body, limits, unix_seconds()).payload {
        Ok(Payload::Request(request)) => request,
        // These two have cases of their own.
        Ok(Payload::Batch(_) | Payload::Response(_)) | Err(_) => panic!("{request}"),
    }
}

/// What another VASP is told.
fn refusal(request: &Request) -> ErrorCode {
    match request {
        Request::Submit(_) | Request::Bind(_) | Request::Cancel(Cancel::ByService { .. }) => {
            InvalidSource
        }
        Request::Query(_) | Request::Cancel(Cancel::ByReference { .. }) | Request::Replace(_) => {
            UnknownMessage
        }
        Request::Unbind => UnknownSession,
        Request::BindBack | Request::Deliver => UnsupportedOperation,
    }
}

fn cancel_by_service(index: usize) -> String {
    let destination = to(index);
    format!(
        "<CancelRequest><CancelByService serviceType='NULL'>{SOURCE}{destination}</CancelByService></CancelRequest>"
    )
}

#[tokio::test]
async fn no_request_reaches_the_message_address_session_or_delivery_of_another_vasp() {
    let tables = other_vasp_table(MAY_BIND_BACK)
        + "[[vasp]]\nid = 'sharer'\npassword = 'p'\nshort_codes = ['12345']\nkeywords = ['quiz']";
    let setup = Setup::new().vasp(MAY_BIND_BACK).tables(&tables);
    let server = setup.start().await;
    let owner = App::new(&server);
    requests(&server, &owner).await;
    shared_short_code(&server, &owner).await;
    responses(&server, &owner).await;
}

async fn requests(server: &Server, owner: &App) {
    let other = owner.clone().named("other", "other-password");
    let other_bound = other.bind(&client_bind("", "")).await;
    let address = "<BindAddress><Range>^12345$</Range></BindAddress>";
    let cases: [&dyn Fn(&str) -> String; 9] = [
        &|_| text(&(SOURCE.to_owned() + &to(2) + TOMORROW), "From acme"),
        &query,
        &cancel,
        &|_| cancel_by_service(1),
        &|reference| replace(reference, "", "Taken over"),
        &|_| client_bind("", address),
        &|_| "<UnbindRequest/>".into(),
        &|_| "<BindBackRequest/>".into(),
        &|_| "<DeliverRequest/>".into(),
    ];
    let (session, mut names) = (owner.bind(&client_bind("", "")).await, BTreeSet::new());
    let in_session = |login: &App, id: &str| App {
        session: Some(id.into()),
        ..login.clone()
    };
    let session_id = session.session.clone().unwrap();
    // The random part comes first.
    let first = if session_id.starts_with('a') {
        'b'
    } else {
        'a'
    };
    let guessed = format!("{first}{}", &session_id[1..]);
    let nameless = App {
        login: None,
        ..owner.clone()
    };
    for (number, write) in cases.into_iter().enumerate() {
        let id = owner
            .accept(&text(&(to(1) + TOMORROW), &format!("Case {number}")))
            .await;
        let (before, request) = (records(server, &id).await, write(&id));
        let parsed = read(owner, &request);
        names.insert(parsed.name());
        let is_bind = matches!(parsed, Request::Bind(_));

        for (name, value) in no_vasp() {
            let answer = nameless
                .post(&[(name, &value)], nameless.operation(&request))
                .await;
            answer.assert_error(NotAuthenticated, "");
        }
        let authorization = basic("other", "other-password");
        let claim = owner
            .post(
                &[("Authorization", &authorization)],
                owner.operation(&request),
            )
            .await;
        claim.assert_error(NotAuthenticated, "ApplicationIdentity");
        // A bind may quote any session, and is then given a new one.
        let borrowed = if is_bind {
            InvalidSource
        } else {
            UnknownSession
        };
        let mut strangers = vec![
            (
                owner.clone().named("acme", "other-password"),
                NotAuthenticated,
            ),
            (in_session(&nameless, &guessed), UnknownSession),
            (in_session(&other, &session_id), borrowed),
            (other.clone(), refusal(&parsed)),
        ];
        strangers.extend(match parsed {
            // That would end its own session, as it may.
            Request::Unbind => None,
            Request::Deliver => Some((other_bound.clone(), FeatureUnavailable)),
            _ => Some((other_bound.clone(), refusal(&parsed))),
        });
        for (stranger, code) in strangers {
            stranger.ask(&request).await.assert_error(code, "");
            let batch = stranger.batch(&request).await;
            match parsed {
                // No batch can bind.
                Request::Bind(_) => assert!(!batch.all("ErrorCode").is_empty(), "{batch:?}"),
                // A batch with no session may end with an unbind, which does nothing.
                Request::Unbind if stranger.session.is_none() && code == UnknownSession => {}
                _ => batch.assert_error(code, ""),
            }
        }
        assert_eq!(records(server, &id).await, before, "{request}");

        let changes = match parsed {
            Request::BindBack | Request::Deliver => continue,
            Request::Submit(_) | Request::Cancel(_) | Request::Replace(_) => true,
            _ => false,
        };
        // Up to its own unbind, the session has outlasted all of the above.
        let answer = session.ask(&request).await;
        assert!(
            answer.status == 200 && answer.all("ErrorCode").is_empty(),
            "{answer:?}"
        );
        assert_eq!(records(server, &id).await != before, changes, "{request}");
    }
    let declared = SCHEMA.split("<xs:element name=\"").skip(1);
    let declared = declared.filter_map(|rest| rest.split('"').next());
    let declared = declared.filter(|name| name.ends_with("Request"));
    assert_eq!(names, declared.collect());
}

/// An SMSC knows a text only by its addresses, which two VASPs may have in common.
async fn shared_short_code(server: &Server, owner: &App) {
    let smsc = &server.network.smsc;
    smsc.answer_with(|_| SmscAnswer::Hold);
    let header = to(3) + "<DeliveryOptions deliveryReceipt='on'/>";
    let id = owner.accept(&text(&header, "Held")).await;
    server.wait_for_count(&id, "transferred", 1).await;
    let (sharer, commands) = (owner.clone().named("sharer", "p"), smsc.commands().len());
    let answer = sharer.ask(&cancel_by_service(3)).await;
    answer.assert_error(UnknownMessage, "");
    assert_eq!(smsc.commands().len(), commands);
    owner.ask(&cancel_by_service(3)).await.success();
    server.wait_for_count(&id, "cancelled", 1).await;
}

async fn responses(server: &Server, owner: &App) {
    let (own_path, others_path) = (return_path().await, return_path().await);
    let session = owner.bind(&peer_bind(&own_path.url("/"), "")).await;
    let other = owner.clone().named("other", "other-password");
    let others = other.bind(&peer_bind(&others_path.url("/"), "")).await;
    let question = DeliverSm::text(Number::nth(4), "12345", "For acme");
    assert_eq!(server.network.smsc.deliver(question).await, Some(0));
    let delivery = posted(&own_path, "For acme").await;
    let reference = delivery.attribute("ApplicationContext", "sourceOperationReference");
    let reference = reference.parse().unwrap();
    let id = newest_message(server).await;

    let refusal = "<ErrorResponse><ErrorCode value='400'/></ErrorResponse>";
    let named = |session: Option<String>| App {
        session,
        ..other.clone()
    };
    let borrowed = named(session.session.clone()).numbered(reference);
    borrowed.ask(refusal).await.assert_error(UnknownSession, "");
    // Both applications call their session the same, and this answers only the other's own.
    for stranger in [others, named(Some(OWN_SESSION.into()))] {
        assert_eq!(stranger.numbered(reference).ask(refusal).await.status, 202);
    }
    let answer = session.numbered(reference).ask("<SuccessResponse/>").await;
    assert_eq!(answer.status, 202);
    server
        .wait_for_count(id.as_str().unwrap(), "retrieved", 1)
        .await;
    let mut bodies = others_path.requests().into_iter().map(|it| it.body);
    assert!(bodies.all(|body| !String::from_utf8_lossy(&body).contains("DeliverRequest")));
}

//! Each MM7 operation, on what belongs to `acme`.

use mmsc_control::AddressCoder;
use mmsc_loadtest::{Account, Outgoing, Part, Replace, Submit, SubmitAnswer};
use mmsc_proto::{MessageId, TokenKey, unix_seconds};
use mmsc_wire::mm7::{self, Request};

use super::*;
use crate::{
    harness::{Setup, http},
    support::*,
};

const SECRET: &str = "a secret for coded addresses";
const NO_SUCH_MESSAGE: &str = "this VASP has no message";

/// A Content-Type, and a body in which `acme` gives its own VASPID.
type Written = (&'static str, String);
/// Writes the request for a MessageID, and has the cause that another VASP is told.
type Case<'a> = (&'a dyn Fn(&str) -> Written, &'a str);

fn submitting(submit: Submit) -> Written {
    (Submit::CONTENT_TYPE, encoded(&submit))
}

fn replacing(replace: Replace) -> Written {
    let body = replace
        .parts([Part::text("a.txt", "Taken over")])
        .encode(&Account::default());
    (
        Submit::CONTENT_TYPE,
        String::from_utf8(body.into()).unwrap(),
    )
}

fn cancelling(operation: &str, element: &str, id: &str) -> Written {
    let body = format!(
        "<Envelope xmlns='http://schemas.xmlsoap.org/soap/envelope/'><Header><TransactionID>t</TransactionID></Header>\
         <Body><{operation} xmlns='{NAMESPACE}REL-6-MM7-1-4'><MM7Version>6.8.0</MM7Version><SenderIdentification>\
         <VASPID>acme</VASPID></SenderIdentification><{element}>{id}</{element}></{operation}></Body></Envelope>"
    );
    ("text/xml", body)
}

/// Whether the operation is aimed at a message that the server has.
fn has_target((content_type, body): &Written) -> bool {
    let limits = mm7::Limits {
        max_recipients: 8,
        max_xml_depth: 16,
    };
    match mm7::read_request(mime_body(content_type, body), limits, unix_seconds()).unwrap() {
        Request::Submit(_) => false,
        Request::Cancel(_) | Request::Replace(_) => true,
    }
}

#[tokio::test]
async fn no_operation_reaches_the_message_sender_list_code_or_link_of_another_vasp() {
    let setup = Setup::new().set("server.secret", format!("'{SECRET}'"));
    let server = setup.tables(&other_vasp_table("")).start().await;
    let list = put_list(&server, "members", numbers(2..4)).await;
    let coder = AddressCoder::new(&TokenKey::from_secret(SECRET.as_bytes()), "acme");
    let code = coder.encode(Number::nth(5).to_string().parse().unwrap());
    let question = Outgoing::new().to(Account::default().short_code).text("Hi");
    let sent = server
        .network
        .handsets
        .send(Number::nth(6), &question)
        .await;
    sent.unwrap();
    let linked_id = deliveries(&server, 1).await.remove(0).linked_id.unwrap();

    let later = || Submit::new().earliest_delivery(seconds(3600));
    let to_one = || later().to(Number::nth(1));
    let from_other = |submit: Submit| submitting(submit.sender("SENDER"));
    let cases: [Case; 8] = [
        (&|_| submitting(to_one().sender("12345")), "short codes"),
        (&|_| from_other(later().to(&list)), "list"),
        (
            &|_| from_other(later().to_coded(&code, Number::nth(5))),
            "no coded address",
        ),
        (&|_| from_other(to_one().linked_id(&linked_id)), "LinkedID"),
        (
            &|id| cancelling("CancelReq", "MessageID", id),
            NO_SUCH_MESSAGE,
        ),
        (
            &|id| cancelling("extendedCancelReq", "CancelID", id),
            NO_SUCH_MESSAGE,
        ),
        (&|id| replacing(Replace::new(id)), NO_SUCH_MESSAGE),
        (
            &|id| replacing(Replace::new(id).extended()),
            NO_SUCH_MESSAGE,
        ),
    ];
    let other = as_other(&server.vasp);
    for (write, cause) in cases {
        let id = server.accept(&to_one()).await;
        let before = records(&server, &id).await;
        let (content_type, pattern) = write(&id);
        let written = (content_type, pattern.replace("SENDER", "12345"));
        let body = &written.1;

        for (name, value) in no_vasp() {
            let headers = [(name, &*value), ("Content-Type", content_type)];
            let answer = http::post(server.mm7, "/mm7", &headers, body.as_bytes()).await;
            let answer = SubmitAnswer::from(answer);
            assert_eq!(answer.http.status, 401, "{name}: {body}");
            assert_eq!(answer.status_code, Some(4001), "{name}: {body}");
        }
        let ask =
            async |body: String| SubmitAnswer::from(other.post(content_type, body).await.unwrap());
        assert_refused(&ask(body.clone()).await, 4001, "VASPID");
        let as_itself = pattern
            .replace("SENDER", "777")
            .replace(">acme<", ">other<");
        let refusal = ask(as_itself.clone()).await;
        let text = http::text(&refusal.http);
        assert!(!refusal.is_accepted(), "{text}");
        assert_contains(element(&text, "Details"), cause);
        if has_target(&written) {
            let unknown = MessageId::new(1, 1).to_string();
            let answer = ask(as_itself.replace(&id, &unknown)).await;
            assert_eq!(http::text(&answer.http).replace(&unknown, &id), text);
            // What a subscriber sent to it is not the VASP's to change either.
            let answer = server
                .vasp
                .post(content_type, body.replace(&id, &linked_id));
            assert_contains(&http::text(&answer.await.unwrap()), NO_SUCH_MESSAGE);
        }
        assert_eq!(records(&server, &id).await, before, "{body}");

        let answer = server.vasp.post(content_type, body.clone()).await.unwrap();
        assert!(SubmitAnswer::from(answer).is_accepted(), "{body}");
        assert_ne!(records(&server, &id).await, before, "{body}");
    }

    // The retry of a submit is known by its sender too.
    let unsigned = edited(&to_one().sender("SENDER"), "<VASPID>acme</VASPID>", "");
    let (before, after) = unsigned.split_once("<SenderAddress>").unwrap();
    let anybodys = [before, after.split_once("</SenderAddress>").unwrap().1].concat();
    let mut ids = Vec::new();
    for vasp in [&server.vasp, &other, &server.vasp] {
        let answer = vasp.post(Submit::CONTENT_TYPE, anybodys.clone()).await;
        ids.push(SubmitAnswer::from(answer.unwrap()).accepted().unwrap());
    }
    assert!(ids[0] != ids[1] && ids[0] == ids[2], "{ids:?}");
}

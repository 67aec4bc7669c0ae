//! Batches over HTTP.

use mmsc_wire::mmap::ErrorCode::*;

use super::{client::*, sent::*};
use crate::{
    harness::{
        Setup, found,
        http::{self, Connection},
    },
    support::other_vasp_table,
};

fn numbered(reference: usize, request: &str) -> String {
    request.replacen('>', &format!(" sourceOperationReference='{reference}'>"), 1)
}

fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

#[tokio::test]
async fn a_batch_larger_than_a_request_has_a_result_for_each_in_order() {
    const COUNT: usize = 600;
    let server = Setup::new()
        .set("limits.request_size", 20_000)
        .set("mmap.batch_requests", COUNT + 2)
        .tables(&other_vasp_table("request_rate = 2"))
        .start()
        .await;
    let app = App::new(&server);
    let mut requests: String = (0..COUNT)
        .map(|index| numbered(index, &text(&to(index), "Hello")))
        .collect();
    requests += &(numbered(
        9000,
        &text("<Destination><Number>+1</Number></Destination>", "Hello"),
    ) + "<UnbindRequest/>");
    let carry_out = async |requests: &str| {
        let unhindered = async || {
            let answer = app.batch(requests).await;
            let code = format!("value=\"{}\"", Unavailable.value());
            (!answer.xml.contains(&code)).then_some(answer)
        };
        found("the batch meets no temporary error", unhindered).await
    };
    let answer = carry_out(&requests).await;
    let successes = answer.all("SuccessResponse");
    assert_eq!(successes.len(), COUNT + 1, "{answer:?}");
    for (index, success) in successes[..COUNT].iter().enumerate() {
        assert_eq!(
            success.attribute("SuccessResponse", "sourceOperationReference"),
            index.to_string()
        );
    }
    answer.assert_error(InvalidDestination, "");
    assert_eq!(
        answer.attribute("ErrorResponse", "sourceOperationReference"),
        "9000"
    );

    // Sent again, with one request too many.
    let again = carry_out(&(requests + &text(&to(COUNT), "Too many"))).await;
    let references = |all: &Document| {
        all.all("MessageRef")
            .into_iter()
            .map(|it| it.xml)
            .collect::<Vec<_>>()
    };
    let errors = again.all("ErrorResponse");
    assert_eq!(errors.len(), 2, "{errors:?}");
    assert_eq!(references(&again), references(&answer));
    errors[1].assert_error(LimitExceeded, "batch_requests");
    assert_eq!(received(&server, COUNT - 1, 1).await, ["Hello"]);

    let other = app.clone().named("other", "other-password");
    let paced = other
        .batch(
            &(700..705)
                .map(|index| text(&to(index), "Paced"))
                .collect::<String>(),
        )
        .await;
    assert_eq!(paced.all("SuccessResponse").len(), 5, "{paced:?}");
    let stranger = app
        .named("acme", "guess")
        .batch(&text(&to(0), "Refused"))
        .await;
    assert_eq!(stranger.status, 401);
}

#[tokio::test]
async fn a_batch_is_carried_out_as_it_comes_and_what_precedes_a_fault_stands() {
    let server = Setup::new().start().await;
    let app = App::new(&server);
    let mut connection = Connection::open(server.mm7).await;
    let head = http::head(
        "POST /mmap",
        &[("Transfer-Encoding", "chunked"), ("Connection", "close")],
    );
    let start = format!(
        "<Batch xmlns='{NAMESPACE}'>{}{}",
        app.context(),
        text(&to(0), "First")
    );
    let (opening, rest) = start.split_at(start.find("cret</Password>").unwrap());
    connection.send(head + &chunk(opening)).await;
    // Meanwhile the server has only half of the password.
    app.ask(&query("none")).await;
    connection.send(chunk(rest)).await;
    assert_eq!(received(&server, 0, 1).await, ["First"]);

    // The cancel finds the submit that comes just before it.
    let tomorrow = super::changes::tomorrow();
    let by_service = format!(
        "<CancelRequest><CancelByService serviceType='NULL'>{}</CancelByService></CancelRequest>",
        to(1)
    );
    let rest = text(&(to(1) + &tomorrow), "Second") + &by_service + "<SubmitRequest>";
    connection.send(chunk(&rest) + &chunk("")).await;
    let answer = Document::read(connection).await;
    assert_eq!(answer.all("SuccessResponse").len(), 3, "{answer:?}");
    answer.assert_error(Malformed, "ends before");
    assert!(answer.xml.trim_end().ends_with("</Batch>"), "{answer:?}");
    assert_eq!(
        app.state(answer.all("MessageRef")[1].element("MessageRef"))
            .await,
        "Deleted"
    );
}

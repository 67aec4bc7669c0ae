//! Finding messages and recipients, and what is said of them.

use mmsc_loadtest::{Account, Behaviour, Part, SmscAnswer, Submit};
use mmsc_proto::{MessageClass, unix_seconds};
use serde_json::json;

use super::{client::*, *};
use crate::{harness::Setup, support::*};

#[tokio::test]
async fn messages_are_found_by_vasp_time_and_recipient_newest_first() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let client = Client::operator(&server).await;
    let later = |submit: Submit| submit.earliest_delivery(seconds(3600));
    let list = put_list(&server, "all", numbers(5..900)).await;
    let other = as_other(&server.vasp);
    let mut ids = Vec::new();
    for (vasp, submit) in [
        (&server.vasp, campaign(0..600)),
        (
            &server.vasp,
            later(campaign(2000..2001).to_list(&list, numbers(5..900))),
        ),
        (&other, later(campaign(7..9))),
        (&server.vasp, later(message_to(7))),
        (&other, later(campaign(1000..1300))),
    ] {
        ids.push(vasp.submit(&submit).await.unwrap().accepted().unwrap());
        // IDs of one millisecond are in no order.
        tokio::time::sleep(std::time::Duration::from_millis(2)).await;
    }
    server.wait_for_count(&ids[0], "retrieved", 600).await;
    let accepted_at = server.message(&ids[0]).await["accepted_at"].clone();
    let accepted_at = accepted_at.as_str().unwrap();
    let to = |index| format!("recipient={}", Number::nth(index));
    for (query, expected) in [
        (String::new(), &[4, 3, 2, 1, 0][..]),
        ("vasp=other".into(), &[4, 2]),
        ("vasp=gone".into(), &[]),
        ("campaigns=true".into(), &[4, 1, 0]),
        ("campaigns=true&vasp=acme".into(), &[1, 0]),
        (to(7), &[3, 2, 1, 0]),
        ("recipient=07700%20900007&vasp=acme".into(), &[3, 1, 0]),
        (to(7) + "&campaigns=true", &[1, 0]),
        (to(899), &[1]),
        (to(2000), &[1]),
        (to(900), &[]),
        (
            format!("from={accepted_at}&to=2400-01-01&vasp=acme"),
            &[3, 1, 0],
        ),
        (format!("to={accepted_at}"), &[]),
        ("from=2100-01-01T00:00:00+01:00".into(), &[]),
    ] {
        let expected: Vec<_> = expected.iter().map(|index| &ids[*index]).collect();
        for limit in [1, 50] {
            let found = client
                .pages(&format!("messages?{query}&limit={limit}"), "messages")
                .await;
            assert_eq!(column(&found, "id"), expected, "{query}");
        }
    }
    let found = client.get(&format!("messages?{}", to(599))).await;
    let statuses = [0, 1].map(|index| &found["messages"][index]["recipient"]["status"]);
    assert_eq!(statuses, ["scheduled", "retrieved"]);
    let listed = client
        .pages(
            &format!("messages/{}/recipients?limit=300", ids[1]),
            "recipients",
        )
        .await;
    let expected: Vec<_> = numbers(5..900)
        .chain(numbers(2000..2001))
        .map(|it| it.to_string())
        .collect();
    assert_eq!(column(&listed, "address"), expected);

    for (query, cause) in [
        ("vsp=acme", "?vasp="),
        ("vasp=a&vasp=b", "once each"),
        ("limit=0", "from 1 to 1000"),
        ("from=yesterday", "from must be a time"),
        ("after=x", "`next`"),
        ("campaigns=1", "true or false"),
        ("recipient=4.4E%2B11", "4.4E+11"),
    ] {
        assert_error(
            &client.call(&format!("GET messages?{query}"), "").await,
            400,
            cause,
        );
    }
}

#[tokio::test]
async fn the_funnel_the_history_and_the_export_agree() {
    let server = Setup::new().start().await;
    let client = Client::operator(&server).await;
    let kind = |number: Number| number.index().unwrap() % 5;
    server.network.handsets.behave_by(move |number| {
        use Behaviour::*;
        [RetrieveAndRead, Retrieve, Reject, Ignore, Ignore][kind(number)]
    });
    server
        .network
        .smsc
        .answer_with(move |sms| match kind(sms.destination) {
            4 => SmscAnswer::INVALID_DESTINATION,
            _ => SmscAnswer::Accept,
        });
    for (indices, each) in [(0..5, 1), (5..305, 60)] {
        let first = indices.start;
        let id = server.accept(&campaign(indices).read_report()).await;
        let path = format!("messages/{id}");
        let funnel = json!({
            "accepted": 5 * each, "notified": 4 * each, "retrieved": 2 * each, "read": each,
            "failed": 2 * each,
        });
        let is_done =
            |it: &Value| it["funnel"] == funnel && it["recipients"]["retrieved"] == 2 * each;
        let message = client.get_when(&path, is_done).await;
        let failures = message["failures"].as_array().unwrap();
        assert_eq!(column(failures, "status"), ["rejected", "undeliverable"]);
        assert_eq!(
            (&failures[1]["reason"], &failures[1]["count"]),
            (&json!("link_refused"), &json!(each))
        );

        let reader = format!("{path}/recipients/{}", Number::nth(first));
        let is_told = |it: &Value| it["history"][5].is_object() && it["waiting_for"].is_null();
        let reader = client.get_when(&reader, is_told).await;
        let events = column(reader["history"].as_array().unwrap(), "event");
        let expected = [
            "accepted",
            "notified",
            "retrieved",
            "delivery_report",
            "read",
            "read_report",
        ];
        assert_eq!(events, expected);
        let silent = client
            .pages(
                &format!("{path}/recipients?status=notified&limit=25"),
                "recipients",
            )
            .await;
        assert_eq!(silent.len(), each);
        assert_contains(
            column(&silent, "waiting_for")[0],
            "has not answered its notification",
        );

        let export = client.send(&format!("GET {path}/recipients.csv"), "").await;
        assert_eq!(http::text(&export).lines().count(), 5 * each + 1);
        let failed = format!("GET {path}/recipients.csv?status=undeliverable");
        let failed = http::text(&client.send(&failed, "").await);
        assert_contains(
            &failed,
            &format!(
                "\r\n'{},undeliverable,link_refused,",
                Number::nth(first + 4)
            ),
        );
        let list = succeed(&server, "PUT vasps/acme/lists/again", failed).await;
        assert_eq!(counts(&list), [each as u64, 0, 0]);
        let stranger = client
            .call(&format!("GET {path}/recipients/07700900999"), "")
            .await;
        assert_error(&stranger, 404, "no recipient");
    }
}

#[tokio::test]
async fn a_waiting_recipient_says_what_it_waits_for() {
    let [from, to] = [unix_seconds() - 3600, unix_seconds() + 7200].map(|at| at / 3600 % 24);
    let hours =
        format!("from = '{from}:00', to = '{to}:00', time_zone = 'UTC', classes = ['auto']");
    let setup = Setup::new().vasp(&format!("quiet_hours = [{{ {hours} }}]"));
    let server = setup.start().await;
    let client = Client::operator(&server).await;
    let waits = async |id: &str, index, words: &str| {
        let path = format!("messages/{id}/recipients/{}", Number::nth(index));
        let says = |it: &Value| {
            it["waiting_for"]
                .as_str()
                .is_some_and(|text| text.contains(words))
        };
        client.get_when(&path, says).await
    };
    let scheduled = server
        .accept(&message_to(1).earliest_delivery(seconds(3600)))
        .await;
    waits(&scheduled, 1, "is scheduled for 2").await;
    pause(&server, &scheduled).await;
    waits(&scheduled, 1, "paused by the operator").await;
    let quiet = server
        .accept(&message_to(2).class(MessageClass::Auto))
        .await;
    let link = waits(&quiet, 2, "quiet hours last until").await["link"].clone();
    let link = link.as_str().unwrap();

    server
        .network
        .handsets
        .behave(Number::nth(3), Behaviour::Defer);
    waits(&server.accept(&message_to(3)).await, 3, "put off fetching").await;
    server
        .network
        .smsc
        .answer_with(|_| SmscAnswer::SYSTEM_ERROR);
    let failing = server.accept(&message_to(4)).await;
    waits(&failing, 4, "could not take the notification. The next try").await;
    server.network.smsc.stop().await.unwrap();
    waits(&failing, 4, &format!("the link {link}, which is down: ")).await;
    succeed(&server, &format!("POST links/{link}/suspend"), "").await;
    waits(&failing, 4, &format!("has suspended the link {link}")).await;
}

#[tokio::test]
async fn content_is_described_and_its_parts_are_served_inert() {
    let server = Setup::new().start().await;
    let client = Client::operator(&server).await;
    let smil = r#"<smil><body><par dur="5s"><img src="a.svg"/><text src="cid:t.txt"/></par></body></smil>"#;
    let drawing = "<svg xmlns='http://www.w3.org/2000/svg'><script>alert(1)</script></svg>";
    let parts = [
        Part::new("application/smil", "s.smil", smil),
        Part::new(
            "text/plain; charset=iso-8859-1",
            "t.txt",
            &b"<b>\xa349</b>"[..],
        ),
        Part::new("image/svg+xml", "a.svg", drawing),
        Part::new("text/html", "page.html", "<p>Hello"),
    ];
    let id = server.accept(&message_to(1).parts(parts)).await;
    let content = client.get(&format!("messages/{id}/content")).await;
    let slides =
        json!([{ "parts": [2, 1], "duration_ms": 5000 }, { "parts": [3], "duration_ms": null }]);
    assert_eq!(content["slides"], slides);
    let text = json!({ "index": 1, "media_type": "text/plain", "name": "t.txt", "size_bytes": 10, "text": "<b>£49</b>" });
    assert_eq!(
        (&content["parts"][1], &content["parts"][3]["text"]),
        (&text, &Value::Null)
    );

    let part = client.send(&format!("GET messages/{id}/parts/2"), "").await;
    assert_eq!(part.body, drawing);
    assert_eq!(part.headers["content-type"], "application/octet-stream");
    assert_eq!(part.headers["x-content-type-options"], "nosniff");
    assert_eq!(part.headers["content-disposition"], "attachment");
    assert_error(
        &client.call(&format!("GET messages/{id}/parts/4"), "").await,
        404,
        "4 parts",
    );
}

#[tokio::test]
async fn a_search_reads_any_code_and_tells_of_a_missing_route() {
    let server = Setup::new().vasp("coded_addresses = true").start().await;
    let client = Client::operator(&server).await;
    let submit = message_to(1).earliest_delivery(seconds(3600));
    let id = server.accept(&submit).await;
    let path = format!("messages/{id}/recipients");
    let vasp = client.with_password("acme", &Account::default().password);
    let own = vasp.get(&path).await;
    let code = own["recipients"][0]["address"].as_str().unwrap();
    let found = client.get(&format!("messages?recipient={code}")).await;
    assert_eq!(
        (&found["messages"][0]["id"], &found["notice"]),
        (&json!(id), &Value::Null)
    );
    let none = client.get("messages?recipient=%2B15555550100").await;
    assert_contains(none["notice"].as_str().unwrap(), "No route");
    for (status, count) in [("scheduled", 1), ("rejected", 0)] {
        let found = client
            .pages(&format!("{path}?status={status}"), "recipients")
            .await;
        assert_eq!(found.len(), count);
    }
}

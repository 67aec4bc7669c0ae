//! The text with a link, and the page that it leads to.

use std::time::Duration;

use hyper::Uri;
use mmsc_loadtest::{Behaviour, HttpAnswer, Number, Part, Replace, ReportStatus, Stage};
use mmsc_proto::Condition;

use crate::{
    harness::{Server, Setup, found, http, in_time, until},
    support::*,
};

const SAFARI: &str = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 \
                      (KHTML, like Gecko) Version/17.5 Mobile/15E148 Safari/604.1";
const BROWSER: [(&str, &str); 3] = [
    ("User-Agent", SAFARI),
    ("Accept", "text/html,*/*"),
    ("Upgrade-Insecure-Requests", "1"),
];

/// The first ten subscribers have no MMS.
async fn start(keys: &str) -> Server {
    let keys = format!("fallback = {{ text = 'Voilà: {{url}}'{keys} }}");
    let server = Setup::new().vasp(&keys).start().await;
    let rows: String = numbers(0..10)
        .map(|number| format!("{number},no\n"))
        .collect();
    api_ok(
        &server,
        "PUT",
        "/subscribers",
        format!("msisdn,mms_capable\n{rows}"),
    )
    .await;
    server
}

fn texts(server: &Server, index: usize) -> Vec<String> {
    let texts = server.network.smsc.texts().into_iter();
    texts
        .filter(|text| text.destination == Number::nth(index).to_string())
        .map(|text| text.text)
        .collect()
}

async fn link(server: &Server, index: usize) -> String {
    let text = found("a text is sent", async || texts(server, index).pop()).await;
    let url: Uri = text.strip_prefix("Voilà: ").unwrap().parse().unwrap();
    assert_eq!(url.authority().unwrap().as_str(), server.mm1.to_string());
    url.path().to_owned()
}

async fn browse(server: &Server, path: &str) -> HttpAnswer {
    http::get(server.mm1, path, &BROWSER).await
}

#[tokio::test]
async fn a_subscriber_without_mms_gets_a_link_whose_page_counts_for_a_person_alone() {
    let server = start("").await;
    let photo = picture(1, 3000);
    let parts = [
        Part::text("a.txt", "<script>alert(1)</script> & more"),
        photo.clone(),
        Part::new("image/svg+xml", "\"><b>.svg", "<svg onload='alert(1)'/>"),
    ];
    let request = campaign(9..11)
        .subject("<i>Sale</i>")
        .parts(parts)
        .read_report();
    let id = server.accept(&request).await;
    let path = link(&server, 9).await;

    let preview = format!("{SAFARI} facebookexternalhit/1.1 Facebot Twitterbot/1.0");
    let robots: [http::Headers; 4] = [
        &[("User-Agent", "WhatsApp/2.23")],
        &[("User-Agent", &preview), BROWSER[1], BROWSER[2]],
        &BROWSER[..2],
        &[
            BROWSER[0],
            BROWSER[1],
            BROWSER[2],
            ("Sec-Purpose", "prefetch"),
        ],
    ];
    for robot in robots {
        let cover = http::text(&http::get(server.mm1, &path, robot).await);
        assert!(
            cover.contains("<button") && !cover.contains("Sale"),
            "{robot:?}: {cover}"
        );
    }
    send_marker(&server, seconds(0)).await;
    server.wait_for_count(&id, "retrieved", 1).await;
    server.wait_for_count(&id, "notified", 1).await;
    assert_eq!(
        (sms_count(&server.network, 9), texts(&server, 10).len()),
        (1, 0)
    );

    let answer = browse(&server, &path).await;
    assert_contains(
        answer.headers["content-security-policy"].to_str().unwrap(),
        "default-src 'none'",
    );
    let page = http::text(&answer);
    assert_contains(&page, "&lt;i&gt;Sale&lt;/i&gt;");
    assert_contains(&page, "&lt;script&gt;alert(1)&lt;/script&gt; &amp; more");
    let target = |before: &str| {
        let (_, rest) = page.split_once(before).unwrap();
        format!("/v/{}", rest.split('"').next().unwrap())
    };
    let shown = browse(&server, &target("<img src=\"")).await;
    assert_eq!(
        (&shown.headers["content-type"], &shown.body),
        (&"image/jpeg".parse().unwrap(), &photo.bytes)
    );
    let slice = http::get(
        server.mm1,
        &target("<img src=\""),
        &[("Range", "bytes=2-5")],
    )
    .await;
    assert_eq!(
        (slice.status.as_u16(), slice.body),
        (206, photo.bytes.slice(2..6))
    );
    let saved = browse(&server, &target("<a href=\"")).await;
    assert_eq!(saved.headers["content-type"], "application/octet-stream");
    assert_eq!(
        saved.headers["content-disposition"],
        "attachment; filename=\"b.svg\""
    );

    server.wait_for_count(&id, "retrieved", 2).await;
    assert_contains(
        &xml(&report(&server, 9).await),
        "viewed the message on the web",
    );
    let is_read = async || {
        server
            .network
            .ledger
            .has_reached(Number::nth(9), Stage::ReadReported)
    };
    until("the read report is sent", is_read).await;
    assert_eq!(
        server.network.ledger.report_status(Number::nth(9)),
        Some(ReportStatus::Retrieved)
    );

    let forged = format!("{}00000000", &path[..path.len() - 8]);
    assert_eq!(browse(&server, &forged).await.status, 404);
}

#[tokio::test]
async fn a_handset_that_does_not_fetch_gets_one_link_after_the_set_time() {
    let prepare = async |after: Duration| {
        let server = start(&format!(", after = '{}s'", after.as_secs())).await;
        server.network.handsets.behave_by(|_| Behaviour::Ignore);
        let id = server.accept(&campaign(20..23)).await;
        for index in 20..23 {
            notification(&server, index).await;
        }
        (server, id)
    };
    let ((mut server, id), ()) = in_time(3, prepare, async |(server, _), _| {
        act(server, 21, Behaviour::Defer).await;
        act(server, 22, Behaviour::Reject).await;
    })
    .await;
    let paths = [link(&server, 20).await, link(&server, 21).await];
    assert!(server.terminate().await.success());
    server.start().await;
    send_marker(&server, seconds(1)).await;
    assert_eq!(
        [20, 21, 22].map(|index| texts(&server, index).len()),
        [1, 1, 0]
    );

    // The button of the cover, and a handset that comes after all.
    assert_eq!(
        http::post(server.mm1, &paths[0], &[], b"").await.status,
        200
    );
    act(&server, 21, Behaviour::FetchAndAcknowledge).await;
    server.wait_for_count(&id, "retrieved", 2).await;
}

#[tokio::test]
async fn replace_cancel_expiry_and_conditions_hold_for_the_page() {
    let prepare = async |_| start("").await;
    let (server, (expiring, first)) = in_time(6, prepare, async |server, life| {
        let id = server.accept(&message_to(0).expiry(life)).await;
        (id, link(server, 0).await)
    })
    .await;
    let changed = server.accept(&message_to(1)).await;
    let cancelled = server.accept(&message_to(2)).await;
    let strict = server
        .accept(&message_to(3).condition(Condition::MmsCapable))
        .await;
    let paths = [first, link(&server, 1).await, link(&server, 2).await];

    let replace = Replace::new(&changed).parts([Part::text("new.txt", "Second thoughts")]);
    assert_eq!(
        server.vasp.replace(&replace).await.unwrap().status_code,
        Some(1000)
    );
    assert_contains(
        &http::text(&browse(&server, &paths[1]).await),
        "Second thoughts",
    );
    api_ok(
        &server,
        "POST",
        &format!("/messages/{cancelled}/cancel"),
        "",
    )
    .await;
    server.wait_for_count(&strict, "condition_not_met", 1).await;
    server.wait_for_count(&expiring, "expired", 1).await;
    for path in [&paths[0], &paths[2], &format!("{}/1", paths[2])] {
        let answer = browse(&server, path).await;
        assert_eq!(answer.status, 404);
        assert_contains(&http::text(&answer), "no longer available");
    }
    assert_eq!(sms_count(&server.network, 3), 0);
}

#[tokio::test]
async fn a_reload_gives_waiting_recipients_a_link_and_takes_the_pages_away() {
    let server = Setup::new()
        .set("delivery.notification_intervals", "[]")
        .link("source_address = '999'")
        .vasp("# fallback = { text = 'Voilà: {url}', after = '1s' }")
        .start()
        .await;
    let handsets = &server.network.handsets;
    handsets.behave(Number::nth(0), Behaviour::Ignore);
    let id = server.accept(&message_to(0)).await;
    server.wait_for_count(&id, "notified", 1).await;

    // A handset's URL must not be taken for a page's.
    let mm1 = server.mm1;
    let urls = format!(
        "mm1.public_url = 'http://{mm1}/v'
mm1.web_url = 'http://{mm1}'"
    );
    let text = std::fs::read_to_string(server.config_path()).unwrap();
    let text = text.replace("# fallback =", "fallback =");
    std::fs::write(
        server.config_path(),
        format!(
            "{urls}
{text}"
        ),
    )
    .unwrap();
    api_ok(&server, "POST", "/reload", "").await;
    let path = link(&server, 0).await;
    assert_ne!(server.network.smsc.texts()[0].source, "999");
    assert_eq!(browse(&server, &path).await.status, 200);
    let fetched = server.accept(&message_to(1)).await;
    server.wait_for_count(&fetched, "retrieved", 1).await;

    edit_config(&server, "fallback =", "# fallback =");
    api_ok(&server, "POST", "/reload", "").await;
    assert_eq!(browse(&server, &path).await.status, 404);
}

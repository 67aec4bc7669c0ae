//! UAProf documents.

use std::time::Duration;

use mmsc_loadtest::{HttpMock, MockAnswer};

use super::*;
use crate::harness::until;

const UNCHANGED: (&str, u32, u32) = ("image/png", 240, 160);

fn profile(resolution: &str, padding_bytes: usize) -> MockAnswer {
    let document = format!(
        "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:mms='urn:example'>\
         <rdf:Description><mms:MmsMaxMessageSize>102400</mms:MmsMaxMessageSize>\
         <mms:MmsMaxImageResolution>{resolution}</mms:MmsMaxImageResolution>\
         <mms:MmsCcppAccept><rdf:Bag><rdf:li>image/jpeg</rdf:li></rdf:Bag></mms:MmsCcppAccept>\
         </rdf:Description>{}</rdf:RDF>",
        " ".repeat(padding_bytes)
    );
    MockAnswer::new(200, "application/rdf+xml", document)
}

fn allowing(host: &HttpMock) -> Setup {
    Setup::new().set(
        "adaptation.profile_hosts",
        format!("['{}']", host.address()),
    )
}

async fn shape_for(server: &Server, index: usize, url: &str) -> (&'static str, u32, u32) {
    shape(&fetch_as(server, index, &[("X-Wap-Profile", &format!("\"{url}\""))]).await)
}

#[tokio::test]
async fn a_profile_is_fetched_once_and_fills_in_what_a_rule_leaves_open() {
    let slowly = |_: &_| profile("120x120", 0).after(Duration::from_millis(200));
    let host = HttpMock::start(slowly).await.unwrap();
    let server = start(allowing(&host)).await;
    server.accept(&campaign(0..3).parts([photograph(1)])).await;
    let url = host.url("/one.xml");
    let of = |index| shape_for(&server, index, &url);
    let shapes: [_; 3] = tokio::join!(of(0), of(1), of(2)).into();
    assert_eq!(shapes, [("image/jpeg", 120, 80); 3]);
    let report = assert_reported(&server, 0, Adaptation::Adapted).await;
    assert_contains(&report, &format!("UAProf=\"{url}\""));

    let both = [("x-wap-profile", &url[..]), ("User-Agent", "Small screen")];
    assert_eq!(
        shape(&fetch_as(&server, 1, &both).await),
        ("image/jpeg", 80, 53)
    );
    assert_eq!(host.requests().len(), 1);
    assert_eq!(conversions(&server, "converted").await, 2);
}

#[tokio::test]
async fn a_profile_that_is_not_allowed_or_not_usable_sets_no_limit() {
    let other = HttpMock::start(|_| profile("120x120", 0)).await.unwrap();
    let elsewhere = other.url("/one.xml");
    let location = elsewhere.clone();
    let host = HttpMock::start(move |request| match request.uri.path() {
        "/moved" => MockAnswer::status(302).header("Location", &location),
        "/large" => profile("120x120", 5_000),
        "/silent" => MockAnswer::silence(),
        "/page" => MockAnswer::new(200, "text/html", "<html>For sale</html>"),
        _ => MockAnswer::status(404),
    });
    let host = host.await.unwrap();
    let setup = allowing(&host).set("adaptation.profile_size", "'4 KiB'");
    let server = start(setup.set("adaptation.profile_timeout", "'1s'")).await;
    server.accept(&message_to(0).parts([photograph(1)])).await;

    let unusable = ["/moved", "/large", "/silent", "/page", "/none"].map(|path| host.url(path));
    let disguised = format!("http://{}@{}/", host.address(), other.address());
    for url in unusable.iter().chain([&elsewhere, &disguised]) {
        for _ in 0..2 {
            assert_eq!(shape_for(&server, 0, url).await, UNCHANGED, "{url}");
        }
    }
    assert_eq!(host.requests().len(), unusable.len());
    let failed = ["result=\"failed\""];
    assert_eq!(
        server.metric("mmsc_profile_fetches_total", &failed).await,
        5.0
    );

    let closed = start(Setup::new()).await;
    closed.accept(&message_to(0).parts([photograph(1)])).await;
    assert_eq!(shape_for(&closed, 0, &elsewhere).await, UNCHANGED);
    assert_eq!(other.requests().len(), 0);
}

#[tokio::test]
async fn an_old_profile_is_fetched_again_and_serves_while_its_host_fails() {
    let host = HttpMock::start(|_| profile("120x120", 0)).await.unwrap();
    let setup = allowing(&host).set("adaptation.profile_cache_time", "'200ms'");
    let server = start(setup.set("adaptation.profile_retry_time", "'200ms'")).await;
    server.accept(&message_to(0).parts([photograph(1)])).await;
    let url = host.url("/one.xml");
    let width = async || shape_for(&server, 0, &url).await.1;
    assert_eq!(width().await, 120);

    host.answer_with(|_| MockAnswer::status(500));
    until("the profile is asked for again", async || {
        assert_eq!(width().await, 120);
        host.requests().len() > 1
    })
    .await;
    host.answer_with(|_| profile("60x60", 0));
    until("the new profile holds", async || width().await == 60).await;
}

#[tokio::test]
async fn a_plain_url_is_fetched_without_the_credentials_that_are_for_https() {
    let host = HttpMock::start(|_| profile("120x120", 0)).await.unwrap();
    let authority = rcgen::generate_simple_self_signed(["example.net".to_owned()]).unwrap();
    let ca_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&ca_file, authority.cert.pem()).unwrap();
    let setup = allowing(&host)
        .set("adaptation.access.ca_file", format!("{:?}", ca_file.path()))
        .set("adaptation.access.username", "'mmsc'")
        .set("adaptation.access.password", "'secret'");
    let server = start(setup).await;
    server.accept(&message_to(0).parts([photograph(1)])).await;
    assert_eq!(shape_for(&server, 0, &host.url("/one.xml")).await.1, 120);
    assert!(!host.requests()[0].headers.contains_key("authorization"));
}

//! The bindings, the credentials, and the terms that MMAP shares with MM7.

use mmsc_control::AddressCoder;
use mmsc_loadtest::{Account, HttpMock, MockAnswer, Number};
use mmsc_proto::TokenKey;
use mmsc_wire::mmap::ErrorCode::*;
use serde_json::{Value, json};

use super::{client::*, sent::*};
use crate::{
    harness::{Setup, found, http, wait_out_midnight},
    support::{self, assert_contains, other_vasp_table, put_list, retrieved, wait_for_metric},
};

#[tokio::test]
async fn each_binding_takes_either_kind_of_credentials() {
    let tables = other_vasp_table("mmap.enabled = false")
        + "[[vasp]]\nid = 'far'\npassword = 'p'\nallow_from = ['127.0.0.9']";
    let server = Setup::new()
        .set("limits.request_size", 20_000)
        .tables(&tables)
        .start()
        .await;
    let app = App::new(&server);
    let nameless = App {
        login: None,
        ..app.clone()
    };
    let authorization = Account::default().authorization();
    let basic = [("Authorization", authorization.as_str())];

    app.accept(&text(&to(0), "plain")).await;
    nameless
        .post(&basic, nameless.operation(&text(&to(1), "basic")))
        .await
        .success();
    let soap = format!(
        "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/' xmlns='{NAMESPACE}'>\
         <s:Header><MMAPHeader>{}</MMAPHeader></s:Header><s:Body><MMAPBody>{}</MMAPBody></s:Body></s:Envelope>",
        app.numbered(7).context(),
        text(&to(2), "soap")
    );
    let answer = app.post(&[("Content-Type", "text/xml")], soap).await;
    assert_contains(&answer.success().xml, "<soap:Envelope");
    assert_eq!(
        answer.attribute("ApplicationContext", "sourceOperationReference"),
        "7"
    );
    for (index, wanted) in ["plain", "basic", "soap"].into_iter().enumerate() {
        assert_eq!(received(&server, index, 1).await, [wanted]);
    }

    support::expect(&server, 3..4);
    let multipart = format!(
        "--edge\r\nContent-Type: text/xml\r\n\r\n{}\r\n\
         --edge\r\nContent-Type: image/gif\r\nContent-ID: <logo>\r\n\r\nGIF89a\r\n--edge--\r\n",
        app.operation(&submit(&to(3), "<ExternalContent link='cid:logo'/>"))
    );
    let related = [("Content-Type", "multipart/related; boundary=edge")];
    let id = app
        .post(&related, &multipart)
        .await
        .success()
        .element("MessageRef")
        .to_owned();
    server.wait_for_count(&id, "retrieved", 1).await;
    assert_contains(&format!("{:?}", retrieved(&server, 3).await), "image/gif");
    let cut_short = app.post(&related, &multipart[..multipart.len() - 12]).await;
    cut_short.assert_error(Malformed, "closing boundary");
    assert_eq!(
        cut_short.attribute("ApplicationContext", "service"),
        SERVICE
    );

    let request = text(&to(4), "refused");
    for stranger in [
        nameless,
        app.clone().named("acme", "guess"),
        app.clone().named("far", "p"),
    ] {
        let answer = stranger.ask(&request).await;
        answer.assert_error(NotAuthenticated, "");
        assert_eq!(
            (
                answer.status,
                answer.attribute("ApplicationContext", "service")
            ),
            (401, SERVICE)
        );
    }
    let other = app.clone().named("other", "other-password");
    other
        .ask(&request)
        .await
        .assert_error(NotPermitted, "switched off");
    let claim = other.post(&basic, other.operation(&request)).await;
    claim.assert_error(NotAuthenticated, "ApplicationIdentity");
    let foreign = to(4) + "<Source><Application>777</Application></Source>";
    app.ask(&text(&foreign, "refused"))
        .await
        .assert_error(InvalidSource, "777");
    app.ask(&text(&to(4), &"x".repeat(30_000)))
        .await
        .assert_error(LimitExceeded, "request_size");
    app.post(&basic, "no XML").await.assert_error(Malformed, "");
    app.ask("<DeliverRequest/>")
        .await
        .assert_error(UnsupportedOperation, "");
    assert_eq!(http::get(server.mm7, "/mmap", &[]).await.status, 405);

    let labels = [
        r#"vasp="acme""#,
        r#"operation="SubmitRequest""#,
        r#"result="success""#,
    ];
    wait_for_metric(&server, "mmsc_mmap_requests_total", &labels, 4).await;
    wait_for_metric(
        &server,
        "mmsc_mmap_requests_total",
        &[r#"vasp="""#, r#"result="200""#],
        3,
    )
    .await;
}

#[tokio::test]
async fn a_vasps_terms_hold_as_in_mm7() {
    wait_out_midnight().await;
    let service = HttpMock::start(|_| MockAnswer::status(402)).await.unwrap();
    let server = Setup::new()
        .set("authorisation.url", format!("'{}'", service.url("/")))
        .vasp("daily_recipients = 4\nmax_recipients = 3\nmax_content_size = 20")
        .tables(&other_vasp_table("request_rate = 1"))
        .start()
        .await;
    let app = App::new(&server);
    let to_each =
        |indices: std::ops::Range<usize>| text(&indices.map(to).collect::<String>(), "Hello");

    let billing =
        "<Billing identity='b-1'><ContentCost><CostClass type='Premium'/></ContentCost></Billing>";
    let billed = to_each(0..3).replace("<MobileMessage>", &format!("{billing}<MobileMessage>"));
    app.ask(&billed)
        .await
        .assert_error(BillingRefused, "did not authorise");
    let question: Value = serde_json::from_slice(&service.requests()[0].body).unwrap();
    let told = [
        &question["kind"],
        &question["recipients"],
        &question["billing"]["cost_class"],
    ];
    assert_eq!(json!(told), json!(["sms", 3, "Premium"]));

    service.answer_with(|_| MockAnswer::status(204));
    app.ask(&to_each(0..4))
        .await
        .assert_error(LimitExceeded, "max_recipients");
    app.ask(&text(&to(0), &"x".repeat(21)))
        .await
        .assert_error(MessageTooLong, "max_content_size");
    let references = app.ask(&billed).await.references();
    assert_eq!(references.len(), 3);
    assert_eq!(app.ask(&billed).await.references(), references);
    app.ask(&to_each(3..5))
        .await
        .assert_error(QuotaExceeded, "daily_recipients");
    service.answer_with(|_| MockAnswer::status(402));
    let replaced = app.ask(&replace(&references[0], "", "Other")).await;
    replaced.assert_error(BillingRefused, "did not authorise");

    let other = app.named("other", "other-password");
    let throttled =
        async || Some(other.ask(&query("none")).await).filter(|it| it.xml.contains("request_rate"));
    found("a request is throttled", throttled)
        .await
        .assert_error(Throttled, "");
}

#[tokio::test]
async fn a_vasp_with_coded_addresses_is_shown_no_number() {
    const SECRET: &str = "a secret for coded addresses";
    let server = Setup::new()
        .set("server.secret", format!("'{SECRET}'"))
        .set("mmap.separate_messages", 1)
        .vasp("coded_addresses = true\nrefuse_plain_numbers = true")
        .start()
        .await;
    let (app, coder) = (
        App::new(&server),
        AddressCoder::new(&TokenKey::from_secret(SECRET.as_bytes()), "acme"),
    );
    let code = coder.encode(Number::nth(0).digits());
    app.ask(&text(&to(0), "Hello"))
        .await
        .assert_error(DestinationBlocked, "coded");
    app.accept(&text(
        &format!("<Destination><Number>{code}</Number></Destination>"),
        "Coded",
    ))
    .await;
    assert_eq!(received(&server, 0, 1).await, ["Coded"]);

    put_list(&server, "members", (0..2).map(Number::nth)).await;
    let answer = app
        .ask(&text("<DestinationList link='members'/>", "Listed"))
        .await;
    assert!(
        !answer.xml.contains(&Number::nth(0).digits().to_string()),
        "{answer:?}"
    );
    let (campaign, first) = (answer.element("MessageRef"), &answer.references()[0]);
    assert_eq!(*first, format!("{campaign}-{code}"));
    assert_eq!(app.ask(&query(first)).await.element("MessageRef"), first);
    let by_number = query(&format!("{campaign}-{}", Number::nth(0)));
    app.ask(&by_number).await.assert_error(UnknownMessage, "");
}

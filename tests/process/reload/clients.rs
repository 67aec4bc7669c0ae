//! What a reload means for connections that are already open.

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_loadtest::{HttpAnswer, Number, SubmitAnswer};
use tokio::io::{AsyncRead, AsyncWrite};

use super::{add_key, reload};
use crate::{
    authentication::{basic, body_of, challenges, digest, hash_password, request, vasp_table},
    certificates::Authority,
    harness::{ADMIN_TOKEN, Setup, hold_port, http, http::Connection, wait_out_midnight},
    smtp::talk::{Client, Sink},
    support::*,
    tls,
};

async fn submit_on(
    connection: &mut Connection<impl AsyncRead + AsyncWrite + Unpin>,
    id: &str,
    authorization: Option<&str>,
) -> HttpAnswer {
    connection
        .send(request("/mm7", authorization, &body_of(id)))
        .await;
    connection.answer().await
}

async fn status_on(
    connection: &mut Connection<impl AsyncRead + AsyncWrite + Unpin>,
    authorization: &str,
) -> u16 {
    let head = http::head("GET /api/v1/whoami", &[("Authorization", authorization)]);
    connection.send(head).await;
    connection.answer().await.status.as_u16()
}

#[tokio::test]
async fn an_open_connection_meets_new_credentials_and_keeps_its_nonces_and_quota() {
    wait_out_midnight().await;
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("password");
    std::fs::write(&file, "one").unwrap();
    let [old_hash, new_hash] = ["old", "new"].map(|text| hash_password(&[], text).unwrap());
    let server = Setup::new()
        .tables(&vasp_table("filed", &format!("password_file = {file:?}")))
        .tables(&vasp_table("hashed", &old_hash))
        .tables(&vasp_table("leaving", "password = 'pw'"))
        .tables(&vasp_table(
            "capped",
            "password = 'pw'\ndaily_recipients = 1",
        ))
        .start()
        .await;
    let mut mm7 = Connection::open(server.mm7).await;
    let mut admin = Connection::open(server.admin).await;
    let challenge = challenges(&submit_on(&mut mm7, "acme", None).await).remove(1);
    let mut code = async |id: &str, authorization: &str| {
        let answer = submit_on(&mut mm7, id, Some(authorization)).await;
        SubmitAnswer::from(answer).status_code.unwrap()
    };
    for (id, password) in [
        ("filed", "one"),
        ("hashed", "old"),
        ("leaving", "pw"),
        ("capped", "pw"),
    ] {
        assert_eq!(code(id, &basic(id, password)).await, 1000, "{id}");
    }
    let signed = |count| digest(&challenge, "acme", "secret", count);
    assert_eq!(code("acme", &signed(1)).await, 1000);
    assert_eq!(status_on(&mut admin, &basic("hashed", "old")).await, 200);

    std::fs::write(&file, "two").unwrap();
    assert_eq!(reload(&server).await, ["vasp.filed.password"]);
    assert_eq!(code("filed", &basic("filed", "one")).await, 4001);
    assert_eq!(code("filed", &basic("filed", "two")).await, 1000);
    assert_eq!(code("acme", &signed(1)).await, 4001);
    assert_eq!(code("acme", &signed(2)).await, 1000);
    assert_eq!(code("capped", &basic("capped", "pw")).await, 4007);
    let hashes = server.metric("mmsc_password_hashes_total", &[]).await;
    assert_eq!(code("hashed", &basic("hashed", "old")).await, 1000);
    assert_eq!(
        server.metric("mmsc_password_hashes_total", &[]).await,
        hashes
    );

    edit_config(&server, &old_hash, &new_hash);
    edit_config(&server, "id = 'leaving'", "id = 'coming'");
    edit_config(&server, ADMIN_TOKEN, "the-next-operator-token");
    let expected = [
        "admin.token",
        "vasp.coming (added)",
        "vasp.hashed.password_hash",
        "vasp.leaving (removed)",
    ];
    assert_eq!(reload(&server).await, expected);
    for (id, password, expected) in [
        ("hashed", "old", 4001),
        ("hashed", "new", 1000),
        ("leaving", "pw", 4001),
        ("coming", "pw", 1000),
    ] {
        assert_eq!(code(id, &basic(id, password)).await, expected, "{id}");
    }
    assert_eq!(status_on(&mut admin, &basic("hashed", "old")).await, 401);
    assert_eq!(
        status_on(&mut admin, &format!("Bearer {ADMIN_TOKEN}")).await,
        401
    );
    assert_eq!(
        status_on(&mut admin, "Bearer the-next-operator-token").await,
        200
    );
}

#[tokio::test]
async fn a_request_in_hand_ends_as_it_began_and_still_counts_against_the_new_limits() {
    let server = Setup::new().start().await;
    let body = message_to(1)
        .parts([picture(1, 60_000)])
        .encode(&Default::default());
    let length = body.len().to_string();
    let head = submit_head(&[("Content-Length", &length), ("Expect", "100-continue")]);
    let mut slow = Connection::open(server.mm7).await;
    slow.send(&head).await;
    assert_eq!(slow.answer_head().await.status, 100);

    add_key(
        &server,
        "limits.request_size = 50000\nlimits.bytes_in_flight = 100000",
    );
    reload(&server).await;
    let other = message_to(2).parts([picture(2, 45_000)]);
    assert_refused(
        &submit(&server, &other).await,
        4006,
        "limits.bytes_in_flight",
    );
    slow.send(&body).await;
    assert!(SubmitAnswer::from(slow.answer().await).is_accepted());
    slow.send(&head).await;
    assert_refused(&slow.answer().await.into(), 2004, "limits.request_size");
    server.accept(&other).await;
}

#[tokio::test]
async fn an_smtp_session_ends_its_transaction_and_is_then_judged_again() {
    let (port, sink) = (hold_port(), Sink::start().await);
    let smtp = port.local_addr().unwrap();
    let link = |name, keys| {
        format!(
            "[[link]]\nname = '{name}'\nkind = 'email'\naddress = '{}'\n{keys}",
            sink.address
        )
    };
    let server = Setup::new()
        .set("listen.smtp", format!("'{smtp}'"))
        .set("smtp.auth_without_tls", true)
        .tables(&link("near", "allow_from = ['127.0.0.2']"))
        .tables(&link(
            "far",
            "inbound = { username = 'far', password = 'sesame' }",
        ))
        .start()
        .await;
    let greet = async |host| {
        let mut client = Client::connect(smtp, host).await;
        client.expect("220").await;
        client.say("EHLO peer.example", "250").await;
        client
    };
    let login = |password| {
        format!(
            "AUTH PLAIN {}",
            STANDARD.encode(format!("\0far\0{password}"))
        )
    };
    let (from, to) = (
        "<ann@example.org>",
        format!("<{}@mms.example.net>", Number::nth(1)),
    );
    let (mut near, mut far) = (greet(2).await, greet(3).await);
    far.say(&login("sesame"), "235").await;
    near.begin(from, &[&to]).await;

    edit_config(&server, "'127.0.0.2'", "'127.0.0.4'");
    assert_eq!(reload(&server).await, ["link.near.allow_from"]);
    near.say("From: ann@example.org\r\n\r\nOne\r\n.", "250")
        .await;
    near.say(&format!("MAIL FROM:{from}"), "530").await;
    far.send(from, &[&to], "From: ann@example.org\n\nTwo", "250")
        .await;

    edit_config(&server, "sesame", "barley");
    reload(&server).await;
    far.say(&format!("MAIL FROM:{from}"), "530").await;
    far.say(&login("barley"), "235").await;
    far.send(from, &[&to], "From: ann@example.org\n\nThree", "250")
        .await;
}

#[tokio::test]
async fn renewed_certificates_and_revocation_lists_are_read_from_the_same_paths() {
    let (old, new, clients) = (Authority::new(), Authority::new(), Authority::new());
    let (serving, holder) = (old.server(), clients.issue("Named Ltd", &[]));
    let table = format!(
        "{{ {}, client_ca_file = {:?}, client_crl_file = {:?} }}",
        serving.keys(),
        clients.file(),
        clients.revoke(&clients.issue("Nobody", &[]))
    );
    let server = Setup::new()
        .set("tls.mm7", &table)
        .set("tls.mm1", &table)
        .tables(&vasp_table("named", "certificate_names = ['named ltd']"))
        .start()
        .await;
    let open =
        async |address| Connection::over(tls::connect(address, &old, Some(&holder)).await.unwrap());
    let (mut mm7, mut mm1) = (open(server.mm7).await, open(server.mm1).await);
    let mut statuses = async || {
        mm1.send(http::head("GET /nothing", &[])).await;
        let answers = [submit_on(&mut mm7, "named", None).await, mm1.answer().await];
        answers.map(|answer| answer.status.as_u16())
    };
    assert_eq!(statuses().await, [200, 404]);

    let renewed = new.server();
    std::fs::copy(&renewed.certificate, &serving.certificate).unwrap();
    let halfway = api(&server, "POST", "/reload", "").await;
    assert_contains(
        &http::text(&halfway),
        "the private key is not that of the first certificate",
    );
    std::fs::copy(&renewed.key, &serving.key).unwrap();
    assert_eq!(
        reload(&server).await[2..],
        ["tls.mm7.certificate_file", "tls.mm7.private_key"]
    );
    assert!(tls::connect(server.mm7, &old, None).await.is_none());
    assert!(tls::connect(server.mm7, &new, None).await.is_some());
    assert_eq!(statuses().await, [200, 404]);

    clients.revoke(&holder);
    reload(&server).await;
    assert_eq!(statuses().await, [401, 403]);
}

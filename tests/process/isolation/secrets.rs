//! No secret is in the log, an answer or a command's output, whatever goes wrong.

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_loadtest::{Account, HttpMock, HttpRequest, Login, MockAnswer};

use super::*;
use crate::{
    harness::{Setup, hold_port, http, until},
    mmap::client::{App, client_bind},
    peers::peer_with,
    phone::{self, Phone},
    smtp::talk::Client,
    support::{api, campaign, edit_config, message_to, run},
};

/// Every secret of this test begins so, the wrong ones too. SMPP allows eight characters.
const MARK: &str = "Qz7wKx";

/// As servers that quote a request in their error page.
fn echo(request: &HttpRequest) -> MockAnswer {
    let page = format!("{} {:?}", request.uri, request.headers);
    MockAnswer::new(403, "text/plain", page)
}

/// The mark, and the characters of base 64 that it decides alone, wherever it begins.
fn spellings() -> impl Iterator<Item = String> {
    let encoded = (0..3).map(|skipped| {
        let rest = &MARK[skipped..];
        STANDARD.encode(rest)[..rest.len() * 8 / 6].to_owned()
    });
    encoded.chain([MARK.into()])
}

#[tokio::test]
async fn no_secret_token_or_session_is_logged_or_told() {
    let mock = HttpMock::start(echo).await.unwrap();
    let mail = peer_with(|peer| peer.auth = Some(("PLAIN", Login::default()))).await;
    let (url, mail_address, port) = (mock.url("/"), mail.address(), hold_port());
    let smtp = port.local_addr().unwrap();
    let setup = Setup::new()
        .set("log.level", "'debug'")
        .set("listen.smtp", format!("'{smtp}'"))
        .set("smtp.auth_without_tls", true)
        .set("server.secret", format!("'{MARK} of the server'"))
        .set("admin.read_only_token", format!("'{MARK}-reader'"));
    let setup = setup.own_tables(move |network| {
        format!(
            "{}[[vasp]]\nid = 'shy'\nshort_codes = ['777']\npassword = '{MARK}v'\ncallback_url = '{url}?key={MARK}u'\n\
             callback_headers = {{ X-Key = '{MARK}h' }}\n\
             callback_access = {{ username = 'mmsc', password = '{MARK}c' }}\n\
             [[link]]\nname = 'refused'\nkind = 'smpp'\naddress = '{}'\nsystem_id = 'mmsc'\npassword = '{MARK}s'\n\
             [[link]]\nname = 'gateway'\nkind = 'sendsms'\nurl = '{url}?key={MARK}q'\nusername = 'u'\npassword = '{MARK}g'\n\
             [[link]]\nname = 'peer'\nkind = 'mm4'\ndomain = 'peer.example'\naddress = '{mail_address}'\ntls = 'none'\n\
             username = 'u'\npassword = '{MARK}m'\ninbound = {{ username = 'peer', password = '{MARK}i' }}\n\
             [[route]]\nprefix = '+4477009005'\nlink = 'gateway'\n\
             [[route]]\nprefix = '+4477009006'\nlink = 'peer'\n",
            network.config_tables(),
            network.smsc.address(),
        )
    });
    let mut server = phone::start(setup).await;
    let mut told = String::new();

    // Calls that fail.
    let shy = Account {
        id: "shy".into(),
        password: format!("{MARK}v"),
        short_code: "777".into(),
    };
    let answer = server
        .vasp
        .clone()
        .with_account(shy)
        .submit(&message_to(1))
        .await;
    answer.unwrap().accepted().unwrap();
    let id = server.accept(&campaign(599..601)).await;
    let token = Phone(&server, 1)
        .take(0)
        .await
        .transaction_id()
        .unwrap()
        .to_owned();
    let has_failed = async || {
        let lanes = get(&server, "/links").await.to_string();
        lanes.matches("\"last_error\":\"").count() >= 4
    };
    until("three links and a callback have failed", has_failed).await;

    // Secrets in the wrong place, and with a slip in them.
    let wrong = format!("{MARK}-wrong");
    for header in [
        basic("shy", &wrong),
        basic(&wrong, "shy"),
        format!("Basic {wrong}"),
        format!("Bearer {wrong}"),
        format!("Digest username=\"shy\", response=\"{wrong}\", {wrong}"),
        wrong.clone(),
    ] {
        let headers = [("Authorization", &*header)];
        for (address, path) in [
            (server.mm7, "/mm7"),
            (server.mm7, "/mmap"),
            (server.admin, "/api/v1/reload"),
        ] {
            let answer = http::post(address, path, &headers, b"<a/>").await;
            assert_eq!(answer.status, 401, "{path} {header}");
            told += &format!("{answer:?}");
        }
    }
    let app = App::new(&server).named("shy", &format!("{MARK}v"));
    let session = app.bind(&client_bind("", "")).await.session.unwrap();
    told += &app
        .clone()
        .named("shy", &wrong)
        .ask("<UnbindRequest/>")
        .await
        .xml;
    told += &app
        .named("shy", &format!("{MARK}v&"))
        .ask("<UnbindRequest/>")
        .await
        .xml;
    let mut client = Client::connect(smtp, 1).await;
    client.expect("220").await;
    client.say("EHLO peer.example", "250").await;
    let login = STANDARD.encode(format!("\0peer\0{wrong}"));
    told += &client.say(&format!("AUTH PLAIN {login}"), "535").await;
    told += &client.say(&login, "5").await;

    // All that the operator can ask for.
    let document = get(&server, "/openapi.json").await;
    for (path, item) in document["paths"].as_object().unwrap() {
        if item.get("get").is_some() && !path.contains('{') && path != "/backup" {
            told += &get(&server, path).await.to_string();
        }
    }
    told += &get(&server, &format!("/messages/{id}/recipients"))
        .await
        .to_string();
    told += &http::text(&server.admin("/metrics").await);
    edit_config(&server, &format!("'{MARK}g'"), &format!("'{MARK}n'"));
    told += &api_ok(&server, "POST", "/reload", "").await.to_string();
    edit_config(&server, &format!("'{MARK}n'"), &format!("{MARK}n"));
    let refusal = api(&server, "POST", "/reload", "").await;
    let (is_valid, printed) = run(server.folder(), &["check"], &[]).await;
    assert!(!refusal.status.is_success() && !is_valid);
    told += &(http::text(&refusal) + &printed);

    server.kill().await;
    let log = server.log();
    assert!(log.contains("DEBUG") && log.contains("is not authenticated"));
    let session_secret = session.split('-').next().unwrap().to_owned();
    for secret in spellings().chain([ADMIN_TOKEN.into(), token, session_secret]) {
        for line in log.lines().chain(told.lines()) {
            assert!(!line.contains(&secret), "{secret} is in {line}");
        }
    }
}

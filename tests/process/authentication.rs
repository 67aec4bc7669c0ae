//! How VASPs prove who they are with a password.

use std::{
    io::Write,
    net::{Ipv4Addr, SocketAddr},
    process::Stdio,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use mmsc_loadtest::{Account, Behaviour, HttpAnswer, Submit, SubmitAnswer};
use mmsc_net::digest::{Algorithm, Parameters, Proof};
use tokio::{net::TcpSocket, task::JoinSet};

use crate::{
    harness::{Server, Setup, found, http, http::Connection, mmsc},
    support::{assert_contains, assert_refused, message_to, picture, retrieved},
};

const PASSWORD: &str = "p\u{e4}ss: <&> word";
const FAILURES: &str = "mmsc_authentication_failures_total";

pub fn vasp_table(id: &str, lines: &str) -> String {
    format!("[[vasp]]\nid = '{id}'\nshort_codes = ['12345']\n{lines}\n")
}

fn with_password(id: &str, lines: &str) -> String {
    vasp_table(id, &format!("password = '{PASSWORD}'\n{lines}"))
}

fn account(id: &str, password: &str) -> Account {
    Account {
        id: id.into(),
        password: password.into(),
        ..Account::default()
    }
}

pub fn basic(id: &str, password: &str) -> String {
    account(id, password).authorization()
}

/// A submit that repeats no other.
pub fn body_of(id: &str) -> Vec<u8> {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let submit = Submit::new().to_range(0..1);
    let subject = NEXT.fetch_add(1, Relaxed).to_string();
    submit.subject(&subject).encode(&account(id, "")).into()
}

pub fn request(target: &str, authorization: Option<&str>, body: &[u8]) -> Vec<u8> {
    let length = body.len().to_string();
    let mut headers = vec![
        ("Content-Type", Submit::CONTENT_TYPE),
        ("Content-Length", &length),
    ];
    headers.extend(authorization.map(|value| ("Authorization", value)));
    let head = http::head(&format!("POST {target}"), &headers);
    [head.as_bytes(), body].concat()
}

async fn post(address: SocketAddr, id: &str, authorization: Option<&str>) -> HttpAnswer {
    http::exchange(address, request("/mm7", authorization, &body_of(id))).await
}

async fn post_from(source: [u8; 4], address: SocketAddr, request: Vec<u8>) -> HttpAnswer {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((Ipv4Addr::from(source), 0).into()).unwrap();
    let mut connection = Connection::from(socket.connect(address).await.unwrap());
    connection.send(request).await;
    connection.answer().await
}

#[track_caller]
fn assert_accepted(answer: HttpAnswer) {
    SubmitAnswer::from(answer).accepted().unwrap();
}

#[track_caller]
fn assert_denied(answer: HttpAnswer) -> Vec<String> {
    let offered = challenges(&answer);
    let answer = SubmitAnswer::from(answer);
    let status = (answer.http.status.as_u16(), answer.status_code);
    assert_eq!(status, (401, Some(4001)), "{answer:?}");
    assert!(!offered.is_empty());
    offered
}

pub fn challenges(answer: &HttpAnswer) -> Vec<String> {
    let values = answer.headers.get_all("www-authenticate").iter();
    values.map(|value| value.to_str().unwrap().into()).collect()
}

pub fn digest(challenge: &str, id: &str, password: &str, count: u32) -> String {
    let challenge = Parameters::read(challenge).next().unwrap();
    let [realm, nonce, name] = ["realm", "nonce", "algorithm"].map(|n| challenge.get(n).unwrap());
    let (algorithm, count) = (Algorithm::named(&name).unwrap(), format!("{count:08x}"));
    let proof = Proof {
        algorithm,
        method: "POST",
        uri: "/mm7",
        nonce: &nonce,
        count: &count,
        client_nonce: "abc",
    };
    let response = proof.response(&algorithm.user_hash(id, &realm, password));
    format!(
        "Digest username=\"{id}\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"/mm7\", qop=auth, \
         algorithm={name}, nc={count}, cnonce=\"abc\", response=\"{response}\""
    )
}

fn with_password_element(body: &[u8], password: &str) -> Vec<u8> {
    let end = b"</SenderIdentification>";
    let at = body.windows(end.len()).position(|text| text == end);
    let (before, after) = body.split_at(at.unwrap());
    let element = format!("<Password>{password}</Password>");
    request("/mm7", None, &[before, element.as_bytes(), after].concat())
}

async fn failures(server: &Server, reason: &str) -> f64 {
    let label = format!("reason={reason:?}");
    server.metric(FAILURES, &[&label]).await
}

pub fn hash_password(arguments: &[&str], input: &str) -> Result<String, String> {
    let mut command = mmsc();
    command.arg("hash-password").args(arguments);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    drop(stdin);
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match output.status.success() {
        true => Ok(text(output.stdout)),
        false => Err(text(output.stderr)),
    }
}

#[tokio::test]
async fn a_password_alone_serves_in_every_way() {
    let server = Setup::new().start().await;
    let offered = assert_denied(post(server.mm7, "acme", None).await);
    assert!(offered.len() == 3 && offered[0].starts_with("Basic "));
    for challenge in &offered[1..] {
        let header = digest(challenge, "acme", "secret", 1);
        assert_accepted(post(server.mm7, "acme", Some(&header)).await);
    }
    let with = |password| with_password_element(&body_of("acme"), password);
    assert_accepted(http::exchange(server.mm7, with("secret")).await);
    assert_denied(http::exchange(server.mm7, with("wrong")).await);
}

#[tokio::test]
async fn digest_takes_each_response_once_and_only_in_a_way_that_the_vasp_lists() {
    let server = Setup::new()
        .vasp("authentication = ['basic']")
        .tables(&with_password("both", "authentication = ['digest']"))
        .tables(&with_password("new", "authentication = ['digest-sha-256']"))
        .start()
        .await;
    let offered = assert_denied(post(server.mm7, "both", None).await);
    let [sha256, md5, last] = &offered[..] else {
        panic!("{offered:?}");
    };
    assert_contains(sha256, "algorithm=SHA-256");
    assert_contains(md5, "algorithm=MD5");
    assert!(last.starts_with("Basic realm=\"mmsc\""));

    for challenge in [sha256, md5] {
        for count in [2, 1, 3] {
            let header = digest(challenge, "both", PASSWORD, count);
            assert_accepted(post(server.mm7, "both", Some(&header)).await);
            let again = assert_denied(post(server.mm7, "both", Some(&header)).await);
            assert!(again.iter().all(|offer| offer.ends_with("stale=true")));
        }
        let wrong = digest(challenge, "both", "wrong", 4);
        let offers = assert_denied(post(server.mm7, "both", Some(&wrong)).await);
        assert!(!offers.concat().contains("stale"));
    }
    assert_eq!(failures(&server, "replay").await, 6.0);

    let forged = sha256.replace("nonce=\"", "nonce=\"A");
    for (id, header) in [
        ("both", digest(&forged, "both", PASSWORD, 1)),
        ("both", digest(md5, "both", PASSWORD, 9).replace("qop", "x")),
        ("both", basic("both", PASSWORD)),
        ("new", digest(md5, "new", PASSWORD, 1)),
        ("acme", digest(sha256, "acme", "secret", 1)),
    ] {
        assert_denied(post(server.mm7, id, Some(&header)).await);
    }
    assert_eq!(failures(&server, "way").await, 3.0);

    let header = digest(sha256, "new", PASSWORD, 1);
    let as_another = post(server.mm7, "both", Some(&header)).await;
    assert_refused(&as_another.into(), 4001, "VASPID");

    for (way, word) in [("basic", "Basic "), ("digest-md5", "MD5")] {
        let narrowed = request(&format!("/mm7?auth={way}"), None, b"");
        let offered = assert_denied(http::exchange(server.mm7, narrowed).await);
        assert!(offered.len() == 1 && offered[0].contains(word));
    }
}

#[tokio::test]
async fn a_nonce_serves_at_any_process_with_the_secret_until_it_is_stale() {
    let start = |lifetime: &str| {
        Setup::new()
            .set("server.secret", "'one secret for both processes'")
            .set("authentication.nonce_lifetime", format!("'{lifetime}'"))
            .vasp("authentication = ['digest']")
            .start()
    };
    let (mut first, brief) = tokio::join!(start("10m"), start("1s"));
    let challenge = assert_denied(post(brief.mm7, "acme", None).await).remove(0);
    let header = digest(&challenge, "acme", "secret", 1);
    assert_accepted(post(first.mm7, "acme", Some(&header)).await);

    let mut count = 1;
    let refusal = found("the nonce is stale", async || {
        count += 1;
        let header = digest(&challenge, "acme", "secret", count);
        Some(post(brief.mm7, "acme", Some(&header)).await).filter(|answer| answer.status != 200)
    });
    assert_contains(&assert_denied(refusal.await)[0], "stale=true");

    // The new process cannot know which responses the old one has taken.
    first.kill_and_restart().await;
    let renewed = assert_denied(post(first.mm7, "acme", Some(&header)).await).remove(0);
    assert_contains(&renewed, "stale=true");
    let header = digest(&renewed, "acme", "secret", 1);
    assert_accepted(post(first.mm7, "acme", Some(&header)).await);
}

#[tokio::test]
async fn a_hash_is_computed_until_the_password_is_seen_and_never_after() {
    let lines = hash_password(
        &["--digest", "hashed", "--realm", "North"],
        &format!("{PASSWORD}\r\n"),
    );
    let lines = lines.unwrap() + "authentication = ['basic', 'digest']";
    assert!(lines.starts_with("password_hash = \"$argon2id$") && !lines.contains(PASSWORD));
    assert_contains(&hash_password(&[], "\n").unwrap_err(), "empty");
    let server = Setup::new()
        .set("authentication.realm", "'North'")
        .tables(&vasp_table("hashed", &lines))
        .start()
        .await;
    let (address, hashes) = (server.mm7, "mmsc_password_hashes_total");
    let with = |password: &str| {
        let header = basic("hashed", password);
        async move { post(address, "hashed", Some(&header)).await }
    };
    let offered = assert_denied(with("wrong").await);
    for challenge in &offered[..2] {
        let header = digest(challenge, "hashed", PASSWORD, 1);
        assert_accepted(post(address, "hashed", Some(&header)).await);
    }
    assert_eq!(server.metric(hashes, &[]).await, 1.0);

    let together: JoinSet<_> = (0..20).map(|_| with(PASSWORD)).collect();
    together
        .join_all()
        .await
        .into_iter()
        .for_each(assert_accepted);
    assert_denied(with("wrong again").await);
    assert_denied(with("").await);
    assert_eq!(server.metric(hashes, &[]).await, 2.0);
    assert!(!server.log().contains(PASSWORD));
}

#[tokio::test]
async fn wrong_passwords_from_one_address_do_not_keep_another_out() {
    let lines = hash_password(&[], PASSWORD).unwrap();
    let setup = Setup::new().tables(&vasp_table("hashed", &lines));
    let server = setup.start().await;
    let from = |last: u8, password: &str| {
        let header = basic("hashed", password);
        let request = request("/mm7", Some(&header), &body_of("hashed"));
        post_from([127, 0, 0, last], server.mm7, request)
    };
    let mut guesses: JoinSet<_> = (0..200).map(|n| from(2, &n.to_string())).collect();
    assert_denied(guesses.join_next().await.unwrap().unwrap());
    // Addresses share a few places in the queue by chance, which four do not all have.
    let right: JoinSet<_> = (3..7).map(|last| from(last, PASSWORD)).collect();
    right.join_all().await.into_iter().for_each(assert_accepted);
    let answers = guesses.join_all().await;
    assert!(answers.iter().all(|answer| answer.status != 200));
    assert!(server.metric("mmsc_password_hashes_total", &[]).await < 50.0);
}

#[tokio::test]
async fn a_vasp_is_admitted_only_from_its_address_ranges() {
    let lines = "allow_from = ['127.0.1.0/24', '127.0.0.9']\nauthentication = ['basic', 'digest']";
    let setup = Setup::new().vasp("authentication = ['basic']");
    let server = setup.tables(&with_password("near", lines)).start().await;
    let header = basic("near", PASSWORD);
    let from = |source| {
        let request = request("/mm7", Some(&header), &body_of("near"));
        post_from(source, server.mm7, request)
    };
    assert_accepted(from([127, 0, 1, 77]).await);
    assert_accepted(from([127, 0, 0, 9]).await);
    let offered = assert_denied(from([127, 0, 0, 10]).await);
    assert_eq!(offered.len(), 1, "no VASP there has Digest");
    assert_eq!(failures(&server, "address").await, 1.0);
}

#[tokio::test]
async fn the_password_element_admits_those_who_may_use_it() {
    let server = Setup::new()
        .vasp("authentication = ['envelope']")
        .tables(&with_password("header", "authentication = ['basic']"))
        .start()
        .await;
    let with = with_password_element;
    let send = |request| http::exchange(server.mm7, request);

    // Far longer than what is read to find the password.
    let (handsets, part) = (&server.network.handsets, picture(1, 300_000));
    handsets.behave_by(|_| Behaviour::Retrieve);
    crate::support::expect(&server, 1..2);
    let large = message_to(1).parts([part.clone()]);
    let large = large.encode(&Account::default());
    assert_accepted(send(with(&large, "s&#101;cret")).await);
    let message = retrieved(&server, 1).await;
    assert!(message.parts.iter().any(|(_, body)| *body == part.bytes));

    assert_denied(send(with(&large, "wrong")).await);
    assert_denied(send(with(&body_of("header"), "p\u{e4}ss: &lt;&amp;> word")).await);
    assert_denied(send(request("/mm7", None, b"")).await);
    assert_denied(post(server.mm7, "acme", None).await);
    assert_denied(post(server.mm7, "acme", Some(&basic("acme", "secret"))).await);
    assert_eq!(failures(&server, "way").await, 2.0);

    // A stranger is answered though most of its body never comes.
    let endless = request("/mm7", None, &vec![b'x'; 8 << 20]);
    assert_denied(send(endless[..100_000].to_vec()).await);
}

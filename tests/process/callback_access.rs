//! How the server proves who it is to a VASP's callback.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use bytes::BytesMut;
use mmsc_net::digest::{Algorithm, Parameters, Proof};
use rustls::{ServerConfig, server::WebPkiClientVerifier};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpListener,
    task::JoinSet,
};
use tokio_rustls::TlsAcceptor;

use crate::{
    authentication::basic,
    certificates::Authority,
    harness::{Server, Setup, until},
    support::{campaign, edit_config},
    tls::{key_pair, roots},
};

const TARGET: &str = "/mm7?from=mmsc";
const REPORTS: usize = 12;
const USES_OF_A_NONCE: usize = 5;

#[derive(Clone, Copy)]
enum Demand {
    Nothing,
    Basic,
    Digest { algorithm: Algorithm, closes: bool },
}

#[derive(Default)]
struct Seen {
    authorizations: HashSet<String>,
    challenges: usize,
    reports: HashSet<Vec<u8>>,
}

struct Receiver {
    demand: Demand,
    seen: Mutex<Seen>,
}

impl Receiver {
    /// The challenge, if the request does not pass.
    fn judge(&self, authorization: &str, body: &[u8]) -> Option<String> {
        let mut seen = self.seen.lock().unwrap();
        let is_new = seen.authorizations.insert(authorization.into());
        let nonce = (seen.reports.len() / USES_OF_A_NONCE).to_string();
        let (passes, challenge) = match self.demand {
            Demand::Nothing => (true, String::new()),
            Demand::Basic => (
                authorization == basic("relay", "pw"),
                "Basic realm=\"r\"".into(),
            ),
            Demand::Digest { algorithm, .. } => (
                is_new && is_proved(authorization, algorithm, &nonce) == Some(true),
                format!(
                    "Basic realm=\"r\", Digest realm=\"a \\\"b\\\"\", qop=\"auth-int, auth\", \
                     opaque=\"o\", nonce=\"{nonce}\", algorithm={}",
                    algorithm.name()
                ),
            ),
        };
        if passes {
            seen.reports.insert(body.into());
        }
        seen.challenges += usize::from(!passes);
        (!passes).then_some(challenge)
    }

    async fn converse(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> Option<()> {
        let mut input = BytesMut::new();
        loop {
            let Some((authorization, body)) = take_request(&mut input) else {
                stream.read_buf(&mut input).await.ok().filter(|n| *n > 0)?;
                continue;
            };
            let status = match self.judge(&authorization, &body) {
                Some(challenge) => format!("401 No\r\nWWW-Authenticate: {challenge}"),
                None => "200 OK".into(),
            };
            let answer = format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n");
            stream.write_all(answer.as_bytes()).await.ok()?;
            if matches!(self.demand, Demand::Digest { closes: true, .. }) {
                return stream.shutdown().await.ok();
            }
        }
    }

    async fn wait_for_reports(&self) {
        let has_all = async || self.seen.lock().unwrap().reports.len() == REPORTS;
        until("all reports are let in", has_all).await;
    }
}

fn is_proved(header: &str, algorithm: Algorithm, nonce: &str) -> Option<bool> {
    let given = Parameters::read(header).next()?;
    let proof = Proof {
        algorithm,
        method: "POST",
        uri: TARGET,
        nonce,
        count: &given.get("nc")?,
        client_nonce: &given.get("cnonce")?,
    };
    let response = proof.response(&algorithm.user_hash("relay", "a \"b\"", "pw"));
    let expected = [
        ("username", "relay"),
        ("realm", "a \"b\""),
        ("opaque", "o"),
        ("uri", TARGET),
        ("qop", "auth"),
        ("algorithm", algorithm.name()),
        ("response", &response),
    ];
    let is_given = |(name, value): &(&str, &str)| given.get(name).as_deref() == Some(*value);
    Some(expected.iter().all(is_given))
}

/// The Authorization header and the body of a request that has come whole.
fn take_request(input: &mut BytesMut) -> Option<(String, BytesMut)> {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut head = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(input).unwrap() else {
        return None;
    };
    let header = |name: &str| {
        let found = head.headers.iter().find(|header| header.name == name)?;
        String::from_utf8(found.value.into()).ok()
    };
    assert_eq!(header("X-Tenant").as_deref(), Some("north"));
    let authorization = header("Authorization").unwrap_or_default();
    let end = start + header("Content-Length")?.parse::<usize>().unwrap();
    (input.len() >= end).then(|| (authorization, input.split_to(end).split_off(start)))
}

/// Sends a campaign whose reports go to a receiver with the demand.
async fn report_to(
    demand: Demand,
    tls: Option<TlsAcceptor>,
    access: &str,
) -> (Server, Arc<Receiver>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let url = format!("{scheme}://{}{TARGET}", listener.local_addr().unwrap());
    let seen = Mutex::default();
    let receiver = Arc::new(Receiver { demand, seen });
    let serving = receiver.clone();
    tokio::spawn(async move {
        let mut conversations = JoinSet::new();
        while let Ok((stream, _)) = listener.accept().await {
            let (receiver, tls) = (serving.clone(), tls.clone());
            conversations.spawn(async move {
                match tls {
                    Some(tls) => receiver.converse(tls.accept(stream).await.ok()?).await,
                    None => receiver.converse(stream).await,
                }
            });
        }
    });
    let mut server = Setup::new()
        .vasp("callback_connections = 1\ncallback_headers = { X-Tenant = 'north' }")
        .vasp(&format!("callback_access = {{ {access} }}"))
        .prepare()
        .await;
    edit_config(&server, &server.network.callback.url(), &url);
    server.start().await;
    server.accept(&campaign(0..REPORTS)).await;
    (server, receiver)
}

const DIGEST: &str = "authentication = 'digest', username = 'relay', password = 'pw'";

#[tokio::test]
async fn basic_is_sent_unasked() {
    let access = "username = 'relay', password = 'pw'";
    let (_server, receiver) = report_to(Demand::Basic, None, access).await;
    receiver.wait_for_reports().await;
    assert_eq!(receiver.seen.lock().unwrap().challenges, 0);
}

#[tokio::test]
async fn digest_answers_a_challenge_and_keeps_its_nonce_until_the_next() {
    for (algorithm, closes) in [(Algorithm::Sha256, false), (Algorithm::Md5, true)] {
        let demand = Demand::Digest { algorithm, closes };
        let (_server, receiver) = report_to(demand, None, DIGEST).await;
        receiver.wait_for_reports().await;
        let challenges = receiver.seen.lock().unwrap().challenges;
        assert!(closes || challenges == REPORTS.div_ceil(USES_OF_A_NONCE));
    }
}

#[tokio::test]
async fn a_digest_password_is_not_given_to_a_basic_challenge() {
    let (_server, receiver) = report_to(Demand::Basic, None, DIGEST).await;
    let was_asked_again = async || receiver.seen.lock().unwrap().challenges > 1;
    until("a report is tried again", was_asked_again).await;
    let seen = receiver.seen.lock().unwrap();
    assert!(seen.authorizations.iter().all(String::is_empty));
}

#[tokio::test]
async fn a_client_certificate_is_shown() {
    let (authority, provider) = (Authority::new(), mmsc_net::crypto_provider());
    let clients =
        WebPkiClientVerifier::builder_with_provider(roots(&authority).into(), provider.clone());
    let (chain, key) = key_pair(&authority.server());
    let tls = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(clients.build().unwrap())
        .with_single_cert(chain, key);
    let tls = Some(Arc::new(tls.unwrap()).into());
    let (keys, ca_file) = (authority.issue("relay", &[]).keys(), authority.file());
    let access = format!("{keys}, ca_file = {ca_file:?}");
    let (_server, receiver) = report_to(Demand::Nothing, tls, &access).await;
    receiver.wait_for_reports().await;
}

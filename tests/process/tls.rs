//! TLS on the listeners, and client certificates.

use std::{net::SocketAddr, sync::Arc};

use mmsc_loadtest::Behaviour;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sha2::{Digest, Sha256};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    time::timeout,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{
    authentication::{basic, body_of, request, vasp_table},
    certificates::{Authority, Holder},
    harness::{PATIENCE, Setup, http, http::Connection, until},
    support::{assert_contains, campaign, notification, picture, run, wait_for_metric},
};

pub fn roots(authority: &Authority) -> RootCertStore {
    let mut roots = RootCertStore::empty();
    let root = CertificateDer::from_pem_file(authority.file()).unwrap();
    roots.add(root).unwrap();
    roots
}

pub fn key_pair(holder: &Holder) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
    let certificate = CertificateDer::from_pem_file(&holder.certificate).unwrap();
    let key = PrivateKeyDer::from_pem_file(&holder.key).unwrap();
    (vec![certificate], key)
}

fn fingerprint(holder: &Holder) -> String {
    let hash = Sha256::digest(&key_pair(holder).0[0]);
    let pairs: Vec<_> = hash.iter().map(|byte| format!("{byte:02X}")).collect();
    pairs.join(":")
}

pub async fn connect(
    address: SocketAddr,
    authority: &Authority,
    holder: Option<&Holder>,
) -> Option<TlsStream<TcpStream>> {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(16 << 10).unwrap();
    handshake(socket.connect(address).await.ok()?, authority, holder).await
}

pub async fn handshake(
    stream: TcpStream,
    authority: &Authority,
    holder: Option<&Holder>,
) -> Option<TlsStream<TcpStream>> {
    let builder = ClientConfig::builder_with_provider(mmsc_net::crypto_provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_root_certificates(roots(authority));
    let config = match holder.map(key_pair) {
        Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
        None => builder.with_no_client_auth(),
    };
    let address = stream.peer_addr().ok()?;
    let connector = TlsConnector::from(Arc::new(config));
    connector.connect(address.ip().into(), stream).await.ok()
}

/// The whole answer, or nothing where TLS refuses. It ends its side without close_notify.
async fn exchange(stream: Option<TlsStream<TcpStream>>, request: &[u8]) -> String {
    let mut answer = Vec::new();
    let conversation = async {
        let mut stream = stream?;
        stream.write_all(request).await.ok()?;
        stream.flush().await.ok()?;
        stream.get_mut().0.shutdown().await.ok()?;
        stream.read_to_end(&mut answer).await.ok()
    };
    timeout(PATIENCE, conversation).await.unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

#[tokio::test]
async fn a_client_certificate_stands_for_the_vasp_that_names_or_pins_it() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let named = ours.issue("Named Ltd", &["MM7.named.example"]);
    let common = ours.issue("Guarded Ltd", &[]);
    let revoked = ours.issue("Named Ltd", &["mm7.named.example"]);
    let expired = ours.issue_until("Named Ltd", &["mm7.named.example"], 2020);
    let nobodys = ours.issue("Nobody", &["nobody.example"]);
    // Their authority is not trusted, so the name in these is worth nothing.
    let [pinned, unknown] = [(); 2].map(|()| theirs.issue("x", &["mm7.named.example"]));
    let old_pin = theirs.issue_until("x", &[], 2020);
    let pins = [&pinned, &old_pin].map(fingerprint);
    let table = format!(
        "{{ {}, client_ca_file = {:?}, client_crl_file = {:?} }}",
        ours.server().keys(),
        ours.file(),
        ours.revoke(&revoked)
    );
    let guarded =
        "password = 'pw'\ncertificate_names = ['guarded ltd']\nrequire_certificate = true";
    let far = "certificate_names = ['nobody.example']\nallow_from = ['127.0.0.2']";
    let server = Setup::new()
        .set("tls.mm7", table)
        .tables(&vasp_table(
            "named",
            "certificate_names = ['mm7.named.example']",
        ))
        .tables(&vasp_table(
            "pinned",
            &format!("certificate_fingerprints = {pins:?}"),
        ))
        .tables(&vasp_table("guarded", guarded))
        .tables(&vasp_table("far", far))
        .start()
        .await;

    const ACCEPTED: &str = "<StatusCode>1000<";
    const DENIED: &str = "HTTP/1.1 401";
    const IMPOSTOR: &str = "HTTP/1.1 500";
    let cases = [
        (None, "acme", Some("secret"), Some(ACCEPTED)),
        (Some(&named), "named", None, Some(ACCEPTED)),
        (Some(&named), "named", Some("anything"), Some(ACCEPTED)),
        (Some(&named), "acme", Some("secret"), Some(ACCEPTED)),
        (Some(&named), "acme", Some("wrong"), Some(DENIED)),
        (Some(&named), "acme", None, Some(IMPOSTOR)),
        (Some(&pinned), "pinned", None, Some(ACCEPTED)),
        (Some(&pinned), "named", None, Some(IMPOSTOR)),
        (Some(&pinned), "named", Some(""), Some(DENIED)),
        (Some(&common), "guarded", Some("pw"), Some(ACCEPTED)),
        (Some(&common), "guarded", None, Some(DENIED)),
        (Some(&named), "guarded", Some("pw"), Some(DENIED)),
        (None, "guarded", Some("pw"), Some(DENIED)),
        (None, "named", None, Some(DENIED)),
        (Some(&nobodys), "far", None, Some(DENIED)),
        (Some(&unknown), "named", None, None),
        (Some(&revoked), "named", None, None),
        (Some(&expired), "named", None, None),
        (Some(&old_pin), "pinned", None, None),
    ];
    for (index, (holder, id, password, expected)) in cases.into_iter().enumerate() {
        let header = password.map(|password| basic(id, password));
        let request = request("/mm7", header.as_deref(), &body_of(id));
        let answer = exchange(connect(server.mm7, &ours, holder).await, &request).await;
        let is_as_expected = expected.map_or(answer.is_empty(), |text| answer.contains(text));
        assert!(is_as_expected, "case {index}: {answer}");
    }
    wait_for_metric(&server, "mmsc_tls_handshakes_failed_total", &[], 4).await;
}

#[tokio::test]
async fn plain_text_and_silence_end_a_connection_that_should_have_tls() {
    let authority = Authority::new();
    let server = Setup::new()
        .set("tls.mm7", format!("{{ {} }}", authority.server().keys()))
        .set("tls.handshake_time", "'1s'")
        .set("limits.idle_time", "'1h'")
        .start()
        .await;
    let silent = Connection::open(server.mm7).await;
    let mut plain = Connection::open(server.mm7).await;
    let header = basic("acme", "secret");
    let submit = request("/mm7", Some(&header), &body_of("acme"));
    plain.send(submit).await;
    assert!(!plain.closed().await.starts_with(b"HTTP"));
    assert_eq!(silent.closed().await, b"");
    let is_logged = async || server.log().contains("tls.handshake_time");
    until("the limit is named", is_logged).await;
}

#[tokio::test]
async fn under_tls_only_a_whole_download_is_a_retrieval() {
    let authority = Authority::new();
    let setup = Setup::new().set("tls.mm1", format!("{{ {} }}", authority.server().keys()));
    let server = setup.start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let submit = campaign(1..3).parts([picture(1, 1 << 20)]);
    let id = server.accept(&submit).await;
    server.wait_for_count(&id, "notified", 2).await;
    let get = async |index| {
        let url = notification(&server, index).await.url;
        assert_eq!(url.scheme_str(), Some("https"));
        http::head(&format!("GET {}", url.path()), &[])
    };

    let mut stream = connect(server.mm1, &authority, None).await.unwrap();
    stream.write_all(get(1).await.as_bytes()).await.unwrap();
    stream.read_exact(&mut vec![0; 800_000]).await.unwrap();
    drop(stream);
    wait_for_metric(&server, "mmsc_connections", &["interface=\"mm1\""], 0).await;

    // Fetches are recorded in order, so the first would show no later than this one.
    let stream = connect(server.mm1, &authority, None).await;
    let answer = exchange(stream, get(2).await.as_bytes()).await;
    assert!(answer.starts_with("HTTP/1.1 200") && answer.len() > 1 << 20);
    server.wait_for_count(&id, "fetched", 1).await;
    assert_eq!(server.count(&id, "notified").await, 1);
}

#[tokio::test]
async fn the_admin_listener_can_insist_on_a_certificate() {
    let authority = Authority::new();
    let (keys, ca_file) = (authority.server().keys(), authority.file());
    let table = format!("{{ {keys}, client_ca_file = {ca_file:?} }}");
    let mut server = Setup::new().set("tls.admin", table).prepare().await;
    server.spawn();
    let ask = async |holder| {
        let mut stream = connect(server.admin, &authority, holder).await?;
        let request = http::head("GET /healthz", &[]);
        stream.write_all(request.as_bytes()).await.ok()?;
        let mut start = [0; 12];
        stream.read_exact(&mut start).await.ok().map(|_| start)
    };
    let operator = authority.issue("operator", &[]);
    let is_served = async || ask(Some(&operator)).await == Some(*b"HTTP/1.1 200");
    until("the operator is served", is_served).await;
    assert_eq!(ask(None).await, None);
}

#[tokio::test]
async fn check_finds_certificates_that_cannot_serve() {
    let (authority, folder) = (Authority::new(), tempfile::tempdir().unwrap());
    let (own, other) = (authority.server(), authority.server());
    let check = async |text: String| {
        std::fs::write(folder.path().join("mmsc.toml"), text).unwrap();
        run(folder.path(), &["check"], &[]).await
    };
    let (certificate, key) = (&own.certificate, &own.key);
    let pair =
        |certificate, key| format!("certificate_file={certificate:?}, private_key_file={key:?}");
    let absent = folder.path().join("absent.pem");
    for (keys, cause) in [
        (pair(&absent, key), "absent.pem"),
        (pair(certificate, &absent), "absent.pem"),
        (pair(key, key), "holds no PEM certificate"),
        (pair(certificate, certificate), "not an unencrypted key"),
        (pair(certificate, &other.key), "not that of the first"),
    ] {
        let callback = "[[vasp]]\nid='a'\ncallback_url='https://127.0.0.1:1'\ncallback_access";
        let trusting = format!("{keys}, ca_file={:?}", authority.file());
        for text in [
            format!("tls.mm7 = {{ {keys} }}"),
            format!("tls.mm1 = {{ {keys} }}"),
            format!("tls.admin = {{ {keys} }}"),
            format!("{callback} = {{ {trusting} }}"),
        ] {
            let (is_valid, output) = check(text).await;
            assert!(!is_valid);
            assert_contains(&output, cause);
        }
    }

    // As Windows saves them.
    for path in [certificate, key] {
        let text = std::fs::read_to_string(path).unwrap().replace('\n', "\r\n");
        std::fs::write(path, format!("\u{feff}{text}")).unwrap();
    }
    let (is_valid, output) = check(format!("tls.mm7 = {{ {} }}", own.keys())).await;
    assert!(is_valid, "{output}");
}

#[tokio::test]
async fn a_vasp_that_needs_its_certificate_needs_it_at_the_admin_listener_too() {
    let authority = Authority::new();
    let (keys, ca_file) = (authority.server().keys(), authority.file());
    let table = format!("{{ {keys}, client_ca_file = {ca_file:?} }}");
    let lines =
        "password = 'hidden'\nrequire_certificate = true\ncertificate_names = ['held.example.com']";
    let setup = Setup::new().set("tls.admin", &table).set("tls.mm7", &table);
    let mut server = setup.tables(&vasp_table("held", lines)).prepare().await;
    server.spawn();
    let request = http::head(
        "GET /api/v1/whoami",
        &[
            ("Authorization", &basic("held", "hidden")),
            ("Connection", "close"),
        ],
    );
    for (name, expected) in [
        ("held.example.com", " 200 "),
        ("other.example.com", " 401 "),
    ] {
        let holder = authority.issue(name, &[name]);
        let answers = async || {
            let mut stream = connect(server.admin, &authority, Some(&holder)).await?;
            stream.write_all(request.as_bytes()).await.ok()?;
            stream.flush().await.ok()?;
            let mut answer = String::new();
            stream
                .read_to_string(&mut answer)
                .await
                .ok()
                .map(|_| answer)
        };
        assert_contains(
            &crate::harness::found("it answers", answers).await,
            expected,
        );
    }
}

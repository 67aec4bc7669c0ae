//! TLS and SASL to the broker, and TLS to PostgreSQL.

use std::{fs, io, sync::Arc};

use mmsc_loadtest::Stage;
use rcgen::{CertifiedKey, KeyPair};
use rustls::{ServerConfig, pki_types::PrivatePkcs8KeyDer};
use tempfile::NamedTempFile;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use crate::{
    deployment::on_cluster,
    harness::{PATIENCE, Server, variable},
    services::{self, count, database, unready_for},
    support::*,
};

const METADATA: u8 = 3;
const SASL_HANDSHAKE: u8 = 17;
const API_VERSIONS: u8 = 18;
const SASL_AUTHENTICATE: u8 = 36;

fn certificate() -> (CertifiedKey<KeyPair>, NamedTempFile) {
    let key = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, key.cert.pem()).unwrap();
    (key, file)
}

/// Plays a broker behind TLS as far as the login, and returns that request.
async fn read_login(stream: TcpStream, key: &CertifiedKey<KeyPair>) -> io::Result<Vec<u8>> {
    let private = PrivatePkcs8KeyDer::from(key.signing_key.serialize_der());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![key.cert.der().clone()], private.into());
    let mut stream = TlsAcceptor::from(Arc::new(config.unwrap()))
        .accept(stream)
        .await?;
    loop {
        let mut request = vec![0; stream.read_u32().await? as usize];
        stream.read_exact(&mut request).await?;
        // The correlation ID, and no error.
        let mut answer = [&request[4..8], &[0, 0]].concat();
        match request[1] {
            API_VERSIONS => {
                // Version 3: the count plus one, versions 0 to 1 of each request, and no throttling.
                answer.push(5);
                for kind in [METADATA, SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE] {
                    answer.extend([0, kind, 0, 0, 0, 1, 0]);
                }
                answer.extend([0; 5]);
            }
            SASL_HANDSHAKE => answer.extend(b"\0\0\0\x01\0\x05PLAIN"),
            _ => return Ok(request),
        }
        stream.write_u32(answer.len() as u32).await?;
        stream.write_all(&answer).await?;
        stream.flush().await?;
    }
}

/// A server that trusts one certificate, and the listener that it takes for its broker.
async fn with_sasl(trusted: &NamedTempFile) -> (Server, TcpListener) {
    let broker = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = broker.local_addr().unwrap();
    let mut setup = on_cluster().set("cluster.kafka", format!("'{address}'"));
    for (name, value) in [
        ("security.protocol", "SASL_SSL"),
        ("ssl.ca.location", trusted.path().to_str().unwrap()),
        ("sasl.mechanism", "PLAIN"),
        ("sasl.username", "carrier"),
        ("sasl.password", "hush0kafka"),
    ] {
        setup = setup.set(
            &format!("cluster.kafka_properties.'{name}'"),
            format!("'{value}'"),
        );
    }
    let mut server = setup.set("log.level", "'debug'").prepare().await;
    server.spawn();
    (server, broker)
}

async fn next_login(broker: &TcpListener, key: &CertifiedKey<KeyPair>) -> io::Result<Vec<u8>> {
    let login = async { read_login(broker.accept().await?.0, key).await };
    timeout(PATIENCE, login)
        .await
        .expect("the server is silent")
}

#[tokio::test]
async fn the_broker_gets_the_sasl_login_inside_tls_and_the_log_does_not() {
    let _services = services::share().await;
    let (key, file) = certificate();
    let (mut server, broker) = with_sasl(&file).await;
    let login = next_login(&broker, &key).await.unwrap();
    assert_eq!(login[1], SASL_AUTHENTICATE);
    assert!(login.ends_with(b"\0carrier\0hush0kafka"), "{login:?}");
    let cause = unready_for(&mut server, "Kafka").await;
    assert!(server.terminate().await.success());
    assert!(!(cause + &server.log()).contains("hush0"));
}

#[tokio::test]
async fn a_broker_with_an_untrusted_certificate_gets_no_login() {
    let _services = services::share().await;
    let ((key, _), (_, other_file)) = (certificate(), certificate());
    let (mut server, broker) = with_sasl(&other_file).await;
    let refuse = async {
        loop {
            next_login(&broker, &key).await.unwrap_err();
        }
    };
    tokio::select! {
        () = refuse => {}
        cause = unready_for(&mut server, "certificate verify failed") => assert_contains(&cause, "Kafka"),
    }
}

#[tokio::test]
async fn an_unknown_kafka_property_is_refused_without_its_value() {
    let _services = services::share().await;
    let setup = on_cluster().set("cluster.kafka_properties.'sasl.pasword'", "'hush0kafka'");
    let server = setup.prepare().await;
    for command in ["check", "serve"] {
        let (succeeded, output) = run(server.folder(), &[command], &[]).await;
        assert!(!succeeded && !output.contains("hush0"), "{output}");
        assert_contains(&output, "sasl.pasword");
    }
}

#[tokio::test]
async fn with_a_ca_file_every_connection_to_postgres_has_tls() {
    let _services = services::share().await;
    let name = format!("tls-{}", std::process::id());
    let url = format!(
        "'{}?application_name={name}'",
        variable("MMSC_TEST_POSTGRES")
    );
    let server = on_cluster()
        .set("cluster.postgres", url)
        .set(
            "cluster.postgres_ca_file",
            format!("'{}'", variable("MMSC_TEST_POSTGRES_CA")),
        )
        .start()
        .await;
    server.accept(&campaign(0..20)).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 20);

    let database = database(&server).await;
    let ours =
        format!("pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = '{name}'");
    assert!(count(&database, &format!("{ours} AND ssl")).await > 0);
    assert_eq!(count(&database, &format!("{ours} AND NOT ssl")).await, 0);
}

#[tokio::test]
async fn postgres_with_a_certificate_from_another_ca_is_not_used() {
    let _services = services::share().await;
    let (_, file) = certificate();
    let setup = on_cluster().set("cluster.postgres_ca_file", format!("{:?}", file.path()));
    let mut server = setup.prepare().await;
    server.spawn();
    assert_contains(&unready_for(&mut server, "certificate").await, "PostgreSQL");
    assert_eq!(
        submit(&server, &message_to(0)).await.status_code,
        Some(4006)
    );
    let tables = "pg_tables WHERE schemaname = current_setting('search_path')";
    assert_eq!(count(&database(&server).await, tables).await, 0);
}

//! Reports to the VASP's callback.

use std::{
    collections::HashSet,
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use mmsc_loadtest::{CallbackAnswer, Stage};
use rustls::ServerConfig;
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
};
use tokio_rustls::TlsAcceptor;

use crate::{
    harness::{Setup, Store, until},
    support::*,
};

#[tokio::test]
async fn reports_share_connections_that_are_kept_alive() {
    let setup = Setup::new().set("server.id", "'relay-7'");
    let server = setup.vasp("callback_connections = 2").start().await;
    server.accept(&campaign(0..100).read_report()).await;
    assert_eq!(server.settle().await.reached(Stage::ReadReported), 100);
    let callback = &server.network.callback;
    assert!(callback.connections() <= 2, "{}", callback.connections());

    let reports = callback.reports();
    let ids: HashSet<_> = reports
        .iter()
        .map(|report| &report.transaction_id)
        .collect();
    assert_eq!((reports.len(), ids.len()), (200, 200));
    let request = &reports[0].request;
    assert_eq!(request.uri, "/mm7");
    assert_eq!(request.headers["content-type"], "text/xml; charset=utf-8");
    assert_eq!(request.headers["soapaction"], "\"\"");
    assert_eq!(element(&xml(&reports[0]), "MMSRelayServerID"), "relay-7");
}

#[tokio::test]
async fn the_callbacks_answer_decides_whether_a_report_comes_again() {
    let qualified = "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'><s:Body>\
        <s:Fault><s:faultcode>Client</s:faultcode><s:detail><RSErrorRsp><Status>\
        <StatusCode>2005</StatusCode></Status></RSErrorRsp></s:detail></s:Fault>\
        </s:Body></s:Envelope>";
    // The first answer, and the tries in all.
    let cases = [
        (CallbackAnswer::AcceptEmpty, 1),
        (CallbackAnswer::Fault(4005), 1),
        (CallbackAnswer::Fault(2999), 1),
        (CallbackAnswer::Http(500, qualified.into()), 1),
        (CallbackAnswer::Fault(4006), 2),
        (CallbackAnswer::Fault(9000), 2),
        (CallbackAnswer::Http(503, "busy".into()), 2),
        (CallbackAnswer::AcceptAndHangUp, 2),
    ];
    let server = Setup::new().start().await;
    let network = &server.network;
    let (answers, tried) = (cases.clone(), Mutex::new(HashSet::new()));
    network.callback.answer_with(move |report| {
        let is_first = tried.lock().unwrap().insert(report.recipient);
        match answers.get(report.recipient.index().unwrap()) {
            Some((answer, _)) if is_first => answer.clone(),
            _ => CallbackAnswer::Accept,
        }
    });
    server.accept(&campaign(0..cases.len())).await;
    for (index, (answer, count)) in cases.iter().enumerate() {
        let has_come = async || reports(network, index).len() >= *count;
        until(&format!("try {count} after {answer:?}"), has_come).await;
    }
    send_marker(&server, seconds(2)).await;
    for (index, (answer, count)) in cases.iter().enumerate() {
        let tries = reports(network, index);
        assert_eq!(tries.len(), *count, "after {answer:?}");
        assert_eq!(xml(&tries[0]), xml(&tries[count - 1]));
    }
}

#[tokio::test]
async fn reports_wait_for_a_callback_that_is_down_even_over_a_kill() {
    let mut server = Setup::new().start().await;
    server.network.callback.stop().await.unwrap();
    let id = server.accept(&campaign(0..50).read_report()).await;
    server.wait_for_count(&id, "retrieved", 50).await;
    server.kill_and_restart().await;
    let has_failed = async || server.metric("mmsc_callback_faults_total", &[]).await > 0.0;
    until("the callback is found to be down", has_failed).await;

    server.network.callback.restart().await.unwrap();
    let totals = server.settle().await;
    for stage in [Stage::Reported, Stage::ReadReported] {
        assert_eq!(totals.reached(stage), 50);
        // Jobs in Kafka outlive the kill, and the audit has held their repeats to the same IDs.
        assert!(totals.repeats(stage) == 0 || server.store == Store::Cluster);
    }
}

#[tokio::test]
async fn a_report_is_given_up_after_its_time() {
    let server = Setup::new().set("reports.retry_for", "'2s'").start().await;
    let callback = &server.network.callback;
    callback.answer_with(|report| match report.recipient.index() {
        Some(1) => CallbackAnswer::Fault(4006),
        _ => CallbackAnswer::Accept,
    });
    let id = server.accept(&message_to(1)).await;
    wait_for_metric(&server, "mmsc_reports_abandoned_total", &[], 1).await;
    server.wait_for_line(&["gave up", &id]).await;
    assert_eq!(server.count(&id, "retrieved").await, 1);

    // A try that was already with the dispatcher may still come, but no later one.
    send_marker(&server, seconds(0)).await;
    let tries = reports(&server.network, 1).len();
    send_marker(&server, seconds(2)).await;
    assert_eq!(reports(&server.network, 1).len(), tries);
}

/// Serves TLS in front of a plain server. Gives its address and its certificate as PEM.
async fn put_tls_before(plain: SocketAddr) -> (SocketAddr, String) {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![own.cert.der().clone()], own.signing_key.into());
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let handshake = acceptor.accept(stream);
            tokio::spawn(async move {
                let mut secure = handshake.await?;
                copy_bidirectional(&mut secure, &mut TcpStream::connect(plain).await?).await
            });
        }
    });
    (address, own.cert.pem())
}

#[tokio::test]
async fn reports_go_over_https_and_only_to_a_trusted_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let trusted = folder.path().join("trusted.pem");
    let setup = Setup::new().vasp(&format!("callback_ca_file = {trusted:?}"));
    let mut server = setup.prepare().await;
    let url = server.network.callback.url();
    let plain = url.split('/').nth(2).unwrap().parse().unwrap();
    let (address, certificate) = put_tls_before(plain).await;
    let (_, anothers_certificate) = put_tls_before(plain).await;
    edit_config(&server, &url, &format!("https://{address}/mm7"));

    std::fs::write(&trusted, anothers_certificate).unwrap();
    server.start().await;
    server.accept(&campaign(0..10)).await;
    server.wait_for_line(&["certificate"]).await;
    assert!(server.terminate().await.success());
    assert!(server.network.callback.reports().is_empty());

    std::fs::write(&trusted, certificate).unwrap();
    server.start().await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 10);
}

//! Connections to a peer: how many, how safe, to which host, and how fast.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use mmsc_loadtest::{Login, PeerTls, SmtpAnswer, SmtpStep, Stage, Submit, picture_message};
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::ResolvesServerCertUsingSni,
};
use tokio_rustls::TlsAcceptor;

use super::*;
use crate::{
    certificates::{Authority, Holder},
    harness::until,
};

/// With no certificate, every handshake fails.
fn acceptor(holder: Option<&Holder>) -> TlsAcceptor {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let config = match holder {
        Some(holder) => {
            let chain = vec![CertificateDer::from_pem_file(&holder.certificate).unwrap()];
            let key = PrivateKeyDer::from_pem_file(&holder.key).unwrap();
            builder.with_single_cert(chain, key).unwrap()
        }
        None => builder.with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new())),
    };
    Arc::new(config).into()
}

async fn wait_for_faults(server: &Server, link: &str) {
    let label = format!("link={link:?}");
    let has_failed = async || server.metric("mmsc_link_faults_total", &[&label]).await >= 3.0;
    until(&format!("{link} keeps failing"), has_failed).await;
}

#[tokio::test]
async fn a_campaign_shares_connections_and_transactions_and_shows_no_recipient() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "connections = 2").await;
    let request = campaign(5000..5300).to_range(0..5);
    let id = server
        .accept(&request.parts(picture_message().unwrap()))
        .await;
    server.settle().await;
    server.wait_for_count(&id, "retrieved", 305).await;

    let mails = mails_that(&peer, 1, |mail| mail.kind() == "MM4_forward.REQ").await;
    let sizes: Vec<_> = mails.iter().map(|mail| mail.recipients.len()).collect();
    assert_eq!(sizes.iter().sum::<usize>(), 300);
    assert!(
        sizes.len() == 4 && sizes.iter().max() == Some(&100),
        "{sizes:?}"
    );
    for mail in &mails {
        assert_headers(mail, &[("To", "undisclosed-recipients:;")]);
        assert!(!String::from_utf8_lossy(&mail.text).contains("447700900"));
    }
    // Each of the peer's reports is answered.
    mails_that(&peer, 300, |mail| mail.kind() == "MM4_delivery_report.RES").await;
    wait_for_metric(&server, "mmsc_link_smtp_transactions_total", &[], 304).await;
    assert!(peer.connections() <= 2);
    wait_for_metric(
        &server,
        "mmsc_link_smtp_connections",
        &[],
        peer.connections() as u64,
    )
    .await;

    // A connection that the peer has closed while it was idle is no fault.
    peer.restart().await.unwrap();
    server.accept(&message_to(500)).await;
    server.settle().await;
    assert_eq!(server.metric("mmsc_link_faults_total", &[]).await, 0.0);
}

#[tokio::test]
async fn tls_and_auth_are_as_configured_or_nothing_is_sent() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let own = acceptor(Some(&authority.server()));
    let misnamed = acceptor(Some(&authority.issue("other", &["other.example"])));
    let starttls = |acceptor: &TlsAcceptor| Some(PeerTls::Starttls(acceptor.clone()));
    let (offered, implicit) = (starttls(&own), Some(PeerTls::Implicit(own.clone())));
    let broken = starttls(&acceptor(None));
    let trust = format!("ca_file = {:?}\n", authority.file());
    let distrust = format!("ca_file = {:?}\n", stranger.file());
    let login = "username = 'relay'\npassword = 'open sesame'\n";
    let wrong_login = login.replace("open", "shut");
    let (secure, plain, unsent) = (Some(true), Some(false), None);
    let cases = [
        ("unchecked", &offered, None, String::new(), secure),
        ("unoffered", &None, None, String::new(), plain),
        ("fallen-back", &broken, None, String::new(), plain),
        ("unwanted", &offered, None, "tls = 'none'".into(), plain),
        (
            "auth-plain",
            &offered,
            Some("PLAIN"),
            format!("{trust}{login}"),
            secure,
        ),
        (
            "auth-login",
            &implicit,
            Some("LOGIN"),
            format!("{trust}{login}tls = 'implicit'"),
            secure,
        ),
        (
            "stripped",
            &None,
            Some("PLAIN"),
            format!("{trust}{login}"),
            unsent,
        ),
        ("untrusted", &offered, None, distrust.clone(), unsent),
        (
            "untrusted-implicit",
            &implicit,
            None,
            distrust + "tls = 'implicit'",
            unsent,
        ),
        (
            "misnamed",
            &starttls(&misnamed),
            None,
            trust.clone(),
            unsent,
        ),
        (
            "no-fall-back",
            &broken,
            Some("PLAIN"),
            format!("{login}tls = 'opportunistic'"),
            unsent,
        ),
        (
            "bad-password",
            &offered,
            Some("PLAIN"),
            format!("{trust}{wrong_login}"),
            unsent,
        ),
        (
            "no-password",
            &offered,
            Some("PLAIN"),
            String::new(),
            unsent,
        ),
    ];
    let credentials = Login {
        system_id: "relay".into(),
        password: "open sesame".into(),
    };
    let (mut setup, mut peers) = (Setup::new(), Vec::new());
    for (first, (name, tls, mechanism, keys, _)) in (500..).step_by(10).zip(&cases) {
        let auth = mechanism.map(|mechanism| (mechanism, credentials.clone()));
        let peer = peer_with(|peer| (peer.tls, peer.auth) = ((*tls).clone(), auth)).await;
        setup = setup.tables(&one_way_link(name, first, &(address_key(&peer) + keys)));
        peers.push(peer);
    }
    let server = start_among(setup, &Vec::from_iter(&peers)).await;

    for ((index, (name, .., outcome)), peer) in (500..).step_by(10).zip(&cases).zip(&peers) {
        let id = server
            .accept(&Submit::new().to_range(index..index + 1))
            .await;
        if let Some(is_secure) = outcome {
            assert_eq!(mail_to(peer, index).await.is_secure, *is_secure, "{name}");
        } else {
            wait_for_faults(&server, name).await;
            assert!(peer.mails().is_empty(), "{name}");
            assert_eq!(server.count(&id, "queued").await, 1, "{name}");
        }
    }
    server.reach(Stage::Acknowledged).await;

    for cause in [
        "does not offer STARTTLS",
        "AUTH failed with 535",
        "wants TLS or AUTH",
    ] {
        server.wait_for_line(&[cause]).await;
    }
    assert!(!server.log().contains("sesame"));
}

#[tokio::test]
async fn the_next_host_takes_over_and_mail_waits_while_all_are_down() {
    let (first, second) = (usual_peer().await, usual_peer().await);
    let keys = format!(
        "addresses = ['{}', '{}']\nconnections = 1\ntimeout = '3s'",
        first.address(),
        second.address()
    );
    let link = one_way_link("pair", 500, &keys).replace("200ms", "2s");
    let server = start_among(Setup::new().tables(&link), &[&first, &second]).await;
    let send = async |index| {
        server
            .accept(&Submit::new().to_range(index..index + 1))
            .await
    };
    send(500).await;
    mail_to(&first, 500).await;
    assert_eq!(second.connections(), 0);

    first.stop().await.unwrap();
    send(501).await;
    mail_to(&second, 501).await;

    second.stop().await.unwrap();
    send(502).await;
    wait_for_faults(&server, "pair").await;
    first.restart().await.unwrap();
    mail_to(&first, 502).await;

    // A host may also greet well and then take nothing, or never greet.
    first.answer_with(|step| match step {
        SmtpStep::Sender => SmtpAnswer::Refuse("421 4.3.2 Going down"),
        _ => SmtpAnswer::Usual,
    });
    second.restart().await.unwrap();
    send(503).await;
    mail_to(&second, 503).await;
    second.answer_with(|_| SmtpAnswer::Silence);
    first.answer_with(|_| SmtpAnswer::Usual);
    send(504).await;
    mail_to(&first, 504).await;
    server.settle().await;
}

#[tokio::test]
async fn nobody_is_lost_to_a_hang_up_a_silence_or_a_421_at_any_step() {
    let peer = usual_peer().await;
    let keys = address_key(&peer) + "connections = 1\ntimeout = '3s'";
    let setup = Setup::new().tables(&one_way_link("shaky", 500, &keys));
    let route = "[[route]]\nprefix = '+4477009005'\nlink = 'shaky'";
    let server = start_among(setup.tables(route), &[&peer]).await;
    let busy = SmtpAnswer::Refuse("421 4.7.0 Slow down");
    let mishaps = [
        ("Greeting", SmtpAnswer::Refuse("554 No service here")),
        ("Sender", SmtpAnswer::HangUp),
        ("Sender", SmtpAnswer::Refuse("This is not SMTP")),
        ("Recipient", busy),
        ("Data", SmtpAnswer::HangUp),
        ("End", SmtpAnswer::Silence),
        ("End", busy),
        ("End", SmtpAnswer::TakeAndHangUp),
    ];
    for (first, (name, answer)) in (500..).step_by(3).zip(mishaps) {
        let is_pending = Arc::new(AtomicBool::new(true));
        let shared = is_pending.clone();
        peer.answer_with(move |step| {
            match format!("{step:?}").starts_with(name) && shared.swap(false, SeqCst) {
                true => answer,
                false => SmtpAnswer::Usual,
            }
        });
        let id = server
            .accept(&Submit::new().to_range(first..first + 3))
            .await;
        server.wait_for_count(&id, "indeterminate", 3).await;
        assert!(!is_pending.load(SeqCst), "{name} {answer:?}");
    }
    // Only the mail whose 250 was lost came twice, and the peer can tell.
    assert_eq!(server.settle().await.repeats(Stage::Notified), 3);
    let twice = mails_that(&peer, 2, |mail| indices(mail).contains(&521)).await;
    assert_eq!(twice[0].text, twice[1].text);
    assert!(server.metric("mmsc_link_throttles_total", &[]).await > 0.0);
}

#[tokio::test]
async fn a_rate_holds_a_campaign_back_so_that_it_can_be_paused_and_cancelled() {
    let peer = usual_peer().await;
    let server = start_beside(Setup::new(), &peer, "rate = 3\nack_request = false").await;
    let id = server.accept(&Submit::new().to_range(5000..5250)).await;
    let mails_once_quiet = async || {
        send_marker(&server, seconds(1)).await;
        let count = peer.mails().len();
        send_marker(&server, seconds(2)).await;
        assert_eq!(peer.mails().len(), count);
        count
    };
    mails_that(&peer, 2, |_| true).await;
    pause(&server, &id).await;
    let count = mails_once_quiet().await;
    api_ok(&server, "POST", &format!("/messages/{id}/resume"), "").await;
    mails_that(&peer, count + 1, |_| true).await;
    assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
    mails_once_quiet().await;

    let mails = peer.mails();
    assert!(mails.iter().all(|mail| mail.recipients.len() <= 3));
    let sent = mails.iter().flat_map(indices).count() as u64;
    assert!(sent < 250);
    server.wait_for_count(&id, "queued", 0).await;
    assert!(server.count(&id, "cancelled").await >= 250 - sent);
}

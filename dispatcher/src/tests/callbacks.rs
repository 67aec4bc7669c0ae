use std::time::Duration;

use mmsc_proto::{Mm7Dialect, Mm7Schema, TaskKind, Verdict::*, unix_seconds};
use tempfile::TempDir;

use super::{
    Rig, config, reports,
    web::{Web, make_certificate, reserve_port},
};
use crate::check;

pub fn vasp(port: u16, keys: &str) -> String {
    format!(
        "reports.max_reconnect_delay = '20ms'\n[[vasp]]\nid = 'acme'\ncallback_url = 'http://127.0.0.1:{port}/mm7?to=us'\n{keys}\n"
    )
}

fn status(code: u16) -> String {
    format!(
        "<Envelope><Body><Rsp><Status><StatusCode>{code}</StatusCode></Status></Rsp></Body></Envelope>"
    )
}

#[tokio::test]
async fn reports_are_posted_in_the_dialect_of_the_submit() {
    let mut web = Web::new();
    let keys = "callback_connections = 1\ncallback_headers = { Authorization = 'Bearer x' }";
    let mut rig = Rig::start(&format!("server.id = 'mmsc-7'\n{}", vasp(web.port, keys))).await;
    let mut job = reports(1, 2);
    job.tasks[1].kind = TaskKind::ReadReport.into();
    job.dialect = Some(Mm7Dialect {
        schema: Mm7Schema::Rel5V3.into(),
        major: 5,
        minor: 5,
    });
    let id = job.batch.unwrap().message_id();
    rig.release([job]).await;
    for (operation, transaction) in [("<DeliveryReportReq", "3-0-d"), ("<ReadReplyReq", "3-1-r")] {
        let call = web.call().await;
        assert_eq!(
            (call.head.method.as_str(), call.head.uri.to_string()),
            ("POST", "/mm7?to=us".into())
        );
        let headers = ["soapaction", "authorization", "host"]
            .map(|name| call.head.headers[name].to_str().unwrap());
        assert_eq!(
            headers,
            ["\"\"", "Bearer x", &format!("127.0.0.1:{}", web.port)]
        );
        for text in [
            operation,
            &format!(">{id}-{transaction}<"),
            "REL-5-MM7-1-3",
            ">5.5.0<",
            ">mmsc-7<",
        ] {
            assert!(call.body.contains(text), "no {text} in {}", call.body);
        }
        call.answer(200, &status(1000));
    }
    assert_eq!(rig.verdicts(1, 2).await, [Sent; 2]);
    assert_eq!(web.connections(), 1);
    rig.assert_metric(r#"mmsc_callback_tasks_total{vasp="acme",verdict="sent"} 2"#);
    rig.assert_metric(r#"mmsc_callback_duration_seconds_count{vasp="acme"} 2"#);
    rig.finish().await;
}

#[tokio::test]
async fn the_configured_dialect_wins() {
    let mut web = Web::new();
    let keys = "mm7_schema = 'REL-6-MM7-1-2'\nmm7_version = '6.3.0'\nprefix_style = 'prefixed'";
    let rig = Rig::start(&vasp(web.port, keys)).await;
    rig.release([reports(1, 1)]).await;
    let body = web.call().await.body;
    assert!(
        ["<mm7:DeliveryReportReq", "REL-6-MM7-1-2", ">6.3.0<"]
            .iter()
            .all(|text| body.contains(text)),
        "{body}"
    );
}

#[tokio::test]
async fn answers_become_verdicts() {
    let fault = "<Envelope><Body><Fault><faultcode>Server</faultcode></Fault></Body></Envelope>";
    let cases = [
        (200, status(1100), Sent),
        (204, String::new(), Sent),
        (200, "OK".into(), Sent),
        (200, "x".repeat(100_000), Sent),
        (500, status(4006), Failed),
        (200, status(3001), Failed),
        (200, status(9999), Failed),
        (200, fault.into(), Failed),
        (500, String::new(), Failed),
        (400, "Bad request".into(), Failed),
        (500, status(4005), Refused),
        (500, status(2005), Refused),
        (200, status(4004), Refused),
    ];
    let mut web = Web::new();
    let mut rig = Rig::start(&vasp(web.port, "callback_connections = 1")).await;
    rig.release([reports(1, cases.len() as u32)]).await;
    for (status, body, _) in &cases {
        web.call().await.answer(*status, body);
    }
    assert_eq!(
        rig.verdicts(1, cases.len()).await,
        cases.map(|(.., verdict)| verdict)
    );
    assert_eq!(
        web.connections(),
        2,
        "only the oversized answer ends a connection"
    );
}

#[tokio::test]
async fn a_callback_that_is_down_gets_one_probe_at_a_time_and_the_same_report_again() {
    let socket = reserve_port();
    let mut rig = Rig::start(&vasp(socket.local_addr().unwrap().port(), "")).await;
    rig.release([reports(1, 2)]).await;
    while rig
        .metrics
        .render()
        .contains(r#"mmsc_callback_faults_total{vasp="acme"} 0"#)
    {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    let mut web = Web::on(socket, None);
    let mut bodies = std::collections::BTreeSet::new();
    for status in [401, 403, 404, 429, 502, 503, 504, 301, 200, 200] {
        let call = web.call().await;
        tokio::time::sleep(Duration::from_millis(25)).await;
        assert!(!web.has_call());
        bodies.insert(call.body.clone());
        call.answer(status, "");
    }
    assert_eq!((rig.verdicts(1, 2).await, bodies.len()), (vec![Sent; 2], 2));
    rig.finish().await;
}

#[tokio::test]
async fn connections_are_bounded_and_one_that_the_peer_closed_is_no_fault() {
    let mut web = Web::new();
    let mut rig = Rig::start(&vasp(web.port, "callback_connections = 3")).await;
    rig.release([reports(1, 30)]).await;
    for _ in 0..10 {
        for call in [web.call().await, web.call().await, web.call().await] {
            call.answer(200, "");
        }
    }
    assert_eq!(
        (rig.verdicts(1, 30).await, web.connections()),
        (vec![Sent; 30], 3)
    );
    rig.release([reports(2, 1)]).await;
    drop(web.call().await);
    web.call().await.answer(200, "");
    assert_eq!(
        (rig.verdicts(2, 1).await, web.connections()),
        (vec![Sent], 4)
    );
    rig.assert_metric(r#"mmsc_callback_faults_total{vasp="acme"} 0"#);
}

#[tokio::test]
async fn a_report_that_upsets_the_peer_fails_alone() {
    let mut web = Web::new();
    let mut rig = Rig::start(&format!(
        "reports.timeout = '500ms'\n{}",
        vasp(web.port, "")
    ))
    .await;
    rig.release([reports(1, 6)]).await;
    tokio::spawn(async move {
        let mut hanging = Vec::new();
        loop {
            match web.call().await {
                call if call.body.contains("-3-1-d<") => drop(call),
                call if call.body.contains("-3-2-d<") => hanging.push(call),
                call => call.answer(200, ""),
            }
        }
    });
    assert_eq!(
        rig.verdicts(1, 6).await,
        [Sent, Failed, Failed, Sent, Sent, Sent]
    );
}

#[tokio::test]
async fn a_report_that_alone_gets_503_fails() {
    let mut web = Web::new();
    let mut rig = Rig::start(&vasp(web.port, "callback_connections = 1")).await;
    rig.release([reports(1, 1), reports(2, 3)]).await;
    for status in [503, 200, 503, 200, 503, 200, 503] {
        web.call().await.answer(status, "");
    }
    assert_eq!(
        (rig.verdicts(1, 1).await, rig.verdicts(2, 3).await),
        (vec![Failed], vec![Sent; 3])
    );
}

#[tokio::test]
async fn https_needs_a_certificate_from_the_ca_file() {
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    let [tls, _] = folders
        .each_ref()
        .map(|folder| make_certificate(folder.path()));
    let mut web = Web::on(reserve_port(), Some(tls));
    let texts = folders.each_ref().map(|folder| {
        let keys = format!(
            "callback_ca_file = {:?}",
            folder.path().join("certificate.pem")
        );
        vasp(web.port, &keys).replace("http:", "https:")
    });
    let mut rig = Rig::start(&texts[0]).await;
    rig.release([reports(1, 1)]).await;
    web.call().await.answer(200, "");
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);

    let mut rig = Rig::start(&texts[1]).await;
    let mut job = reports(1, 1);
    job.deadline = unix_seconds() + 2;
    rig.release([job]).await;
    assert_eq!(rig.verdicts(1, 1).await, [Unsent]);
    assert!(web.connections() > 1 && !web.has_call());
}

#[test]
fn check_names_a_ca_file_that_cannot_serve() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("certificate.pem");
    let plain = vasp(1, &format!("callback_ca_file = {path:?}"));
    let secure = config(&plain.replace("http:", "https:"));
    let error = |config| check(config).unwrap_err().to_string();
    assert!(error(&secure).starts_with(&format!(
        "VASP `acme`: cannot use the certificates in {}",
        path.display()
    )));
    std::fs::write(&path, "text").unwrap();
    assert!(error(&secure).ends_with("the file holds no PEM certificate"));
    make_certificate(folder.path());
    check(&secure).unwrap();
    assert!(error(&config(&plain)).ends_with("the URL is not https://"));
}

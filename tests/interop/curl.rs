//! curl's own Digest and client certificates get in.

#[path = "../process/certificates.rs"]
mod certificates;

use std::process::Command;

use mmsc_loadtest::{Account, Part, Submit};

use self::certificates::Authority;
use crate::{
    harness::{Server, Setup},
    run,
};

const ACCEPTED: &str = "<StatusCode>1000</StatusCode>";

/// Gives the answers, and curl's account of what it sent.
async fn curl(server: &Server, url: &str, arguments: &[&str]) -> (String, String) {
    // Over a mebibyte, so that curl asks for 100 Continue.
    let picture = Part::new("image/jpeg", "picture.jpg", vec![7; 1_200_000]);
    let submit = Submit::new().to_range(0..1).parts([picture]);
    let path = server.folder().join("submit");
    std::fs::write(&path, submit.encode(&Account::default())).unwrap();
    let mut command = Command::new("curl");
    command.args(["--disable", "--silent", "--verbose", "--noproxy", "*"]);
    command.args(["-H", &format!("Content-Type: {}", Submit::CONTENT_TYPE)]);
    command.args(["--data-binary", &format!("@{}", path.display()), url]);
    command.args(arguments);
    let output = run(command).await;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    (text(&output.stdout), text(&output.stderr))
}

#[tokio::test]
async fn curl_gets_in_by_digest_with_either_algorithm() {
    // With `envelope`, a request without a header has its body looked at before the challenge.
    for ways in ["['digest']", "['digest', 'envelope']"] {
        let setup = Setup::new().vasp(&format!("authentication = {ways}"));
        let server = setup.start().await;
        for (query, algorithm) in [("", "SHA-256"), ("?auth=digest-md5", "MD5")] {
            let url = server.mm7_url() + query;
            for choice in ["--digest", "--anyauth"] {
                // The URL again, for a second request on the same connection.
                let arguments = [choice, "-u", "acme:secret", &url];
                let (answers, trace) = curl(&server, &url, &arguments).await;
                assert_eq!(answers.matches(ACCEPTED).count(), 2, "{answers}{trace}");
                let mut sent = trace
                    .lines()
                    .filter(|line| line.contains("> Authorization"));
                assert!(sent.any(|line| line.contains(&format!("algorithm={algorithm}"))));
            }
            let (answer, _) = curl(&server, &url, &["--digest", "-u", "acme:wrong"]).await;
            assert!(answer.contains("<StatusCode>4001<"), "{answer}");
        }
    }
}

#[tokio::test]
async fn curl_gets_in_by_its_certificate_with_either_version_of_tls() {
    let authority = Authority::new();
    let (keys, ca_file) = (authority.server().keys(), authority.file());
    let server = Setup::new()
        .set(
            "tls.mm7",
            format!("{{ {keys}, client_ca_file = {ca_file:?} }}"),
        )
        .vasp("authentication = ['certificate', 'digest']")
        .vasp("certificate_names = ['mm7.acme.example']")
        .start()
        .await;
    let url = server.mm7_url().replace("http:", "https:");
    let holder = authority.issue("Acme", &["mm7.acme.example"]);
    let [ca_file, certificate, key] =
        [&ca_file, &holder.certificate, &holder.key].map(|path| path.to_str().unwrap());
    for version in ["1.2", "1.3"] {
        for (credentials, expected) in [
            (&["--cert", certificate, "--key", key][..], ACCEPTED),
            (&["--digest", "-u", "acme:secret"], ACCEPTED),
            (&[], "<StatusCode>4001<"),
        ] {
            let arguments = [&["--cacert", ca_file, "--tls-max", version], credentials].concat();
            let (answer, trace) = curl(&server, &url, &arguments).await;
            assert!(answer.contains(expected), "{answer}{trace}");
            assert!(trace.contains(&format!("using TLSv{version}")), "{trace}");
        }
    }
}

#[tokio::test]
async fn the_proxy_header_that_curl_writes_is_read_before_tls() {
    let authority = Authority::new();
    let server = Setup::new()
        .set("tls.mm7", format!("{{ {} }}", authority.server().keys()))
        .set("proxy_protocol.mm7", "['127.0.0.0/8']")
        .vasp("allow_from = ['127.0.0.2']")
        .start()
        .await;
    let (url, ca_file) = (format!("https://{}/mm7", server.mm7), authority.file());
    let usual = [
        "--haproxy-protocol",
        "-u",
        "acme:secret",
        "--cacert",
        ca_file.to_str().unwrap(),
    ];
    // The header names curl's own end of the connection.
    for (source, wanted) in [("127.0.0.2", ACCEPTED), ("127.0.0.3", "<StatusCode>4001<")] {
        let arguments = [&usual[..], &["--interface", source]].concat();
        let (answer, trace) = curl(&server, &url, &arguments).await;
        assert!(answer.contains(wanted), "{answer}{trace}");
    }
}

#[tokio::test]
async fn curl_gets_in_to_mmap_by_digest_or_by_its_certificate() {
    let authority = Authority::new();
    let (keys, ca_file) = (authority.server().keys(), authority.file());
    let server = Setup::new()
        .set(
            "tls.mm7",
            format!("{{ {keys}, client_ca_file = {ca_file:?} }}"),
        )
        .vasp("authentication = ['certificate', 'digest']")
        .vasp("certificate_names = ['mm7.acme.example']")
        .start()
        .await;
    let url = format!("https://{}/mmap", server.mm7);
    let holder = authority.issue("Acme", &["mm7.acme.example"]);
    let [ca_file, certificate, key] =
        [&ca_file, &holder.certificate, &holder.key].map(|path| path.to_str().unwrap());
    let submit = "<ApplicationContext service='alerts'/><SubmitRequest><MobileMessage>\
        <Header><Destination><Number>+447700900001</Number></Destination></Header>\
        <Body><Text>Hello</Text></Body></MobileMessage></SubmitRequest>";
    let (accepted, refused) = ("<MessageRef>", r#"<ErrorCode value="200"/>"#);
    for root in ["Operation", "Batch"] {
        for (credentials, expected) in [
            (&["--cert", certificate, "--key", key][..], accepted),
            (&["--digest", "-u", "acme:secret"], accepted),
            (&["--digest", "-u", "acme:wrong"], refused),
            (&["--basic", "-u", "acme:secret"], refused),
            (&[], refused),
        ] {
            let mut command = Command::new("curl");
            command.args([
                "--disable",
                "--silent",
                "--noproxy",
                "*",
                "--cacert",
                ca_file,
                &url,
            ]);
            command
                .args(["-d", &format!("<{root}>{submit}</{root}>")])
                .args(credentials);
            let answer = String::from_utf8(run(command).await.stdout).unwrap();
            assert!(
                answer.contains(expected),
                "{root} {credentials:?}: {answer}"
            );
        }
    }
}

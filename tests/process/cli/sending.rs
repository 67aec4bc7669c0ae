//! `send`.

use std::fs;

use mmsc_loadtest::Number;
use tempfile::tempdir;

use super::cli;
use crate::{
    certificates::Authority,
    harness::{ADMIN_TOKEN, Setup, hold_port},
    support::*,
};

const GIF: &[u8] = b"GIF89a\x01\0\x01\0\0\0\0;";

#[tokio::test]
async fn files_and_text_reach_numbers_and_a_list_and_a_retry_is_not_sent_twice() {
    let server = Setup::new().start().await;
    let cli = |line: &str| cli(server.folder(), line);
    let [first, second, third] = [1, 2, 3].map(Number::nth);
    expect(&server, 1..4);
    fs::write(server.folder().join("logo.dat"), GIF).unwrap();
    fs::write(server.folder().join("note.txt"), b"\xff\xfeO\0l\0\xe9\0").unwrap();
    cli("list import fans -")
        .input(third.to_string())
        .exits(0)
        .await;
    let line = format!(
        "send --to {first},{second} --list fans --subject Sale --priority high --expires-in 2h \
         --delivery-report --transaction-id once logo.dat note.txt --text Bye"
    );
    let sent = cli(&line).arg("--wait").json(0).await;
    assert_eq!(sent["message"]["recipients"]["retrieved"], 3, "{sent}");
    assert_eq!(sent["message"]["priority"], "high");
    assert_eq!(cli(&line).json(0).await["message_id"], sent["message_id"]);

    let pdu = retrieved(&server, 3).await;
    assert_eq!(pdu.subject(), Some("Sale"));
    let types: Vec<_> = pdu.parts.iter().map(|(part, _)| &part.media_type).collect();
    assert_eq!(
        types,
        ["application/smil", "image/gif", "text/plain", "text/plain"]
    );
    let bodies: Vec<_> = pdu.parts.iter().map(|(_, body)| &body[..]).collect();
    assert_eq!(bodies[1..], [GIF, "Olé".as_bytes(), b"Bye"]);
    assert_contains(str::from_utf8(bodies[0]).unwrap(), "<img src=\"logo.dat\"");

    let line = format!("send --text Hi --at 1h --to {first},+15555550100");
    cli(&line).says(6, "+15555550100").await;
    cli("send --text Hi --to +15555550100")
        .fails(4, "refuses the message: 200")
        .await;
    cli("send --text Hi --list note.txt")
        .fails(2, "mmsc list import")
        .await;
    cli("send --to 1 absent.jpg")
        .fails(1, "cannot read absent.jpg")
        .await;
}

#[tokio::test]
async fn another_mmsc_is_reached_by_https_and_digest_and_gets_no_secret_of_ours() {
    let authority = Authority::new();
    let setup = Setup::new().set("tls.mm7", format!("{{ {} }}", authority.server().keys()));
    let server = setup.vasp("authentication = ['digest']").start().await;
    let elsewhere = tempdir().unwrap();
    fs::write(elsewhere.path().join("password"), "\u{feff}secret\r\n").unwrap();
    let untrusting = format!(
        "send --url https://{}/mm7 --vasp acme --to {} --text Hi --from 12345",
        server.mm7,
        Number::nth(1)
    );
    let line = format!("{untrusting} --ca-file {}", authority.file().display());
    let send = |more: &str| cli(elsewhere.path(), &format!("{line} {more}"));

    send("--password-file password")
        .fails(4, "refuses the credentials")
        .await;
    let beside_our_file = cli(server.folder(), &line).arg("--digest");
    beside_our_file.fails(4, "refuses the credentials").await;
    let stranger = Authority::new();
    let line_of_stranger = format!("{untrusting} --ca-file {}", stranger.file().display());
    cli(elsewhere.path(), &line_of_stranger)
        .fails(3, "certificate")
        .await;
    send("--digest --password-file password --wait")
        .fails(2, "nothing is sent")
        .await;

    let watched = send(&format!(
        "--digest --wait=notified --admin-url http://{}",
        server.admin
    ));
    let watched = watched
        .env("MMSC_PASSWORD", "secret")
        .env("MMSC_TOKEN", ADMIN_TOKEN);
    let sent = watched.json(0).await;
    assert_eq!(sent["message"]["funnel"]["notified"], 1, "{sent}");
    // The configuration says that this VASP needs Digest.
    cli(server.folder(), &line)
        .arg("--config=mmsc.toml")
        .says(0, "1000 Success")
        .await;

    let closed = hold_port();
    let line = format!(
        "send --url http://{}/ --to 1 --text Hi",
        closed.local_addr().unwrap()
    );
    cli(elsewhere.path(), &line)
        .fails(3, "cannot connect")
        .await;
}

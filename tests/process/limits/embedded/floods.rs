//! Input that never ends, or that is made to take more memory than it has bytes.

use std::net::SocketAddr;

use mmsc_loadtest::{Account, Number, Submit};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

use super::memory::MemoryCap;
use crate::{
    harness::{ADMIN_TOKEN, PATIENCE, Setup, http},
    mmap::client::{App, NAMESPACE},
    reload::{add_key, reload},
    smtp::{Exchange, MAIL, local, talk::Client},
    support::*,
};

const MULTIPART: &str = "multipart/related; boundary=mm7";
const CHUNKED: (&str, &str) = ("Transfer-Encoding", "chunked");

/// Sends `start`, and then `filler` again and again until the answer names `cause`.
async fn pour(address: SocketAddr, start: &str, filler: &str, cause: &str) {
    let mut stream = Client::connect(address, MAIL).await.0.into_inner();
    let (mut reader, mut writer) = stream.split();
    let block = filler.repeat((64_usize << 10).div_ceil(filler.len()));
    let write = async {
        writer.write_all(start.as_bytes()).await.unwrap();
        while writer.write_all(block.as_bytes()).await.is_ok() {}
        std::future::pending().await
    };
    let mut answer = Vec::new();
    let read = async {
        while !String::from_utf8_lossy(&answer).contains(cause)
            && matches!(reader.read_buf(&mut answer).await, Ok(1..))
        {}
    };
    let race = async {
        tokio::select! {
            () = write => {}
            () = read => {}
        }
    };
    let _ = timeout(PATIENCE, race).await;
    let answer = String::from_utf8_lossy(&answer);
    assert!(
        answer.contains(cause),
        "{start:?} got {answer:?}, not {cause:?}"
    );
}

fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

fn vasp(start: &str) -> String {
    submit_head(&[CHUNKED]).replace(Submit::CONTENT_TYPE, MULTIPART) + &chunk(start)
}

fn handset_head() -> String {
    let number = Number::nth(1).to_string();
    http::head("POST /mms", &[CHUNKED, ("X-MSISDN", &number)])
}

fn application_head() -> String {
    let authorization = Account::default().authorization();
    http::head("POST /mmap", &[CHUNKED, ("Authorization", &authorization)])
}

fn operator_head(target: &str) -> String {
    let authorization = format!("Bearer {ADMIN_TOKEN}");
    let start = format!("PUT /api/v1{target}");
    http::head(&start, &[CHUNKED, ("Authorization", &authorization)])
}

fn mail_start() -> String {
    format!("EHLO a\r\nMAIL FROM:<>\r\nRCPT TO:{}\r\nDATA\r\n", local(1))
}

#[tokio::test]
async fn endless_heads_and_bodies_meet_a_limit_on_size() {
    let setup = Setup::new().set("limits.request_size", "'1 MiB'");
    let mut server = setup.set("limits.list_addresses", 1000).start().await;
    let cap = MemoryCap::new(&mut server, 64).await;
    for address in [server.mm7, server.mm1, server.admin] {
        for (start, filler) in [
            ("GET /", "x"),
            ("GET / HTTP/1.1\r\nName: ", "x"),
            ("GET / HTTP/1.1\r\n", "A: b\r\n"),
            ("", "\r\n"),
        ] {
            pour(address, start, filler, "limits.header_size").await;
        }
    }
    cap.assert_held("endless heads");

    let (mm7, mm1, admin) = (server.mm7, server.mm1, server.admin);
    let letters = chunk(&"x".repeat(8000));
    let application = |start: &str| application_head() + &chunk(start);
    let batch = format!("<Batch xmlns='{NAMESPACE}'>{}", App::new(&server).context());
    let list = format!("/vasps/{}/lists/all", Account::default().id);
    let rows = chunk(&"+447700900001\n".repeat(500));
    #[rustfmt::skip]
    let cases = [
        (mm7, vasp("--mm7\r\n\r\n"), &letters, "limits.request_size"),
        (mm7, vasp("--mm7\r\nName: "), &letters, "longer than the limit of 16384"),
        (mm7, vasp("--mm7\r\n"), &chunk("\r\nx\r\n--mm7\r\n"), "parts than the limit of 256"),
        (mm7, vasp("--mm7\r\n"), &chunk("Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n"), "limit of 8"),
        (mm7, vasp("--mm7\r\n") + "1;", &"x".to_owned(), "body is broken"),
        (mm7, vasp("--mm7\r\n") + "0\r\n", &"A: b\r\n".to_owned(), "body is broken"),
        (mm7, application("<Operation>"), &letters, "limits.request_size"),
        (mm7, application(&(batch.clone() + "<SubmitRequest>")), &letters, "limit of 1048576"),
        (mm7, application(&(batch.clone() + "<!--")), &letters, "limit of 1048576"),
        (mm7, application(&(batch.clone() + "<SubmitRequest>")), &chunk(&"<a>".repeat(999)), "limit of"),
        (mm7, application(&batch), &chunk(&" ".repeat(8000)), "twice limits.request_size"),
        (mm1, handset_head(), &letters, "limits.request_size"),
        (admin, operator_head("/messages/any/pace"), &letters, "shorter than 65536 bytes"),
        (admin, operator_head(&list) + &chunk("msisdn\n"), &letters, "line 2 is longer"),
        (admin, operator_head(&list), &rows, "2000 rows"),
    ];
    for (address, start, filler, cause) in cases {
        pour(address, &start, filler, cause).await;
        cap.assert_held(&start);
    }
    send_marker(&server, seconds(0)).await;
}

#[tokio::test]
async fn how_a_body_is_cut_into_chunks_does_not_multiply_its_memory() {
    let mut server = Setup::new()
        .set("limits.request_size", "'768 KiB'")
        .start()
        .await;
    let cap = MemoryCap::new(&mut server, 10).await;
    let crumbs = handset_head() + &chunk("x").repeat(350_000) + "0\r\n\r\n";
    let answer = http::exchange(server.mm1, crumbs).await;
    assert_contains(&http::text(&answer), "cannot be read");
    cap.assert_held("chunks of one byte");
    let padded = format!("1000{}\r\n{}\r\n", " ".repeat(100_000), "x".repeat(0x1000));
    pour(
        server.mm7,
        &vasp("--mm7\r\n\r\n"),
        &padded,
        "limits.request_size",
    )
    .await;
    cap.assert_held("chunks among white space");
}

/// SMTP must read to the end of a line or a message before it can answer.
#[tokio::test]
async fn endless_input_that_is_dropped_meets_a_limit_on_time() {
    let mut exchange =
        Exchange::start(Setup::new().set("limits.request_size", "'1 MiB'"), "").await;
    let cap = MemoryCap::new(&mut exchange.server, 32).await;
    let (server, smtp) = (&exchange.server, exchange.smtp);
    add_key(server, "limits.idle_time = '2s'\nlimits.read_time = '2s'");
    reload(server).await;
    let (mail, line) = (mail_start(), "x".repeat(900) + "\r\n");
    let chunk_size = handset_head() + "1";
    tokio::join!(
        pour(smtp, "EHLO ", "x", "limits.idle_time"),
        pour(smtp, &mail, "x", "limits.read_time"),
        pour(smtp, &mail, &line, "limits.read_time"),
        pour(server.mm1, &chunk_size, " ", "limits.read_time"),
    );
    cap.assert_held("endless lines");
    send_marker(server, seconds(0)).await;
}

#[tokio::test]
async fn deep_nesting_and_swarms_of_small_things_take_little_memory() {
    const LEVELS: usize = 100_000;
    let mut exchange = Exchange::start(Setup::new(), "").await;
    let cap = MemoryCap::new(&mut exchange.server, 48).await;
    let (server, deep) = (
        &exchange.server,
        "<a>".repeat(LEVELS) + &"</a>".repeat(LEVELS),
    );
    let post = async |body: String| server.vasp.post(MULTIPART, body).await.unwrap().into();
    let answer = submit(server, &message_to(1).extra_xml(&deep)).await;
    assert_refused(&answer, 4004, "limit of 32");
    let header = format!("<Envelope><Header>{deep}</Header></Envelope>");
    assert_refused(
        &post(format!("--mm7\r\n\r\n{header}\r\n--mm7--")).await,
        4004,
        "limit of 32",
    );
    let authorization = Account::default().authorization();
    let answer = App::new(server)
        .post(&[("Authorization", &authorization)], header)
        .await;
    assert_contains(&answer.xml, "limit of 32");
    cap.assert_held("deep XML");

    let level = |index| format!("Content-Type: multipart/mixed; boundary={index}b\n\n--{index}b\n");
    let deep: String = (0..LEVELS / 10).map(level).collect();
    let swarm = level(0) + &("a:\n".repeat(30_000) + "\n--0b\n").repeat(30);
    let mut client = exchange.client(MAIL).await;
    for (text, cause) in [(deep, "limits.mime_depth"), (swarm, "limit of 1000")] {
        let reply = client
            .send("<ann@example.org>", &[&local(1)], &text, "552")
            .await;
        assert_contains(&reply, cause);
        cap.assert_held(cause);
    }

    let part = format!(
        "--mm7\r\nContent-Type: a/b{}\r\n\r\nx\r\n",
        ";a=".repeat(5000)
    );
    let answer = post(part.repeat(257) + "--mm7--").await;
    assert_refused(&answer, 2004, "limit of 256");
    cap.assert_held("a swarm of parameters");
}

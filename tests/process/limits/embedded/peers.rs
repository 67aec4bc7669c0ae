//! Answers from those whom the server calls.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
};

use mmsc_loadtest::{HttpMock, MockAnswer, Number};
use mmsc_wire::mmap::ErrorCode::{LimitExceeded, LinkFailed, ReturnPathFailed};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use super::{memory::MemoryCap, padded};
use crate::{
    harness::{Server, Setup},
    mmap::client::{App, peer_bind, text, to},
    phone,
    reload::reload,
    support::*,
};

const OK: &str = "HTTP/1.1 200 OK\r\n";
const BUSY: &str = "HTTP/1.1 500 Busy\r\n\r\n";
const BIND_RESPONSE: &[u8] = b"\0\0\0\x11\x80\0\0\x09\0\0\0\0\0\0\0\x01\0";
const ENQUIRE_LINK: &[u8] = b"\0\0\0\x10\0\0\0\x15\0\0\0\0\0\0\0\x01";

/// Peers that say one thing, and then another without end. They stop when this is dropped.
#[derive(Default)]
struct Babblers(JoinSet<()>);

impl Babblers {
    async fn add(&mut self, start: impl AsRef<[u8]>, filler: impl AsRef<[u8]>) -> SocketAddr {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        let (start, filler) = (start.as_ref().to_vec(), filler.as_ref());
        let block = filler.repeat((64_usize << 10).div_ceil(filler.len()));
        self.0.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                connections.spawn(babble(stream, start.clone(), block.clone()));
            }
        });
        address
    }
}

async fn babble(mut stream: TcpStream, start: Vec<u8>, block: Vec<u8>) -> io::Result<()> {
    // Only a mail server speaks first.
    if !start.starts_with(b"220") {
        stream.read_u8().await?;
    }
    stream.write_all(&start).await?;
    loop {
        stream.write_all(&block).await?;
    }
}

fn to_list(url: &str) -> String {
    text(&format!("<DestinationList link='{url}'/>"), "Hello")
}

/// A link for the subscribers whose index is in the hundred.
fn link(name: &str, hundred: usize, keys: &str) -> String {
    format!(
        "[[link]]\nname = '{name}'\n{keys}\n[[route]]\nprefix = '+447700900{hundred}'\nlink = '{name}'\n"
    )
}

async fn ask_for_profile(server: &Server, index: usize, url: &str) {
    let target = notification(server, index).await.url;
    fetch(server, target.path(), &[("X-Wap-Profile", url)]).await;
}

#[tokio::test]
async fn no_shape_of_an_endless_http_answer_takes_memory() {
    let setup = Setup::new().vasp("mmap.allowed_hosts = ['127.0.0.1']");
    let setup = setup
        .set("mmap.fetch_size", 1500)
        .set("mmap.fetch_time", "'1h'");
    let mut server = setup.start().await;
    let cap = MemoryCap::new(&mut server, 16).await;
    let (app, mut peers) = (App::new(&server), Babblers::default());
    let chunked = format!("{OK}Transfer-Encoding: chunked\r\n\r\n");
    let crumb = format!("1{}\r\nx\r\n", " ".repeat(16_000));
    #[rustfmt::skip]
    let cases = [
        (format!("{OK}\r\n"), "x", LimitExceeded, "mmap.fetch_size"),
        (format!("{OK}Content-Length: 1000000000000\r\n\r\n"), "x", LimitExceeded, "mmap.fetch_size"),
        (chunked.clone(), &crumb, LimitExceeded, "mmap.fetch_size"),
        (chunked + "0\r\n", "A: b\r\n", LinkFailed, "trailers"),
        (format!("{OK}Name: "), "x", LinkFailed, "head is too large"),
        (OK.to_owned(), "A: b\r\n", LinkFailed, "head is too large"),
    ];
    for (start, filler, code, cause) in cases {
        let url = format!("http://{}/", peers.add(&start, filler).await);
        app.ask(&to_list(&url)).await.assert_error(code, cause);
        cap.assert_held(&start);
    }

    edit_config(&server, "'1h'", "'1s'");
    reload(&server).await;
    let interim = peers.add("", "HTTP/1.1 100 Continue\r\n\r\n").await;
    let answer = app.ask(&to_list(&format!("http://{interim}/"))).await;
    answer.assert_error(LinkFailed, "mmap.fetch_time");
    cap.assert_held("interim answers");
}

#[tokio::test]
async fn every_peer_that_answers_without_end_is_cut_off_and_holds_up_nobody() {
    let mut peers = Babblers::default();
    let host = peers.add(BUSY, "x").await;
    let url = format!("http://{host}/");
    let smpp = |address| format!("kind = 'smpp'\naddress = '{address}'");
    let mail = |address: SocketAddr| {
        format!(
            "kind = 'mm4'\naddress = '{address}'\ndomain = 'p{}.example'",
            address.port()
        )
    };
    let tables = [
        other_vasp_table(&format!("callback_url = '{url}'")),
        link("gateway", 1, &format!("kind = 'sendsms'\nurl = '{url}'")),
        link("long-pdu", 2, &smpp(peers.add(BIND_RESPONSE, [0xff]).await)),
        link(
            "deaf",
            3,
            &smpp(peers.add(BIND_RESPONSE, ENQUIRE_LINK).await),
        ),
        link("long-line", 4, &mail(peers.add("220 ", "x").await)),
        link(
            "many-lines",
            5,
            &mail(peers.add("220-", "more\r\n220-").await),
        ),
    ];
    let setup = Setup::new()
        .set(
            "authorisation",
            format!("{{ url = '{url}', on_failure = 'allow', timeout = '1m' }}"),
        )
        .set(
            "subscribers.lookup",
            format!("{{ url = '{url}', on_failure = 'unknown', timeout = '1m', batch_size = 9 }}"),
        )
        .set("adaptation.profile_hosts", format!("['{host}']"))
        .set("adaptation.profile_timeout", "'1m'")
        .vasp("mmap.allowed_hosts = ['127.0.0.1']");
    let mut server = setup.start().await;
    let cap = MemoryCap::new(&mut server, 48).await;
    let config = std::fs::read_to_string(server.config_path()).unwrap();
    std::fs::write(server.config_path(), config + &tables.concat()).unwrap();
    reload(&server).await;

    let answer = as_other(&server.vasp).submit(&message_to(1)).await.unwrap();
    answer.accepted().unwrap();
    for index in [100, 400, 500] {
        server.accept(&message_to(index)).await;
    }
    ask_for_profile(&server, 1, &url).await;
    let answer = App::new(&server).ask(&peer_bind(&url, "")).await;
    answer.assert_error(ReturnPathFailed, "longer than 65536 bytes");
    for words in [
        ["other", "longer than 65536 bytes"],
        ["gateway", "longer than 65536 bytes"],
        ["long-pdu", "outside 16 to 73728"],
        ["deaf", "does not read"],
        ["long-line", "longer than 16384 bytes"],
        ["many-lines", "longer than 16384 bytes"],
        ["pre-authorisation", "longer than 16384 bytes"],
        ["look subscribers up", "longer than 40960 bytes"],
        ["UAProf", "longer than 262144 bytes"],
    ] {
        server.wait_for_line(&words).await;
    }
    send_marker(&server, seconds(0)).await;
    cap.assert_held("endless answers");
}

#[tokio::test]
async fn an_answer_is_read_up_to_its_limit_and_no_further() {
    let host = HttpMock::start(|_| MockAnswer::status(204)).await.unwrap();
    let url = host.url("/");
    let answer_with = |status, start: &str, size_bytes| {
        let answer = MockAnswer::new(status, "text/xml", padded(start, size_bytes, ""));
        host.answer_with(move |_| answer.clone());
    };
    let setup = Setup::new()
        .set("log.level", "'debug'")
        .set("mmap.fetch_size", 3000)
        .set("adaptation.profile_size", 4000)
        .set(
            "adaptation.profile_hosts",
            format!("['{}']", host.address()),
        )
        .set("adaptation.profile_timeout", "'1m'")
        .vasp("mmap.allowed_hosts = ['127.0.0.1']")
        .tables(&other_vasp_table(&format!("callback_url = '{url}'")));
    let server = phone::start(setup).await;

    let (app, list) = (
        App::new(&server),
        format!("<Destinations>{}</Destinations>", to(1)),
    );
    answer_with(200, &list, 3000);
    assert_eq!(app.ask(&to_list(&url)).await.references().len(), 1);
    answer_with(200, &list, 3001);
    app.ask(&to_list(&url))
        .await
        .assert_error(LimitExceeded, "mmap.fetch_size");

    let bound = "<Operation><ApplicationContext sessionId='a'/><SuccessResponse/></Operation>";
    answer_with(200, bound, 65_536);
    app.ask(&peer_bind(&url, "")).await.success();
    answer_with(200, bound, 65_537);
    let answer = app.ask(&peer_bind(&url, "")).await;
    answer.assert_error(ReturnPathFailed, "longer than 65536 bytes");

    server.accept(&message_to(2)).await;
    for (size_bytes, result) in [(4000, "fetched"), (4001, "failed")] {
        answer_with(200, "<RDF></RDF>", size_bytes);
        ask_for_profile(&server, 2, &host.url(&format!("/{result}"))).await;
        let label = format!("result={result:?}");
        assert_eq!(
            server.metric("mmsc_profile_fetches_total", &[&label]).await,
            1.0
        );
    }

    let service = format!("authorisation = {{ url = '{url}', timeout = '1m' }}\nlog.level");
    edit_config(&server, "log.level", &service);
    reload(&server).await;
    answer_with(200, "", 16_384);
    server.accept(&message_to(3)).await;
    answer_with(200, "", 16_385);
    assert_refused(&submit(&server, &message_to(4)).await, 4006, "no decision");

    let lookup = format!(
        "subscribers.lookup = {{ url = '{url}', timeout = '1m', batch_size = 1, on_failure = 'unknown' }}\nlog.level"
    );
    edit_config(&server, &service, &lookup);
    reload(&server).await;
    for (index, size_bytes, status) in [(5, 8192, "rejected"), (6, 8193, "notified")] {
        let number = Number::nth(index);
        let barred = format!(r#"{{"subscribers": [{{"msisdn": "{number}", "barred": true}}]}}"#);
        answer_with(200, &barred, size_bytes);
        let id = server.accept(&message_to(index)).await;
        server.wait_for_count(&id, status, 1).await;
    }

    answer_with(500, "", 65_536);
    let brief = message_to(7).expiry(seconds(1));
    as_other(&server.vasp).submit(&brief).await.unwrap();
    server.wait_for_line(&["with no MM7 status\""]).await;
    answer_with(500, "", 65_537);
    server
        .wait_for_line(&["no MM7 status: the answer is longer than 65536"])
        .await;
}

#[tokio::test]
async fn the_head_of_an_answer_has_64_kibibytes_and_100_headers() {
    let setup = Setup::new().vasp("mmap.allowed_hosts = ['127.0.0.1']");
    let server = setup.set("mmap.fetch_time", "'1h'").start().await;
    let (app, mut peers) = (App::new(&server), Babblers::default());
    let start = "HTTP/1.1 404 Missing\r\nContent-Length: 0\r\n";
    let cases: [(&dyn Fn(usize) -> String, _); 2] = [
        (
            &|size| padded(&format!("{start}A:"), size, "b\r\n\r\n"),
            65_536,
        ),
        (
            &|count| format!("{start}{}\r\n", "A: b\r\n".repeat(count - 1)),
            100,
        ),
    ];
    for (head_of, limit) in cases {
        // An interim answer moves the head against the reads, which would else end at the limit.
        for before in ["", "HTTP/1.1 100 Continue\r\n\r\n"] {
            for (size, cause) in [(limit, "HTTP 404"), (limit + 1, "head is too large")] {
                let host = peers.add(before.to_owned() + &head_of(size), " ").await;
                let answer = app.ask(&to_list(&format!("http://{host}/"))).await;
                answer.assert_error(LinkFailed, cause);
            }
        }
    }
}

//! The client's address, as a load balancer gives it.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use mmsc_loadtest::{Behaviour, Number};
use mmsc_wire::mm1::{self, RetrieveStatus};
use tokio::{
    io::{AsyncWriteExt, BufReader},
    net::{TcpSocket, TcpStream},
};

use crate::{
    authentication::{basic, body_of, request, vasp_table},
    certificates::Authority,
    harness::{ADMIN_TOKEN, Setup, hold_port, http, http::Connection, until},
    reload::{add_key, reload},
    smtp::talk::{Client, Sink},
    support::*,
    tls,
};

const BALANCER: &str = "['127.0.0.9']";
const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;
/// It makes a header as large as `proxy_protocol.header_size`.
const FULL_PADDING_BYTES: u16 = 4096 - 55;
const REFUSALS: &str = "mmsc_proxy_headers_refused_total";

fn line(client: &str) -> Vec<u8> {
    format!("PROXY TCP4 {client} 192.0.2.200 40000 80\r\n").into()
}

fn line_of(size_bytes: usize) -> Vec<u8> {
    format!("PROXY UNKNOWN {}\r\n", "x".repeat(size_bytes - 16)).into()
}

/// Version 2, for TCP from 2001:db8::`host`, with a field of padding behind the addresses.
fn block(command: u8, host: u16, padding_bytes: u16) -> Vec<u8> {
    let address = |host| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host).octets();
    let mut bytes = b"\r\n\r\n\0\r\nQUIT\n".to_vec();
    bytes.extend([command, 0x21]);
    bytes.extend((36 + 3 + padding_bytes).to_be_bytes());
    bytes.extend([address(host), address(200)].concat());
    bytes.extend([0x9c, 0x40, 0, 80, 0x04]);
    bytes.extend(padding_bytes.to_be_bytes());
    bytes.resize(bytes.len() + usize::from(padding_bytes), 0);
    bytes
}

async fn from_balancer(server: SocketAddr, first_bytes: &[u8]) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket
        .bind((Ipv4Addr::new(127, 0, 0, 9), 0).into())
        .unwrap();
    let mut stream = socket.connect(server).await.unwrap();
    stream.write_all(first_bytes).await.unwrap();
    stream
}

async fn through(server: SocketAddr, header: &[u8], request: &[u8]) -> Connection {
    from_balancer(server, &[header, request].concat())
        .await
        .into()
}

#[tokio::test]
async fn only_a_balancer_is_believed_and_it_must_send_a_sound_header() {
    let allowed = "password = 'pw'\nallow_from = ['192.0.2.1', '2001:db8::1']";
    let server = Setup::new()
        .set("proxy_protocol.mm7", BALANCER)
        .tables(&vasp_table("far", allowed))
        .tables(&vasp_table(
            "near",
            "password = 'pw'\nallow_from = ['127.0.0.0/8']",
        ))
        .start()
        .await;
    let submit = |id| request("/mm7", Some(&basic(id, "pw")), &body_of(id));
    for (header, id, status) in [
        (line("192.0.2.1"), "far", 200),
        (line("192.0.2.77"), "far", 401),
        (line("192.0.2.77"), "near", 401),
        (
            b"PROXY TCP6 2001:db8::1 2001:db8::2 1 2\r\n".into(),
            "far",
            200,
        ),
        (block(PROXY, 1, 3000), "far", 200),
        (block(PROXY, 2, 0), "far", 401),
        // The balancer's own connections.
        (block(LOCAL, 1, 0), "far", 401),
        (block(LOCAL, 1, 0), "near", 200),
        (b"PROXY UNKNOWN\r\n".into(), "near", 200),
        (line_of(107), "near", 200),
    ] {
        let answer = through(server.mm7, &header, &submit(id))
            .await
            .answer()
            .await;
        assert_eq!(answer.status, status, "{id}: {}", header.escape_ascii());
    }
    until("the log names the client", async || {
        server.log().contains("192.0.2.77")
    })
    .await;
    for header in [line("192.0.2.1"), block(PROXY, 1, 0)] {
        let mut trickle = through(server.mm7, &[], &[]).await;
        for byte in header {
            trickle.send([byte]).await;
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
        trickle.send(submit("far")).await;
        assert_eq!(trickle.answer().await.status, 200);
    }
    assert_eq!(http::exchange(server.mm7, submit("near")).await.status, 200);
    let full = block(PROXY, 1, FULL_PADDING_BYTES);
    let mut largest = through(server.mm7, &full, &submit("far")).await;
    assert_eq!(largest.answer().await.status, 200);
    let forged = [line("192.0.2.1"), submit("far")].concat();
    assert_eq!(http::exchange(server.mm7, forged).await.status, 400);

    // A health check that only connects is no fault.
    drop(from_balancer(server.mm7, &[]).await);
    let bad = [
        vec![],
        line("192.0.2"),
        line_of(108),
        block(0x31, 1, 0),
        block(PROXY, 1, FULL_PADDING_BYTES + 1),
    ];
    for header in &bad {
        assert_eq!(
            through(server.mm7, header, &submit("near"))
                .await
                .closed()
                .await,
            b""
        );
    }
    add_key(&server, "proxy_protocol.header_time = '50ms'");
    reload(&server).await;
    assert_eq!(
        through(server.mm7, b"PROXY TCP4", &[]).await.closed().await,
        b""
    );
    wait_for_metric(&server, REFUSALS, &[], bad.len() as u64 + 1).await;
}

#[tokio::test]
async fn the_address_decides_for_gateways_and_peers_and_is_audited() {
    let (ports, sink, authority) = (
        [hold_port(), hold_port()],
        Sink::start().await,
        Authority::new(),
    );
    let [smtp, smtps] = ports.each_ref().map(|port| port.local_addr().unwrap());
    let mut setup = Setup::new()
        .set("listen.smtp", format!("'{smtp}'"))
        .set("listen.smtps", format!("'{smtps}'"))
        .set("tls.smtp", format!("{{ {} }}", authority.server().keys()))
        .set("mm1.trusted_gateways", "['192.0.2.1']")
        .tables(&format!(
            "[[link]]\nname = 'mail'\nkind = 'email'\naddress = '{}'\nallow_from = ['192.0.2.1']",
            sink.address
        ));
    for listener in ["mm1", "smtp", "smtps", "admin"] {
        setup = setup.set(&format!("proxy_protocol.{listener}"), BALANCER);
    }
    let server = setup.start().await;
    let (known, unknown) = (line("192.0.2.1"), line("192.0.2.2"));

    // Only from a trusted gateway does the header count, which here names somebody else.
    server
        .network
        .handsets
        .behave(Number::nth(1), Behaviour::Ignore);
    let id = server.accept(&message_to(1)).await;
    let start = format!("GET {}", notification(&server, 1).await.url.path());
    let fetch = http::head(&start, &[("X-MSISDN", &Number::nth(2).to_string())]);
    for (header, is_served) in [(&known, false), (&unknown, true)] {
        let answer = through(server.mm1, header, fetch.as_bytes())
            .await
            .answer()
            .await;
        let status = mm1::decode(answer.body).unwrap().retrieve_status();
        assert_eq!(status == Some(RetrieveStatus::Ok), is_served, "{status:?}");
    }

    Client(BufReader::new(from_balancer(smtp, &known).await))
        .expect("220")
        .await;
    let mut stranger = Client(BufReader::new(from_balancer(smtp, &unknown).await));
    stranger.expect("554 5.7.1 192.0.2.2").await;
    let secured = tls::handshake(from_balancer(smtps, &known).await, &authority, None).await;
    Client(BufReader::new(secured.unwrap())).expect("220").await;

    let token = format!("Bearer {ADMIN_TOKEN}");
    let pause = http::head(
        &format!("POST /api/v1/messages/{id}/pause"),
        &[("Authorization", &token)],
    );
    let mut operator = through(server.admin, &block(PROXY, 7, 0), pause.as_bytes()).await;
    assert_eq!(operator.answer().await.status, 200);
    let log = api_ok(&server, "GET", "/audit", "").await;
    assert_eq!(log["entries"][0]["address"], "2001:db8::7");
}

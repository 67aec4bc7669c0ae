//! Slow and idle clients by the thousand.

use std::net::SocketAddr;

use mmsc_loadtest::Stage;
use rustix::process::{Resource, Rlimit, getrlimit, prlimit, setrlimit};
use tokio::{io::AsyncWriteExt, net::TcpSocket, time::timeout};

use super::memory::MemoryCap;
use crate::{
    harness::{
        ADMIN_TOKEN, PATIENCE, Setup,
        http::{self, Connection},
        until,
    },
    reload::{add_key, reload},
    smtp::{Exchange, MAIL, local, talk::Client},
    support::*,
};

const CROWD: usize = 2000;

/// Each client says one of `openings`, and then nothing.
async fn crowd(address: SocketAddr, count: usize, openings: &[&str]) -> Vec<Connection> {
    let files = getrlimit(Resource::Nofile);
    let current = files.maximum;
    setrlimit(Resource::Nofile, Rlimit { current, ..files }).unwrap();
    let mut clients = Vec::new();
    for opening in openings.iter().cycle().take(count) {
        let stream = Client::connect(address, MAIL).await.0.into_inner();
        let mut client = Connection::from(stream);
        client.send(opening).await;
        clients.push(client);
    }
    clients
}

/// On each listener: silent, within a head or a command, between two, and within a body.
async fn crowds(exchange: &Exchange, count: usize) -> Vec<Connection> {
    let (server, mut clients) = (&exchange.server, Vec::new());
    let length = [("Content-Length", "5000")];
    let (submit, post) = (submit_head(&length), http::head("POST /mms", &length));
    let page = http::head("GET /v/nothing", &[]);
    for (address, head) in [
        (server.mm7, submit),
        (server.mm1, post.clone()),
        (server.admin, post),
    ] {
        let openings = ["", "GET / HTTP/1.1\r\nHo", &page, &(head + "--")];
        clients.extend(crowd(address, count, &openings).await);
    }
    let data = format!(
        "EHLO a\r\nMAIL FROM:<>\r\nRCPT TO:{}\r\nDATA\r\nSubject: a\r\n",
        local(9)
    );
    clients.extend(crowd(exchange.smtp, count, &["", "EH", "EHLO a\r\n", &data]).await);
    clients
}

async fn assert_all_are_served(exchange: &Exchange) {
    assert!(exchange.server.is_ready().await);
    send_marker(&exchange.server, seconds(0)).await;
    let mut client = exchange.client(MAIL).await;
    let (sender, recipient) = ("<ann@example.org>", local(1));
    client.send(sender, &[&recipient], "\nhello", "250").await;
}

#[tokio::test]
async fn beside_thousands_who_stall_others_are_still_served() {
    let setup = Setup::new().set("limits.idle_time", "'1h'");
    let mut exchange = Exchange::start(setup.set("limits.read_time", "'1h'"), "").await;
    let cap = MemoryCap::new(&mut exchange.server, 448).await;
    let _clients = crowds(&exchange, CROWD).await;
    assert_all_are_served(&exchange).await;
    for interface in ["mm7", "mm1", "smtp"] {
        let label = format!("interface={interface:?}");
        let open = async || exchange.server.metric("mmsc_connections", &[&label]).await;
        let has_all = async || open().await >= CROWD as f64;
        until(&format!("the crowd is connected to {interface}"), has_all).await;
    }
    cap.assert_held("the crowds");
}

#[tokio::test]
async fn more_who_stall_than_there_is_room_for_are_all_sent_away() {
    let mut exchange = Exchange::start(Setup::new().set("limits.connections", 200), "").await;
    let cap = MemoryCap::new(&mut exchange.server, 96).await;
    add_key(
        &exchange.server,
        "limits.idle_time = '3s'\nlimits.read_time = '3s'",
    );
    reload(&exchange.server).await;
    for client in crowds(&exchange, CROWD / 2).await {
        client.closed().await;
    }
    assert_all_are_served(&exchange).await;
    cap.assert_held("the crowds");
}

#[tokio::test]
async fn a_client_that_asks_and_never_reads_is_sent_away() {
    let server = Setup::new().set("limits.idle_time", "'2s'").start().await;
    let pester = async |address| {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(4096).unwrap();
        let mut stream = socket.connect(address).await.unwrap();
        let requests = http::head("GET /metrics", &[]).repeat(1000);
        while stream.write_all(requests.as_bytes()).await.is_ok() {}
    };
    let all = async { tokio::join!(pester(server.mm7), pester(server.mm1), pester(server.admin)) };
    timeout(PATIENCE, all)
        .await
        .expect("a connection stays open");
}

#[tokio::test]
async fn the_admin_listener_takes_256_requests_at_a_time() {
    let server = Setup::new().start().await;
    let authorization = format!("Bearer {ADMIN_TOKEN}");
    let headers = [
        ("Authorization", authorization.as_str()),
        ("Expect", "100-continue"),
        ("Content-Length", "3"),
    ];
    let head = http::head("PUT /api/v1/messages/any/pace", &headers);
    let mut clients = crowd(server.admin, 256, &[&head]).await;
    for client in &mut clients {
        assert_eq!(client.answer().await.status, 100);
    }
    let refusal = Connection::open(server.admin).await.answer().await;
    assert_eq!(refusal.status, 503);
    assert_contains(&http::text(&refusal), "256 admin connections");
}

#[tokio::test]
async fn clients_cannot_take_the_files_that_the_store_needs() {
    let mut exchange = Exchange::start(Setup::new(), "").await;
    let files = Rlimit {
        current: Some(400),
        ..getrlimit(Resource::Nofile)
    };
    let server = &mut exchange.server;
    prlimit(Some(server.process().pid()), Resource::Nofile, files).unwrap();
    let mut vasp = Connection::open(server.mm7).await;
    vasp.send(http::head("GET /", &[])).await;
    assert_eq!(vasp.answer().await.status, 404);

    let mut clients = crowd(server.mm1, 500, &[""]).await;
    let refusal = clients.pop().unwrap().answer().await;
    assert_eq!(refusal.status, 503);
    assert_contains(&http::text(&refusal), "limit on open files");
    let mut peer = Client::connect(exchange.smtp, MAIL).await;
    assert_contains(&peer.expect("421").await, "limit on open files");

    // The first part opens a file.
    let body = encoded(&message_to(1).earliest_delivery(seconds(3600)));
    let length = body.len().to_string();
    vasp.send(submit_head(&[("Content-Length", &length)]) + &body)
        .await;
    assert_eq!(vasp.answer().await.status, 200);
    assert!(server.is_ready().await);

    drop(clients);
    wait_for_metric(server, "mmsc_connections", &["interface=\"mm1\""], 0).await;
    server.accept(&message_to(2)).await;
    server.reach(Stage::Retrieved).await;
}

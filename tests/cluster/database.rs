//! PostgreSQL's fail-over and its deadlocks.

use std::net::SocketAddr;

use mmsc_loadtest::Stage;
use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
};

use crate::{
    deployment::on_cluster,
    harness::variable,
    services::{self, count, database},
    support::*,
};

/// Its queue of connections is full, so the next gets no answer, as from a host that is off.
async fn silent_host() -> (TcpListener, TcpStream) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = socket.listen(0).unwrap();
    let waiting = TcpStream::connect(listener.local_addr().unwrap()).await;
    (listener, waiting.unwrap())
}

/// Leads to the primary, and makes each session read-only in its start-up message.
async fn standby_of(primary: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let relay = move |mut client: TcpStream| async move {
        let mut start = vec![0; client.read_u32().await? as usize - 4];
        client.read_exact(&mut start).await?;
        start.pop();
        start.extend(b"default_transaction_read_only\0on\0\0");
        let mut server = TcpStream::connect(primary).await?;
        server.write_u32(start.len() as u32 + 4).await?;
        server.write_all(&start).await?;
        io::copy_bidirectional(&mut client, &mut server).await
    };
    tokio::spawn(async move {
        loop {
            tokio::spawn(relay(listener.accept().await.unwrap().0));
        }
    });
    address
}

#[tokio::test]
async fn the_primary_is_found_behind_a_silent_host_and_a_standby() {
    let _services = services::share().await;
    let url = variable("MMSC_TEST_POSTGRES");
    let primary = url.rsplit_once('@').unwrap().1.split('/').next().unwrap();
    let (silent, _waiting) = silent_host().await;
    let standby = standby_of(primary.parse().unwrap()).await;
    let hosts = format!("{},{standby},{primary}", silent.local_addr().unwrap());
    let url = format!("{:?}", url.replace(primary, &hosts));
    let server = on_cluster().set("cluster.postgres", url).start().await;
    let vasp = server.vasp.clone().retrying_for(crate::harness::PATIENCE);
    let answer = vasp.submit(&message_to(0)).await;
    answer.unwrap().accepted().unwrap();
    assert_eq!(server.settle().await.reached(Stage::Reported), 1);
}

#[tokio::test]
async fn the_victim_of_a_deadlock_is_written_again() {
    let _services = services::share().await;
    let server = on_cluster().start().await;
    let database = database(&server).await;
    // A sequence is not rolled back.
    let twice_a_victim = "CREATE SEQUENCE tries;
        CREATE FUNCTION choose_victim() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF nextval('tries') <= 2 THEN RAISE deadlock_detected; END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER deadlock BEFORE INSERT ON mmsc_fingerprints
            FOR EACH ROW EXECUTE FUNCTION choose_victim()";
    database.batch_execute(twice_a_victim).await.unwrap();
    assert_eq!(
        submit(&server, &message_to(0)).await.status_code,
        Some(1000)
    );
    assert_eq!(count(&database, "tries WHERE last_value = 3").await, 1);
}

//! The real binary, over real sockets, between simulated peers.

#[path = "../harness/mod.rs"]
mod harness;

use mmsc_loadtest::{Number, Submit};

#[tokio::test]
async fn a_message_is_retrieved_after_a_restart() {
    let mut server = harness::Setup::new().start().await;
    server.kill_and_restart().await;
    let id = server.accept(&Submit::new().to(Number::nth(1))).await;
    server.settle().await;
    server.wait_for_count(&id, "retrieved", 1).await;
    assert!(server.terminate().await.success());
}

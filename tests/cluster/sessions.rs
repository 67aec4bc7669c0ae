//! An MMAP session belongs to no process.

use mmsc_loadtest::{DeliverSm, Number};
use mmsc_wire::mmap::ErrorCode;

use crate::{
    client::*,
    deployment::{Deployment, on_cluster},
    harness::until,
    services,
    support::api_ok,
};

#[tokio::test]
async fn a_session_that_one_ingress_bound_works_at_another() {
    let _services = services::share().await;
    let path = return_path().await;
    let setup = on_cluster()
        .set("mmap.sessions", 2)
        .set("cluster.partitions", 2);
    let setup = setup.vasp("mmap.allowed_hosts = ['127.0.0.1']\nmmap.delivery = 'peer'");
    let mut cluster = Deployment::start(setup, 2).await;
    let [first, second] = [0, 1].map(|index| App::new(&cluster.ingresses[index]));
    let client = first.bind(&client_bind("", "")).await;
    let peer = first.bind(&peer_bind(&path.url("/"), "")).await;
    let refusal = second.ask(&client_bind("", "")).await;
    refusal.assert_error(ErrorCode::LimitExceeded, "mmap.sessions");
    let request = text(&to(0), "Hello");
    let reference = client.accept(&request).await;

    cluster.ingresses[0].kill().await;
    let address = second.address;
    let [client, peer] = [client, peer].map(|app| App { address, ..app });
    assert_eq!(client.accept(&request).await, reference);
    assert_eq!(peer.numbered(5).ask(&query(&reference)).await.status, 202);
    assert_eq!(
        posted(&path, "<QueryResponse").await.element("MessageRef"),
        reference
    );

    // A dispatcher delivers, and an ingress takes the response.
    let smsc = &cluster.front.network.smsc;
    until("the text is sent", async || !smsc.texts().is_empty()).await;
    let reply = DeliverSm::text(Number::nth(0), "12345", "Thanks");
    assert_eq!(smsc.deliver(reply).await, Some(0));
    let delivery = posted(&path, "<DeliverRequest").await;
    let number = delivery.attribute("ApplicationContext", "sourceOperationReference");
    peer.numbered(number.parse().unwrap())
        .ask("<SuccessResponse/>")
        .await;
    until("the reply counts as delivered", async || {
        let all = api_ok(&cluster.ingresses[1], "GET", "/messages", "").await;
        all["messages"][0]["funnel"]["retrieved"] == 1
    })
    .await;

    client.ask("<UnbindRequest/>").await.success();
    client
        .ask(&request)
        .await
        .assert_error(ErrorCode::UnknownSession, "");
}

//! A handset's long text belongs to no dispatcher.

use mmsc_loadtest::{DeliverSm, Number};

use crate::{
    deployment::{Deployment, on_cluster, sum},
    harness::until,
    services,
    support::{assert_contains, deliveries},
};

#[tokio::test]
async fn segments_that_reach_two_dispatchers_at_once_make_one_message() {
    const SENDERS: usize = 8;
    let _services = services::share().await;
    let setup = on_cluster().set("cluster.partitions", 2).link("binds = 1");
    let cluster = Deployment::start(setup, 2).await;
    let smsc = &cluster.front.network.smsc;
    until("both bind", async || smsc.counts().binds == 2).await;
    for sender in 0..SENDERS {
        let send = |number: u8, bind| {
            let text = ["One ", "two"][usize::from(number) - 1];
            let sms = DeliverSm::text(Number::nth(sender), "12345", text);
            smsc.deliver(sms.header(&[0x00, 3, 7, 2, number]).on_bind(bind))
        };
        let answers = tokio::join!(send(1, 0), send(2, 1), send(2, 0), send(1, 1));
        assert_eq!(answers, (Some(0), Some(0), Some(0), Some(0)));
    }
    let made = sum(&cluster.dispatchers, "mmsc_link_texts_received_total", &[]).await;
    assert_eq!(made, SENDERS as f64);
    for delivery in deliveries(&cluster.front, SENDERS).await {
        assert_contains(&String::from_utf8_lossy(&delivery.request.body), "One two");
    }
}

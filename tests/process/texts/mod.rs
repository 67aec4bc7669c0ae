//! Messages that travel as SMS, from MMAP applications to the SMSC and back.

mod administration;
mod handsets;
mod receipts;
mod sending;

use mmsc_loadtest::{DeliverSm, HttpMock, MockAnswer, Number, Text};

use crate::{
    harness::{Server, Setup, found},
    mmap::client::{App, Document, NAMESPACE},
};

const RECEIPT: &str = "<DeliveryOptions deliveryReceipt='on'/>";

/// A server whose VASP takes everything as MMAP.
struct Stage {
    server: Server,
    app: App,
    inbox: HttpMock,
}

impl Stage {
    async fn start(setup: Setup) -> Self {
        let success = format!(
            "<Operation xmlns='{NAMESPACE}'><ApplicationContext service='inbox'/>\
             <SuccessResponse/></Operation>"
        );
        let inbox = HttpMock::start(move |_| MockAnswer::new(200, "text/xml", success.clone()));
        let inbox = inbox.await.unwrap();
        let keys = format!(
            "mmap.delivery = 'immediate'\nmmap.url = '{}'",
            inbox.url("/")
        );
        let server = setup.vasp(&keys).start().await;
        let app = App::new(&server);
        Self { server, app, inbox }
    }

    /// The latest whole text to a subscriber, once there is one.
    async fn text_to(&self, index: usize) -> Text {
        let (smsc, number) = (&self.server.network.smsc, Number::nth(index).to_string());
        let latest = async || {
            smsc.texts()
                .into_iter()
                .rfind(|text| text.destination == number)
        };
        found(&format!("{number} is sent a text"), latest).await
    }

    async fn deliver(&self, delivery: DeliverSm) {
        assert_eq!(self.server.network.smsc.deliver(delivery).await, Some(0));
    }

    /// The DeliverRequests so far that hold all of `wanted`.
    fn told(&self, wanted: &[&str]) -> Vec<Document> {
        let bodies = self
            .inbox
            .requests()
            .into_iter()
            .map(|request| request.body.to_vec());
        bodies
            .map(|body| String::from_utf8(body).unwrap())
            .filter(|xml| wanted.iter().all(|words| xml.contains(words)))
            .map(|xml| Document { status: 200, xml })
            .collect()
    }

    async fn heard(&self, wanted: &[&str]) -> Document {
        let what = format!("the application is told {wanted:?}");
        found(&what, async || self.told(wanted).pop()).await
    }

    async fn reported_state(&self, reference: &str) -> String {
        let report = self.heard(&[reference, "NetworkReceipt"]).await;
        report.attribute("MessageState", "value").to_owned()
    }
}

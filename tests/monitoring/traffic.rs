//! A little of everything, on every interface.

use mmsc_loadtest::{Account, Letter, MailPeer, Number, Outgoing, Part, PeerSettings, Submit};
use tempfile::TempDir;
use tokio::net::TcpSocket;

use crate::harness::{Server, Setup, hold_port, http};

/// It covers the numbers 500 to 599.
const PEERS_PREFIX: &str = "+4477009005";

pub struct Traffic {
    peer: MailPeer,
    smtp_port: TcpSocket,
    charging: TempDir,
}

impl Traffic {
    pub async fn new() -> Self {
        Self {
            peer: MailPeer::start(PeerSettings::default()).await.unwrap(),
            smtp_port: hold_port(),
            charging: TempDir::new().unwrap(),
        }
    }

    pub fn configure(&self, setup: Setup) -> Setup {
        let smtp = self.smtp_port.local_addr().unwrap();
        setup
            .set("listen.smtp", format!("'{smtp}'"))
            .set("charging.dir", format!("{:?}", self.charging.path()))
            .tables(&self.peer.config_tables(PEERS_PREFIX, ""))
    }

    pub fn connect(&self, server: &Server) {
        let smtp = self.smtp_port.local_addr().unwrap();
        self.peer.connect(&server.network.ledger, Some(smtp));
    }

    /// Each round has recipients and content of its own. Returns when all has arrived.
    pub async fn send(&self, server: &Server, round: usize) {
        let number = |offset| Number::nth(100 * round + offset);
        let (network, account) = (&server.network, Account::default());
        let campaign = Submit::new()
            .to_range(100 * round..100 * round + 20)
            .to(Number::nth(500 + round))
            .parts(vec![Part::text("offer.txt", &format!("Offer {round}"))]);
        server.accept(&campaign.delivery_report()).await;

        let reply = Outgoing::new().to(&account.short_code).text("YES");
        network.handsets.send(number(0), &reply).await.unwrap();

        network.ledger.ignore([number(30), number(31)]);
        let recipient = format!("{}/TYPE=PLMN@mms.example.net", number(30));
        let letter = Letter::forward(Number::nth(599), &recipient, "Hello");
        let answer = self.peer.send(&letter).await.unwrap();
        assert!(answer.starts_with("250"), "{answer}");

        submit_over_mmap(server, &account, number(31)).await;
        server.settle().await;
    }
}

async fn submit_over_mmap(server: &Server, account: &Account, number: Number) {
    let request = format!(
        "<Operation xmlns='http://www.smsforum.net/mmap'><ApplicationContext service='SMS'/>\
         <SubmitRequest><MobileMessage>\
         <Header><Destination><Number>{number}</Number></Destination></Header>\
         <Body><Text>Your parcel comes today</Text></Body>\
         </MobileMessage></SubmitRequest></Operation>"
    );
    let authorization = account.authorization();
    let headers = [
        ("Authorization", &*authorization),
        ("Content-Type", "text/xml"),
    ];
    let answer = http::post(server.mm7, "/mmap", &headers, request.as_bytes()).await;
    assert!(
        http::text(&answer).contains("SuccessResponse"),
        "{answer:?}"
    );
}

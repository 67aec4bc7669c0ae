//! Each MM4 message type, DSNs, MDNs and SMSC receipts, on what left by another link.

use mmsc_loadtest::{
    Conduct, DeliverSm, Letter, Mail, MailPath, MailPeer, Network, Settings, SmscAnswer, Submit,
};
use mmsc_wire::mm4::Operation;

use super::*;
use crate::{
    harness::{Setup, found},
    mmap::client::{App, text, to},
    peers::{mail_to, mails_that, peer_with, start_among},
    support::{assert_contains, message_to, retrieved, second_link_tables},
};

const IGNORED: &str = "Nothing follows";
const NOT_FOUND: &str = "Error-message-not-found";

type Report = fn(&Mail, &MailPath, &str) -> Letter;

struct Exchange {
    server: Server,
    partner: MailPeer,
    other: MailPeer,
    mail: MailPeer,
    other_mail: MailPeer,
    /// Its address is no link's.
    stranger: MailPeer,
    second: Network,
}

impl Exchange {
    async fn start() -> Self {
        let from = async |host| {
            let peer = peer_with(|peer| peer.source = [127, 0, 0, host].into()).await;
            peer.behave_by(|_| Conduct::Silence);
            peer
        };
        let (partner, other, stranger) = (from(1).await, from(2).await, from(3).await);
        let (mail, other_mail) = (from(4).await, from(5).await);
        let second = Network::start(Settings::default()).await.unwrap();
        let link = |name, kind, peer: &MailPeer, host| {
            format!(
                "[[link]]\nname = '{name}'\nkind = '{kind}'\naddress = '{}'\n\
                 allow_from = ['127.0.0.{host}']\ndomain = '{name}.example'\n",
                peer.address()
            )
        };
        let login = "inbound = { username = 'partner', password = 'unused' }";
        let tables = [
            partner.config_tables("+4477009005", login),
            link("other", "mm4", &other, 2),
            link("mail", "email", &mail, 4),
            link("other-mail", "email", &other_mail, 5),
            "[[route]]\ndomain = 'mail.example'\nlink = 'mail'\n".into(),
            second_link_tables(&second, "+4477009006"),
        ];
        let setup = Setup::new()
            .set("smtp.auth_without_tls", true)
            .tables(&tables.concat());
        let peers = [&partner, &other, &mail, &other_mail, &stranger];
        Self {
            server: start_among(setup, &peers).await,
            partner,
            other,
            mail,
            other_mail,
            stranger,
            second,
        }
    }

    /// The stranger cannot even begin, and the peer's letter has the reply.
    async fn refuse(&self, peer: &MailPeer, letter: &Letter, reply: &str) {
        assert_contains(&self.stranger.send(letter).await.unwrap(), "530 5.7.0");
        assert_contains(&peer.send(letter).await.unwrap(), reply);
    }

    /// Waits until the operator is told this of the recipient.
    async fn story_has(&self, id: &str, address: impl ToString, words: &str) {
        let path = format!("/messages/{id}/recipients/{}", address.to_string());
        let has_them = async || {
            let story = get(&self.server, &path).await.to_string();
            story.contains(words).then_some(story)
        };
        let story = found(&format!("{path} has {words:?}"), has_them).await;
        assert!(!story.contains("unread"), "{story}");
    }

    async fn sent_to_partner(&self, index: usize) -> (String, Mail) {
        let id = self.server.accept(&message_to(index).read_report()).await;
        (id, mail_to(&self.partner, index).await)
    }

    async fn try_request(&self, operation: Operation, index: usize) {
        let (write, forged, own, words): (Report, _, _, _) = match operation {
            Operation::Forward => return self.try_forward(index).await,
            Operation::DeliveryReport => (
                Mail::delivery_report,
                "Rejected",
                "Retrieved",
                "The recipient has the message",
            ),
            Operation::ReadReport => (
                Mail::read_report,
                "Deleted without being read",
                "Read",
                "The recipient read the message",
            ),
        };
        let (id, sent) = self.sent_to_partner(500 + index).await;
        let report = |status| write(&sent, &sent.recipients[0], status);
        self.refuse(&self.other, &report(forged), NOT_FOUND).await;
        tell(&self.partner, &report(own)).await;
        self.story_has(&id, Number::nth(500 + index), words).await;
    }

    /// A peer may name its senders. It may not pass for a VASP, nor relay to another peer.
    async fn try_forward(&self, index: usize) {
        let before = newest_message(&self.server).await;
        let to = |index| Letter::forward(Number::nth(599), &local(index), "Hello");
        self.refuse(&self.other, &to(500), "may not relay").await;
        for sender in ["12345@mms.example.net", "12345/TYPE=PLMN@MMS.example.net"] {
            let posing = to(index).with("From", sender);
            self.refuse(&self.other, &posing, "Error-service-denied")
                .await;
        }
        assert_eq!(newest_message(&self.server).await, before);
        tell(&self.partner, &to(index)).await;
        retrieved(&self.server, index).await;
    }

    async fn try_answer(&self, operation: Operation, index: usize) {
        let (id, index, sent, words) = match operation {
            Operation::Forward => {
                let (id, sent) = self.sent_to_partner(500 + index).await;
                (id, 500 + index, sent, "Error-content-not-accepted")
            }
            Operation::DeliveryReport => {
                let (id, sent) = self.reported_to_partner(operation, index).await;
                (id, index, sent, "The delivery report was refused")
            }
            Operation::ReadReport => {
                let (id, sent) = self.reported_to_partner(operation, index).await;
                (id, index, sent, "The read report was refused")
            }
        };
        for status in ["Ok", "Error-service-denied"] {
            self.refuse(&self.other, &sent.answer(status), IGNORED)
                .await;
        }
        tell(&self.partner, &sent.answer("Error-content-not-accepted")).await;
        self.story_has(&id, Number::nth(index), words).await;
    }

    async fn reported_to_partner(&self, operation: Operation, index: usize) -> (String, Mail) {
        let forward = Letter::forward(Number::nth(599), &local(index), "Tell me")
            .with("X-Mms-Delivery-Report", "Yes")
            .with("X-Mms-Read-Reply", "Yes");
        tell(&self.partner, &forward).await;
        let id = newest_message(&self.server)
            .await
            .as_str()
            .unwrap()
            .to_owned();
        let is_it = |mail: &Mail| {
            mail.kind() == format!("{}.REQ", operation.name())
                && mail.header("X-Mms-Message-ID").as_deref() == forward.header("X-Mms-Message-ID")
        };
        (id, mails_that(&self.partner, 1, is_it).await.remove(0))
    }

    async fn try_notices(&self) {
        let address = "reader@mail.example";
        let submit = Submit::new().to(address).delivery_report().read_report();
        let id = self.server.accept(&submit).await;
        let sent = mails_that(&self.mail, 1, |_| true).await.remove(0);
        let recipient = &sent.recipients[0];
        for peer in [&self.other_mail, &self.partner] {
            let bounce = sent.dsn(recipient, "failed", "550 5.1.1 Nobody here");
            self.refuse(peer, &bounce, IGNORED).await;
            self.refuse(peer, &sent.mdn(recipient, "deleted"), IGNORED)
                .await;
        }
        tell(
            &self.mail,
            &sent.dsn(recipient, "delivered", "250 2.0.0 Here"),
        )
        .await;
        tell(&self.mail, &sent.mdn(recipient, "displayed")).await;
        self.story_has(&id, address, "The recipient read the message")
            .await;
        assert_eq!(self.server.count(&id, "retrieved").await, 1);
    }

    /// Each SMSC picks its own IDs, so two may well pick the same.
    async fn try_receipts(&self) {
        let (own, second) = (&self.server.network.smsc, &self.second.smsc);
        own.answer_with(|_| SmscAnswer::Hold);
        let header = to(40) + "<DeliveryOptions deliveryReceipt='on'/>";
        let id = App::new(&self.server).accept(&text(&header, "Held")).await;
        self.server.wait_for_count(&id, "transferred", 1).await;
        let smsc_id = own.texts().pop().unwrap().ids.remove(0);
        let receipt = |stat| DeliverSm::receipt(&smsc_id, Number::nth(40), stat);
        let taken = found("the second link binds", async || {
            second.deliver(receipt("UNDELIV")).await
        });
        assert_eq!(taken.await, 0);
        assert_eq!(own.deliver(receipt("DELIVRD")).await, Some(0));
        self.server.wait_for_count(&id, "retrieved", 1).await;
    }
}

fn local(index: usize) -> String {
    format!("{}@mms.example.net", Number::nth(index))
}

async fn tell(peer: &MailPeer, letter: &Letter) {
    let reply = peer.send(letter).await.unwrap();
    assert!(
        reply.contains("Noted") || reply.contains("Queued"),
        "{reply}"
    );
}

#[tokio::test]
async fn no_peer_or_smsc_speaks_for_what_left_by_another_link() {
    let exchange = Exchange::start().await;
    for (index, operation) in Operation::ALL.into_iter().enumerate() {
        exchange.try_request(operation, 10 + index).await;
        exchange.try_answer(operation, 20 + index).await;
    }
    exchange.try_notices().await;
    exchange.try_receipts().await;
    // It was told of its own requests, and of nothing else.
    let told = exchange.other.mails();
    assert!(
        told.iter().all(|mail| mail.kind().ends_with(".RES")),
        "{told:?}"
    );
    assert!(exchange.other_mail.mails().is_empty());
}

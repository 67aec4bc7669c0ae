//! What other carriers and mail servers send, and what they hear back.

mod email;
mod listener;
pub mod mm4;
pub mod talk;

use std::net::SocketAddr;

use mmsc_loadtest::Number;
use tokio::net::TcpSocket;

use self::talk::{Client, Sink};
use crate::{
    harness::{Server, Setup, hold_port},
    phone,
};

/// The last byte of the address that each link's peer comes from.
const PARTNER: u8 = 2;
pub const MAIL: u8 = 3;
const OTHER: u8 = 4;
pub const STRANGER: u8 = 5;
const SYSTEM: &str = "<system-user@mms.example.net>";

/// A server with two carriers and a mail server. Numbers 700 to 799 are `partner`'s, and 800
/// to 899 are `other`'s. Only `partner` may send to `other`.
pub struct Exchange {
    pub server: Server,
    pub smtp: SocketAddr,
    /// Takes what is sent on all three links.
    sink: Sink,
    _port: TcpSocket,
}

impl Exchange {
    pub async fn start(setup: Setup, partner_keys: &str) -> Self {
        let (port, sink) = (hold_port(), Sink::start().await);
        let (smtp, address) = (port.local_addr().unwrap(), sink.address);
        let link = |name, kind, host| {
            format!(
                "[[link]]\nname = '{name}'\nkind = '{kind}'\naddress = '{address}'\nallow_from = ['127.0.0.{host}']\n"
            )
        };
        let tables = [
            &link("partner", "mm4", PARTNER),
            "domain = 'partner.example'\ntransit = ['other']\n",
            partner_keys,
            "\n",
            &link("other", "mm4", OTHER),
            "domain = 'other.example'\n",
            &link("mail", "email", MAIL),
            "[[route]]\nprefix = '+4477009007'\nlink = 'partner'\n",
            "[[route]]\nprefix = '+4477009008'\nlink = 'other'\n",
            "[[route]]\ndomain = '*'\nlink = 'mail'\n",
        ];
        let setup = setup
            .set("listen.smtp", format!("'{smtp}'"))
            .tables(&tables.concat());
        Self {
            server: phone::start(setup).await,
            smtp,
            sink,
            _port: port,
        }
    }

    pub async fn client(&self, host: u8) -> Client {
        let mut client = Client::connect(self.smtp, host).await;
        client.expect("220").await;
        client.say("EHLO peer.example", "250").await;
        client
    }

    async fn count(&self, kind: &str, result: &str) -> f64 {
        let labels = [format!("kind={kind:?}"), format!("result={result:?}")];
        self.server
            .metric("mmsc_smtp_received_total", &[&labels[0], &labels[1]])
            .await
    }
}

/// A number at this server's domain, as RCPT takes it.
pub fn local(index: usize) -> String {
    format!("<{}@mms.example.net>", Number::nth(index))
}

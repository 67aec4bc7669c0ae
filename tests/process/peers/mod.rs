//! What goes out over SMTP, to another carrier or to a mail server, and what comes back about it.

mod connections;
mod dns;
mod email;
mod mm4;
mod porting;
mod results;

use mmsc_loadtest::{Letter, Mail, MailPeer, PeerSettings, ReportStatus};

use crate::{
    harness::{Server, Setup, found, hold_port},
    support::*,
};

/// It covers the numbers 500 to 599 and 5000 to 5999.
const THEIR_PREFIX: &str = "+4477009005";
const QUICK_RETRIES: &str = "max_reconnect_delay = '200ms'";

async fn usual_peer() -> MailPeer {
    peer_with(|_| {}).await
}

pub async fn peer_with(change: impl FnOnce(&mut PeerSettings)) -> MailPeer {
    let mut settings = PeerSettings::default();
    change(&mut settings);
    MailPeer::start(settings).await.unwrap()
}

/// Starts a server that listens for SMTP, and introduces the peers to it.
pub async fn start_among(setup: Setup, peers: &[&MailPeer]) -> Server {
    let port = hold_port();
    let address = port.local_addr().unwrap();
    let mut server = setup
        .set("listen.smtp", format!("'{address}'"))
        .start()
        .await;
    server.keep_port(port);
    for peer in peers {
        peer.connect(&server.network.ledger, Some(address));
    }
    server
}

/// With the peer as the `mm4` link `partner`, which has [`THEIR_PREFIX`].
async fn start_beside(setup: Setup, peer: &MailPeer, link_keys: &str) -> Server {
    let tables = peer.config_tables(THEIR_PREFIX, &format!("{QUICK_RETRIES}\n{link_keys}"));
    start_among(setup.tables(&tables), &[peer]).await
}

/// An `mm4` link for the ten numbers from `first`, which asks for no RES.
fn one_way_link(name: &str, first: usize, keys: &str) -> String {
    format!(
        "[[link]]\nname = '{name}'\nkind = 'mm4'\ndomain = '{name}.example'\nack_request = false\n\
         {QUICK_RETRIES}\n{keys}\n[[route]]\nprefix = '+447700900{}'\nlink = '{name}'\n",
        first / 10
    )
}

fn address_key(peer: &MailPeer) -> String {
    format!("address = '{}'\n", peer.address())
}

fn indices(mail: &Mail) -> Vec<usize> {
    mail.numbers().filter_map(|number| number.index()).collect()
}

/// All that are wanted, once there are `least`.
pub async fn mails_that(
    peer: &MailPeer,
    least: usize,
    is_wanted: impl Fn(&Mail) -> bool,
) -> Vec<Mail> {
    let enough = async || {
        let mut mails = peer.mails();
        mails.retain(&is_wanted);
        (mails.len() >= least).then_some(mails)
    };
    found(&format!("the peer has {least} such mails"), enough).await
}

pub async fn mail_to(peer: &MailPeer, index: usize) -> Mail {
    let mut mails = mails_that(peer, 1, |mail| indices(mail).contains(&index)).await;
    mails.swap_remove(0)
}

async fn tell(peer: &MailPeer, letter: Letter) {
    let reply = peer.send(&letter).await.unwrap();
    assert!(reply.starts_with("250"), "{reply}");
}

#[track_caller]
fn assert_headers(mail: &Mail, expected: &[(&str, &str)]) {
    for (name, value) in expected {
        let found = mail.header(name);
        assert_eq!(
            found.as_deref(),
            Some(*value),
            "{name} in {:#?}",
            mail.headers()
        );
    }
}

async fn assert_reported(server: &Server, index: usize, status: ReportStatus, words: &str) {
    let report = report(server, index).await;
    assert_eq!(report.status, status, "{}", xml(&report));
    assert_contains(&report.text("StatusText").unwrap_or_default(), words);
}

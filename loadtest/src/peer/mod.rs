//! Another carrier's MMSC, or a mail server: it takes SMTP, and writes back to the server.
//!
//! It shares no code with the server's SMTP, so that it can judge it. Whatever breaks the
//! protocol, or uses what was not offered, is a fault in the ledger.

mod courier;
mod letter;
mod line;
mod mail;
mod session;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::{Arc, OnceLock},
};

use anyhow::{Context, Result};
use parking_lot::{Mutex, RwLock};
use tokio_rustls::TlsAcceptor;

use self::courier::Courier;
pub use self::{
    letter::Letter,
    mail::{Mail, MailPath},
};
use crate::{Fault, Ledger, Login, Number, Stage, listener::Listener, network::ANY_PORT};

const FIRST_NUMBER: usize = 500_000_000;

#[derive(Clone)]
pub enum PeerTls {
    Starttls(TlsAcceptor),
    Implicit(TlsAcceptor),
}

/// What the peer offers. The defaults are those of an ordinary mail server on loopback.
#[derive(Clone)]
pub struct PeerSettings {
    /// Without it EHLO is refused, and nothing below is offered.
    pub knows_ehlo: bool,
    pub pipelining: bool,
    /// 0 offers SIZE with no limit.
    pub size_bytes: Option<usize>,
    pub dsn: bool,
    /// The least time that DELIVERBY takes.
    pub deliver_by_seconds: Option<u64>,
    pub tls: Option<PeerTls>,
    /// `PLAIN` or `LOGIN`, and the credentials without which no mail is taken.
    pub auth: Option<(&'static str, Login)>,
    /// Further recipients of a transaction get 452.
    pub most_recipients: usize,
    /// The address from which it connects to the server.
    pub source: IpAddr,
    /// Keeps every mail in memory.
    pub record: bool,
    /// Counts recipients without reading the mail, and writes nothing back.
    pub counts_only: bool,
}

impl Default for PeerSettings {
    fn default() -> Self {
        Self {
            knows_ehlo: true,
            pipelining: true,
            size_bytes: Some(0),
            dsn: true,
            deliver_by_seconds: None,
            tls: None,
            auth: None,
            most_recipients: usize::MAX,
            source: ANY_PORT.ip(),
            record: true,
            counts_only: false,
        }
    }
}

/// A point at which a test may choose the reply.
#[derive(Clone, Copy, Debug)]
pub enum SmtpStep<'a> {
    Greeting,
    Sender,
    Recipient(&'a MailPath),
    Data,
    End(&'a Mail),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SmtpAnswer {
    Usual,
    /// Refuses with this line. After a 421 the connection is closed.
    Refuse(&'static str),
    /// The connection stays open and nothing comes.
    Silence,
    HangUp,
    /// Does as usual, but closes the connection before the reply.
    TakeAndHangUp,
}

/// What the peer writes back about an MM4 request that it has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conduct {
    /// As far as each is asked for: a RES, and reports that every recipient retrieved and read it.
    Deliver,
    /// Only a RES, with this status code.
    Answer(&'static str),
    Silence,
}

type Hook = Arc<dyn Fn(SmtpStep) -> SmtpAnswer + Send + Sync>;
type Choice = Arc<dyn Fn(&Mail) -> Conduct + Send + Sync>;

/// Dropping it stops it.
pub struct MailPeer {
    listener: Listener,
    office: Arc<Office>,
}

struct Office {
    settings: PeerSettings,
    hook: RwLock<Option<Hook>>,
    choice: RwLock<Choice>,
    mails: Mutex<Vec<Mail>>,
    ledger: OnceLock<Arc<Ledger>>,
    courier: OnceLock<Courier>,
}

impl MailPeer {
    pub const DOMAIN: &str = "mms.partner.example";
    /// That of [`Self::number`].
    pub const PREFIX: &str = "+9995";

    /// One of a hundred million numbers of the plan that have a prefix of their own.
    pub fn number(position: usize) -> Number {
        Number::nth(FIRST_NUMBER + position)
    }

    pub async fn start(settings: PeerSettings) -> io::Result<Self> {
        let office = Arc::new(Office {
            settings,
            hook: RwLock::default(),
            choice: RwLock::new(Arc::new(|_| Conduct::Deliver)),
            mails: Mutex::default(),
            ledger: OnceLock::new(),
            courier: OnceLock::new(),
        });
        let shared = office.clone();
        let serve = move |stream| session::serve(stream, shared.clone());
        let listener = Listener::start(ANY_PORT, serve).await?;
        Ok(Self { listener, office })
    }

    /// Gives it the ledger to tell and, if it is to write back, the server's SMTP address. Only the first call counts.
    pub fn connect(&self, ledger: &Arc<Ledger>, server: Option<SocketAddr>) {
        let office = &self.office;
        office.ledger.get_or_init(|| ledger.clone());
        if let Some(server) = server {
            let start = || Courier::start(office.settings.source, server, ledger);
            office.courier.get_or_init(start);
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// The tables of an `mm4` link, `partner`, and of its route. `link_keys` are more lines for the link.
    pub fn config_tables(&self, prefix: &str, link_keys: &str) -> String {
        format!(
            "[[link]]\nname = 'partner'\nkind = 'mm4'\naddress = '{}'\ndomain = '{}'\n\
             allow_from = ['{}/32']\n{link_keys}\n[[route]]\nprefix = '{prefix}'\nlink = 'partner'\n",
            self.address(),
            Self::DOMAIN,
            self.office.settings.source
        )
    }

    /// Closes the port and every connection.
    pub async fn stop(&self) -> io::Result<()> {
        self.listener.stop().await
    }

    pub async fn restart(&self) -> io::Result<()> {
        self.listener.restart().await
    }

    /// How many were ever accepted.
    pub fn connections(&self) -> usize {
        self.listener.connections()
    }

    /// Chooses each later reply.
    pub fn answer_with(&self, hook: impl Fn(SmtpStep) -> SmtpAnswer + Send + Sync + 'static) {
        *self.office.hook.write() = Some(Arc::new(hook));
    }

    /// Chooses what follows each later MM4 request.
    pub fn behave_by(&self, choice: impl Fn(&Mail) -> Conduct + Send + Sync + 'static) {
        *self.office.choice.write() = Arc::new(choice);
    }

    /// Every mail that it has taken, in order of arrival. Empty unless it records.
    pub fn mails(&self) -> Vec<Mail> {
        self.office.mails.lock().clone()
    }

    /// Sends a letter to the server, again after a temporary error. Gives the last line of the final reply.
    pub async fn send(&self, letter: &Letter) -> Result<String> {
        let courier = self.office.courier.get();
        courier
            .context("the peer has no server")?
            .send(letter)
            .await
    }
}

impl Office {
    fn answer(&self, step: SmtpStep) -> SmtpAnswer {
        let hook = self.hook.read().clone();
        hook.map_or(SmtpAnswer::Usual, |hook| hook(step))
    }

    fn fault(&self, cause: &str) {
        if let Some(ledger) = self.ledger.get() {
            ledger.fault(Fault::Unreadable(format!("SMTP to the peer: {cause}")));
        }
    }

    fn take(&self, mail: Mail) {
        if let Err(error) = self.enter(&mail) {
            self.fault(&format!("a mail {error:#}"));
        }
        let is_request = !self.settings.counts_only && mail.kind().ends_with(".REQ");
        let choice = self.choice.read().clone();
        let letters = match is_request.then(|| choice(&mail)) {
            Some(Conduct::Deliver) => mail.all_that_is_asked_for(),
            Some(Conduct::Answer(code)) => vec![mail.answer(code)],
            Some(Conduct::Silence) | None => Vec::new(),
        };
        if self.settings.record {
            self.mails.lock().push(mail);
        }
        if let Some(courier) = self.courier.get() {
            courier.post(letters);
        }
    }

    /// For the ledger, a recipient is notified and has retrieved once the peer has the message.
    fn enter(&self, mail: &Mail) -> Result<()> {
        let Some(ledger) = self.ledger.get() else {
            return Ok(());
        };
        if self.settings.counts_only {
            mail.numbers().for_each(|number| ledger.notified(number));
            return Ok(());
        }
        mail.check()?;
        match mail.kind().as_str() {
            mail::FORWARD => {
                let parts = mail.parts()?;
                for number in mail.numbers() {
                    ledger.notified(number);
                    ledger.retrieved(number, &parts);
                }
            }
            // An e-mail has other parts than the message had.
            "" => mail.numbers().for_each(|number| {
                ledger.notified(number);
                ledger.excuse(number, Stage::Retrieved);
            }),
            _ => {}
        }
        Ok(())
    }
}

//! The commands of one connection.

use std::{borrow::Cow, io, net::IpAddr, time::Instant};

use mmsc_net::Stream;
use mmsc_proto::unix_seconds;
use mmsc_wire::mail::{Mailbox, Notify};
use smtp_proto::{
    Error, MAIL_BODY_7BIT, MAIL_BODY_8BITMIME, MAIL_BY_NOTIFY, MAIL_BY_RETURN, MAIL_BY_TRACE,
    MAIL_RET_FULL, MAIL_RET_HDRS, MailFrom, RCPT_NOTIFY_DELAY, RCPT_NOTIFY_FAILURE,
    RCPT_NOTIFY_NEVER, RCPT_NOTIFY_SUCCESS, RcptTo, Request,
};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use super::{
    Client, Endpoint,
    intake::{Recipient, Transaction},
    line::{Line, Share, too_large},
    login, metrics,
    reply::Reply,
};

/// Mistakes since the last message. Until a client is known, every command counts as one.
const MOST_MISTAKES: usize = 20;
const MISTAKES_PER_FAILED_LOGIN: usize = 6;
const LONGEST_ENVELOPE_ID_BYTES: usize = 100;
const LONGEST_NAME_BYTES: usize = 255;
const MAIL_FLAGS: u64 = MAIL_BODY_7BIT
    | MAIL_BODY_8BITMIME
    | MAIL_RET_FULL
    | MAIL_RET_HDRS
    | MAIL_BY_NOTIFY
    | MAIL_BY_RETURN
    | MAIL_BY_TRACE;

type Connection<'a> = Line<'a, Stream<TcpStream>>;

pub(super) struct Session<'a> {
    endpoint: &'a Endpoint,
    address: IpAddr,
    client: Option<Client<'a>>,
    has_tls: bool,
    has_logged_in: bool,
    /// What the client calls itself.
    name: Option<String>,
    transaction: Option<Transaction>,
    mistakes: usize,
}

enum Ending {
    Close(Reply),
    StartTls,
}

impl<'a> Session<'a> {
    pub fn new(endpoint: &'a Endpoint, address: IpAddr) -> Self {
        Self {
            endpoint,
            address,
            client: endpoint
                .config
                .link_from(address)
                .and_then(|link| endpoint.client(link)),
            has_tls: false,
            has_logged_in: false,
            name: None,
            transaction: None,
            mistakes: 0,
        }
    }

    pub async fn run(
        mut self,
        stream: TcpStream,
        has_tls: bool,
        stop: &CancellationToken,
    ) -> io::Result<()> {
        let Endpoint { config, tls, .. } = self.endpoint;
        stream.set_nodelay(true)?;
        self.has_tls = has_tls;
        let mut line = Line::new(
            if has_tls {
                tls.accept(stream).await?
            } else {
                Stream::Plain(stream)
            },
            config,
        );
        if self.client.is_none() && !login::is_configured(config) {
            metrics::count_refused_client("address");
            line.say(
                &Reply::new(
                    554,
                    "5.7.1",
                    format!("{} is not a known peer", self.address),
                )
                .line(),
            );
            return line.close().await;
        }
        line.say(&format!("220 {} ESMTP\r\n", config.server.domain));
        loop {
            let last_words = match self.converse(&mut line, stop).await {
                Ok(Ending::Close(reply)) => reply,
                Ok(Ending::StartTls) => {
                    line.say("220 2.0.0 Ready for TLS\r\n");
                    line.flush().await?;
                    let Stream::Plain(stream) = line.into_stream() else {
                        return Ok(());
                    };
                    line = Line::new(tls.accept(stream).await?, config);
                    self = Self {
                        has_tls: true,
                        mistakes: self.mistakes,
                        ..Self::new(self.endpoint, self.address)
                    };
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::TimedOut => Reply::new(
                    421,
                    "4.4.2",
                    "That took longer than limits.idle_time or limits.read_time",
                ),
                Err(error) => return Err(error),
            };
            line.say(&last_words.line());
            return line.close().await;
        }
    }

    async fn converse(
        &mut self,
        line: &mut Connection<'_>,
        stop: &CancellationToken,
    ) -> io::Result<Ending> {
        while self.mistakes < MOST_MISTAKES {
            // A transaction that has begun may finish.
            let command = if self.transaction.is_some() {
                line.command().await?
            } else if let Some(command) = stop.run_until_cancelled(line.command()).await {
                command?
            } else {
                return Ok(Ending::Close(Reply::new(
                    421,
                    "4.3.2",
                    "The server is stopping",
                )));
            };
            self.mistakes += usize::from(self.client.is_none());
            let request = match &command {
                Ok(text) => Request::parse(&mut text.iter()).map_err(not_understood),
                Err(reply) => Err(reply.clone()),
            };
            let reply = match request {
                Err(reply) => reply,
                Ok(Request::Quit) => return Ok(Ending::Close(Reply::new(221, "2.0.0", "Goodbye"))),
                Ok(Request::StartTls) if self.offers_tls() => return Ok(Ending::StartTls),
                Ok(Request::Ehlo { host }) => {
                    line.say(&self.greet(&host, true));
                    continue;
                }
                Ok(Request::Helo { host }) => {
                    line.say(&self.greet(&host, false));
                    continue;
                }
                Ok(Request::Auth {
                    mechanism,
                    initial_response,
                }) => self.log_in(line, mechanism, &initial_response).await?,
                Ok(Request::Mail { from }) => self.begin(from).unwrap_or_else(|reply| reply),
                Ok(Request::Rcpt { to }) => {
                    self.add_recipient(to).await.unwrap_or_else(|reply| reply)
                }
                Ok(Request::Data) => self.take_data(line).await?,
                Ok(Request::Rset) => {
                    self.transaction = None;
                    Reply::ok("Reset")
                }
                Ok(Request::Noop { .. }) => Reply::ok("Nothing done"),
                Ok(Request::Vrfy { .. }) => Reply::new(252, "2.5.0", "Addresses are not verified"),
                Ok(other) => Reply::new(502, "5.5.1", format!("{} is not offered", other.name())),
            };
            // After a refused MAIL, a client that pipelines cannot help its RCPTs being out of turn.
            self.mistakes += usize::from(matches!(reply.code, 500..=502));
            line.say(&reply.line());
        }
        Ok(Ending::Close(Reply::new(421, "4.7.0", "Too many mistakes")))
    }

    fn offers_tls(&self) -> bool {
        !self.has_tls && self.endpoint.tls.has_tls()
    }

    fn offers_login(&self) -> bool {
        let config = &self.endpoint.config;
        login::is_configured(config) && (self.has_tls || config.smtp.auth_without_tls)
    }

    fn greet(&mut self, name: &str, is_extended: bool) -> String {
        let is_fit = |letter: char| letter.is_ascii_alphanumeric() || "-.[]:".contains(letter);
        let name = &name[..name.floor_char_boundary(LONGEST_NAME_BYTES)];
        self.name = Some(name.replace(|letter| !is_fit(letter), "_"));
        self.transaction = None;
        let config = &self.endpoint.config;
        let (domain, size_bytes) = (&config.server.domain, config.limits.request_size.bytes());
        if !is_extended {
            return format!("250 {domain}\r\n");
        }
        let mut text = format!(
            "250-{domain}\r\n250-SIZE {size_bytes}\r\n250-PIPELINING\r\n250-8BITMIME\r\n250-DSN\r\n250-DELIVERBY\r\n"
        );
        if self.offers_tls() {
            text.push_str("250-STARTTLS\r\n");
        }
        if self.offers_login() {
            text.push_str("250-AUTH PLAIN LOGIN\r\n");
        }
        text + "250 ENHANCEDSTATUSCODES\r\n"
    }

    async fn log_in(
        &mut self,
        line: &mut Connection<'_>,
        mechanism: u64,
        initial: &str,
    ) -> io::Result<Reply> {
        let config = &*self.endpoint.config;
        if !login::is_configured(config) {
            return Ok(Reply::new(502, "5.5.1", "AUTH is not offered"));
        } else if !self.offers_login() {
            return Ok(Reply::new(538, "5.7.11", "AUTH needs TLS"));
        } else if self.name.is_none() || self.has_logged_in || self.transaction.is_some() {
            return Ok(Reply::out_of_turn(
                "AUTH comes once, after EHLO and before MAIL",
            ));
        }
        Ok(
            match login::log_in(line, config, mechanism, initial).await? {
                Ok(link) => {
                    (self.client, self.has_logged_in) = (self.endpoint.client(link), true);
                    Reply::new(235, "2.7.0", "Authenticated")
                }
                Err(reply) => {
                    tracing::warn!(peer = %self.address, interface = "smtp", "a login failed");
                    metrics::count_refused_client("credentials");
                    self.mistakes += MISTAKES_PER_FAILED_LOGIN;
                    reply
                }
            },
        )
    }

    fn begin(&mut self, from: MailFrom<Cow<str>>) -> Result<Reply, Reply> {
        let config = &self.endpoint.config;
        let name = self
            .name
            .as_ref()
            .ok_or_else(|| Reply::out_of_turn("EHLO comes first"))?;
        if self.client.is_none() {
            metrics::count_refused_client("address");
            return Err(Reply::new(530, "5.7.0", "Authentication is required"));
        } else if self.transaction.is_some() {
            return Err(Reply::out_of_turn("A transaction has begun already"));
        } else if from.flags & !MAIL_FLAGS != 0 || from.hold_for != 0 || from.hold_until != 0 {
            return Err(Reply::new(555, "5.5.4", "A parameter is not offered"));
        } else if from.size > config.limits.request_size.bytes() {
            return Err(too_large(config));
        }
        let must_return = from.flags & MAIL_BY_RETURN != 0;
        if must_return && from.by <= 0
            || from
                .env_id
                .as_ref()
                .is_some_and(|id| id.len() > LONGEST_ENVELOPE_ID_BYTES)
        {
            return Err(Reply::new(501, "5.5.4", "BY or ENVID is out of range"));
        }
        let reverse_path = match from.address.rsplit_once('@') {
            None => None,
            // The parser has taken off any quotes.
            Some((local, domain)) => Some(
                Mailbox::parse(&from.address)
                    .or_else(|| Mailbox::parse(&format!("\"{local}\"@{domain}")))
                    .ok_or_else(|| {
                        Reply::new(553, "5.1.7", "The sender is not an ASCII mailbox")
                    })?,
            ),
        };
        let secured = if self.has_tls { "S" } else { "" };
        let known = if self.has_logged_in { "A" } else { "" };
        self.transaction = Some(Transaction {
            hop: format!(
                "from {name} ([{}]) by {} with ESMTP{secured}{known}",
                self.address.to_canonical(),
                config.server.domain
            ),
            reverse_path,
            envelope_id: from.env_id.map(Cow::into_owned),
            deliver_by: must_return.then(|| unix_seconds().saturating_add_signed(from.by)),
            recipients: Vec::new(),
        });
        Ok(Reply::new(250, "2.1.0", "Sender taken"))
    }

    async fn add_recipient(&mut self, to: RcptTo<Cow<'_, str>>) -> Result<Reply, Reply> {
        let (Some(transaction), Some(client)) = (&mut self.transaction, &self.client) else {
            return Err(Reply::out_of_turn("MAIL comes first"));
        };
        let limit = self.endpoint.config.smtp.recipients;
        if transaction.recipients.len() >= limit.get() {
            return Err(Reply::new(
                452,
                "4.5.3",
                format!("The transaction is at smtp.recipients ({limit})"),
            ));
        }
        let has = |flags| to.flags & flags != 0;
        let notify = match (has(RCPT_NOTIFY_SUCCESS), has(RCPT_NOTIFY_FAILURE)) {
            (true, true) => Notify::SuccessOrFailure,
            (true, false) => Notify::Success,
            (false, false) if has(RCPT_NOTIFY_NEVER | RCPT_NOTIFY_DELAY) => Notify::Never,
            // A sender who says nothing expects to hear of a failure.
            (false, _) => Notify::Failure,
        };
        let found = self.endpoint.find_recipient(client, &to.address).await;
        let destination = found.inspect_err(|reply| {
            if reply.code >= 500 {
                metrics::count_refused_recipient(&client.link.name);
            }
        })?;
        transaction.recipients.push(Recipient {
            destination,
            notify,
            original: to.orcpt.map(Cow::into_owned),
        });
        Ok(Reply::new(250, "2.1.5", "Recipient taken"))
    }

    async fn take_data(&mut self, line: &mut Connection<'_>) -> io::Result<Reply> {
        let ready = self
            .transaction
            .take_if(|transaction| !transaction.recipients.is_empty());
        let (Some(transaction), Some(client)) = (ready, &self.client) else {
            return Ok(match self.transaction {
                Some(_) => Reply::new(554, "5.5.1", "There is no valid recipient"),
                None => Reply::out_of_turn("MAIL and RCPT come first"),
            });
        };
        line.say("354 End the message with CRLF.CRLF\r\n");
        let started = Instant::now();
        let mut share = Share::new(&self.endpoint.held_bytes);
        let text = line.data(&mut share).await?;
        let reply = self.endpoint.take(client, &transaction, text).await;
        self.endpoint.metrics.time_request(started.elapsed());
        self.mistakes = 0;
        Ok(reply)
    }
}

fn not_understood(error: Error) -> Reply {
    match error {
        Error::InvalidSenderAddress => Reply::new(553, "5.1.7", "The sender is not a mailbox"),
        Error::InvalidRecipientAddress => {
            Reply::new(553, "5.1.3", "The recipient is not a mailbox")
        }
        Error::SyntaxError { syntax } => {
            Reply::new(501, "5.5.2", format!("The syntax is {syntax}"))
        }
        Error::InvalidParameter { param } => {
            Reply::new(501, "5.5.4", format!("The parameter {param} is wrong"))
        }
        Error::UnsupportedParameter { param } => Reply::new(
            555,
            "5.5.4",
            format!("The parameter {param} is not offered"),
        ),
        _ => Reply::new(500, "5.5.1", "The command is not known"),
    }
}

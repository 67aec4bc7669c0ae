//! The commands of one connection.

use std::{borrow::Cow, io, net::IpAddr, time::Instant};

use bytes::BytesMut;
use mmsc_config::{Live, SmtpLogin};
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
const LONGEST_NAME_BYTES: usize = 255;
const MAIL_FLAGS: u64 = MAIL_BODY_7BIT
    | MAIL_BODY_8BITMIME
    | MAIL_RET_FULL
    | MAIL_RET_HDRS
    | MAIL_BY_NOTIFY
    | MAIL_BY_RETURN
    | MAIL_BY_TRACE;

type Connection = Line<Stream<TcpStream>>;

/// A connection under one configuration.
pub(super) struct Session<'a> {
    endpoint: &'a Endpoint,
    standing: &'a mut Standing,
    client: Option<Client<'a>>,
    transaction: Option<Transaction>,
}

/// What a connection keeps through a reload.
pub(super) struct Standing {
    address: IpAddr,
    pub has_tls: bool,
    /// The credentials that it gave. They count for as long as a link has them.
    login: Option<SmtpLogin>,
    /// What the client calls itself.
    name: Option<String>,
    mistakes: usize,
    /// The first command after a reload, which the next session answers.
    unanswered: Option<Result<BytesMut, Reply>>,
}

pub(super) enum Ending {
    Close(Reply),
    StartTls,
    Reloaded,
}

impl Standing {
    pub fn new(address: IpAddr, has_tls: bool) -> Self {
        Self {
            address,
            has_tls,
            login: None,
            name: None,
            mistakes: 0,
            unanswered: None,
        }
    }

    pub fn after_handshake(self) -> Self {
        Self {
            mistakes: self.mistakes,
            ..Self::new(self.address, true)
        }
    }
}

impl<'a> Session<'a> {
    pub fn new(endpoint: &'a Endpoint, standing: &'a mut Standing) -> Self {
        let config = &endpoint.config;
        let logged_in = standing.login.as_ref().and_then(|given| {
            login::link_with(
                config,
                given.username.as_bytes(),
                given.password.expose().as_bytes(),
            )
        });
        standing.login.take_if(|_| logged_in.is_none());
        let link = logged_in.or_else(|| config.link_from(standing.address));
        Self {
            endpoint,
            standing,
            client: link.and_then(|link| endpoint.client(link)),
            transaction: None,
        }
    }

    pub async fn converse(
        &mut self,
        line: &mut Connection,
        live: &Live<Endpoint>,
        stop: &CancellationToken,
    ) -> io::Result<Ending> {
        while self.standing.mistakes < MOST_MISTAKES {
            // A transaction that has begun may finish.
            let command = if let Some(command) = self.standing.unanswered.take() {
                command
            } else if self.transaction.is_some() {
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
            if self.transaction.is_none() && !std::ptr::eq(self.endpoint, &*live.get()) {
                self.standing.unanswered = Some(command);
                return Ok(Ending::Reloaded);
            }
            self.standing.mistakes += usize::from(self.client.is_none());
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
            self.standing.mistakes += usize::from(matches!(reply.code, 500..=502));
            line.say(&reply.line());
        }
        let text = format!("Too many mistakes: the limit is {MOST_MISTAKES}");
        Ok(Ending::Close(Reply::new(421, "4.7.0", text)))
    }

    fn offers_tls(&self) -> bool {
        !self.standing.has_tls && self.endpoint.tls.has_tls()
    }

    fn offers_login(&self) -> bool {
        let config = &self.endpoint.config;
        login::is_configured(config) && (self.standing.has_tls || config.smtp.auth_without_tls)
    }

    fn greet(&mut self, name: &str, is_extended: bool) -> String {
        let is_fit = |letter: char| letter.is_ascii_alphanumeric() || "-.[]:".contains(letter);
        let name = &name[..name.floor_char_boundary(LONGEST_NAME_BYTES)];
        self.standing.name = Some(name.replace(|letter| !is_fit(letter), "_"));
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
        line: &mut Connection,
        mechanism: u64,
        initial: &str,
    ) -> io::Result<Reply> {
        let config = &*self.endpoint.config;
        if !login::is_configured(config) {
            return Ok(Reply::new(502, "5.5.1", "AUTH is not offered"));
        } else if !self.offers_login() {
            return Ok(Reply::new(538, "5.7.11", "AUTH needs TLS"));
        } else if self.standing.name.is_none()
            || self.standing.login.is_some()
            || self.transaction.is_some()
        {
            return Ok(Reply::out_of_turn(
                "AUTH comes once, after EHLO and before MAIL",
            ));
        }
        Ok(
            match login::log_in(line, config, mechanism, initial).await? {
                Ok(link) => {
                    self.client = self.endpoint.client(link);
                    self.standing.login = link.smtp().and_then(|smtp| smtp.inbound_login.clone());
                    Reply::new(235, "2.7.0", "Authenticated")
                }
                Err(reply) => {
                    tracing::warn!(peer = %self.standing.address, interface = "smtp", "a login failed");
                    metrics::count_refused_client("credentials");
                    self.standing.mistakes += MISTAKES_PER_FAILED_LOGIN;
                    reply
                }
            },
        )
    }

    fn begin(&mut self, from: MailFrom<Cow<str>>) -> Result<Reply, Reply> {
        let config = &self.endpoint.config;
        let name = self
            .standing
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
        if must_return && from.by <= 0 {
            return Err(Reply::new(501, "5.5.4", "BY is out of range"));
        }
        let reverse_path = match from.address.rsplit_once('@') {
            None => None,
            // The parser has taken off any quotes.
            Some((local, domain)) => Some(
                Mailbox::parse(&from.address)
                    .or_else(|| Mailbox::parse(&format!("\"{local}\"@{domain}")))
                    .ok_or_else(|| {
                        Reply::new(
                            553,
                            "5.1.7",
                            "The sender is not an ASCII mailbox of up to 254 bytes",
                        )
                    })?,
            ),
        };
        let secured = if self.standing.has_tls { "S" } else { "" };
        let known = if self.standing.login.is_some() {
            "A"
        } else {
            ""
        };
        self.transaction = Some(Transaction {
            hop: format!(
                "from {name} ([{}]) by {} with ESMTP{secured}{known}",
                self.standing.address.to_canonical(),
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

    async fn take_data(&mut self, line: &mut Connection) -> io::Result<Reply> {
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
        self.standing.mistakes = 0;
        Ok(reply)
    }
}

fn not_understood(error: Error) -> Reply {
    match error {
        Error::InvalidSenderAddress => Reply::new(
            553,
            "5.1.7",
            "The sender is not a mailbox of up to 254 bytes",
        ),
        Error::InvalidRecipientAddress => Reply::new(
            553,
            "5.1.3",
            "The recipient is not a mailbox of up to 254 bytes",
        ),
        Error::SyntaxError { syntax } => {
            Reply::new(501, "5.5.2", format!("The syntax is {syntax}"))
        }
        Error::InvalidParameter { param } => {
            // The parser has these limits, and does not say when one is the cause.
            let limit = match param {
                "ENVID" => ", or longer than 100 bytes",
                "ORCPT" => ", or longer than 256 bytes",
                _ => "",
            };
            Reply::new(
                501,
                "5.5.4",
                format!("The parameter {param} is wrong{limit}"),
            )
        }
        Error::UnsupportedParameter { param } => Reply::new(
            555,
            "5.5.4",
            format!("The parameter {param} is not offered"),
        ),
        _ => Reply::new(500, "5.5.1", "The command is not known"),
    }
}

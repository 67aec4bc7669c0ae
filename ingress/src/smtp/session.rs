//! The commands of one connection.

mod transaction;

use std::{io, net::IpAddr};

use bytes::BytesMut;
use mmsc_config::{Live, SmtpLogin};
use mmsc_net::Stream;
use smtp_proto::{Error, Request};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use super::{Client, Endpoint, intake::Transaction, line::Line, login, metrics, reply::Reply};

/// Mistakes since the last message. Until a client is known, every command counts as one.
const MOST_MISTAKES: usize = 20;
const MISTAKES_PER_FAILED_LOGIN: usize = 6;
const LONGEST_NAME_BYTES: usize = 255;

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

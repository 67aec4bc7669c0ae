//! The peer's side of one SMTP session.

use std::{io, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use tokio::net::TcpStream;

use super::{Mail, MailPath, MailPeer, Office, PeerTls, SmtpAnswer, SmtpStep, line::Line};

const OK: &str = "250 2.0.0 Ok";
const OUT_OF_ORDER: &str = "503 5.5.1 Out of order";

struct Session<'a> {
    office: &'a Office,
    line: Line,
    is_secure: bool,
    is_greeted: bool,
    is_logged_in: bool,
    mail: Option<Mail>,
}

/// An error is only the end of a connection.
pub(super) async fn serve(stream: TcpStream, office: Arc<Office>) {
    let _ = converse(Line::new(stream), &office).await;
}

async fn converse(line: Line, office: &Office) -> io::Result<()> {
    let settings = &office.settings;
    let mut session = match &settings.tls {
        Some(PeerTls::Implicit(acceptor)) => {
            Session::new(office, line.secure(acceptor).await?, true)
        }
        _ => Session::new(office, line, false),
    };
    session.decide(SmtpStep::Greeting, "220 peer ESMTP").await?;
    loop {
        let command = session.line.read_line().await?;
        if session.line.is_ahead() && !(settings.knows_ehlo && settings.pipelining) {
            office.fault("commands are pipelined, which was not offered");
        }
        let is_printable = |text: &&str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        let text = str::from_utf8(&command).ok().filter(is_printable);
        let text = text.unwrap_or_default();
        let (verb, rest) = text.split_once([':', ' ']).unwrap_or((text, ""));
        let path = |start| rest.strip_prefix(start).and_then(MailPath::parse);
        match (verb, &settings.tls) {
            ("RCPT", _) if let Some(path) = path("TO:") => session.add_recipient(path).await?,
            ("MAIL", _) if let Some(path) = path("FROM:") => session.begin(path).await?,
            ("DATA", _) => session.take_text().await?,
            ("EHLO", _) if !settings.knows_ehlo => session.line.say("502 What?"),
            ("EHLO" | "HELO", _) => session.greet(verb == "EHLO"),
            ("STARTTLS", Some(PeerTls::Starttls(acceptor))) if !session.is_secure => {
                session.line.say("220 2.0.0 Go ahead");
                session = Session::new(office, session.line.secure(acceptor).await?, true);
            }
            ("AUTH", _) => session.log_in(rest).await?,
            ("RSET", _) => {
                session.mail = None;
                session.line.say(OK);
            }
            ("QUIT", _) => {
                session.line.say("221 2.0.0 Bye");
                return session.line.flush().await;
            }
            _ => session.object(&format!("{command:?} is no command here")),
        }
    }
}

impl<'a> Session<'a> {
    fn new(office: &'a Office, line: Line, is_secure: bool) -> Self {
        Self {
            office,
            line,
            is_secure,
            is_greeted: false,
            is_logged_in: false,
            mail: None,
        }
    }

    fn greet(&mut self, is_extended: bool) {
        let settings = &self.office.settings;
        let offers_tls = matches!(settings.tls, Some(PeerTls::Starttls(_))) && !self.is_secure;
        let with_number = |word: &str, number| match number {
            0 => word.to_owned(),
            _ => format!("{word} {number}"),
        };
        let offers = [
            settings.pipelining.then(|| "PIPELINING".into()),
            settings
                .size_bytes
                .map(|bytes| with_number("SIZE", bytes as u64)),
            Some("X-UNKNOWN extension".into()),
            settings.dsn.then(|| "DSN".into()),
            settings
                .deliver_by_seconds
                .map(|seconds| with_number("DELIVERBY", seconds)),
            offers_tls.then(|| "STARTTLS".into()),
            settings
                .auth
                .as_ref()
                .map(|(mechanism, _)| format!("AUTH {mechanism}")),
        ];
        let mut last = MailPeer::DOMAIN.to_owned();
        for offer in offers.into_iter().flatten().filter(|_| is_extended) {
            self.line.say(&format!("250-{last}"));
            last = offer;
        }
        self.line.say(&format!("250 {last}"));
        (self.is_greeted, self.mail) = (true, None);
    }

    async fn log_in(&mut self, arguments: &str) -> io::Result<()> {
        let (asked, given) = arguments.split_once(' ').unwrap_or((arguments, ""));
        let auth = self.office.settings.auth.as_ref();
        let Some((_, login)) = auth.filter(|(mechanism, _)| *mechanism == asked) else {
            self.object("that AUTH was not offered");
            return Ok(());
        };
        let mut credentials = STANDARD.decode(given).unwrap_or_default();
        if asked == "LOGIN" {
            for prompt in ["334 VXNlcm5hbWU6", "334 UGFzc3dvcmQ6"] {
                self.line.say(prompt);
                let word = STANDARD.decode(self.line.read_line().await?);
                credentials.push(0);
                credentials.extend(word.unwrap_or_default());
            }
        }
        let wanted = format!("\0{}\0{}", login.system_id, login.password);
        self.is_logged_in = credentials == wanted.as_bytes();
        self.line.say(match self.is_logged_in {
            true => "235 2.7.0 Welcome",
            false => "535 5.7.8 Bad credentials",
        });
        Ok(())
    }

    async fn begin(&mut self, sender: MailPath) -> io::Result<()> {
        self.check_parameters(&sender);
        if !self.is_greeted || self.mail.is_some() {
            self.object("MAIL comes before a greeting, or within a transaction");
        } else if self.office.settings.auth.is_some() && !self.is_logged_in {
            self.line.say("530 5.7.0 Log in first");
        } else if self.decide(SmtpStep::Sender, OK).await? {
            self.mail = Some(Mail {
                is_secure: self.is_secure,
                sender,
                ..Mail::default()
            });
        }
        Ok(())
    }

    async fn add_recipient(&mut self, recipient: MailPath) -> io::Result<()> {
        self.check_parameters(&recipient);
        let Some(mut mail) = self.mail.take() else {
            self.line.say(OUT_OF_ORDER);
            return Ok(());
        };
        if mail.recipients.len() >= self.office.settings.most_recipients {
            self.line.say("452 4.5.3 Too many recipients");
        } else if self.decide(SmtpStep::Recipient(&recipient), OK).await? {
            mail.recipients.push(recipient);
        }
        self.mail = Some(mail);
        Ok(())
    }

    async fn take_text(&mut self) -> io::Result<()> {
        if self
            .mail
            .as_ref()
            .is_none_or(|mail| mail.recipients.is_empty())
        {
            self.line.say("554 5.5.1 No valid recipients");
            return Ok(());
        }
        if self.line.is_ahead() {
            self.office.fault("text follows DATA before its reply");
        }
        if !self.decide(SmtpStep::Data, "354 Go ahead").await? {
            return Ok(());
        }
        let mut mail = self.mail.take().unwrap_or_default();
        mail.text = self.line.read_text().await?;
        let answer = self.office.answer(SmtpStep::End(&mail));
        if matches!(answer, SmtpAnswer::Usual | SmtpAnswer::TakeAndHangUp) {
            self.office.take(mail);
        }
        self.reply(answer, OK).await.map(drop)
    }

    fn check_parameters(&self, path: &MailPath) {
        let settings = &self.office.settings;
        for (name, value) in path.parameters() {
            let is_offered = match name {
                "SIZE" => settings.size_bytes.is_some(),
                "RET" | "ENVID" | "NOTIFY" | "ORCPT" => settings.dsn,
                "BY" => {
                    let seconds = value
                        .strip_suffix(";R")
                        .and_then(|digits| digits.parse().ok());
                    let both = seconds.zip(settings.deliver_by_seconds);
                    both.is_some_and(|(seconds, least): (u64, _)| seconds >= least.max(1))
                }
                _ => false,
            };
            if !is_offered || !settings.knows_ehlo {
                self.office
                    .fault(&format!("{name}={value} was not offered"));
            }
        }
    }

    fn object(&mut self, cause: &str) {
        self.office.fault(cause);
        self.line.say("500 5.5.2 Not understood");
    }

    /// Whether the step goes as usual.
    async fn decide(&mut self, step: SmtpStep<'_>, usual: &str) -> io::Result<bool> {
        self.reply(self.office.answer(step), usual).await
    }

    async fn reply(&mut self, answer: SmtpAnswer, usual: &str) -> io::Result<bool> {
        match answer {
            SmtpAnswer::Usual => self.line.say(usual),
            SmtpAnswer::Refuse(text) if !text.starts_with("421") => self.line.say(text),
            SmtpAnswer::Refuse(text) => {
                self.line.say(text);
                self.line.flush().await?;
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
            SmtpAnswer::Silence => loop {
                self.line.read_line().await?;
            },
            SmtpAnswer::HangUp | SmtpAnswer::TakeAndHangUp => {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
        }
        Ok(answer == SmtpAnswer::Usual)
    }
}

//! One connection to a mail server, from its greeting to where it takes mail.

use std::{pin::pin, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use mmsc_config::{SmtpLogin, SmtpTls};
use mmsc_net::MailTls;
use mmsc_wire::smtp::{Reply, ReplyReader};
use smtp_proto::{AUTH_LOGIN, AUTH_PLAIN, EXT_START_TLS, EhloResponse};
use tokio::{
    io::{
        AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, ReadHalf,
        WriteHalf,
    },
    net::TcpStream,
    time::timeout,
};

use crate::work::Fault;

/// The time-out is for each piece, so that a slow line may take longer over a large message.
const WRITE_BYTES: usize = 256 << 10;
/// With its CRLF.
const LONGEST_COMMAND_BYTES: usize = 512;

/// A fault, and its cause for the log.
pub type Trouble = (Fault, String);

trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Socket for S {}

/// How to begin a session.
pub struct Opening {
    pub own_name: String,
    pub mode: SmtpTls,
    pub tls: Option<MailTls>,
    pub login: Option<SmtpLogin>,
    pub timeout: Duration,
}

pub struct Connection {
    input: BufReader<ReadHalf<Box<dyn Socket>>>,
    output: WriteHalf<Box<dyn Socket>>,
    timeout: Duration,
    pub offers: EhloResponse<String>,
}

impl Connection {
    pub async fn open(address: &str, opening: &Opening) -> Result<Self, String> {
        let connect = async || {
            let stream = within(opening.timeout, TcpStream::connect(address)).await?;
            let _ = stream.set_nodelay(true);
            Ok::<_, Trouble>(Self::over(stream, opening.timeout))
        };
        let session = async {
            let mut connection = connect().await?;
            if let (SmtpTls::Implicit, Some(tls)) = (opening.mode, &opening.tls) {
                connection = connection.secure(address, tls).await?;
            }
            connection.greet(opening).await?;
            if let Some(tls) = opening
                .tls
                .as_ref()
                .filter(|_| opening.mode != SmtpTls::Implicit)
            {
                let is_offered = connection.has(EXT_START_TLS);
                if is_offered || opening.mode == SmtpTls::Starttls {
                    connection = match connection.start_tls(address, tls, opening).await {
                        // A password is not given away to whoever can break a handshake.
                        Err(_)
                            if opening.mode == SmtpTls::Opportunistic
                                && opening.login.is_none() =>
                        {
                            let mut plain = connect().await?;
                            plain.greet(opening).await?;
                            plain
                        }
                        result => result?,
                    };
                }
            }
            if let Some(login) = &opening.login {
                connection.log_in(login).await?;
            }
            Ok(connection)
        };
        session
            .await
            .map_err(|(_, cause): Trouble| format!("{address}: {cause}"))
    }

    fn over(socket: impl Socket + 'static, timeout: Duration) -> Self {
        let (input, output) = tokio::io::split(Box::new(socket) as Box<dyn Socket>);
        Self {
            input: BufReader::new(input),
            output,
            timeout,
            offers: EhloResponse::default(),
        }
    }

    pub fn has(&self, extension: u32) -> bool {
        self.offers.capabilities & extension != 0
    }

    async fn greet(&mut self, opening: &Opening) -> Result<(), Trouble> {
        expect(self.reply().await?, 220, "the greeting")?;
        self.hello(opening).await
    }

    async fn hello(&mut self, opening: &Opening) -> Result<(), Trouble> {
        let reply = self.command(&format!("EHLO {}", opening.own_name)).await?;
        if reply.code >= 500 {
            let reply = self.command(&format!("HELO {}", opening.own_name)).await?;
            return expect(reply, 250, "HELO");
        }
        self.offers = EhloResponse::parse(&mut reply.lines.iter()).unwrap_or_default();
        expect(reply, 250, "EHLO")
    }

    async fn start_tls(
        mut self,
        address: &str,
        tls: &MailTls,
        opening: &Opening,
    ) -> Result<Self, Trouble> {
        if !self.has(EXT_START_TLS) {
            return Err((Fault::Declined, "the server does not offer STARTTLS".into()));
        }
        expect(self.command("STARTTLS").await?, 220, "STARTTLS")?;
        let mut secured = self.secure(address, tls).await?;
        secured.hello(opening).await?;
        Ok(secured)
    }

    /// What was read ahead in plain text is dropped with its buffer.
    async fn secure(self, address: &str, tls: &MailTls) -> Result<Self, Trouble> {
        let plain = self.input.into_inner().unsplit(self.output);
        let stream = within(self.timeout, tls.connect(address, plain)).await?;
        Ok(Self::over(stream, self.timeout))
    }

    async fn log_in(
        &mut self,
        SmtpLogin { username, password }: &SmtpLogin,
    ) -> Result<(), Trouble> {
        let reply = if self.offers.auth_mechanisms & AUTH_PLAIN != 0 {
            let both = STANDARD.encode(format!("\0{username}\0{}", password.expose()));
            let at_once = format!("AUTH PLAIN {both}");
            if at_once.len() + "\r\n".len() <= LONGEST_COMMAND_BYTES {
                self.command(&at_once).await?
            } else {
                expect(self.command("AUTH PLAIN").await?, 334, "AUTH")?;
                self.command(&both).await?
            }
        } else if self.offers.auth_mechanisms & AUTH_LOGIN != 0 {
            expect(self.command("AUTH LOGIN").await?, 334, "AUTH")?;
            expect(self.command(&STANDARD.encode(username)).await?, 334, "AUTH")?;
            self.command(&STANDARD.encode(password.expose())).await?
        } else {
            return Err((
                Fault::Declined,
                "the server offers neither AUTH PLAIN nor AUTH LOGIN".into(),
            ));
        };
        // Only the code is told, since some servers quote what they were sent.
        expect(
            Reply {
                lines: Vec::new(),
                ..reply
            },
            235,
            "AUTH",
        )
    }

    pub async fn command(&mut self, line: &str) -> Result<Reply, Trouble> {
        self.write(&[[line, "\r\n"].concat().as_bytes()]).await?;
        self.reply().await
    }

    pub async fn write(&mut self, slices: &[&[u8]]) -> Result<(), Trouble> {
        let total_bytes: usize = slices.iter().map(|slice| slice.len()).sum();
        let joined = (slices.len() > 1 && total_bytes <= WRITE_BYTES).then(|| slices.concat());
        let one = joined.as_deref().map(|joined| [joined]);
        for piece in one
            .as_ref()
            .map_or(slices, |one| one)
            .iter()
            .flat_map(|slice| slice.chunks(WRITE_BYTES))
            .collect::<Vec<_>>()
        {
            within(self.timeout, self.output.write_all(piece)).await?;
        }
        within(self.timeout, self.output.flush()).await
    }

    /// Adds a reply for each of `count` commands. It reads while it writes, since a server
    /// that cannot write its replies stops reading (RFC 2920).
    pub async fn pipeline(
        &mut self,
        commands: &str,
        count: usize,
        replies: &mut Vec<Reply>,
    ) -> Result<(), Trouble> {
        let write = async {
            self.output.write_all(commands.as_bytes()).await?;
            self.output.flush().await
        };
        let mut read = pin!(async {
            for _ in 0..count {
                replies.push(match take_ok(&mut self.input) {
                    Some(reply) => reply,
                    None => next_reply(&mut self.input, self.timeout).await?,
                });
            }
            Ok(())
        });
        tokio::select! {
            biased;
            // If the server has hung up, what it said before that is still to be read.
            _ = write => read.await,
            result = &mut read => result.and(Err((Fault::Broken, "the server answers commands that it has not had".into()))),
        }
    }

    pub async fn reply(&mut self) -> Result<Reply, Trouble> {
        next_reply(&mut self.input, self.timeout).await
    }

    /// Nothing depends on the answer.
    pub async fn quit(mut self) {
        self.timeout = self.timeout.min(Duration::from_secs(1));
        let _ = self.command("QUIT").await;
    }
}

/// The next reply without its text, if it is one line of 250 that has already been read.
fn take_ok(input: &mut BufReader<impl AsyncRead + Unpin>) -> Option<Reply> {
    let rest = input.buffer().strip_prefix(b"250 ")?;
    let length = "250 ".len() + rest.iter().position(|byte| *byte == b'\n')? + 1;
    input.consume(length);
    Some(Reply {
        code: 250,
        lines: Vec::new(),
    })
}

/// 421 is a fault, since the server is closing the connection.
async fn next_reply(
    input: &mut (impl AsyncBufRead + Unpin),
    time: Duration,
) -> Result<Reply, Trouble> {
    let reply = within(time, read_reply(input)).await?;
    match reply.code {
        421 => Err((Fault::Throttled, "SMTP 421".into())),
        _ => Ok(reply),
    }
}

async fn read_reply(socket: &mut (impl AsyncBufRead + Unpin)) -> Result<Reply, String> {
    let mut reader = ReplyReader::default();
    loop {
        let input = socket.fill_buf().await.map_err(|error| error.to_string())?;
        if input.is_empty() {
            return Err("the server closed the connection".into());
        }
        let mut rest = input;
        let reply = reader.read(&mut rest);
        let taken_bytes = input.len() - rest.len();
        socket.consume(taken_bytes);
        if let Some(reply) = reply.map_err(|error| error.to_string())? {
            return Ok(reply);
        }
    }
}

async fn within<T, E: ToString>(
    time: Duration,
    step: impl Future<Output = Result<T, E>>,
) -> Result<T, Trouble> {
    match timeout(time, step).await {
        Ok(result) => result.map_err(|error| (Fault::Broken, error.to_string())),
        Err(_) => Err((Fault::TimedOut, "no answer in time".into())),
    }
}

fn expect(reply: Reply, code: u16, step: &str) -> Result<(), Trouble> {
    if reply.code == code {
        return Ok(());
    }
    Err((Fault::Declined, format!("{step} failed with {reply}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// To a server behind a line that holds a few bytes, which answers each command as it reads it.
    fn connection(answer: fn(&str) -> &'static str) -> Connection {
        let (ours, theirs) = tokio::io::duplex(64);
        tokio::spawn(async move {
            let mut lines = BufReader::with_capacity(64, theirs).lines();
            while let Some(line) = lines.next_line().await.unwrap() {
                let reply = format!("{}\r\n", answer(&line));
                lines.get_mut().write_all(reply.as_bytes()).await.unwrap();
            }
        });
        Connection::over(ours, Duration::from_secs(30))
    }

    #[tokio::test(start_paused = true)]
    async fn a_group_of_commands_may_be_larger_than_the_window() {
        let mut connection = connection(|_| "550 5.1.1 There is no such recipient");
        let (commands, mut replies) = ("RCPT TO:<ann@example.org>\r\n".repeat(256), Vec::new());
        let result = connection.pipeline(&commands, 256, &mut replies).await;
        assert_eq!((result, replies.len()), (Ok(()), 256));
    }

    #[tokio::test(start_paused = true)]
    async fn credentials_that_do_not_fit_the_command_follow_it() {
        let mut connection = connection(|line| match line {
            "AUTH PLAIN" => "334 ",
            _ if line.starts_with("AUTH") && line.len() > 510 => "500 5.5.6 Too long",
            _ => "235 2.7.0 Welcome",
        });
        connection.offers.auth_mechanisms = AUTH_PLAIN;
        for length in [1, 185, 186, 255] {
            let login = SmtpLogin {
                username: "u".repeat(length),
                password: "p".repeat(length).into(),
            };
            assert_eq!(connection.log_in(&login).await, Ok(()), "{length}");
        }
    }
}

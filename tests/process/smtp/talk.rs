//! A plain SMTP client, and a server that takes every mail.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, Mutex},
};

use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpSocket, TcpStream},
    task::JoinHandle,
    time::timeout,
};

use crate::harness::{PATIENCE, found};

pub struct Client<S = TcpStream>(pub BufReader<S>);

impl Client {
    /// From 127.0.0.`host`. The greeting is still to be read.
    pub async fn connect(server: SocketAddr, host: u8) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket
            .bind((Ipv4Addr::new(127, 0, 0, host), 0).into())
            .unwrap();
        Self(BufReader::new(socket.connect(server).await.unwrap()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Client<S> {
    pub async fn write(&mut self, text: impl AsRef<[u8]>) {
        self.0.write_all(text.as_ref()).await.unwrap();
        self.0.flush().await.unwrap();
    }

    /// All lines of the next reply, which must begin with `start`.
    pub async fn expect(&mut self, start: &str) -> String {
        let mut reply = String::new();
        loop {
            let at = reply.len();
            timeout(PATIENCE, self.0.read_line(&mut reply))
                .await
                .unwrap()
                .unwrap();
            if reply.as_bytes().get(at + 3) != Some(&b'-') {
                assert!(reply.starts_with(start), "{reply:?} is not {start}");
                return reply;
            }
        }
    }

    pub async fn say(&mut self, command: &str, start: &str) -> String {
        self.write(format!("{command}\r\n")).await;
        self.expect(start).await
    }

    /// Pipelines the commands, up to the 354. `from` and `to` are `<address>` and any parameters.
    pub async fn begin(&mut self, from: &str, to: &[&str]) {
        let recipients: String = to.iter().map(|to| format!("RCPT TO:{to}\r\n")).collect();
        self.write(format!("MAIL FROM:{from}\r\n{recipients}DATA\r\n"))
            .await;
        for _ in 0..=to.len() {
            self.expect("250").await;
        }
        self.expect("354").await;
    }

    /// `text` has bare line feeds, which are sent as CRLF.
    pub async fn send(&mut self, from: &str, to: &[&str], text: &str, start: &str) -> String {
        self.begin(from, to).await;
        self.say(&(text.replace('\n', "\r\n") + "\r\n."), start)
            .await
    }
}

#[derive(Clone, Debug, Default)]
pub struct Mail {
    /// MAIL FROM and each RCPT TO, whole.
    pub commands: String,
    pub text: String,
}

impl Mail {
    /// The first line of a header or a field.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self
            .text
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in {}", self.text))
    }
}

pub struct Sink {
    pub address: SocketAddr,
    mails: Arc<Mutex<Vec<Mail>>>,
    task: JoinHandle<()>,
}

impl Sink {
    pub async fn start() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let (address, mails) = (listener.local_addr().unwrap(), Arc::<Mutex<_>>::default());
        let shared = mails.clone();
        let task = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(take_mails(BufReader::new(stream), shared.clone()));
            }
        });
        Self {
            address,
            mails,
            task,
        }
    }

    /// Those that hold each of `words`, in the envelope or in the text.
    pub fn with(&self, words: &[&str]) -> Vec<Mail> {
        let mut mails = self.mails.lock().unwrap().clone();
        mails.retain(|mail| {
            words
                .iter()
                .all(|word| mail.text.contains(word) || mail.commands.contains(word))
        });
        mails
    }

    /// Waits for the first of them.
    pub async fn mail(&self, words: &[&str]) -> Mail {
        found(&format!("a mail has {words:?}"), async || {
            self.with(words).into_iter().next()
        })
        .await
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn take_mails(
    mut stream: BufReader<TcpStream>,
    mails: Arc<Mutex<Vec<Mail>>>,
) -> std::io::Result<()> {
    let (mut mail, mut is_in_data) = (Mail::default(), false);
    let mut reply = "220 sink\r\n";
    loop {
        stream.write_all(reply.as_bytes()).await?;
        let mut line = String::new();
        if stream.read_line(&mut line).await? == 0 {
            return Ok(());
        }
        reply = "250 ok\r\n";
        match line.get(..4) {
            _ if is_in_data && line == ".\r\n" => {
                is_in_data = false;
                mails.lock().unwrap().push(std::mem::take(&mut mail));
            }
            _ if is_in_data => (reply, mail.text) = ("", mail.text + &line),
            Some("EHLO") => reply = "250-sink\r\n250 DSN\r\n",
            Some("MAIL" | "RCPT") => mail.commands += &line,
            Some("DATA") => (reply, is_in_data) = ("354 go on\r\n", true),
            _ => {}
        }
    }
}

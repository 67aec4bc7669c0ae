//! The peer's SMTP client, which takes its letters to the server.

use std::{
    iter::repeat_n,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, ensure};
use tokio::{
    net::TcpSocket,
    sync::{Mutex, mpsc},
    task::JoinSet,
    time::timeout,
};

use super::{Letter, MailPeer, line::Line};
use crate::{Fault, Ledger, http::Retries};

const CONNECTIONS: usize = 8;
/// How long one letter is tried.
const PATIENCE: Duration = Duration::from_secs(60);

/// Dropping it drops what is not yet sent.
pub(super) struct Courier {
    source: IpAddr,
    server: SocketAddr,
    outbox: mpsc::UnboundedSender<Vec<Letter>>,
    _workers: JoinSet<()>,
}

struct Client {
    source: IpAddr,
    server: SocketAddr,
    line: Option<Line>,
}

impl Courier {
    pub fn start(source: IpAddr, server: SocketAddr, ledger: &Arc<Ledger>) -> Self {
        let (outbox, waiting) = mpsc::unbounded_channel();
        let waiting = Arc::new(Mutex::new(waiting));
        let work = |_| Client::new(source, server).work(waiting.clone(), ledger.clone());
        Self {
            source,
            server,
            outbox,
            _workers: (0..CONNECTIONS).map(work).collect(),
        }
    }

    /// Sends them in order, in the background. A refusal is a fault.
    pub fn post(&self, letters: Vec<Letter>) {
        // The workers live as long as `self`.
        let _ = self.outbox.send(letters);
    }

    pub async fn send(&self, letter: &Letter) -> Result<String> {
        Client::new(self.source, self.server).send(letter).await
    }
}

impl Client {
    fn new(source: IpAddr, server: SocketAddr) -> Self {
        Self {
            source,
            server,
            line: None,
        }
    }

    async fn work(
        mut self,
        waiting: Arc<Mutex<mpsc::UnboundedReceiver<Vec<Letter>>>>,
        ledger: Arc<Ledger>,
    ) {
        while let Some(letters) = async { waiting.lock().await.recv().await }.await {
            for letter in letters {
                let reply = self.send(&letter).await;
                let reply = reply.unwrap_or_else(|error| format!("{error:#}"));
                if !reply.starts_with('2') {
                    ledger.fault(Fault::PeerRefused(reply));
                }
            }
        }
    }

    async fn send(&mut self, letter: &Letter) -> Result<String> {
        let mut retries = Retries::lasting(PATIENCE);
        loop {
            let reply = timeout(PATIENCE, self.try_once(letter)).await?;
            let is_final = reply.as_ref().is_ok_and(|reply| !reply.starts_with('4'));
            if is_final || !retries.wait().await {
                return reply;
            }
        }
    }

    /// Keeps the connection only after a success.
    async fn try_once(&mut self, letter: &Letter) -> Result<String> {
        let mut line = match self.line.take() {
            Some(line) => line,
            None => self.open().await?,
        };
        line.say(&format!("MAIL FROM:<{}>", letter.sender));
        for recipient in &letter.recipients {
            line.say(&format!("RCPT TO:<{recipient}>"));
        }
        line.say("DATA");
        for wanted in repeat_n('2', 1 + letter.recipients.len()).chain(['3']) {
            let reply = read_reply(&mut line).await?;
            if !reply.starts_with(wanted) {
                return Ok(reply);
            }
        }
        line.say(letter.text().trim_end());
        let reply = read_reply(&mut line).await?;
        self.line = reply.starts_with('2').then_some(line);
        Ok(reply)
    }

    async fn open(&mut self) -> Result<Line> {
        let socket = TcpSocket::new_v4()?;
        socket.bind((self.source, 0).into())?;
        let stream = socket.connect(self.server).await?;
        stream.set_nodelay(true)?;
        let mut line = Line::new(stream);
        let greeting = read_reply(&mut line).await?;
        ensure!(greeting.starts_with('2'), "the greeting is {greeting}");
        line.say(&format!("EHLO {}", MailPeer::DOMAIN));
        read_reply(&mut line).await?;
        Ok(line)
    }
}

/// Its last line.
async fn read_reply(line: &mut Line) -> Result<String> {
    loop {
        let text = line.read_line().await?;
        if text.get(3) != Some(&b'-') {
            return Ok(String::from_utf8_lossy(&text).into_owned());
        }
    }
}

//! Links to other carriers and to mail servers.
//!
//! Each connection takes the lane's next task and, for a message, as many more of its job as
//! one transaction holds. So senders take turns transaction by transaction.

mod connection;
mod hosts;
mod post;
mod transaction;

use std::{num::NonZeroUsize, sync::Arc, time::Duration};

use metrics::{Counter, Gauge, Histogram};
use mmsc_config::{Config, Link, Live, SmtpLink};
use mmsc_control::mail_peer;
use mmsc_net::MailTls;
use mmsc_proto::TokenKey;
use mmsc_store::Store;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep},
};

use self::{
    connection::{Connection, Opening, Trouble},
    hosts::Hosts,
    post::Post,
    transaction::{Fate, Transaction},
};
use crate::{
    DispatcherError,
    lane::{Hand, Lane, Room},
    meters,
    shutdown::Shutdown,
    wait::wait_until,
    work::{Attempt, Fault},
};

const LONGEST_IDLE_TIME: Duration = Duration::from_secs(30);
/// A connection is not used for longer, so that traffic returns to a first host that is back.
const LONGEST_LIFE: Duration = Duration::from_secs(300);

pub struct SmtpSender {
    hosts: Hosts,
    post: Post,
    recipients_per_transaction: usize,
    connections: NonZeroUsize,
    open_connections: Gauge,
    transactions: Counter,
    durations: Histogram,
}

/// One sender's connection, opened when it is needed.
struct Line {
    sender: Arc<SmtpSender>,
    open: Option<Open>,
}

struct Open {
    connection: Connection,
    host: usize,
    since: Instant,
    is_used: bool,
    /// Lowered when the server says that it takes fewer. Another host, or a later day, may differ.
    most_recipients: usize,
}

impl SmtpSender {
    pub fn new(
        config: &Config,
        link: &Link,
        smtp: &SmtpLink,
        token_key: &TokenKey,
    ) -> Result<Self, DispatcherError> {
        let setting = |cause: String| DispatcherError::Setting {
            lane: format!("link `{}`", link.name),
            cause,
        };
        let opening = Opening {
            own_name: config.server.domain.clone(),
            mode: smtp.tls,
            tls: MailTls::new(smtp).map_err(|error| setting(error.to_string()))?,
            login: smtp.login.clone(),
            timeout: link.timeout.duration(),
        };
        let peer = mail_peer(config, link, token_key)
            .ok_or_else(|| setting("it carries no mail".into()))?;
        // One transaction is at most a second's worth of the rate.
        let per_second = link.rate.map_or(usize::MAX, |rate| rate.get() as usize);
        Ok(Self {
            hosts: Hosts::new(
                smtp.addresses.clone(),
                link.max_reconnect_delay.duration(),
                opening,
            ),
            post: Post::new(peer, smtp, &config.limits),
            recipients_per_transaction: smtp.recipients_per_transaction.get().min(per_second),
            connections: smtp.connections,
            open_connections: meters::smtp_connections(&link.name),
            transactions: meters::smtp_transactions(&link.name),
            durations: meters::link_duration(&link.name),
        })
    }

    pub async fn run(live: Live<Self>, lane: Arc<Lane>, store: Store, shutdown: Shutdown) {
        let serve = |_| Self::serve(live.clone(), lane.clone(), store.clone(), shutdown.clone());
        (0..live.get().connections.get())
            .map(serve)
            .collect::<JoinSet<()>>()
            .join_all()
            .await;
    }

    async fn serve(live: Live<Self>, lane: Arc<Lane>, store: Store, shutdown: Shutdown) {
        let (mut hand, mut line) = (
            Hand::default(),
            Line {
                sender: live.get(),
                open: None,
            },
        );
        while !shutdown.drain.is_cancelled() {
            let sender = live.get();
            line.sender = sender.clone();
            let has_work = lane.has_work();
            let room = Room {
                companions: line.most_recipients() - 1,
                ..Room::alone(1)
            };
            let retry_at = lane.take(room, &mut hand);
            if hand.taken.is_empty() {
                tokio::select! {
                    () = has_work => {}
                    () = wait_until(retry_at) => {}
                    () = sleep(LONGEST_IDLE_TIME), if line.open.is_some() => line.hang_up().await,
                    () = shutdown.drain.cancelled() => {}
                }
                continue;
            }
            let sending = sender.post.send(&mut hand.taken, &mut line, &store);
            let attempts = shutdown.give_up.run_until_cancelled(sending).await;
            let attempts = attempts.unwrap_or_else(|| {
                line.drop_connection();
                vec![Attempt::Returned; hand.taken.len()]
            });
            hand.tried.extend(hand.taken.drain(..).zip(attempts));
            lane.settle(&mut hand);
            if line
                .open
                .as_ref()
                .is_some_and(|open| open.since.elapsed() > LONGEST_LIFE)
            {
                line.hang_up().await;
            }
        }
        lane.leave(&mut hand);
        line.hang_up().await;
    }
}

impl Open {
    fn learn(&mut self, fates: &[Fate]) {
        self.is_used = true;
        // A 452 with an acceptance after it was not about their number.
        if matches!(fates.last(), Some(Fate::LeftOver)) {
            let fitted = fates
                .iter()
                .rposition(|fate| !matches!(fate, Fate::LeftOver));
            self.most_recipients = fitted.map_or(1, |last| last + 1);
        }
    }
}

impl Line {
    async fn connection(&mut self) -> Result<&mut Connection, Trouble> {
        let open = match self.open.take() {
            Some(open) => open,
            None => {
                let opening = Box::pin(self.sender.hosts.connect());
                let (connection, host) =
                    opening.await.map_err(|cause| (Fault::Unreachable, cause))?;
                self.sender.open_connections.increment(1);
                Open {
                    connection,
                    host,
                    since: Instant::now(),
                    is_used: false,
                    most_recipients: self.sender.recipients_per_transaction,
                }
            }
        };
        Ok(&mut self.open.insert(open).connection)
    }

    fn most_recipients(&self) -> usize {
        let learnt = self.open.as_ref().map(|open| open.most_recipients);
        learnt.unwrap_or(self.sender.recipients_per_transaction)
    }

    fn has(&self, extension: u32) -> bool {
        self.open
            .as_ref()
            .is_some_and(|open| open.connection.has(extension))
    }

    async fn run(&mut self, transaction: &Transaction<'_>) -> Result<Vec<Fate>, Trouble> {
        loop {
            let connection = self.connection().await?;
            let started = Instant::now();
            let interruption = match transaction.run(connection).await {
                Ok(fates) => {
                    self.sender.durations.record(started.elapsed());
                    self.open.iter_mut().for_each(|open| open.learn(&fates));
                    self.sender.transactions.increment(1);
                    return Ok(fates);
                }
                Err(interruption) => interruption,
            };
            let count = transaction.envelope.recipients.len();
            let Some(open) = self.drop_connection() else {
                return Ok(interruption.fates(count));
            };
            // Servers close connections that are idle or have had their share. A new one will tell.
            if !open.is_used
                || interruption.was_answered()
                || interruption.trouble.0 == Fault::TimedOut
            {
                self.sender.hosts.shun(open.host);
                return Ok(interruption.fates(count));
            }
        }
    }

    fn drop_connection(&mut self) -> Option<Open> {
        self.open
            .take()
            .inspect(|_| self.sender.open_connections.decrement(1))
    }

    async fn hang_up(&mut self) {
        if let Some(open) = self.drop_connection() {
            open.connection.quit().await;
        }
    }
}

//! One bind, from its acceptance to its end.

mod input;

use std::{pin::pin, sync::Arc, time::Duration};

use mmsc_config::Live;
use rusmpp::Pdu;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use super::{
    SmppSender,
    inbox::Inbox,
    receipts::{Acknowledgement, Receipts},
    socket::{SessionError, Socket},
    window::{Submitted, Window},
};
use crate::{
    lane::{Hand, Lane, Room},
    shutdown::Shutdown,
    work::{Attempt, Fault},
};

const UNBIND_TIME: Duration = Duration::from_secs(1);
/// A bind that lasts this long was not refused in all but name.
const USEFUL_TIME: Duration = Duration::from_secs(10);
/// How often to look whether the store has caught up with the receipts.
const RECEIPT_BACKLOG_WAIT: Duration = Duration::from_millis(20);
/// Nothing is submitted while a write is blocked, so one write cannot hold more than this...
const MOST_SUBMITS_PER_WRITE: usize = 4096;
/// ...and only answers to a peer that sends without reading can bring it to this.
const LARGEST_OUTPUT_BYTES: usize = 4 << 20;

pub struct Session<'a> {
    live: &'a Live<SmppSender>,
    /// Taken from `live` at each turn.
    link: Arc<SmppSender>,
    lane: &'a Lane,
    receipts: &'a Receipts,
    inbox: &'a Arc<Inbox>,
    socket: Socket,
    window: Window,
    hand: Hand,
    bound_at: Instant,
    heard_at: Instant,
    enquire_at: Instant,
    /// When an `enquire_link` left, if nothing has been heard since.
    enquired_at: Option<Instant>,
    acknowledgements: mpsc::UnboundedReceiver<Acknowledgement>,
    acknowledge_to: mpsc::UnboundedSender<Acknowledgement>,
    unacknowledged: usize,
    has_submitted: bool,
    is_draining: bool,
}

impl<'a> Session<'a> {
    pub fn new(
        live: &'a Live<SmppSender>,
        socket: Socket,
        lane: &'a Lane,
        receipts: &'a Receipts,
        inbox: &'a Arc<Inbox>,
    ) -> Self {
        let (acknowledge_to, acknowledgements) = mpsc::unbounded_channel();
        let now = Instant::now();
        let link = live.get();
        Self {
            live,
            lane,
            receipts,
            inbox,
            socket,
            window: Window::default(),
            hand: Hand::default(),
            bound_at: now,
            heard_at: now,
            enquire_at: now + link.enquire_link_interval,
            link,
            enquired_at: None,
            acknowledgements,
            acknowledge_to,
            unacknowledged: 0,
            has_submitted: false,
            is_draining: false,
        }
    }

    pub fn was_useful(&self) -> bool {
        self.has_submitted || self.bound_at.elapsed() >= USEFUL_TIME
    }

    /// Succeeds when it has drained and unbound. Either way the lane has all its tickets back.
    pub async fn run(&mut self, shutdown: &Shutdown) -> Result<(), SessionError> {
        let Err(error) = self.serve(shutdown).await else {
            // Everything is answered, so a peer that does not confirm the unbind costs nothing.
            shutdown
                .give_up
                .run_until_cancelled(timeout(UNBIND_TIME, self.socket.unbind()))
                .await;
            return Ok(());
        };
        if matches!(error, SessionError::GaveUp | SessionError::NotBound) {
            self.socket.request(Pdu::Unbind);
        }
        // A last answer or unbind is a courtesy, and the connection may be gone.
        let _ = self.socket.write();
        for Submitted {
            ticket, position, ..
        } in self.window.remove_where(|_| true)
        {
            let attempt = match error {
                SessionError::GaveUp | SessionError::NotBound => Attempt::Returned,
                _ if !self.socket.has_written(position) => Attempt::Returned,
                _ => Attempt::Fault(Fault::Broken, error.to_string()),
            };
            self.hand.tried.push((ticket, attempt));
        }
        self.lane.leave(&mut self.hand);
        Err(error)
    }

    async fn serve(&mut self, shutdown: &Shutdown) -> Result<(), SessionError> {
        let lane = self.lane;
        let mut timer = pin!(sleep_until(self.enquire_at));
        let mut drain = pin!(shutdown.drain.cancelled());
        let mut give_up = pin!(shutdown.give_up.cancelled());
        loop {
            let now = Instant::now();
            self.link = self.live.get();
            self.handle_input(now)?;
            self.check_times(now)?;
            lane.settle(&mut self.hand);
            let has_work = lane.has_work();
            let retry_at = self.submit(now)?;
            if self.is_draining
                && self.window.is_empty()
                && !self.hand.has_reserved()
                && self.unacknowledged == 0
            {
                return Ok(());
            }

            let waits = [self.window.oldest(), self.enquired_at]
                .map(|since| Some(since? + self.link.timeout));
            let wake_at = waits
                .into_iter()
                .chain([retry_at])
                .flatten()
                .fold(self.enquire_at, Instant::min);
            if timer.deadline() != wake_at {
                timer.as_mut().reset(wake_at);
            }
            let has_room = self.window.room(self.link.window.get()) > 0;
            // Every turn sees to work and times, so only what precedes reading needs priority.
            tokio::select! {
                biased;
                () = &mut drain, if !self.is_draining => self.is_draining = true,
                () = &mut give_up, if self.is_draining => return Err(SessionError::GaveUp),
                Some(first) = self.acknowledgements.recv(), if self.unacknowledged > 0 => self.acknowledge(first),
                result = self.socket.transfer() => result?,
                () = has_work, if has_room => {}
                () = &mut timer => {}
            }
        }
    }

    /// Fills the window and writes. Returns when to try again, if only time is in the way.
    fn submit(&mut self, now: Instant) -> Result<Option<Instant>, SessionError> {
        loop {
            self.socket.write()?;
            if self.socket.output.len() > LARGEST_OUTPUT_BYTES {
                return Err(SessionError::NotReading);
            }
            let tickets = self
                .window
                .room(self.link.window.get())
                .min(MOST_SUBMITS_PER_WRITE);
            if tickets == 0 || !self.socket.output.is_empty() {
                return Ok(None);
            }
            if self.receipts.is_behind() {
                self.lane.leave(&mut self.hand);
                return Ok(Some(now + RECEIPT_BACKLOG_WAIT));
            }
            let retry_at = self.lane.take(
                Room {
                    companions: 0,
                    tickets,
                    is_idle: self.window.is_empty(),
                },
                &mut self.hand,
            );
            if self.hand.taken.is_empty() {
                return Ok(retry_at);
            }
            self.encode_taken(now);
            self.lane.settle(&mut self.hand);
        }
    }

    fn encode_taken(&mut self, now: Instant) {
        for ticket in self.hand.taken.drain(..) {
            let (sequence, position) = (self.socket.next_sequence(), self.socket.position());
            if let Err(attempt) =
                self.link
                    .write_request(&ticket, sequence, &mut self.socket.output)
            {
                self.hand.tried.push((ticket, attempt));
                continue;
            }
            self.window.insert(
                sequence,
                Submitted {
                    ticket,
                    position,
                    sent_at: now,
                },
            );
        }
    }

    fn check_times(&mut self, now: Instant) -> Result<(), SessionError> {
        let is_over = |since: Instant| since + self.link.timeout <= now;
        let mut is_silent = self.enquired_at.is_some_and(is_over);
        let mut is_stuck = false;
        if self.window.oldest().is_some_and(is_over) {
            for Submitted {
                ticket,
                position,
                sent_at,
            } in self.window.remove_where(is_over)
            {
                is_silent |= self.heard_at <= sent_at;
                let attempt = if self.socket.has_written(position) {
                    Attempt::Fault(Fault::TimedOut, "no answer in time".into())
                } else {
                    is_stuck = true;
                    Attempt::Returned
                };
                self.hand.tried.push((ticket, attempt));
            }
        }
        if is_stuck || is_silent {
            return Err(if is_stuck {
                SessionError::NotReading
            } else {
                SessionError::Silent
            });
        }
        if self.enquire_at <= now {
            self.enquire_at = now + self.link.enquire_link_interval;
            if self.enquired_at.is_none() {
                self.enquired_at = Some(now);
                self.socket.request(Pdu::EnquireLink);
            }
        }
        Ok(())
    }
}

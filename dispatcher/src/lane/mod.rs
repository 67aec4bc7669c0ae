//! The tasks that wait for one link or callback, shared by its connections.

mod fair_queue;
mod gate;
mod lease;
mod rate;
mod schedule;
mod suspects;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use mmsc_control::lanes::Health;
use mmsc_proto::{Lane as LaneName, unix_millis, unix_seconds};
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, futures::Notified},
    time::{Instant, sleep},
};

pub use self::{lease::lease_tokens, rate::Rate};
use self::{
    rate::Tokens,
    schedule::{Now, Schedule},
};
use crate::{
    bulletin::Bulletin,
    meters::LaneMeters,
    outcomes::Outcomes,
    work::{Attempt, Ruling, Ticket, Work},
};

pub struct Lane {
    pub health: Arc<Health>,
    schedule: Mutex<Schedule>,
    outcomes: Arc<Outcomes>,
    has_work: Notify,
    has_earlier_deadline: Notify,
    is_asked_for_tokens: Notify,
}

/// What a sender holds between its calls to the lane. The lists are kept for their memory.
#[derive(Default)]
pub struct Hand {
    /// To be sent now.
    pub taken: Vec<Ticket>,
    /// To be settled.
    pub tried: Vec<(Ticket, Attempt)>,
    /// Those that go next and on this connection: further segments, and one that must go alone.
    reserved: VecDeque<Ticket>,
}

impl Hand {
    pub fn has_reserved(&self) -> bool {
        !self.reserved.is_empty()
    }
}

/// What a sender can take.
#[derive(Clone, Copy)]
pub struct Room {
    pub tickets: usize,
    /// Whether the first of them would have a connection to itself.
    pub is_idle: bool,
    /// How many more notifications of the same job may go with each.
    pub companions: usize,
}

impl Room {
    /// For a sender that has nothing in flight.
    pub fn alone(tickets: usize) -> Self {
        Self {
            tickets,
            is_idle: true,
            companions: 0,
        }
    }
}

impl Lane {
    pub fn new(
        name: LaneName,
        rate: Option<Rate>,
        longest_pause: Duration,
        meters: LaneMeters,
        outcomes: Arc<Outcomes>,
        bulletin: Arc<Bulletin>,
    ) -> Self {
        let schedule = Schedule::new(name, rate, longest_pause, meters, bulletin);
        Self {
            health: schedule.health.clone(),
            schedule: Mutex::new(schedule),
            outcomes,
            has_work: Notify::new(),
            has_earlier_deadline: Notify::new(),
            is_asked_for_tokens: Notify::new(),
        }
    }

    /// Takes in all tasks of a job.
    pub fn push(&self, work: Arc<Work>) {
        self.change(|schedule| schedule.push(work));
    }

    /// Takes in single tasks. One that comes with a ruling ends at once, and is counted here.
    pub fn admit(&self, tickets: impl IntoIterator<Item = (Ticket, Option<Ruling>)>) {
        let now = Now::read();
        self.change(|schedule| schedule.admit(tickets.into_iter(), now));
    }

    /// Ends the waiting tasks that the bulletin forbids, and wakes senders whose link is resumed.
    pub fn review(&self) {
        self.change(Schedule::review);
        self.has_work.notify_waiters();
    }

    /// Waits for tasks, in a lane that has no peer. They are the caller's, to admit to another lane.
    pub async fn gather(&self, most: usize) -> Vec<Ticket> {
        let mut hand = Hand::default();
        loop {
            let has_work = self.has_work();
            self.take(Room::alone(most), &mut hand);
            if !hand.taken.is_empty() {
                return hand.taken;
            }
            has_work.await;
        }
    }

    /// Completes when [`Self::take`] may have more to give. Call it before that.
    pub fn has_work(&self) -> Notified<'_> {
        self.has_work.notified()
    }

    /// Fills `hand.taken` with what may be sent now. Returns when to ask again, if a pause or
    /// the rate held something back.
    pub fn take(&self, room: Room, hand: &mut Hand) -> Option<Instant> {
        let now = Now::read();
        self.change(|schedule| schedule.take(room, hand, now))
    }

    /// Turns `hand.tried` into outcomes and further tries.
    pub fn settle(&self, hand: &mut Hand) {
        if !hand.tried.is_empty() {
            let now = Now::read();
            self.change(|schedule| schedule.settle(hand, now));
        }
    }

    /// Settles, and takes back what was reserved for a sender that is ending.
    pub fn leave(&self, hand: &mut Hand) {
        let now = Now::read();
        self.change(|schedule| {
            schedule.settle(hand, now);
            schedule.release(hand, now);
        });
    }

    /// Hands back what waits now. It gives the caller the tasks that no router would release again.
    #[must_use]
    pub fn hand_back(&self) -> Vec<Ticket> {
        self.change(|schedule| {
            let unowed = schedule.take_unowed();
            schedule.expire(u64::MAX);
            unowed
        })
    }

    /// Hands back all that waits, and from now on all that would.
    pub fn close(&self) {
        self.change(Schedule::close);
    }

    /// For the lane that takes the place of this closed one: the tasks that no batch owes.
    pub fn take_leftovers(&self) -> Vec<Ticket> {
        std::mem::take(&mut self.schedule.lock().leftovers)
    }

    /// Hands back each task at its deadline. It never returns.
    pub async fn expire(&self) {
        loop {
            let deadline = self.change(|schedule| schedule.expire(unix_seconds()));
            let wait_millis =
                deadline.map(|at| at.saturating_mul(1000).saturating_sub(unix_millis()));
            tokio::select! {
                () = self.has_earlier_deadline.notified() => {}
                () = sleep(Duration::from_millis(wait_millis.unwrap_or(0))), if deadline.is_some() => {}
            }
        }
    }

    /// Waits until senders are short of tokens, and says of how many.
    async fn tokens_wanted(&self) -> u32 {
        loop {
            if let Some(count) = self.schedule.lock().take_demand(Now::read()) {
                return count;
            }
            self.is_asked_for_tokens.notified().await;
        }
    }

    fn grant(&self, tokens: Tokens) {
        self.schedule.lock().grant(tokens);
        self.has_work.notify_waiters();
    }

    /// Applies a change, and tells whoever it concerns.
    fn change<T>(&self, apply: impl FnOnce(&mut Schedule) -> T) -> T {
        let mut schedule = self.schedule.lock();
        let (had_work, deadline) = (schedule.has_work(), schedule.next_deadline());
        let (had_permit, was_asked) = (schedule.has_permit(), schedule.is_asked_for_tokens());
        let result = apply(&mut schedule);
        schedule.report(&self.outcomes);
        let has_new_work = schedule.has_work() && !had_work || schedule.has_permit() && !had_permit;
        let is_earlier =
            schedule.next_deadline().unwrap_or(u64::MAX) < deadline.unwrap_or(u64::MAX);
        let is_newly_asked = schedule.is_asked_for_tokens() && !was_asked;
        drop(schedule);
        if is_newly_asked {
            self.is_asked_for_tokens.notify_one();
        }
        if has_new_work {
            self.has_work.notify_waiters();
        }
        if is_earlier {
            self.has_earlier_deadline.notify_one();
        }
        result
    }
}

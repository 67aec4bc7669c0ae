//! A batch in memory, and the rows that keep it findable.
//!
//! A stored batch has one `Timer` row, at the next time that something in it
//! becomes due, and one `Waiting` row for each flow that it owes a task to.

mod events;
mod rows;
mod tasks;

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_proto::{Address, AddressList, Batch, BatchKey, Message, Place, Reason, Slot, TaskKind};
use mmsc_store::Subject;

pub(crate) use self::rows::Changes;
use self::tasks::lane_of;
use crate::{
    flows::{FlowId, Flows, LaneName, Position},
    in_flight::{TASK_KINDS, TaskSet},
    rules::{Clock, Rules},
    terms::Terms,
};

/// A [`Place`] in memory.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    pub flow: FlowId,
    pub turn: u64,
    tasks: u32,
    pub since: u64,
}

pub(crate) struct LiveBatch {
    pub key: BatchKey,
    pub terms: Arc<Terms>,
    addresses: Vec<Address>,
    slots: Vec<Slot>,
    places: Vec<Wait>,
    finished_at: Option<u64>,
    settled_at: u64,
    /// `None` once its retention has ended.
    timer_at: Option<u64>,
    /// As it is in the store.
    row: Batch,
    is_stored: bool,
}

/// The first row of a batch: everybody is queued.
pub(crate) fn new_row(addresses: AddressList, epoch: u64, timer_at: u64, now: u64) -> Batch {
    let queued = Slot {
        due_at: Some(now),
        ..Slot::default()
    };
    let slots = vec![queued; addresses.len()];
    let mut row = Batch {
        addresses: Some(addresses),
        epoch,
        timer_at,
        ..Batch::default()
    };
    row.set_slots(&slots);
    row
}

impl LiveBatch {
    pub(crate) fn from_row(
        key: BatchKey,
        terms: Arc<Terms>,
        row: Batch,
        flows: &mut Flows,
        now: u64,
    ) -> Self {
        let place = |place: &Place| {
            Some(Wait {
                flow: flows.id_of(place.flow.as_ref()?, now),
                turn: place.turn,
                tasks: place.tasks,
                since: place.since,
            })
        };
        Self {
            key,
            terms,
            addresses: row.addresses.iter().flat_map(AddressList::iter).collect(),
            slots: row.slots().collect(),
            places: row.places.iter().filter_map(place).collect(),
            finished_at: row.finished_at,
            settled_at: now,
            timer_at: Some(row.timer_at),
            row,
            is_stored: true,
        }
    }

    /// The batch of a small message that has no row yet.
    pub(crate) fn from_message(
        message: &Message,
        config: &Config,
        flows: &mut Flows,
        now: u64,
    ) -> Option<Self> {
        let (id, terms) = (message.message_id(), Arc::new(Terms::new(message, config)));
        let timer = Subject::of_new(message).first_timer(id.accepted_at());

        let row = new_row(
            message.inline_recipients()?.clone(),
            id.accepted_at().min(now),
            timer.due_at,
            now,
        );
        Some(Self {
            is_stored: false,
            ..Self::from_row(id.batch(0), terms, row, flows, now)
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn is_stored(&self) -> bool {
        self.is_stored
    }

    pub(crate) fn is_removed(&self) -> bool {
        self.timer_at.is_none()
    }

    pub(crate) fn places(&self) -> &[Wait] {
        &self.places
    }

    pub(crate) fn place_at(&self, flow: FlowId, turn: u64) -> Option<Wait> {
        self.places
            .iter()
            .copied()
            .find(|place| (place.flow, place.turn) == (flow, turn))
    }

    pub(crate) fn has_timer_at(&self, due_at: u64) -> bool {
        self.row.timer_at == due_at
    }

    /// Brings every slot up to `now`, and queues the batch wherever it has tasks to release.
    pub(crate) fn settle(
        &mut self,
        config: &Config,
        clock: Clock,
        in_flight: &TaskSet,
        flows: &mut Flows,
    ) {
        let (rules, now) = (Rules::new(config, &self.terms, clock), clock.now);
        // Lanes that are owed something, with how many tasks, and how many of those are not yet released.
        let mut owed: Vec<(LaneName<'_>, u32, usize)> = Vec::new();
        let mut next_due: Option<u64> = None;
        for (index, (slot, address)) in self.slots.iter_mut().zip(&self.addresses).enumerate() {
            let rules = rules.of(address);
            rules.advance(slot);
            if rules.waits_for_route(slot) {
                let ported_to = self.row.text(slot.link);
                if lane_of(rules, self.key, address, ported_to, TaskKind::Notification).is_some() {
                    (slot.reason, slot.due_at) = (Reason::None, Some(now));
                }
            }
            for kind in TASK_KINDS {
                if !rules.owes(slot, kind) {
                    continue;
                }
                let Some(lane) = lane_of(rules, self.key, address, self.row.text(slot.link), kind)
                else {
                    rules.wait_for_route(slot, kind);
                    continue;
                };
                let unreleased = usize::from(!in_flight.contains(index, kind));
                match owed.iter_mut().find(|(known, ..)| *known == lane) {
                    Some((_, all, rest)) => (*all, *rest) = (*all + 1, *rest + unreleased),
                    None => owed.push((lane, 1, unreleased)),
                }
            }
            next_due = next_due.into_iter().chain(rules.next_due(slot)).min();
        }

        self.settled_at = now;
        self.finished_at = next_due.is_none().then(|| self.finished_at.unwrap_or(now));
        let removal = self
            .finished_at
            .map(|at| at.max(self.terms.offer_ends_at()) + config.retention.finished.seconds());
        self.timer_at = next_due.or(removal.filter(|at| *at > now));

        let earlier = std::mem::take(&mut self.places);
        for place in &earlier {
            flows[place.flow].dequeue(Position::new(place.turn, self.key));
        }
        for (lane, tasks, unreleased) in owed {
            let flow = flows.id(
                lane,
                self.terms.headers.priority(),
                &self.terms.vasp_id,
                now,
            );
            let kept = earlier.iter().find(|earlier| earlier.flow == flow);
            let (turn, since) = kept.map_or_else(
                || (flows[flow].turn_for(self.key), now),
                |kept| (kept.turn, kept.since),
            );
            self.places.push(Wait {
                flow,
                turn,
                tasks,
                since,
            });
            if unreleased > 0 {
                flows[flow].enqueue(Position::new(turn, self.key), unreleased);
            }
        }
    }
}

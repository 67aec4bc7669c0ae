//! A batch in memory, and the rows that keep it findable.
//!
//! A stored batch has one `Timer` row, at the next time that something in it
//! becomes due, and one `Waiting` row for each flow that it owes a task to.

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_proto::{
    Address, AddressList, Batch, BatchKey, Lane, Message, Place, ReportState, Slot, Status, Task,
    TaskKind, Timer, Waiting,
};
use mmsc_store::{Commit, Subject};

use crate::{
    flows::{FlowId, Flows, LaneName, Position},
    in_flight::{TASK_KINDS, TaskSet},
    rules::{Clock, Rules, Terms},
};

/// What a write of a batch changed, for tallies and metrics.
#[derive(Default)]
pub(crate) struct Changes {
    /// Recipients that went from one status to another.
    pub moves: Vec<(Status, Status, u32)>,
    pub abandoned_reports: u32,
    pub removed: bool,
    /// How many more tasks, or fewer, each lane is owed.
    pub owed: Vec<(Lane, i64)>,
}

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
    /// `None` once its retention has ended.
    timer_at: Option<u64>,
    /// As it is in the store.
    row: Batch,
    is_stored: bool,
}

/// The first row of a batch.
pub(crate) fn new_row(
    addresses: AddressList,
    terms: &Terms,
    epoch: u64,
    timer_at: u64,
    now: u64,
) -> Batch {
    let slots = vec![terms.new_slot(now); addresses.len()];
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
            timer_at: Some(row.timer_at),
            row,
            is_stored: true,
        }
    }

    /// The batch of a small message that has no row yet.
    pub(crate) fn from_message(message: &Message, flows: &mut Flows, now: u64) -> Option<Self> {
        let (id, terms) = (message.message_id(), Arc::new(Terms::from(message)));
        let timer = Subject::of_new(message).first_timer(id.accepted_at());

        let row = new_row(
            message.inline_recipients()?.clone(),
            &terms,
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

    pub(crate) fn change(
        &mut self,
        slot: u32,
        config: &Config,
        clock: Clock,
        change: impl FnOnce(Rules<'_>, &mut Slot),
    ) {
        if let Some(slot) = self.slots.get_mut(slot as usize) {
            change(Rules::new(config, &self.terms, clock), slot);
        }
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
            rules.advance(slot);
            for kind in TASK_KINDS {
                if !rules.owes(slot, kind) {
                    continue;
                }
                let Some(lane) = lane_of(rules, address, kind) else {
                    rules.wait_for_route(slot);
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

        self.finished_at = next_due.is_none().then(|| self.finished_at.unwrap_or(now));
        let removal = self
            .finished_at
            .map(|at| at + config.retention.finished.seconds());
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

    /// What is owed on `lane` and is not in flight.
    pub(crate) fn tasks(
        &self,
        lane: LaneName<'_>,
        config: &Config,
        clock: Clock,
        in_flight: &TaskSet,
    ) -> Vec<Task> {
        let rules = Rules::new(config, &self.terms, clock);
        let mut tasks = Vec::with_capacity(self.len());
        for (index, (slot, address)) in self.slots.iter().zip(&self.addresses).enumerate() {
            for kind in TASK_KINDS {
                if rules.owes(slot, kind)
                    && !in_flight.contains(index, kind)
                    && lane_of(rules, address, kind) == Some(lane)
                {
                    tasks.push(task(index, slot, address, kind));
                }
            }
        }
        tasks
    }

    /// Adds to `commit` whatever differs from the stored rows. `None` when nothing does.
    pub(crate) fn write(&mut self, commit: &mut Commit, flows: &Flows) -> Option<Changes> {
        let changes = self.changes_since_stored();
        let place = |&Wait {
                         flow,
                         turn,
                         tasks,
                         since,
                     }| Place {
            flow: Some(flows[flow].flow.clone()),
            turn,
            tasks,
            since,
        };
        let places: Vec<Place> = self.places.iter().map(place).collect();
        let same_rows = self.timer_at == Some(self.row.timer_at) && places == self.row.places;
        if self.is_stored && same_rows && changes.is_none() {
            return None;
        }

        let mut changes = changes.unwrap_or_default();
        let owed = |place: &Place, sign: i64| {
            Some((
                place.flow.as_ref()?.lane.clone()?,
                sign * i64::from(place.tasks),
            ))
        };
        if places != self.row.places {
            changes
                .owed
                .extend(places.iter().filter_map(|place| owed(place, 1)));
            changes
                .owed
                .extend(self.row.places.iter().filter_map(|place| owed(place, -1)));
        }

        let has_row_of = |places: &[Place], place: &Place| {
            places
                .iter()
                .any(|other| (&other.flow, other.turn) == (&place.flow, place.turn))
        };
        let waiting = |place: &Place| mmsc_store::WaitingKey {
            shard: self.key.shard(),
            flow: place.flow.clone().unwrap_or_default(),
            turn: place.turn,
            batch: self.key,
        };
        for left in self
            .row
            .places
            .iter()
            .filter(|place| !has_row_of(&places, place))
        {
            commit.delete::<Waiting>(&waiting(left));
        }
        for joined in places
            .iter()
            .filter(|place| !has_row_of(&self.row.places, place))
        {
            commit.put(&waiting(joined), &Waiting {});
        }
        let subject = Subject::Batch(self.key);
        if self.timer_at != Some(self.row.timer_at) {
            commit.delete::<Timer>(&subject.timer(self.row.timer_at));
            self.timer_at
                .inspect(|due_at| commit.put(&subject.timer(*due_at), &Timer {}));
        }
        let Some(timer_at) = self.timer_at else {
            commit.delete::<Batch>(&self.key);
            if self.terms.is_inline {
                commit.delete::<Message>(&self.key.message_id());
            }
            return Some(Changes {
                removed: true,
                ..changes
            });
        };
        self.row.set_slots(&self.slots);
        (self.row.timer_at, self.row.places, self.row.finished_at) =
            (timer_at, places, self.finished_at);
        commit.put(&self.key, &self.row);
        self.is_stored = true;
        Some(changes)
    }

    fn changes_since_stored(&self) -> Option<Changes> {
        let mut changes: Option<Changes> = None;
        for (old, new) in self
            .row
            .slots()
            .zip(&self.slots)
            .filter(|(old, new)| old != *new)
        {
            let changes = changes.get_or_insert_default();
            match changes
                .moves
                .iter_mut()
                .find(|(from, to, _)| (*from, *to) == (old.status, new.status))
            {
                Some((_, _, count)) => *count += 1,
                None if old.status != new.status => changes.moves.push((old.status, new.status, 1)),
                None => {}
            }
            for (old, new) in [
                (old.delivery_report, new.delivery_report),
                (old.read_report, new.read_report),
            ] {
                changes.abandoned_reports +=
                    u32::from(new.state == ReportState::Abandoned && old.state != new.state);
            }
        }
        changes
    }
}

/// Routes are looked up when a task is due, so a change of routes also moves work that is waiting.
fn lane_of<'a>(rules: Rules<'a>, address: &Address, kind: TaskKind) -> Option<LaneName<'a>> {
    match kind {
        TaskKind::Notification => {
            let link = rules
                .config
                .link_for(address)
                .filter(|link| link.can_send())?;
            Some(LaneName::Link(&link.name))
        }
        TaskKind::DeliveryReport | TaskKind::ReadReport => {
            Some(LaneName::Callback(&rules.terms.vasp_id))
        }
    }
}

fn task(index: usize, slot: &Slot, address: &Address, kind: TaskKind) -> Task {
    let task = Task {
        slot: index as u32,
        kind: kind.into(),
        recipient: Some(address.clone()),
        ..Task::default()
    };
    match kind {
        TaskKind::Notification => Task {
            sequence: slot.notifications,
            ..task
        },
        TaskKind::DeliveryReport => Task {
            status: slot.status.into(),
            reason: slot.reason.into(),
            at: slot.changed_at.unwrap_or_default(),
            ..task
        },
        TaskKind::ReadReport => Task {
            read_status: slot.read_status.unwrap_or_default().into(),
            at: slot.read_at.unwrap_or_default(),
            ..task
        },
    }
}

//! The order in which waiting batches are released, and the credit that they are released against.
//!
//! Each flow's queue is its `Waiting` rows in all shards, merged by turn. A new
//! batch takes a turn counted from the one last served, further on the later it
//! comes in its message. So messages take turns batch by batch, and a new one
//! does not wait behind a campaign.
//!
//! Only the front of a queue is in memory. Every row that is not lies at or after
//! the `unread_from` of its shard.

use std::{
    collections::BTreeMap,
    ops::{Bound, Index, IndexMut},
};

use mmsc_proto::{
    BATCH_SIZE, BatchKey, Flow, Lane, LaneKind, MessageId, Priority, Shard, ShardSet, hash::HashMap,
};
use mmsc_store::WaitingKey;

pub(crate) const ROWS_PER_READ: usize = 32;
const FRONT_LENGTH: usize = 2 * ROWS_PER_READ * Shard::COUNT;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FlowId(usize);

/// Sorts as the key of its row does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub turn: u64,
    message: [u8; MessageId::BYTES],
    number: u32,
}

impl Position {
    pub(crate) fn new(turn: u64, batch: BatchKey) -> Self {
        Self {
            turn,
            message: batch.message_id().to_bytes(),
            number: batch.number,
        }
    }

    pub(crate) fn batch(self) -> BatchKey {
        MessageId::from_bytes(self.message).batch(self.number)
    }
}

pub(crate) struct FlowQueue {
    pub flow: Flow,
    /// Tasks that are with dispatchers.
    pub outstanding: usize,
    /// Nothing is released before this time: see `ownership`.
    pub held_until: u64,
    /// How many more tasks it may release in this second: see `pacing`.
    pub allowance: usize,
    /// The last second in which it released tasks, and how many.
    released: (u64, usize),
    /// Since when the batch that was released last had waited.
    pub front_since: u64,
    served_turn: u64,
    /// With the number of tasks that each has to release, or a guess at it.
    front: BTreeMap<Position, usize>,
    unread_from: BTreeMap<Shard, Position>,
}

impl FlowQueue {
    /// Turns are two apart, which leaves room for a new message before a campaign's next batch.
    pub(crate) fn turn_for(&self, batch: BatchKey) -> u64 {
        self.served_turn + 1 + 2 * u64::from(batch.number)
    }

    pub(crate) fn row(&self, position: Position) -> WaitingKey {
        let batch = position.batch();
        WaitingKey {
            shard: batch.shard(),
            flow: self.flow.clone(),
            turn: position.turn,
            batch,
        }
    }

    pub(crate) fn enqueue(&mut self, position: Position, tasks: usize) {
        self.front.insert(position, tasks);
        if self.front.len() > FRONT_LENGTH
            && let Some((last, _)) = self.front.pop_last()
        {
            self.mark_unread(last.batch().shard(), last);
        }
    }

    pub(crate) fn dequeue(&mut self, position: Position) {
        self.front.remove(&position);
    }

    pub(crate) fn is_waiting(&self) -> bool {
        !self.front.is_empty()
    }

    /// About how many tasks wait, counted no further than `most`.
    pub(crate) fn demand(&self, most: usize) -> usize {
        let mut sum = 0;
        self.front.values().any(|tasks| {
            sum += tasks;
            sum >= most
        });
        sum.min(most)
    }

    pub(crate) fn released_in(&self, second: u64) -> usize {
        if self.released.0 == second {
            self.released.1
        } else {
            0
        }
    }

    pub(crate) fn serve(&mut self, position: Position, waiting_since: u64, tasks: usize, now: u64) {
        self.allowance -= tasks;
        self.released = (now, self.released_in(now) + tasks);
        self.front_since = waiting_since;
        self.served_turn = self.served_turn.max(position.turn);
    }

    /// Takes up to `most` batches from the front, as many as credit and allowance seem to cover.
    pub(crate) fn take(&mut self, credit: usize, most: usize) -> Vec<Position> {
        let mut free = credit.saturating_sub(self.outstanding);
        let first_unread = self.unread_from.values().min();
        let (mut taken, mut allowed) = (Vec::new(), self.allowance);
        while taken.len() < most
            && allowed > 0
            && let Some(entry) = self.front.first_entry()
            && first_unread.is_none_or(|unread| entry.key() < unread)
            && let Some(left) = free.checked_sub(credit.min(*entry.get()))
        {
            (free, allowed) = (left, allowed.saturating_sub(*entry.get()));
            taken.push(entry.remove_entry().0);
        }
        taken
    }

    /// Whether a step without events would get further.
    pub(crate) fn has_work(&self, credit: usize) -> bool {
        let head = self.front.first_key_value();
        self.must_read()
            || self.allowance > 0
                && head.is_some_and(|(_, tasks)| self.outstanding + credit.min(*tasks) <= credit)
    }

    fn must_read(&self) -> bool {
        let head = self.front.keys().next();
        self.unread_from
            .values()
            .any(|unread| head.is_none_or(|head| unread <= head))
    }

    /// The shards whose rows must be read before the queue can go on, and those that soon must.
    pub(crate) fn reads(&self) -> Vec<(Bound<WaitingKey>, WaitingKey)> {
        if !self.must_read() {
            return Vec::new();
        }
        let horizon = self.front.keys().nth(FRONT_LENGTH / 4);
        let near = self
            .unread_from
            .iter()
            .filter(|(_, from)| horizon.is_none_or(|horizon| *from <= horizon));
        near.map(|(&shard, &from)| {
            (
                Bound::Included(WaitingKey {
                    shard,
                    ..self.row(from)
                }),
                WaitingKey::after_flow(shard, self.flow.clone()),
            )
        })
        .collect()
    }

    /// Takes the result of one of [`Self::reads`].
    pub(crate) fn fill(&mut self, shard: Shard, from: &Bound<WaitingKey>, rows: &[Position]) {
        // Filling another shard may have pushed earlier rows of this one out of the front.
        let read_from = match from {
            Bound::Included(key) => Some(Position::new(key.turn, key.batch)),
            _ => None,
        };
        if self.unread_from.get(&shard) == read_from.as_ref() {
            self.unread_from.remove(&shard);
        }
        let (known, rest) = rows.split_at(rows.len().min(ROWS_PER_READ - 1));
        if let Some(next) = rest.first() {
            self.mark_unread(shard, *next);
        }
        for position in known {
            let guess = if position.number == 0 { 1 } else { BATCH_SIZE };
            self.enqueue(
                *position,
                self.front.get(position).copied().unwrap_or(guess),
            );
        }
    }

    /// Notes the first row of a shard that has just been claimed.
    pub(crate) fn discover(&mut self, shard: Shard, first: Position) {
        let is_idle = self.front.is_empty() && self.unread_from.is_empty();
        self.served_turn = if is_idle {
            first.turn
        } else {
            self.served_turn.min(first.turn)
        };
        self.mark_unread(shard, first);
    }

    fn mark_unread(&mut self, shard: Shard, position: Position) {
        let from = self.unread_from.entry(shard).or_insert(position);
        *from = position.min(*from);
    }
}

/// A lane by reference, so that finding its flow allocates nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LaneName<'a> {
    Link(&'a str),
    /// A link, as a message with a pace uses it.
    Paced(&'a str, MessageId),
    Callback(&'a str),
    Charging,
}

impl<'a> LaneName<'a> {
    pub(crate) fn of(flow: &'a Flow) -> Self {
        match flow.lane.as_ref().and_then(|lane| lane.kind.as_ref()) {
            Some(LaneKind::Link(name)) => flow
                .paced
                .map_or(Self::Link(name), |id| Self::Paced(name, id)),
            Some(LaneKind::Charging(_)) => Self::Charging,
            Some(LaneKind::Callback(vasp_id)) => Self::Callback(vasp_id),
            None => Self::Link(""),
        }
    }

    pub(crate) fn link(self) -> Option<&'a str> {
        match self {
            Self::Link(name) | Self::Paced(name, _) => Some(name),
            Self::Callback(_) | Self::Charging => None,
        }
    }

    pub(crate) fn to_lane(self) -> Lane {
        match self {
            Self::Link(name) | Self::Paced(name, _) => Lane::link(name),
            Self::Callback(vasp_id) => Lane::callback(vasp_id),
            Self::Charging => Lane::charging(),
        }
    }
}

#[derive(Default)]
pub(crate) struct Flows {
    queues: Vec<FlowQueue>,
    by_sender: HashMap<String, Vec<FlowId>>,
}

impl Flows {
    pub(crate) fn id(
        &mut self,
        lane: LaneName<'_>,
        priority: Priority,
        sender: &str,
        now: u64,
    ) -> FlowId {
        let matches = |id: &&FlowId| {
            LaneName::of(&self[**id].flow) == lane && self[**id].flow.priority() == priority
        };
        if let Some(id) = self
            .by_sender
            .get(sender)
            .and_then(|ids| ids.iter().find(matches))
        {
            return *id;
        }
        let id = FlowId(self.queues.len());
        let paced = match lane {
            LaneName::Paced(_, message) => Some(message),
            _ => None,
        };
        self.queues.push(FlowQueue {
            flow: Flow {
                lane: Some(lane.to_lane()),
                paced,
                priority: priority.into(),
                sender: sender.to_owned(),
            },
            outstanding: 0,
            held_until: 0,
            allowance: usize::MAX,
            released: (0, 0),
            front_since: now,
            // Starting from the time keeps new rows clear of the deleted rows of earlier runs.
            served_turn: now << 20,
            front: BTreeMap::new(),
            unread_from: BTreeMap::new(),
        });
        self.by_sender
            .entry(sender.to_owned())
            .or_default()
            .push(id);
        id
    }

    pub(crate) fn id_of(&mut self, flow: &Flow, now: u64) -> FlowId {
        self.id(LaneName::of(flow), flow.priority(), &flow.sender, now)
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = FlowId> + use<> {
        (0..self.queues.len()).map(FlowId)
    }

    /// Forgets the queues of all other shards.
    pub(crate) fn keep(&mut self, shards: ShardSet) {
        for queue in &mut self.queues {
            queue
                .front
                .retain(|position, _| shards.contains(position.batch().shard()));
            queue.unread_from.retain(|shard, _| shards.contains(*shard));
        }
    }
}

impl Index<FlowId> for Flows {
    type Output = FlowQueue;

    fn index(&self, id: FlowId) -> &FlowQueue {
        &self.queues[id.0]
    }
}

impl IndexMut<FlowId> for Flows {
    fn index_mut(&mut self, id: FlowId) -> &mut FlowQueue {
        &mut self.queues[id.0]
    }
}

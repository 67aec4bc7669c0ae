//! The order in which a lane's tasks leave: by priority, then senders in turn, then each
//! sender's messages in turn. A sender's turn is as many tasks as its weight.
//! Taking a task costs the same however many wait.

use std::{collections::VecDeque, hash::Hash, num::NonZeroU8, ops::Range, sync::Arc};

use mmsc_proto::{MessageId, Priority, TaskKind, hash::HashMap};

use crate::work::{Ticket, Work};

#[derive(Default)]
pub struct FairQueue {
    priorities: [Ring<String, Ring<MessageId, VecDeque<Entry>>>; Priority::MOST_URGENT_FIRST.len()],
    tasks: usize,
}

enum Entry {
    /// Tasks that have not been tried. The range is never empty.
    Untried(Arc<Work>, Range<usize>),
    Returned(Ticket),
}

impl FairQueue {
    pub fn len(&self) -> usize {
        self.tasks
    }

    pub fn is_empty(&self) -> bool {
        self.tasks == 0
    }

    pub fn push(&mut self, work: Arc<Work>) {
        let tasks = work.job.tasks.len();
        if tasks > 0 {
            self.tasks += tasks;
            self.line_of(&work)
                .push_back(Entry::Untried(work, 0..tasks));
        }
    }

    /// Before the other tasks of its message.
    pub fn put_first(&mut self, ticket: Ticket) {
        self.tasks += 1;
        self.line_of(&ticket.work)
            .push_front(Entry::Returned(ticket));
    }

    /// After the other tasks of its message.
    pub fn put_last(&mut self, ticket: Ticket) {
        self.tasks += 1;
        self.line_of(&ticket.work)
            .push_back(Entry::Returned(ticket));
    }

    pub fn pop(&mut self) -> Option<Ticket> {
        let ticket = self.priorities.iter_mut().find_map(Level::pop)?;
        self.tasks -= 1;
        Some(ticket)
    }

    /// Takes up to `most` notifications of one job, if they are next in their message's line.
    pub fn pop_alike(&mut self, work: &Arc<Work>, most: usize) -> Vec<Ticket> {
        let is_alike = |entry: &Entry| match entry {
            Entry::Untried(other, range) => {
                Arc::ptr_eq(other, work)
                    && work.job.tasks[range.start].kind() == TaskKind::Notification
            }
            Entry::Returned(ticket) => {
                Arc::ptr_eq(&ticket.work, work) && ticket.is_notification() && !ticket.goes_alone
            }
        };
        let mut tickets = Vec::with_capacity(most.min(work.job.tasks.len() - 1));
        let sender = work.vasp_id().unwrap_or_default().to_owned();
        self.priorities[work.priority().rank()].visit(&sender, |messages| {
            messages.visit(&work.message_id(), |line| {
                while tickets.len() < most && line.front().is_some_and(is_alike) {
                    tickets.extend(Level::pop(line));
                }
            });
        });
        self.tasks -= tickets.len();
        tickets
    }

    /// Removes the tasks that are overdue at `unix_seconds`, and returns the next deadline.
    pub fn remove_overdue(
        &mut self,
        unix_seconds: u64,
        removed: &mut impl FnMut(Ticket),
    ) -> Option<u64> {
        let mut next_deadline = None;
        let is_overdue = |work: &Work| {
            let (is_overdue, deadline) = (work.is_overdue(unix_seconds), work.job.deadline);
            if !is_overdue {
                next_deadline =
                    Some(next_deadline.map_or(deadline, |next: u64| next.min(deadline)));
            }
            is_overdue
        };
        self.sift(is_overdue, &mut |ticket| {
            removed(ticket);
            None
        });
        next_deadline
    }

    /// Offers each task of the jobs that are `concerned`. One that is given back keeps its place.
    pub fn sift(
        &mut self,
        mut concerned: impl FnMut(&Work) -> bool,
        keep: &mut impl FnMut(Ticket) -> Option<Ticket>,
    ) {
        let mut sift_line = |line: &mut VecDeque<Entry>| {
            for entry in std::mem::take(line) {
                let (Entry::Untried(work, _) | Entry::Returned(Ticket { work, .. })) = &entry;
                if !concerned(work) {
                    line.push_back(entry);
                    continue;
                }
                let mut offer = |ticket| match keep(ticket) {
                    Some(ticket) => line.push_back(Entry::Returned(ticket)),
                    None => self.tasks -= 1,
                };
                match entry {
                    Entry::Untried(work, range) => {
                        range.for_each(|index| offer(Ticket::new(work.clone(), index)))
                    }
                    Entry::Returned(ticket) => offer(ticket),
                }
            }
        };
        for senders in &mut self.priorities {
            senders.filter(&mut sift_line);
        }
    }

    fn line_of(&mut self, work: &Work) -> &mut VecDeque<Entry> {
        let sender = work.vasp_id().unwrap_or_default().to_owned();
        self.priorities[work.priority().rank()]
            .member(sender, work.weight)
            .member(work.message_id(), NonZeroU8::MIN)
    }
}

/// One level of the queue.
trait Level: Default {
    fn pop(&mut self) -> Option<Ticket>;

    fn is_spent(&self) -> bool;

    fn filter(&mut self, sift: &mut impl FnMut(&mut VecDeque<Entry>));
}

impl Level for VecDeque<Entry> {
    fn pop(&mut self) -> Option<Ticket> {
        if let Entry::Untried(work, range) = self.front_mut()?
            && range.len() > 1
        {
            return Some(Ticket::new(work.clone(), range.next()?));
        }
        Some(match self.pop_front()? {
            Entry::Untried(work, range) => Ticket::new(work, range.start),
            Entry::Returned(ticket) => ticket,
        })
    }

    fn is_spent(&self) -> bool {
        self.is_empty()
    }

    fn filter(&mut self, sift: &mut impl FnMut(&mut VecDeque<Entry>)) {
        sift(self);
    }
}

/// Members that take turns. None is spent, and each is once in `turns`.
struct Ring<K, V> {
    turns: VecDeque<Turn<K>>,
    members: HashMap<K, V>,
}

struct Turn<K> {
    key: K,
    weight: NonZeroU8,
    /// Tasks taken in this turn.
    taken: u8,
}

impl<K, V> Default for Ring<K, V> {
    fn default() -> Self {
        Self {
            turns: VecDeque::new(),
            members: HashMap::default(),
        }
    }
}

impl<K: Clone + Eq + Hash, V: Level> Ring<K, V> {
    /// Lets `take` empty a member out of turn.
    fn visit(&mut self, key: &K, take: impl FnOnce(&mut V)) {
        let Some(member) = self.members.get_mut(key) else {
            return;
        };
        take(member);
        if member.is_spent() {
            self.members.remove(key);
            let turn = self.turns.iter().rposition(|turn| turn.key == *key);
            turn.map(|turn| self.turns.remove(turn));
        }
    }

    /// The caller must put something into it.
    fn member(&mut self, key: K, weight: NonZeroU8) -> &mut V {
        self.members.entry(key).or_insert_with_key(|key| {
            self.turns.push_back(Turn {
                key: key.clone(),
                weight,
                taken: 0,
            });
            V::default()
        })
    }
}

impl<K: Eq + Hash, V: Level> Level for Ring<K, V> {
    fn pop(&mut self) -> Option<Ticket> {
        let mut turn = self.turns.pop_front()?;
        let member = self.members.get_mut(&turn.key)?;
        let ticket = member.pop();
        turn.taken += 1;
        if member.is_spent() {
            self.members.remove(&turn.key);
        } else if turn.taken < turn.weight.get() {
            self.turns.push_front(turn);
        } else {
            self.turns.push_back(Turn { taken: 0, ..turn });
        }
        ticket
    }

    fn is_spent(&self) -> bool {
        self.turns.is_empty()
    }

    fn filter(&mut self, sift: &mut impl FnMut(&mut VecDeque<Entry>)) {
        self.members.retain(|_, member| {
            member.filter(sift);
            !member.is_spent()
        });
        self.turns
            .retain(|turn| self.members.contains_key(&turn.key));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use mmsc_proto::{Flow, Job, Task};
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    /// Rank, sender, message, number of tasks and deadline.
    type Shape = (usize, u8, u8, usize, u64);

    fn shapes() -> impl Strategy<Value = Vec<Shape>> {
        vec((0..3usize, 0..3u8, 0..3u8, 0..7usize, 1..5u64), 0..30)
    }

    fn queue_of(shapes: &[Shape]) -> FairQueue {
        weighted_queue_of(shapes, [1; 3])
    }

    fn weighted_queue_of(shapes: &[Shape], weights: [u8; 3]) -> FairQueue {
        let mut queue = FairQueue::default();
        for (position, &(rank, sender, message, tasks, deadline)) in shapes.iter().enumerate() {
            let priority = Priority::MOST_URGENT_FIRST[rank].into();
            queue.push(Arc::new(Work::new(
                Job {
                    batch: Some(MessageId::new(0, message.into()).batch(0)),
                    flow: Some(Flow {
                        priority,
                        sender: sender.to_string(),
                        ..Flow::default()
                    }),
                    release: position as u64,
                    deadline,
                    tasks: vec![Task::default(); tasks],
                    ..Job::default()
                },
                weights[usize::from(sender)].try_into().unwrap(),
            )));
        }
        queue
    }

    fn name(ticket: &Ticket) -> (usize, usize) {
        (ticket.work.job.release as usize, ticket.index)
    }

    fn all_names(shapes: &[Shape]) -> Vec<(usize, usize)> {
        let tasks = |(job, shape): (usize, &Shape)| (0..shape.3).map(move |index| (job, index));
        shapes.iter().enumerate().flat_map(tasks).collect()
    }

    /// Nobody has a second turn before everybody who still waits has had one.
    fn takes_turns(order: &[u8]) -> bool {
        order.iter().enumerate().all(|(position, member)| {
            let rest = &order[position + 1..];
            rest.iter()
                .position(|other| other == member)
                .is_none_or(|next| {
                    rest[next..]
                        .iter()
                        .all(|other| other == member || rest[..next].contains(other))
                })
        })
    }

    #[test]
    fn a_turn_is_as_long_as_the_weight_and_priority_still_comes_first() {
        let shapes = [(1, 0, 0, 7, 1), (1, 1, 1, 5, 1), (2, 2, 2, 2, 1)];
        let mut queue = weighted_queue_of(&shapes, [3, 1, 255]);
        let order = std::iter::from_fn(|| queue.pop()).map(|ticket| name(&ticket).0);
        assert!(order.eq([0, 0, 0, 1, 0, 0, 0, 1, 0, 1, 1, 1, 2, 2]));
    }

    #[test]
    fn tasks_that_a_sifting_keeps_stay_in_order() {
        let mut queue = queue_of(&[(1, 0, 0, 4, 1), (1, 0, 0, 2, 2)]);
        queue.sift(|work| work.job.deadline == 1, &mut |ticket| {
            (ticket.index != 1).then_some(ticket)
        });
        assert_eq!(queue.len(), 5);
        let order = std::iter::from_fn(|| queue.pop()).map(|ticket| name(&ticket));
        assert!(order.eq([(0, 0), (0, 2), (0, 3), (1, 0), (1, 1)]));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn tasks_leave_by_priority_then_in_turns(shapes in shapes()) {
            let mut queue = queue_of(&shapes);
            let order: Vec<_> = std::iter::from_fn(|| queue.pop()).map(|ticket| name(&ticket)).collect();
            let popped = || order.iter().map(|(job, _)| shapes[*job]);
            prop_assert_eq!(order.len(), all_names(&shapes).len());
            prop_assert!(popped().map(|shape| shape.0).is_sorted());
            for (rank, sender, message) in popped().map(|shape| (shape.0, shape.1, shape.2)).collect::<BTreeSet<_>>() {
                let senders: Vec<_> = popped().filter(|shape| shape.0 == rank).map(|shape| shape.1).collect();
                let of_sender = |shape: &Shape| (shape.0, shape.1) == (rank, sender);
                let messages: Vec<_> = popped().filter(of_sender).map(|shape| shape.2).collect();
                prop_assert!(takes_turns(&senders) && takes_turns(&messages));
                let of_message = order.iter().filter(|(job, _)| of_sender(&shapes[*job]) && shapes[*job].2 == message);
                prop_assert!(of_message.is_sorted());
            }
        }

        #[test]
        fn every_task_leaves_exactly_once(shapes in shapes(), steps in vec(0..8u64, 0..60)) {
            let mut queue = queue_of(&shapes);
            let mut left = Vec::new();
            for step in steps {
                if let Some(now) = step.checked_sub(5) {
                    let next = queue.remove_overdue(now, &mut |ticket| {
                        assert!(ticket.work.job.deadline <= now);
                        left.push(name(&ticket));
                    });
                    let waiting = all_names(&shapes).into_iter().filter(|name| !left.contains(name));
                    prop_assert_eq!(next, waiting.map(|(job, _)| shapes[job].4).min());
                    prop_assert!(next.is_none_or(|deadline| deadline > now));
                } else if let Some(ticket) = queue.pop() {
                    match step {
                        0 => queue.put_first(ticket),
                        1 => queue.put_last(ticket),
                        _ => left.push(name(&ticket)),
                    }
                }
                prop_assert_eq!(queue.len() + left.len(), all_names(&shapes).len());
            }
            left.extend(std::iter::from_fn(|| queue.pop()).map(|ticket| name(&ticket)));
            left.sort_unstable();
            prop_assert_eq!(left, all_names(&shapes));
        }
    }
}

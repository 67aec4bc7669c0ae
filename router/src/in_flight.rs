//! The tasks that are with dispatchers.
//!
//! This is in memory only. The state says that the tasks are owed, so whoever
//! forgets them releases them again: at most the credit of each flow.

use mmsc_proto::{BATCH_SIZE, BatchKey, Outcome, TaskKind, hash::HashMap};

use crate::flows::{FlowId, Flows};

pub(crate) const TASK_KINDS: [TaskKind; 6] = [
    TaskKind::Notification,
    TaskKind::Signal,
    TaskKind::DeliveryReport,
    TaskKind::ReadReport,
    TaskKind::Recall,
    TaskKind::Charge,
];

/// Some of the tasks of one batch.
#[derive(Clone, Copy, Default)]
pub(crate) struct TaskSet([u64; (TaskKind::Signal as usize + 1) * BATCH_SIZE / 64]);

impl TaskSet {
    fn locate(slot: usize, kind: TaskKind) -> (usize, u64) {
        let bit = kind as usize * BATCH_SIZE + slot % BATCH_SIZE;
        (bit / 64, 1 << (bit % 64))
    }

    pub(crate) fn contains(&self, slot: usize, kind: TaskKind) -> bool {
        let (word, bit) = Self::locate(slot, kind);
        self.0[word] & bit != 0
    }

    pub(crate) fn insert(&mut self, slot: usize, kind: TaskKind) {
        let (word, bit) = Self::locate(slot, kind);
        self.0[word] |= bit;
    }

    fn remove(&mut self, slot: usize, kind: TaskKind) {
        let (word, bit) = Self::locate(slot, kind);
        if let Some(word) = self.0.get_mut(word) {
            *word &= !bit;
        }
    }

    pub(crate) fn is_only_notifications(&self, count: usize) -> bool {
        let (first, _) = Self::locate(0, TaskKind::Notification);
        let words = self.0[first..][..BATCH_SIZE / 64].iter();
        let notifications: u32 = words.map(|word| word.count_ones()).sum();
        notifications as usize == count && self.len() == count
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }
}

/// One job.
pub(crate) struct Release {
    pub id: u64,
    pub flow: FlowId,
    pub unanswered: TaskSet,
    /// When the dispatcher is taken to have lost it.
    pub overdue_at: u64,
}

#[derive(Default)]
pub(crate) struct InFlight(HashMap<BatchKey, Vec<Release>>);

impl InFlight {
    pub(crate) fn add(&mut self, batch: BatchKey, release: Release, flows: &mut Flows) {
        flows[release.flow].outstanding += release.unanswered.len();
        self.0
            .entry(batch)
            .or_insert_with(|| Vec::with_capacity(1))
            .push(release);
    }

    pub(crate) fn has(&self, batch: &BatchKey) -> bool {
        self.0.contains_key(batch)
    }

    pub(crate) fn tasks_of(&self, batch: &BatchKey) -> TaskSet {
        let mut all = TaskSet::default();
        for release in self.0.get(batch).into_iter().flatten() {
            all.0
                .iter_mut()
                .zip(release.unanswered.0)
                .for_each(|(all, word)| *all |= word);
        }
        all
    }

    /// Returns the credit of the tasks that `outcome` answers. `None` when the job is not known here.
    pub(crate) fn answer(&mut self, outcome: &Outcome, flows: &mut Flows) -> Option<()> {
        let batch = outcome.batch.unwrap_or_default();
        let releases = self.0.get_mut(&batch)?;
        let index = releases
            .iter()
            .position(|release| release.id == outcome.release)?;
        let release = &mut releases[index];
        let before = release.unanswered.len();
        outcome
            .tasks
            .iter()
            .for_each(|task| release.unanswered.remove(task.slot as usize, task.kind()));
        let after = release.unanswered.len();
        flows[release.flow].outstanding -= before - after;
        if after == 0 {
            releases.swap_remove(index);
        }
        if releases.is_empty() {
            self.0.remove(&batch);
        }
        Some(())
    }

    /// Forgets the chosen releases, returns their credit, and gives their batches.
    pub(crate) fn forget(
        &mut self,
        flows: &mut Flows,
        chosen: impl Fn(BatchKey, &Release) -> bool,
    ) -> Vec<BatchKey> {
        let mut batches = Vec::new();
        self.0.retain(|batch, releases| {
            for release in releases.extract_if(.., |release| chosen(*batch, release)) {
                flows[release.flow].outstanding -= release.unanswered.len();
                batches.push(*batch);
            }
            !releases.is_empty()
        });
        batches
    }
}

//! Writes a batch and the rows that point to it.

use mmsc_proto::{
    AbandonedReports, Batch, Lane, Message, Place, ReadStatus, Report, ReportColumns, ReportState,
    Slot, Status, Tally, Timer, Waiting,
};
use mmsc_store::{Commit, IndexKey, Subject};

use super::{LiveBatch, Wait};
use crate::flows::Flows;

/// What a write of a batch changed, for tallies and metrics.
#[derive(Default)]
pub(crate) struct Changes {
    /// Recipients that went from one status to another.
    pub moves: Vec<(Status, Status, u32)>,
    /// New failures and reads. It has no counts by status.
    pub funnel: Tally,
    pub abandoned_reports: u32,
    pub removed: bool,
    /// How many more tasks, or fewer, each lane is owed.
    pub owed: Vec<(Lane, i64)>,
}

impl Changes {
    pub(crate) fn affects_tally(&self) -> bool {
        self.removed || !self.moves.is_empty() || self.funnel != Tally::default()
    }
}

impl LiveBatch {
    /// Adds to `commit` whatever differs from the stored rows. `None` when nothing does.
    pub(crate) fn write(&mut self, commit: &mut Commit, flows: &Flows) -> Option<Changes> {
        let mut changes = self.changes_since_stored();
        let abandoned_before = abandoned_reports(&self.row);
        let is_changed = self.row.set_slots(&self.slots);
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
        if self.is_stored && same_rows && !is_changed {
            return None;
        }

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
        self.write_abandoned_reports(abandoned_before, commit);
        let subject = Subject::Batch(self.key);
        if self.timer_at != Some(self.row.timer_at) {
            commit.delete::<Timer>(&subject.timer(self.row.timer_at));
            self.timer_at
                .inspect(|due_at| commit.put(&subject.timer(*due_at), &Timer {}));
        }
        let Some(timer_at) = self.timer_at else {
            commit.delete::<Batch>(&self.key);
            if self.terms.is_inline {
                let (id, addresses) = (self.key.message_id(), self.addresses.iter().cloned());
                commit.delete::<Message>(&id);
                commit.unindex(IndexKey::all_of(id, &self.terms.vasp_id, Some(addresses)));
            }
            return Some(Changes {
                removed: true,
                ..changes
            });
        };
        (self.row.timer_at, self.row.places, self.row.finished_at) =
            (timer_at, places, self.finished_at);
        commit.put(&self.key, &self.row);
        self.is_stored = true;
        Some(changes)
    }

    /// The row lets an operator find them without reading every batch.
    fn write_abandoned_reports(&self, count_before: usize, commit: &mut Commit) {
        let count = if self.is_removed() {
            0
        } else {
            abandoned_reports(&self.row)
        };
        if count == count_before {
            return;
        }
        if count == 0 {
            return commit.delete::<AbandonedReports>(&self.key);
        }
        let row = AbandonedReports {
            vasp_id: self.terms.vasp_id.clone(),
            count: count as u32,
            at: self.settled_at,
        };
        commit.put(&self.key, &row);
    }

    /// A failure and a read are for good, so each is counted once and never taken back.
    fn count_in_funnel(&self, index: usize, slot: &Slot, stored_status: i32, funnel: &mut Tally) {
        let stored = |column: &[u32]| column.get(index).copied().unwrap_or_default();
        let is_read = slot.read_status == Some(ReadStatus::Read);
        funnel.read += u64::from(is_read && stored(&self.row.read_statuses) == 0);
        if !slot.status.is_failure() {
            return;
        }
        let is_new = i32::from(slot.status) != stored_status;
        if is_new {
            funnel.add_failures(slot.status, slot.reason, 1);
        }
        // The outcome of its notification may come after the failure.
        let notifications = stored(&self.row.notifications);
        let is_counted = !is_new
            && Slot {
                notifications,
                ..*slot
            }
            .was_notified();
        funnel.failed_after_notification += u64::from(slot.was_notified() && !is_counted);
    }

    fn changes_since_stored(&self) -> Changes {
        let mut changes = Changes::default();
        let stored = self.row.statuses.iter().chain(std::iter::repeat(&0));
        for (index, (slot, old)) in self.slots.iter().zip(stored).enumerate() {
            if i32::from(slot.status) != *old {
                let step = (Status::try_from(*old).unwrap_or_default(), slot.status);
                match changes
                    .moves
                    .iter_mut()
                    .find(|(from, to, _)| (*from, *to) == step)
                {
                    Some((_, _, count)) => *count += 1,
                    None => changes.moves.push((step.0, step.1, 1)),
                }
            }
            if slot.status.is_final() || slot.read_status.is_some() {
                self.count_in_funnel(index, slot, *old, &mut changes.funnel);
            }
            let is_newly_abandoned = |report: &Report, stored: &Option<ReportColumns>| {
                let old = || stored.as_ref()?.states.get(index).copied();
                report.state == ReportState::Abandoned && old() != Some(report.state.into())
            };
            changes.abandoned_reports += u32::from(is_newly_abandoned(
                &slot.delivery_report,
                &self.row.delivery_reports,
            )) + u32::from(is_newly_abandoned(
                &slot.read_report,
                &self.row.read_reports,
            ));
        }
        changes
    }
}

fn abandoned_reports(row: &Batch) -> usize {
    let columns = row.delivery_reports.iter().chain(&row.read_reports);
    let states = columns.flat_map(|columns| &columns.states);
    states
        .filter(|state| **state == i32::from(ReportState::Abandoned))
        .count()
}

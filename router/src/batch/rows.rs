//! Writes a batch and the rows that point to it.

use mmsc_proto::{Batch, Lane, Message, Place, ReportState, Status, Timer, Waiting};
use mmsc_store::{Commit, Subject};

use super::{LiveBatch, Wait};
use crate::flows::Flows;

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

impl LiveBatch {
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


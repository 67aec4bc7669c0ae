//! Turns the batches at the front of each flow into jobs, as far as its credit goes.

use mmsc_config::{Config, Span};
use mmsc_proto::{BatchKey, Job, TaskKind, Waiting, hash::HashMap};
use mmsc_store::Result;

use super::{Step, Worker};
use crate::{
    flows::{FlowId, LaneName, Position, ROWS_PER_READ},
    in_flight::{Release, TaskSet},
    terms::Window,
};

const BATCHES_PER_FLOW_AND_STEP: usize = 512;

impl Worker {
    /// Must come before a step's changes, when the rows in the store are the whole truth.
    pub(super) async fn read_queues(&mut self) -> Result<()> {
        for flow in self.flows.ids() {
            let ranges = self.flows[flow].reads();
            let scans = self
                .store
                .state
                .scan_each::<Waiting>(&ranges, ROWS_PER_READ)
                .await?;
            for ((from, last), rows) in ranges.iter().zip(scans) {
                let positions: Vec<_> = rows
                    .iter()
                    .map(|(key, _)| Position::new(key.turn, key.batch))
                    .collect();
                self.flows[flow].fill(last.shard, from, &positions);
            }
        }
        Ok(())
    }

    /// Once a second, gives up on the jobs whose outcome should have come.
    pub(super) fn forget_overdue_jobs(&mut self, now: u64) -> Vec<BatchKey> {
        if std::mem::replace(&mut self.swept_at, now) == now {
            return Vec::new();
        }
        let overdue = self
            .in_flight
            .forget(&mut self.flows, |_, release| release.overdue_at <= now);
        self.metrics.overdue_jobs.increment(overdue.len() as u64);
        self.metrics
            .show_backlog(&self.flows, &self.claims.backlog(), now);
        overdue
    }

    pub(super) async fn release(&mut self, step: &mut Step) -> Result<()> {
        let credit = self.config.delivery.credit.get();
        let (state, now) = (&self.store.state, step.clock.now);
        self.pacing
            .allow(&mut self.flows, state, &self.config, self.assigned, now)
            .await?;
        let (mut chosen, mut untouched) = (Vec::new(), Vec::new());
        for flow in self.flows.ids() {
            if self.flows[flow].held_until > step.clock.now {
                continue;
            }
            for position in self.flows[flow].take(credit, BATCHES_PER_FLOW_AND_STEP) {
                chosen.push((flow, position));
                step.touched.entry(position.batch()).or_insert_with(|| {
                    untouched.push(position.batch());
                    false
                });
            }
        }
        self.load(&untouched, &HashMap::default(), step.clock.now)
            .await?;
        self.settle(&untouched, step.clock);
        chosen
            .into_iter()
            .for_each(|(flow, position)| self.release_batch(flow, position, step));
        Ok(())
    }

    fn release_batch(&mut self, flow: FlowId, position: Position, step: &mut Step) {
        let (key, queue) = (position.batch(), &mut self.flows[flow]);
        queue.dequeue(position);
        let place = self
            .batches
            .get(&key)
            .map(|batch| batch.place_at(flow, position.turn));
        if self.batches.is_gone(&key) || matches!(place, Some(None)) {
            step.commit.delete::<Waiting>(&queue.row(position));
            return step.shards.insert(key.shard());
        }
        let (Some(batch), Some(Some(place))) = (self.batches.get(&key), place) else {
            return;
        };
        let lane = LaneName::of(&queue.flow);
        let mut tasks = batch.tasks(
            lane,
            &self.config,
            step.clock,
            &self.in_flight.tasks_of(&key),
        );

        // A second later than the setting, as part of this second has passed.
        let mut deadline = step.clock.now + self.config.delivery.job_deadline.seconds() + 1;
        if tasks
            .iter()
            .any(|task| task.kind() == TaskKind::Notification)
        {
            deadline = deadline.min(batch.terms.headers.expires_at);
            if let Window::Open {
                until: Some(quiet_at),
            } = batch.terms.window(step.clock.now)
            {
                deadline = deadline.min(quiet_at);
            }
        }
        let is_for_charging = lane == LaneName::Charging;
        let overdue_at = deadline + 2 * answer_timeout(&self.config, lane).seconds() + 1;

        let credit = self.config.delivery.credit.get();
        let wanted = tasks.len().min(credit).min(queue.allowance);
        let granted = if queue.outstanding + wanted <= credit {
            wanted
        } else {
            0
        };
        if granted < tasks.len() {
            queue.enqueue(position, tasks.len() - granted);
        }
        if granted == 0 {
            return;
        }
        queue.serve(position, place.since, granted, step.clock.now);
        tasks.truncate(granted);
        let mut unanswered = TaskSet::default();
        tasks
            .iter()
            .for_each(|task| unanswered.insert(task.slot as usize, task.kind()));
        step.jobs.push(Job {
            batch: Some(key),
            flow: Some(queue.flow.clone()),
            release: self.next_release,
            deadline,

            tasks,
            ..batch.terms.job(is_for_charging)
        });
        self.in_flight.add(
            key,
            Release {
                id: self.next_release,
                flow,
                unanswered,
                overdue_at,
            },
            &mut self.flows,
        );
        self.next_release += 1;
    }
}

fn answer_timeout(config: &Config, lane: LaneName<'_>) -> Span {
    let link = lane.link().and_then(|name| config.link_named(name));
    link.map_or(config.reports.timeout, |link| link.timeout)
}

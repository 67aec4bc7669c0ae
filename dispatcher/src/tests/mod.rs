//! The dispatcher between a real store and scripted peers on loopback.

mod callbacks;
mod charging;
mod deliveries;
mod lifecycle;
mod notices;
mod pushes;
mod receipts;
mod screening;
mod sendsms;
mod smpp;
mod smpp_faults;
mod smsc;
mod web;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use mmsc_config::{Config, Environment};
use mmsc_proto::{
    Address, Event, EventKind, Flow, Headers, Job, Lane, MessageId, Outcome, Reason, Task,
    TaskKind, Verdict, unix_seconds,
};
use mmsc_store::{Consumer, Durability, Received, Store};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::Dispatcher;

/// The number of slot 0.
const FIRST_NUMBER: u64 = 447_700_900_000;
/// Too long for a notification to fit one SMS.
const LONG_URL: &str =
    "mm1.public_url = 'http://a-rather-long-host-name.multimedia.example.net/retrieve'";

/// Fails a test that would otherwise hang.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), future)
        .await
        .expect("nothing happened")
}

fn config(text: &str) -> Config {
    Config::from_text("test", text, &Environment::new()).unwrap()
}

fn job(lane: Lane, kind: TaskKind, message: u64, tasks: u32) -> Job {
    let task = |slot| Task {
        slot,
        kind: kind.into(),
        recipient: Some(Address::number(FIRST_NUMBER + u64::from(slot))),
        sequence: 2,
        ..Task::default()
    };
    Job {
        batch: Some(MessageId::new(1_800_000_000_000, message).batch(3)),
        flow: Some(Flow {
            lane: Some(lane),
            sender: "acme".into(),
            ..Flow::default()
        }),
        release: message,
        deadline: unix_seconds() + 600,
        headers: Some(Headers {
            sender: Some(Address::short_code("12345")),
            expires_at: unix_seconds() + 86_400 + 3599,
            ..Headers::default()
        }),
        size_bytes: 30_000,
        tasks: (0..tasks).map(task).collect(),
        ..Job::default()
    }
}

fn notifications(message: u64, tasks: u32) -> Job {
    job(Lane::link("sms"), TaskKind::Notification, message, tasks)
}

fn reports(message: u64, tasks: u32) -> Job {
    job(
        Lane::callback("acme"),
        TaskKind::DeliveryReport,
        message,
        tasks,
    )
}

struct Rig {
    store: Store,
    events: Box<dyn Consumer<Event>>,
    received: VecDeque<EventKind>,
    metrics: PrometheusHandle,
    stop: CancellationToken,
    running: JoinHandle<()>,
    _folder: TempDir,
}

impl Rig {
    /// `text` gives the keys of the single tables in dotted form.
    async fn start(text: &str) -> Self {
        Self::start_with(text, |_| {}).await
    }

    async fn start_with(text: &str, adjust: impl FnOnce(&mut Store)) -> Self {
        let folder = TempDir::new().unwrap();
        let config = config(&format!("server.data_dir = {:?}\n{text}", folder.path()));
        let mut store = Store::open(&config).await.unwrap();
        adjust(&mut store);
        let recorder = PrometheusBuilder::new().build_recorder();
        let dispatcher = metrics::with_local_recorder(&recorder, || {
            Dispatcher::new(Arc::new(config), store.clone())
        });
        let stop = CancellationToken::new();
        Self {
            events: store.events.subscribe().unwrap(),
            received: VecDeque::new(),
            metrics: recorder.handle(),
            running: tokio::spawn(dispatcher.unwrap().run(stop.clone())),
            stop,
            store,
            _folder: folder,
        }
    }

    /// Returns once the jobs are with the dispatcher.
    async fn release(&self, jobs: impl Into<Vec<Job>>) {
        self.store
            .jobs
            .publish(jobs.into(), Durability::Recoverable)
            .await
            .unwrap();
        while self.store.jobs.backlog().held > 0 {
            tokio::task::yield_now().await;
        }
    }

    /// The first event that `pick` wants. The others are kept.
    async fn event<T>(&mut self, pick: impl Fn(&EventKind) -> Option<T>) -> T {
        loop {
            if let Some((position, found)) = self
                .received
                .iter()
                .enumerate()
                .find_map(|(position, event)| Some((position, pick(event)?)))
            {
                self.received.remove(position);
                return found;
            }
            if let Received::Records(events) = soon(self.events.receive(1000)).await {
                self.received
                    .extend(events.into_iter().filter_map(|event| event.kind));
            }
        }
    }

    async fn outcome(&mut self, release: u64) -> Outcome {
        self.event(|event| match event {
            EventKind::Outcome(outcome) if outcome.release == release => Some(outcome.clone()),
            _ => None,
        })
        .await
    }

    /// The verdict of each of a job's tasks, by slot.
    async fn verdicts(&mut self, release: u64, tasks: usize) -> Vec<Verdict> {
        let rulings = self.rulings(release, tasks).await;
        rulings.into_iter().map(|(verdict, _)| verdict).collect()
    }

    async fn rulings(&mut self, release: u64, tasks: usize) -> Vec<(Verdict, Reason)> {
        let mut found = Vec::new();
        while found.len() < tasks {
            found.extend(self.outcome(release).await.tasks);
        }
        found.sort_by_key(|task| task.slot);
        assert!(
            found.iter().map(|task| task.slot).eq(0..tasks as u32),
            "{found:?}"
        );
        found
            .iter()
            .map(|task| (task.verdict(), task.reason()))
            .collect()
    }

    async fn wait_for_metric(&self, line: &str) {
        for _ in 0..6000 {
            if self.metrics.render().lines().any(|found| found == line) {
                return;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        self.assert_metric(line);
    }

    #[track_caller]
    fn assert_metric(&self, line: &str) {
        let text = self.metrics.render();
        assert!(
            text.lines().any(|found| found == line),
            "no `{line}` in\n{text}"
        );
    }

    /// Stops, and checks that the test has seen every event.
    async fn finish(mut self) {
        self.stop.cancel();
        soon(&mut self.running).await.unwrap();
        assert_eq!(
            (self.received, self.store.events.backlog().held),
            (VecDeque::new(), 0)
        );
        self.store.close().await;
    }
}

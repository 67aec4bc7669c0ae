use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use async_trait::async_trait;
use mmsc_proto::{Event, Job, Lane, TaskKind, Verdict::*, unix_seconds};
use mmsc_store::{Consumer, Durability, Queue, StoreError};
use rusmpp::CommandId;

use super::{
    Rig,
    callbacks::vasp,
    job, notifications, reports,
    smsc::{OK, Smsc},
    web::Web,
};

#[tokio::test]
async fn dead_lanes_block_nothing_and_hand_their_tasks_back_at_the_deadline() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let mut rig = Rig::start(&(vasp(web.port, "[[vasp]]\nid = 'quiet'") + &smsc.link(""))).await;
    rig.release([notifications(9, 1)]).await;
    let deadline = unix_seconds() + 2;
    let lanes = [
        Lane::link("sms"),
        Lane::link("gone"),
        Lane::callback("quiet"),
    ];
    for (message, lane) in (1..).zip(lanes) {
        rig.release([Job {
            deadline,
            ..job(lane, TaskKind::Notification, message, 256)
        }])
        .await;
    }
    rig.release([reports(4, 1)]).await;
    web.call().await.answer(200, "");
    assert_eq!(rig.verdicts(4, 1).await, [Sent]);
    for message in 1..=3 {
        assert_eq!(rig.verdicts(message, 256).await, [Unsent; 256]);
        assert!(unix_seconds() >= deadline);
    }
    rig.assert_metric(r#"mmsc_link_queued_tasks{link="sms"} 1"#);
    rig.stop.cancel();
    assert_eq!(rig.verdicts(9, 1).await, [Unsent]);
    rig.finish().await;
}

#[tokio::test]
async fn an_overdue_job_is_not_begun() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    let mut bind = smsc.bind().await;
    bind.expect_nothing().await;
    rig.release([Job {
        deadline: unix_seconds(),
        ..notifications(1, 3)
    }])
    .await;
    assert_eq!(rig.verdicts(1, 3).await, [Unsent; 3]);
    bind.expect_nothing().await;
}

#[tokio::test]
async fn stopping_waits_for_answers_and_then_unbinds() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let text = vasp(web.port, "callback_connections = 1") + &smsc.link("window = 1");
    let mut rig = Rig::start(&text).await;
    rig.release([notifications(1, 3), reports(2, 2)]).await;
    let mut bind = smsc.bind().await;
    let (submit, call) = (bind.submit().await, web.call().await);
    rig.stop.cancel();
    let unsent = rig.outcome(1).await.tasks;
    assert!(
        unsent
            .iter()
            .map(|task| (task.slot, task.verdict()))
            .eq([(1, Unsent), (2, Unsent)])
    );
    rig.store
        .jobs
        .publish(vec![notifications(3, 1)], Durability::Recoverable)
        .await
        .unwrap();
    bind.expect_nothing().await;

    bind.answer(&submit, OK).await;
    call.answer(200, "");
    let unbind = bind.expect(CommandId::Unbind).await;
    bind.send(CommandId::UnbindResp, OK, unbind.sequence_number, b"")
        .await;
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);
    assert_eq!(rig.verdicts(2, 2).await, [Sent, Unsent]);
    assert_eq!(rig.verdicts(3, 1).await, [Unsent]);
    rig.finish().await;
}

#[tokio::test]
async fn stopping_gives_up_after_the_drain_time() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let single = "server.drain_time = '50ms'\nreports.timeout = '1h'\n";
    let mut rig =
        Rig::start(&[single, &vasp(web.port, ""), &smsc.link("timeout = '1h'")].concat()).await;
    rig.release([notifications(1, 1), reports(2, 1)]).await;
    let mut bind = smsc.bind().await;
    let _unanswered = (bind.submit().await, web.call().await);
    rig.stop.cancel();
    bind.expect(CommandId::Unbind).await;
    assert_eq!(
        (rig.verdicts(1, 1).await, rig.verdicts(2, 1).await),
        (vec![Unsent], vec![Unsent])
    );
    rig.finish().await;
}

struct FailsAtFirst {
    queue: Arc<dyn Queue<Event>>,
    tries: AtomicUsize,
}

#[async_trait]
impl Queue<Event> for FailsAtFirst {
    async fn publish(&self, events: Vec<Event>, durability: Durability) -> Result<(), StoreError> {
        if self.tries.fetch_add(1, Ordering::Relaxed) < 2 {
            return Err(StoreError::Unavailable("not yet".into()));
        }
        self.queue.publish(events, durability).await
    }

    fn subscribe(&self) -> Result<Box<dyn Consumer<Event>>, StoreError> {
        self.queue.subscribe()
    }

    fn backlog(&self) -> mmsc_store::Backlog {
        self.queue.backlog()
    }
}

#[tokio::test]
async fn a_failed_publish_is_tried_again() {
    let mut rig = Rig::start_with("", |store| {
        store.events = Arc::new(FailsAtFirst {
            queue: store.events.clone(),
            tries: 0.into(),
        });
    })
    .await;
    rig.release([Job {
        deadline: 0,
        ..notifications(1, 2)
    }])
    .await;
    assert_eq!(rig.verdicts(1, 2).await, [Unsent; 2]);
    rig.finish().await;
}

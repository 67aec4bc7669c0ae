//! Cancel, replace, pause, pace, quiet hours, the ceiling on retrievals, and charging.

use super::*;

const CHARGING: &str = "[charging]\ndir = 'unused'\n";

fn kinds(tasks: &[Task], kind: TaskKind) -> usize {
    tasks.iter().filter(|task| task.kind() == kind).count()
}

#[tokio::test]
async fn a_cancel_ends_everybody_with_a_charging_record_and_no_report() {
    for (recipients, is_scheduled, is_event_lost) in [
        (2, false, false),
        (2, true, true),
        (40_000, false, true),
        (700, true, false),
    ] {
        let mut rig = Rig::new(&format!("[delivery]\ncredit = 256\n{CHARGING}")).await;
        let schedule = |message: &mut Message, _: &mut Headers| {
            message.earliest_delivery = is_scheduled.then_some(START + 3600)
        };
        let (id, held) = rig.submit(recipients, schedule).await;
        let events = rig
            .store_change(id, |_, control| control.cancelled_at = Some(START))
            .await;
        let mut jobs = rig
            .run(if is_event_lost { Vec::new() } else { events })
            .await;
        jobs.extend(rig.answer(&held, Verdict::Stale).await);
        jobs.extend(rig.wait(3).await);
        let tasks = rig.send_all(jobs).await;
        assert_eq!(
            (tasks.len(), kinds(&tasks, TaskKind::Charge)),
            (recipients, recipients)
        );
        assert_eq!(rig.count(id, Status::Cancelled).await, recipients as u64);
        for _ in 0..2 {
            assert_eq!(rig.wait(3 * DAY).await, []);
        }
        assert!(rig.is_removed(id).await);
        assert_eq!(rig.index_rows().await, 0);
    }
}

#[tokio::test]
async fn an_acceptance_that_is_heard_after_its_cancel_sends_nothing() {
    for is_same_step in [false, true] {
        let mut rig = Rig::new("").await;
        let accepted = rig.store_message(1, |_, _| {}).await;
        let id = accepted.batch_key().message_id();
        let mut events = rig
            .store_change(id, |_, control| control.cancelled_at = Some(START))
            .await;
        if !is_same_step {
            assert_eq!(rig.run(std::mem::take(&mut events)).await, []);
        }
        events.push(accepted);
        assert_eq!(rig.run(events).await, []);
    }
}

#[tokio::test]
async fn a_recall_goes_to_the_handsets_that_fetched_and_to_no_other() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig
        .submit(4, |_, headers| headers.delivery_report = false)
        .await;
    rig.send_all(jobs).await;
    let heard = |slot, kind, at| news(id.batch(0).recipient(slot), status(kind), at);
    rig.run(vec![heard(0, Status::Retrieved, START)]).await;
    let recall = |_: &mut Message, control: &mut Control| {
        (control.cancelled_at, control.recalled_at) = (Some(START), Some(START))
    };
    let mut jobs = rig.change(id, recall).await;
    // The second's download was under way. The third acknowledges a refusal.
    jobs.extend(
        rig.run(vec![
            heard(1, Status::Fetched, START),
            heard(2, Status::Retrieved, START),
        ])
        .await,
    );
    assert_eq!(rig.answer(&jobs, Verdict::Failed).await, []);
    let jobs = rig.wait(2).await;
    let tasks = rig.send_all(jobs).await;
    let sent: Vec<_> = tasks.iter().map(|task| (task.slot, task.kind())).collect();
    assert_eq!(sent, [(0, TaskKind::Recall), (1, TaskKind::Recall)]);
    assert_eq!(rig.count(id, Status::Cancelled).await, 2);
    assert_eq!(rig.wait(DAY).await, []);
}

#[tokio::test]
async fn a_replace_moves_the_earliest_delivery_either_way() {
    for recipients in [1, 700] {
        let mut rig = Rig::new("").await;
        let (id, _) = rig
            .submit(recipients, |message, _| {
                message.earliest_delivery = Some(START + 100)
            })
            .await;
        assert_eq!(
            rig.change(id, |message, _| message.earliest_delivery =
                Some(START + 500))
                .await,
            []
        );
        assert_eq!(rig.wait(200).await, []);
        let held = rig
            .change(id, |message, _| message.earliest_delivery = None)
            .await;
        assert_eq!(task_count(&held), recipients);

        rig.change(id, |message, _| {
            message.earliest_delivery = Some(START + 300)
        })
        .await;
        assert_eq!(rig.answer(&held, Verdict::Stale).await, []);
        assert_eq!(rig.wait(99).await, []);
        let jobs = rig.wait(1).await;
        assert_eq!((task_count(&jobs), jobs[0].revision), (recipients, 3));
    }
}

#[tokio::test]
async fn a_paused_campaign_waits_across_a_restart_and_still_expires() {
    let mut rig = Rig::new("[delivery]\ncredit = 256\n").await;
    let (id, held) = rig.submit(20_000, |_, _| {}).await;
    assert_eq!(rig.change(id, |_, control| control.paused = true).await, []);
    assert_eq!(rig.answer(&held, Verdict::Sent).await, []);
    assert_eq!(rig.wait(3600).await, []);
    rig.store_change(id, |_, control| control.paused = false)
        .await;
    rig.replace_worker("");
    let jobs = rig.wait(3).await;
    let notified = rig.send_all(jobs).await;
    assert_eq!(
        notified.iter().filter(|task| task.sequence == 0).count(),
        20_000 - 256
    );

    rig.change(id, |_, control| control.paused = true).await;
    let jobs = rig.wait(DAY).await;
    assert_eq!(
        kinds(&rig.send_all(jobs).await, TaskKind::DeliveryReport),
        20_000
    );
}

#[tokio::test]
async fn a_pace_holds_each_second_and_holds_up_no_other_message() {
    let mut rig = Rig::new("").await;
    let (id, held) = rig.submit(1000, |_, _| {}).await;
    rig.change(id, |_, control| control.pace = Some(100)).await;
    let jobs = rig.answer(&held, Verdict::Stale).await;
    assert_eq!(rig.send_all(jobs).await.len(), 100);
    let (_, other) = rig.submit(300, |_, _| {}).await;
    assert_eq!(rig.send_all(other).await.len(), 300);
    rig.replace_worker("");
    assert_eq!(rig.wait(0).await, []);
    let jobs = rig.wait(60).await;
    assert_eq!(rig.send_all(jobs).await.len(), 100);
    rig.now += 1;
    let pause = rig.store_change(id, |_, it| it.paused = true).await;
    // The second begins before the router hears of the pause, which is lifted within it.
    let mut jobs = rig.wait(0).await;
    jobs.extend(rig.run(pause).await);
    jobs.extend(rig.change(id, |_, control| control.paused = false).await);
    assert_eq!(rig.send_all(jobs).await.len(), 100);
    let jobs = rig.change(id, |_, control| control.pace = None).await;
    assert_eq!(rig.send_all(jobs).await.len(), 700);
}

#[tokio::test]
async fn quiet_hours_hold_back_their_classes() {
    // The tests' clock starts at 08:00 UTC.
    let quiet = "[[vasp]]\nid = 'acme'\n\
        quiet_hours = [{ from = '09:00:10', to = '10:00', time_zone = 'Europe/Paris', classes = ['advertisement'] }]\n";
    let mut rig = Rig::new(quiet).await;
    let advertise =
        |_: &mut Message, headers: &mut Headers| headers.set_class(MessageClass::Advertisement);
    let (_, held) = rig.submit(300, advertise).await;
    assert!(task_count(&held) == 300 && held.iter().all(|job| job.deadline == START + 10));
    rig.now += 10;
    assert_eq!(rig.answer(&held, Verdict::Unsent).await, []);
    let (_, other) = rig.submit(1, |_, _| {}).await;
    assert_eq!(rig.send_all(other).await.len(), 1);
    let repeats = rig.wait(3589).await;
    assert_eq!(rig.send_all(repeats).await.len(), 1);
    assert_eq!(task_count(&rig.wait(1).await), 300);
}

#[tokio::test]
async fn notifications_slow_down_while_retrievals_are_near_the_ceiling() {
    let mut rig = Rig::new("[mm1]\nretrieval_ceiling = 100\n").await;
    let (id, jobs) = rig.submit(5000, |_, _| {}).await;
    assert_eq!(rig.send_all(jobs).await.len(), 100);
    let fetches =
        (0..180).map(|slot| news(id.batch(0).recipient(slot), status(Status::Fetched), START));
    rig.run(fetches.collect()).await;
    let mut rates = Vec::new();
    for _ in 0..3 {
        let jobs = rig.wait(1).await;
        rates.push(rig.send_all(jobs).await.len());
    }
    assert_eq!(rates, [50, 55, 60]);
    let (_, urgent) = rig
        .submit(1, |_, headers| headers.set_priority(Priority::High))
        .await;
    assert_eq!(task_count(&urgent), 1);
}

#[tokio::test]
async fn the_ceiling_on_retrievals_does_not_slow_another_carrier_s_link() {
    let settings = "[mm1]\nretrieval_ceiling = 100\n\
        [[link]]\nname = 'peer'\nkind = 'mm4'\naddress = '127.0.0.1:3'\ndomain = 'mms.partner.example'\n\
        [[route]]\nprefix = '+44'\nlink = 'peer'\n";
    let (_, jobs) = Rig::new(settings).await.submit(500, |_, _| {}).await;
    assert_eq!(task_count(&jobs), 500);
}

#[tokio::test]
async fn a_withheld_recipient_is_reported_and_charged_until_the_record_is_taken() {
    for (reason, expected) in [
        (Reason::OptedOut, Status::Rejected),
        (Reason::Barred, Status::Rejected),
        (Reason::Roaming, Status::ConditionNotMet),
    ] {
        let mut rig = Rig::new(CHARGING).await;
        let (id, jobs) = rig.submit(1, |_, _| {}).await;
        let mut withheld = outcome(&jobs[0], Verdict::Withheld);
        if let Some(EventKind::Outcome(outcome)) = &mut withheld.kind {
            outcome.tasks[0].set_reason(reason);
        }
        let jobs = rig.run(vec![withheld]).await;
        assert_eq!(task_count(&jobs), 2);
        assert!(
            jobs.iter()
                .all(|job| (job.tasks[0].status(), job.tasks[0].reason()) == (expected, reason))
        );

        let jobs = rig.wait(30 * DAY).await;
        assert_eq!(
            only_task(&jobs).details.as_ref().unwrap().route,
            Some(Lane::link("one"))
        );
        assert_eq!(jobs[0].origin.as_ref().unwrap().vasp_id, "acme");
        rig.send_all(jobs).await;
        rig.wait(3 * DAY).await;
        assert!(rig.is_removed(id).await);
    }
}

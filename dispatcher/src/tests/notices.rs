//! Changes that reach notifications which the dispatcher already holds.

use mmsc_control::{notices, opt_outs};
use mmsc_proto::{
    Address, Job, Notice, NoticeKind, OptOut, Reason, Revision, TaskKind, Verdict::*, unix_millis,
    unix_seconds,
};
use mmsc_store::{Commit, NoticeKey, OptOutKey};
use rusmpp::CommandStatus;

use super::{
    FIRST_NUMBER, LONG_URL, Rig,
    callbacks::vasp,
    notifications, reports,
    smsc::{OK, Smsc},
    web::Web,
};

impl Rig {
    async fn revise(&self, job: &Job, number: u32) {
        let message = job.batch.unwrap().message;
        let notice = Notice {
            kind: Some(NoticeKind::Revision(Revision { message, number })),
        };
        let key = NoticeKey {
            at_millis: unix_millis(),
            unique: number.into(),
        };
        let mut commit = Commit::default();
        commit.put_expiring(&key, &notice, unix_seconds() + 3600);
        self.store.state.commit(commit).await.unwrap();
    }

    pub(super) async fn consent(&self, vasp_id: &str, slot: u64, opted_out: bool) {
        let key = OptOutKey {
            vasp_id: vasp_id.into(),
            address: Address::number(FIRST_NUMBER + slot),
        };
        let mut commit = Commit::default();
        opt_outs::set(&mut commit, &key, opted_out.then(OptOut::default));
        self.store.state.commit(commit).await.unwrap();
    }
}

#[tokio::test]
async fn a_revision_hands_back_older_notifications_that_wait_or_come_later_and_no_reports() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let mut rig = Rig::start(&(vasp(web.port, "callback_connections = 1") + &smsc.link(""))).await;
    let of_message = |job, release, revision| Job {
        release,
        revision,
        ..job
    };
    rig.release([
        notifications(1, 3),
        notifications(2, 1),
        of_message(reports(1, 2), 3, 0),
    ])
    .await;
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 4"#)
        .await;
    rig.revise(&notifications(1, 0), 1).await;
    assert_eq!(rig.verdicts(1, 3).await, [Stale; 3]);
    rig.release([
        of_message(notifications(1, 2), 4, 0),
        of_message(notifications(1, 1), 5, 1),
    ])
    .await;
    assert_eq!(rig.verdicts(4, 2).await, [Stale; 2]);

    let mut bind = smsc.bind().await;
    for _ in 0..2 {
        let submit = bind.submit().await;
        bind.answer(&submit, OK).await;
        web.call().await.answer(200, "");
    }
    for (release, tasks) in [(2, 1), (3, 2), (5, 1)] {
        assert_eq!(rig.verdicts(release, tasks).await, vec![Sent; tasks]);
    }
    rig.assert_metric(r#"mmsc_link_tasks_total{link="sms",verdict="stale"} 5"#);
}

#[tokio::test]
async fn a_begun_notification_is_finished_and_one_that_was_turned_away_is_not_tried_again() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&format!("{LONG_URL}\n{}", smsc.link("window = 2"))).await;
    rig.release([notifications(1, 3)]).await;
    let mut bind = smsc.bind().await;
    let (begun, throttled) = (bind.submit().await, bind.submit().await);
    rig.revise(&notifications(1, 0), 1).await;
    let waiting = rig.outcome(1).await.tasks;
    assert!(
        waiting
            .iter()
            .map(|task| (task.slot, task.verdict()))
            .eq([(2, Stale)])
    );
    bind.answer(&throttled, CommandStatus::EsmeRthrottled).await;
    bind.answer(&begun, OK).await;
    let rest = bind.submit().await;
    assert_eq!(rest.slot, 0);
    bind.answer(&rest, OK).await;
    assert_eq!(rig.verdicts(1, 2).await, [Sent, Stale]);
}

#[tokio::test]
async fn a_new_opt_out_withholds_what_waits_for_that_address_from_that_vasp() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    let mut personal = notifications(2, 3);
    personal.flow.as_mut().unwrap().sender.clear();
    let mut campaign = notifications(1, 5);
    campaign.tasks[4].kind = TaskKind::Recall.into();
    rig.release([campaign, personal]).await;
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 8"#)
        .await;
    for (vasp_id, slot, opted_out) in [
        ("other", 0, true),
        ("acme", 3, false),
        ("acme", 4, true),
        ("acme", 1, true),
        ("", 2, true),
    ] {
        rig.consent(vasp_id, slot, opted_out).await;
    }
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 6"#)
        .await;
    rig.stop.cancel();
    let (unsent, withheld) = ((Unsent, Reason::None), (Withheld, Reason::OptedOut));
    assert_eq!(
        rig.rulings(1, 5).await,
        [unsent, withheld, withheld, unsent, unsent]
    );
    assert_eq!(rig.verdicts(2, 3).await, [Unsent; 3]);
    rig.finish().await;
}

#[tokio::test]
async fn an_import_makes_stale_only_what_was_screened_before_it() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    rig.release([notifications(1, 2)]).await;
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 2"#)
        .await;
    notices::announce_import(&rig.store.state).await.unwrap();
    assert_eq!(rig.verdicts(1, 2).await, [Stale; 2]);
    rig.release([notifications(2, 1)]).await;
    let mut bind = smsc.bind().await;
    let submit = bind.submit().await;
    bind.answer(&submit, OK).await;
    assert_eq!(rig.verdicts(2, 1).await, [Sent]);
}

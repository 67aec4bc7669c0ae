//! Who is let through to a link. No SMSC binds, so what passes ends as unsent at the stop.

use mmsc_proto::{
    Address, Condition, Job, Priority, Reason, Subscriber, TaskKind,
    Verdict::{self, *},
    unix_seconds,
};
use mmsc_store::Commit;
use serde_json::{Value, json};

use super::{
    FIRST_NUMBER, Rig, notifications,
    smsc::Smsc,
    web::{Call, Web},
};

const PASSED: (Verdict, Reason) = (Unsent, Reason::None);

fn withheld(reason: Reason) -> (Verdict, Reason) {
    (Withheld, reason)
}

fn with_conditions(job: Job) -> Job {
    Job {
        conditions: vec![Condition::MmsCapable.into(), Condition::HomeNetwork.into()],
        ..job
    }
}

fn lookup(web: &Web, keys: &str) -> String {
    let timeout = if keys.contains("timeout") {
        ""
    } else {
        "timeout = '1h'"
    };
    format!(
        "[subscribers.lookup]\nurl = 'http://127.0.0.1:{}/facts'\n{timeout}\n{keys}\n",
        web.port
    )
}

/// The slots that a request asks about.
fn asked(call: &Call) -> Vec<u64> {
    let question: Value = serde_json::from_str(&call.body).unwrap();
    let slot = |number: &Value| number.as_str().unwrap().parse::<u64>().unwrap() - FIRST_NUMBER;
    question["msisdns"]
        .as_array()
        .unwrap()
        .iter()
        .map(slot)
        .collect()
}

impl Rig {
    /// MMS-capable, roaming and barred, from slot 0 on: `+` for yes, `-` for no, `?` for unknown.
    async fn import(&self, rows: &[&str]) {
        let mut commit = Commit::default();
        for (number, row) in (FIRST_NUMBER..).zip(rows) {
            let fact = |column: usize| {
                Some(row.as_bytes()[column])
                    .filter(|sign| *sign != b'?')
                    .map(|sign| sign == b'+')
            };
            let facts = Subscriber {
                mms_capable: fact(0),
                roaming: fact(1),
                barred: fact(2),
                link: None,
            };
            commit.put(&Address::number(number), &facts);
        }
        self.store.state.commit(commit).await.unwrap();
    }

    async fn stop_once_passed(&self, tasks: usize) {
        self.wait_for_metric(&format!(r#"mmsc_link_queued_tasks{{link="sms"}} {tasks}"#))
            .await;
        self.stop.cancel();
    }
}

#[tokio::test]
async fn stored_facts_and_opt_outs_decide_with_either_rule_for_the_unknown() {
    for (rule, doubted, passed) in [
        ("deliver", PASSED, 8),
        ("withhold", withheld(Reason::UnknownSubscriber), 6),
    ] {
        let smsc = Smsc::new().await;
        let mut rig = Rig::start(&format!(
            "subscribers.unknown = '{rule}'\n{}",
            smsc.link("")
        ))
        .await;
        rig.import(&["+-?", "---", "++-", "+-+", "+??", "+--"])
            .await;
        rig.consent("acme", 5, true).await;
        let mut backwards = with_conditions(notifications(1, 7));
        backwards.tasks.reverse();
        rig.release([backwards, notifications(2, 7)]).await;
        rig.stop_once_passed(passed).await;
        let [incapable, roaming, barred, opted_out] = [
            Reason::NotMmsCapable,
            Reason::Roaming,
            Reason::Barred,
            Reason::OptedOut,
        ]
        .map(withheld);
        assert_eq!(
            rig.rulings(1, 7).await,
            [
                PASSED, incapable, roaming, barred, doubted, opted_out, doubted
            ]
        );
        assert_eq!(
            rig.rulings(2, 7).await,
            [PASSED, PASSED, PASSED, barred, PASSED, opted_out, PASSED]
        );
        rig.finish().await;
    }
}

#[tokio::test]
async fn the_lookup_is_asked_once_for_what_the_table_lacks_and_the_table_wins() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let mut rig = Rig::start(&(lookup(&web, "") + &smsc.link(""))).await;
    rig.import(&["+--", "-??", "+??", "??-"]).await;
    rig.release([1, 2].map(|message| with_conditions(notifications(message, 6))))
        .await;
    let call = web.call().await;
    assert_eq!(asked(&call), [2, 3, 4, 5]);
    let answer = json!({ "subscribers": [
        { "msisdn": FIRST_NUMBER + 2, "mms_capable": false },
        { "msisdn": FIRST_NUMBER + 3, "roaming": true, "barred": true },
        { "msisdn": FIRST_NUMBER + 4, "barred": true },
    ] });
    call.answer(200, &answer.to_string());
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 6"#)
        .await;
    rig.release([with_conditions(notifications(3, 6))]).await;
    rig.stop_once_passed(9).await;
    let [incapable, roaming, barred] =
        [Reason::NotMmsCapable, Reason::Roaming, Reason::Barred].map(withheld);
    for message in 1..=3 {
        assert_eq!(
            rig.rulings(message, 6).await,
            [PASSED, incapable, PASSED, roaming, barred, PASSED]
        );
    }
    assert!(!web.has_call());
    rig.assert_metric("mmsc_lookup_cache_hits_total 4");
}

#[tokio::test]
async fn answers_are_forgotten_and_unconditional_messages_can_go_unasked() {
    for keys in ["cache_time = '1ns'", "cache_size = 0"] {
        let (smsc, mut web) = (Smsc::new().await, Web::new());
        let rig = Rig::start(
            &(lookup(&web, &format!("messages = 'conditional'\n{keys}")) + &smsc.link("")),
        )
        .await;
        for message in 1..=2 {
            rig.release([
                notifications(9, 2),
                with_conditions(notifications(message, 1)),
            ])
            .await;
            let call = web.call().await;
            assert_eq!(asked(&call), [0]);
            call.answer(200, "[]");
            rig.wait_for_metric(&format!(
                r#"mmsc_link_queued_tasks{{link="sms"}} {}"#,
                3 * message
            ))
            .await;
        }
    }
}

#[tokio::test]
async fn a_lookup_that_fails_means_a_retry_or_unknown_facts() {
    for (rule, ruling) in [
        ("retry", (Failed, Reason::LookupFailed)),
        ("unknown", withheld(Reason::UnknownSubscriber)),
    ] {
        let (smsc, mut web) = (Smsc::new().await, Web::new());
        let keys = format!("on_failure = '{rule}'\ntimeout = '1s'");
        let mut rig = Rig::start(&format!(
            "subscribers.unknown = 'withhold'\n{}{}",
            lookup(&web, &keys),
            smsc.link("")
        ))
        .await;
        for (message, answer) in (1..).zip([Some((503, "[]")), Some((200, "{}")), None]) {
            rig.release([with_conditions(notifications(message, 1))])
                .await;
            let mut call = Some(web.call().await);
            if let Some((status, body)) = answer {
                call.take().unwrap().answer(status, body);
            }
            assert_eq!(rig.rulings(message, 1).await, [ruling]);
        }
        rig.assert_metric("mmsc_lookup_failures_total 3");
    }
}

#[tokio::test]
async fn a_campaign_that_waits_for_the_lookup_holds_up_nothing_else_and_is_handed_back() {
    let (smsc, mut web) = (Smsc::new().await, Web::new());
    let mut rig =
        Rig::start(&(lookup(&web, "connections = 1\nbatch_size = 50") + &smsc.link(""))).await;
    let mut campaign = notifications(1, 200);
    campaign.tasks[199].kind = TaskKind::Recall.into();
    rig.release([campaign]).await;
    let unanswered = web.call().await;
    assert_eq!(asked(&unanswered).len(), 50);

    let mut urgent = notifications(2, 20);
    urgent.flow.as_mut().unwrap().priority = Priority::High.into();
    let mut small = notifications(4, 30);
    small.tasks.drain(..29);
    for job in [urgent, small] {
        rig.release([job]).await;
        web.call().await.answer(200, "[]");
    }
    rig.wait_for_metric(r#"mmsc_link_queued_tasks{link="sms"} 22"#)
        .await;
    rig.release([Job {
        deadline: unix_seconds() + 1,
        ..notifications(5, 100)
    }])
    .await;
    assert_eq!(rig.verdicts(5, 100).await, [Unsent; 100]);

    rig.stop.cancel();
    assert_eq!(rig.verdicts(1, 200).await, [Unsent; 200]);
    assert_eq!(rig.verdicts(2, 20).await, [Unsent; 20]);
    assert_eq!(rig.outcome(4).await.tasks.len(), 1);
    rig.finish().await;
}

//! Messages from handsets.

use super::*;

fn lanes(jobs: &[Job]) -> Vec<String> {
    let lane = |job: &Job| {
        job.flow
            .as_ref()
            .unwrap()
            .lane
            .as_ref()
            .unwrap()
            .to_string()
    };
    let mut lanes: Vec<_> = jobs.iter().map(lane).collect();
    lanes.sort();
    lanes
}

#[tokio::test]
async fn a_vasp_s_answer_decides_the_report_on_the_sender_s_link() {
    let settings =
        format!("{ROUTE}[[route]]\nprefix = '+33'\nlink = 'two'\n[charging]\ndir = 'unused'\n");
    for (verdict, expected) in [
        (Verdict::Sent, Status::Retrieved),
        (Verdict::Refused, Status::Rejected),
    ] {
        let mut rig = Rig::new(&settings).await;
        let sender = Address::number(33_199_001_234);
        let (_, jobs) = rig
            .submit(1, |message, _| {
                message.origin = Some(Origin {
                    subscriber: Some(sender.clone()),
                    ..Origin::default()
                });
                let address = Some(Address::number(FIRST_NUMBER));
                message.addressees = vec![Addressee {
                    address,
                    vasp_id: "acme".into(),
                }];
            })
            .await;
        assert_eq!(lanes(&jobs), ["callback:acme"]);
        assert_eq!(rig.answer(&jobs, Verdict::Failed).await, []);
        let mut answer = outcome(&rig.wait(1).await[0], verdict);
        if let Some(EventKind::Outcome(outcome)) = &mut answer.kind {
            outcome.service_codes = vec![ServiceCode {
                slot: 0,
                code: "gold".into(),
            }];
        }
        let jobs = rig.run(vec![answer]).await;
        assert_eq!(lanes(&jobs), ["charging", "link:two"]);
        for job in &jobs {
            assert_eq!(job.tasks[0].status(), expected);
            assert_eq!(
                job.origin.as_ref().unwrap().subscriber.as_ref(),
                Some(&sender)
            );
        }
        let charge = jobs
            .iter()
            .flat_map(|job| &job.tasks)
            .find(|task| task.kind() == TaskKind::Charge);
        let details = charge.unwrap().details.as_ref().unwrap();
        assert_eq!(
            (details.service_code(), &details.route),
            ("gold", &Some(Lane::callback("acme")))
        );
    }
}

#[tokio::test]
async fn a_report_says_what_the_handset_is_and_what_was_adapted() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.send_all(jobs).await;
    let adapted = RecipientEvent {
        recipient: Some(id.batch(0).recipient(0)),
        capabilities: Some("Phone/1.0".into()),
        kind: Some(RecipientEventKind::Adapted(Adaptation::PartsLeftOut.into())),
        ..RecipientEvent::default()
    };
    assert_eq!(
        rig.run(vec![EventKind::Recipient(adapted).into()]).await,
        []
    );
    let jobs = rig.hear(id, status(Status::Retrieved)).await;
    let details = only_task(&jobs).details.as_ref().unwrap();
    assert_eq!(
        (details.capabilities(), details.adaptation()),
        ("Phone/1.0", Adaptation::PartsLeftOut)
    );
}

#[tokio::test]
async fn a_finished_message_is_kept_past_its_offer_so_that_a_late_reply_is_known_as_such() {
    let mut rig = Rig::new("[retention]\nfinished = '1m'\n").await;
    let offer = |_: &mut Message, headers: &mut Headers| {
        headers.reply_charging = Some(ReplyCharging::default())
    };
    let (id, jobs) = rig.submit(1, offer).await;
    let jobs = rig.answer(&jobs, Verdict::Refused).await;
    rig.send_all(jobs).await;
    rig.wait(DAY + 59).await;
    assert!(!rig.is_removed(id).await);
    rig.wait(1).await;
    assert!(rig.is_removed(id).await);
}

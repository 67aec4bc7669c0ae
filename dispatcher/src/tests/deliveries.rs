//! Handsets' messages on a VASP's callback.

use mmsc_control::AddressCoder;
use mmsc_proto::{Address, Headers, Job, Lane, Message, Origin, TaskKind, Verdict::*};
use mmsc_store::Commit;

use super::{FIRST_NUMBER, Rig, callbacks::vasp, job, reports, web::Web};

/// Stores a message from the number of slot 0, and returns its job.
async fn delivery(rig: &Rig, message: u64, is_hidden: bool) -> Job {
    let mut job = job(Lane::callback("acme"), TaskKind::Notification, message, 1);
    job.tasks[0].recipient = Some(Address::short_code("12345"));
    let (id, subscriber) = (
        job.batch.unwrap().message_id(),
        Some(Address::number(FIRST_NUMBER)),
    );
    let record = Message {
        id: Some(id),
        headers: Some(Headers {
            sender: subscriber.clone().filter(|_| !is_hidden),
            ..Headers::default()
        }),
        origin: Some(Origin {
            subscriber,
            ..Origin::default()
        }),
        ..Message::default()
    };
    let mut commit = Commit::default();
    commit.put(&id, &record);
    rig.store.state.commit(commit).await.unwrap();
    job
}

#[tokio::test]
async fn the_answer_gives_the_verdict_and_the_service_code() {
    let mut web = Web::new();
    let mut rig = Rig::start(&vasp(web.port, "")).await;
    for (message, (status, verdict)) in (1..).zip([(1000, Sent), (4006, Failed), (2004, Refused)]) {
        rig.release([delivery(&rig, message, false).await]).await;
        let call = web.call().await;
        assert!(
            call.body.contains("<DeliverReq") && call.body.contains("-3-0-m<"),
            "{}",
            call.body
        );
        call.answer(
            200,
            &format!(
                "<Envelope><Body><DeliverRsp><ServiceCode>vote</ServiceCode>\
             <Status><StatusCode>{status}</StatusCode></Status></DeliverRsp></Body></Envelope>"
            ),
        );
        let outcome = rig.outcome(message).await;
        assert_eq!(
            (
                outcome.tasks[0].verdict(),
                outcome.service_codes[0].code.as_str()
            ),
            (verdict, "vote")
        );
    }
    rig.release([job(Lane::callback("acme"), TaskKind::Notification, 4, 1)])
        .await;
    assert_eq!(rig.verdicts(4, 1).await, [Failed], "it has no message");
}

#[tokio::test]
async fn a_coded_vasp_sees_one_code_in_deliveries_and_reports_and_none_for_a_hidden_sender() {
    let mut web = Web::new();
    let rig = Rig::start(&vasp(web.port, "coded_addresses = true")).await;
    let code = AddressCoder::new(&rig.store.token_key, "acme").encode(FIRST_NUMBER);
    for (job, has_code) in [
        (delivery(&rig, 1, false).await, true),
        (reports(2, 1), true),
        (delivery(&rig, 3, true).await, false),
    ] {
        rig.release([job]).await;
        let call = web.call().await;
        let shows = (call.body.contains(&code), call.body.contains("7700900"));
        assert_eq!(shows, (has_code, false), "{}", call.body);
        call.answer(200, "");
    }
}

#[tokio::test]
async fn an_mmap_answer_has_64_kibibytes_and_2_for_each_delivery() {
    for (mode, count) in [("immediate", 1), ("batch", 3)] {
        let mut web = Web::new();
        let url = format!("http://127.0.0.1:{}/", web.port);
        let keys = format!("mmap = {{ delivery = '{mode}', url = '{url}' }}");
        let mut rig = Rig::start(&vasp(web.port, &keys)).await;
        for (first, excess_bytes, verdict) in [(10, 0, Sent), (20, 1, Failed)] {
            let mut jobs = Vec::new();
            for message in first..first + count {
                jobs.push(delivery(&rig, message, false).await);
            }
            rig.release(jobs).await;
            let mut unanswered = count as usize;
            while unanswered > 0 {
                let call = web.call().await;
                let requests = call.body.matches("<DeliverRequest").count();
                unanswered -= requests;
                call.answer(200, &" ".repeat(65_536 + 2048 * requests + excess_bytes));
            }
            for message in first..first + count {
                assert_eq!(rig.verdicts(message, 1).await, [verdict], "{mode}");
            }
        }
    }
}

//! Who is notified, and when: conditions, barring, opt-outs, quiet hours and weights.

use mmsc_loadtest::{HttpMock, MockAnswer, Number, Settings, Stage, Submit};
use mmsc_proto::{MessageClass, Mm7Schema, unix_seconds};
use serde_json::{Value, json};

use crate::{
    harness::{Server, Setup, until},
    support::*,
};

const NOT_MET: &str = "DeliveryConditionNotMet";

/// Each row has a subscriber's index and its cells for mms_capable, roaming and barred.
async fn import(server: &Server, rows: &[(usize, &str)]) {
    let line = |(index, cells): &(usize, &str)| format!("{},{cells}\n", Number::nth(*index));
    let rows: String = rows.iter().map(line).collect();
    api_ok(
        server,
        "PUT",
        "/subscribers",
        &format!("msisdn,mms_capable,roaming,barred\n{rows}"),
    )
    .await;
}

fn both_conditions(submit: Submit) -> Submit {
    submit.extra_xml("<DeliveryCondition><DC>1</DC><DC>2</DC></DeliveryCondition>")
}

/// `cause` is in the StatusText. Only somebody who retrieves has had an SMS.
async fn assert_reported(server: &Server, index: usize, status: &str, cause: &str) {
    let body = xml(&report(server, index).await);
    assert_eq!(element(&body, "MMStatus"), status, "{index}");
    assert_contains(&body, cause);
    assert_eq!(
        sms_count(&server.network, index),
        usize::from(status == "Retrieved"),
        "{index}"
    );
}

#[tokio::test]
async fn conditions_hold_in_both_spellings_and_the_barred_get_nothing() {
    let server = Setup::new().start().await;
    let kinds = [
        "true,false,false",
        "false,false,",
        "true,true,",
        "true,false,true",
    ];
    let rows: Vec<_> = (0..40)
        .filter_map(|index| Some((index, *kinds.get(index % 10)?)))
        .collect();
    import(&server, &rows).await;
    let worded = |indices, words| {
        let condition = format!("<DeliveryCondition>{words}</DeliveryCondition>");
        campaign(indices)
            .schema(Mm7Schema::Rel6V3)
            .extra_xml(&condition)
    };
    let id = server.accept(&both_conditions(campaign(0..5))).await;
    server.accept(&worded(10..15, "MMS capable only")).await;
    server.accept(&worded(20..25, "HPLMN only")).await;
    server.accept(&campaign(30..35)).await;
    for index in (0..40).filter(|index| index % 10 < 5) {
        let (status, cause) = match index {
            1 | 11 => (NOT_MET, "does not support MMS"),
            2 | 22 => (NOT_MET, "not in the home network"),
            3 | 13 | 23 | 33 => ("Rejected", "barred"),
            _ => ("Retrieved", ""),
        };
        assert_reported(&server, index, status, cause).await;
    }
    assert_eq!(server.count(&id, "condition_not_met").await, 2);
}

#[tokio::test]
async fn the_lookup_is_batched_cached_and_waited_for() {
    let service = HttpMock::start(|_| MockAnswer::silence()).await.unwrap();
    let server = Setup::new()
        .set("subscribers.unknown", "'withhold'")
        .set(
            "subscribers.lookup.url",
            format!("'{}'", service.url("/facts")),
        )
        .set("subscribers.lookup.timeout", "'1s'")
        .start()
        .await;
    import(&server, &[(3, "true,false,false")]).await;
    let id = server.accept(&both_conditions(campaign(0..100))).await;
    until("the look-up is tried again", async || {
        service.requests().len() > 1
    })
    .await;
    assert_reported(&server, 3, "Retrieved", "").await;
    assert_eq!(server.count(&id, "queued").await, 99);

    service.answer_with(|request| {
        let question: Value = serde_json::from_slice(&request.body).unwrap();
        let facts = |number: &Value| {
            let index = Number::parse(number.as_str()?)?.index()?;
            let facts = json!({ "msisdn": number, "mms_capable": true, "roaming": index == 1, "barred": index == 2 });
            (index != 0).then_some(facts)
        };
        let known: Vec<_> = question["msisdns"].as_array().unwrap().iter().filter_map(facts).collect();
        MockAnswer::new(200, "application/json", json!({ "subscribers": known }).to_string())
    });
    assert_reported(&server, 0, NOT_MET, "Too little is known").await;
    assert_reported(&server, 1, NOT_MET, "not in the home network").await;
    assert_reported(&server, 2, "Rejected", "barred").await;
    server.wait_for_count(&id, "retrieved", 97).await;
    let requests = service.requests();
    let number = Number::nth(3).to_string();
    for request in &requests {
        let question = String::from_utf8_lossy(&request.body);
        assert_eq!(
            (question.matches('+').count(), question.contains(&number)),
            (99, false)
        );
    }

    let again = server.accept(&campaign(0..3)).await;
    server.wait_for_count(&again, "rejected", 1).await;
    assert_eq!(service.requests().len(), requests.len());
}

#[tokio::test]
async fn opt_outs_and_barring_hold_though_they_come_in_mid_campaign() {
    let mut server = Setup::new()
        .set("delivery.credit", 256)
        .set("delivery.job_deadline", "'1h'")
        .tables(&other_vasp_table(""))
        .prepare()
        .await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let opt_out = async |method, scope: &str, index| {
        let path = format!("/{scope}opt-outs/{}", Number::nth(index).digits());
        api_ok(&server, method, &path, "").await;
    };
    opt_out("PUT", "vasps/acme/", 1).await;
    opt_out("PUT", "vasps/acme/", 2).await;
    opt_out("DELETE", "vasps/acme/", 2).await;
    let id = server.accept(&campaign(0..256)).await;
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 255).await;
    // This one waits for credit, in the store.
    let later = server.accept(&campaign(300..556)).await;
    for (scope, index) in [("vasps/other/", 3), ("vasps/acme/", 4), ("", 5), ("", 301)] {
        opt_out("PUT", scope, index).await;
    }
    server.wait_for_count(&id, "rejected", 3).await;
    import(&server, &[(6, ",,true")]).await;
    let has_heard = async || server.metric("mmsc_link_tasks_total", &["stale"]).await > 0.0;
    until("the dispatcher hears of the import", has_heard).await;

    server.network.smsc.restart().await.unwrap();
    for index in [1, 4, 5, 301] {
        assert_reported(&server, index, "Rejected", "opted out").await;
    }
    assert_reported(&server, 6, "Rejected", "barred").await;
    server.wait_for_count(&id, "retrieved", 252).await;
    server.wait_for_count(&later, "retrieved", 255).await;
}

#[tokio::test]
async fn quiet_hours_hold_one_class_of_one_vasp_until_they_end() {
    const TOKYO_SECONDS: u64 = 9 * 3600;
    let local = |at: u64| {
        let at = at + TOKYO_SECONDS;
        format!("{:02}:{:02}:{:02}", at / 3600 % 24, at / 60 % 60, at % 60)
    };
    let hours = |to| {
        let from = local(unix_seconds() - 3600);
        format!(
            "from = '{from}', to = '{}', time_zone = 'Asia/Tokyo'",
            local(to)
        )
    };
    let end = unix_seconds() + 6;
    let (long, short) = (hours(end + 3600), hours(end));
    let server = Setup::new()
        .vasp(&format!(
            "quiet_hours = [{{ {long}, classes = ['advertisement'] }}, {{ {short}, classes = ['auto'] }}]"
        ))
        .tables(&other_vasp_table(""))
        .start()
        .await;
    let of_class = |index, class| message_to(index).class(class);
    server
        .accept(&of_class(0, MessageClass::Advertisement))
        .await;
    server.accept(&of_class(1, MessageClass::Auto)).await;
    server
        .accept(&of_class(2, MessageClass::Informational))
        .await;
    let others = as_other(&server.vasp)
        .submit(&of_class(3, MessageClass::Advertisement))
        .await;
    others.unwrap().accepted().unwrap();

    notification(&server, 1).await;
    assert!(unix_seconds() >= end, "it was notified in quiet hours");
    for index in [2, 3] {
        notification(&server, index).await;
    }
    assert_eq!(sms_count(&server.network, 0), 0);
}

#[tokio::test]
async fn vasps_share_a_busy_link_by_weight() {
    let settings = Settings {
        notifications_only: true,
        ..Settings::default()
    };
    let setup = Setup::new().network(settings).vasp("weight = 3");
    let mut server = setup.tables(&other_vasp_table("")).prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    server.accept(&campaign(0..200)).await;
    let answer = as_other(&server.vasp).submit(&campaign(200..400)).await;
    answer.unwrap().accepted().unwrap();
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 400).await;

    server.network.smsc.restart().await.unwrap();
    server.reach(Stage::Notified).await;
    let order = sms_order(&server.network);
    let heavy = order[..200].iter().filter(|index| **index < 200).count();
    assert_eq!(heavy, 150, "{order:?}");
}

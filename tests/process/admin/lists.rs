//! Distribution lists, and campaigns that are sent to them.

use mmsc_loadtest::{Field, Stage, Submit};
use serde_json::json;

use super::*;
use crate::{harness::Setup, support::*};

fn list(name: &str) -> String {
    format!("{name}@lists.mms.example.net")
}

async fn put(server: &Server, name: &str, file: impl AsRef<[u8]>) -> Value {
    succeed(server, &format!("PUT vasps/acme/lists/{name}"), file).await
}

fn notified(server: &Server) -> Vec<usize> {
    let mut order = sms_order(&server.network);
    order.sort_unstable();
    order
}

#[tokio::test]
async fn lists_are_each_vasps_own_and_named_in_any_case() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    assert_eq!(
        put(&server, "Spring", file_of(0..2)).await["address"],
        list("spring")
    );
    put(&server, "SPRING", file_of(0..3)).await;
    put(&server, "autumn.2026", file_of(0..1)).await;
    let all = succeed(&server, "GET vasps/acme/lists", "").await;
    let lists = all["lists"].as_array().unwrap().iter();
    let sizes: Value = lists
        .map(|it| json!([it["name"], it["addresses"]]))
        .collect();
    assert_eq!(sizes, json!([["autumn.2026", 1], ["spring", 3]]));
    let others = succeed(&server, "GET vasps/other/lists", "").await;
    assert_eq!(others, json!({ "lists": [] }));

    for (start, expected) in [
        ("GET vasps/other/lists/spring", 404),
        ("DELETE vasps/other/lists/spring", 404),
        ("PUT vasps/nobody/lists/spring", 404),
        ("GET vasps/acme/lists/two%20words", 400),
        ("GET vasps/acme/lists/nul%00", 400),
        ("POST vasps/acme/lists/spring", 405),
        ("GET vasps/acme/lists/sPRing", 200),
        ("DELETE vasps/acme/lists/Spring", 204),
        ("GET vasps/acme/lists/spring", 404),
    ] {
        assert_eq!(status(&server, start).await, expected, "{start}");
    }
    for path in [
        "/api/v1/vasps/acme/lists/autumn.2026",
        "/%61pi/v1/subscribers",
    ] {
        let anonymous = http::head(&format!("DELETE {path}"), &[]);
        assert_eq!(http::exchange(server.admin, anonymous).await.status, 401);
    }
}

#[tokio::test]
async fn every_export_of_a_sheet_is_the_same_list() {
    let server = Setup::new().start().await;
    let sheet = "Spring,,\n\nName,Mobile,Joined\nZoë,+44 7700 900001,2024-01-02\n\
        \"Lee, B\",00447700900002,\n,,\nCy,447700900003,\nDi,07700-900004,\n";
    let unicode = format!("\u{feff}{}", sheet.replace(',', "\t").replace('\n', "\r\n"));
    let western = sheet.replace(',', ";").replace('\n', "\r");
    let files: [Vec<u8>; 5] = [
        sheet.into(),
        format!("\u{feff}sep=,\n{}", sheet.to_uppercase()).into(),
        unicode.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        western.chars().map(|letter| letter as u8).collect(),
        file_of(1..5).into(),
    ];
    let mut request = Submit::new().delivery_report();
    for (index, file) in files.iter().enumerate() {
        let name = format!("export-{index}");
        assert_eq!(
            counts(&put(&server, &name, file).await),
            [4, 0, 0],
            "{name}"
        );
        request = request.to(list(&name));
    }
    // Five lists of four whose union is four are the same list.
    expect(&server, 1..5);
    server.accept(&request).await;
    server.settle().await;
    assert_eq!(notified(&server), [1, 2, 3, 4]);
}

#[tokio::test]
async fn an_address_in_two_lists_and_the_request_gets_one_message() {
    let server = Setup::new().start().await;
    put(&server, "north", file_of(0..700)).await;
    put(&server, "south", file_of(400..1100)).await;
    expect(&server, 0..1101);
    let request = campaign(1099..1101)
        .to(Number::nth(500))
        .to(list("North"))
        .recipient(Field::Bcc, list("south"));
    let id = server.accept(&request).await;
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
    assert_eq!(notified(&server), Vec::from_iter(0..1101));
    let message = server.message(&id).await;
    assert_eq!(message["recipients"]["total"], 1101);
    assert_eq!(
        (&message["total_known"], &message["finished"]),
        (&json!(true), &json!(true))
    );
}

#[tokio::test]
async fn a_scheduled_campaign_keeps_its_lists_as_they_were() {
    let mut server = Setup::new().start().await;
    put(&server, "swapped", file_of(0..300)).await;
    put(&server, "deleted", file_of(300..310)).await;
    expect(&server, 0..310);
    let request = Submit::new().delivery_report().to(list("swapped"));
    let early = request.to(list("deleted")).earliest_delivery(seconds(6));
    server.accept(&early).await;
    put(&server, "swapped", file_of(500..505)).await;
    assert_eq!(
        status(&server, "DELETE vasps/acme/lists/deleted").await,
        204
    );
    assert!(server.terminate().await.success());
    server.start().await;
    server.settle().await;
    assert_eq!(notified(&server), Vec::from_iter(0..310));

    expect(&server, 500..505);
    server
        .accept(&Submit::new().delivery_report().to(list("swapped")))
        .await;
    server.settle().await;
    assert_eq!(notified(&server), Vec::from_iter((0..310).chain(500..505)));
}

//! How files are read, and what a failed upload leaves.

use serde_json::json;

use super::*;
use crate::{
    harness::{Setup, until},
    support::*,
};

const PUT: &str = "PUT vasps/acme/lists/spring";
const GET: &str = "GET vasps/acme/lists/spring";

#[tokio::test]
async fn the_answer_counts_rows_and_gives_lines_and_reasons() {
    let server = Setup::new().start().await;
    let file = "Spring customers\r\n\r\nName;MSISDN\r\nAnn;+44 7700 900001\r\nBob;4,477E+11\r\n\
        \"Cy\r\nLee\";07700-900001\r\nDi;7700900002\r\n;\r\nEd;+33 6 39 98 00 01\r\nFay;\r\n\
        Gus;12345\r\nHal;447700900003.0\r\nIvy;-907779";
    let answer = succeed(&server, PUT, file).await;
    assert_eq!(counts(&answer), [2, 1, 6]);
    let expected = [
        (5, "scientific_notation"),
        (8, "lost_zero"),
        (10, "no_route"),
        (11, "missing"),
        (12, "not_an_address"),
        (14, "calculated"),
    ];
    assert_eq!(rejections(&answer), expected);
    let rows = &answer["rejected_rows"];
    assert_eq!(
        (&rows[0]["value"], &rows[1]["row"]),
        (&json!("4,477E+11"), &json!(7))
    );
    assert_contains(rows[0]["reason"].as_str().unwrap(), "spreadsheet");
    assert_eq!(
        answer["duplicate_rows"],
        json!([{ "line": 6, "first_line": 4 }])
    );
    let layout = json!({ "columns": { "address": 2 }, "header": "MSISDN", "first_line": 4 });
    assert_eq!(answer["layout"], layout);
    let labels = ["kind=\"list\"", "result=\"rejected\""];
    assert_eq!(
        server.metric("mmsc_admin_upload_rows_total", &labels).await,
        6.0
    );

    let answer = succeed(&server, PUT, "07700900001\nnone\n".repeat(1500)).await;
    assert_eq!(counts(&answer), [1, 1499, 1500]);
    assert_eq!(
        answer["rejected_by_reason"],
        json!({ "not_an_address": 1500 })
    );
    assert_eq!(rejections(&answer).len(), 1000);
    let named = answer["duplicate_rows"].as_array().unwrap();
    assert_eq!((named.len(), &named[999]["line"]), (1000, &json!(2001)));

    let two = "Home phone,Work phone\n07700900001,07700900002\n07700900001,07700900003\n";
    assert_error(&call(&server, PUT, two).await, 400, "?column=");
    for (choice, accepted) in [("work+phone", 2), ("Home%20Phone", 1), ("2", 2)] {
        let answer = succeed(&server, &format!("{PUT}?column={choice}"), two).await;
        assert_eq!(answer["accepted"], accepted, "{choice}");
    }
}

#[tokio::test]
async fn a_lost_zero_is_not_read_as_another_country() {
    let everywhere = "[[route]]\nprefix = '+'\nlink = 'smsc'";
    let server = Setup::new().tables(everywhere).start().await;
    let file = "7700900001\n447700900002\n33639980001\n+7700900003\n";
    let answer = succeed(&server, PUT, file).await;
    assert_eq!(counts(&answer), [3, 0, 1]);
    assert_eq!(rejections(&answer), [(1, "lost_zero")]);
}

#[tokio::test]
async fn an_upload_that_fails_leaves_the_old_list() {
    let setup = Setup::new().set("limits.list_addresses", 20_000);
    let server = setup.set("limits.idle_time", "'3s'").start().await;
    let answer = succeed(&server, PUT, file_of(0..20_000) + &file_of(0..5)).await;
    assert_eq!(counts(&answer), [20_000, 5, 0]);
    succeed(&server, PUT, file_of(0..3)).await;

    let good = file_of(0..19_000);
    for (file, status, cause) in [
        (String::new(), 400, "empty"),
        ("msisdn\n".into(), 400, "no row"),
        ("PK\x03\x04".to_owned() + &good.repeat(20), 415, ".xlsx"),
        (format!("{good}\"{}", file_of(0..2)), 400, "line 19001"),
        (file_of(0..20_001), 413, "limits.list_addresses"),
        (good.repeat(3), 413, "40000 rows"),
    ] {
        assert_error(&call(&server, PUT, file).await, status, cause);
    }
    let ruined = call(&server, PUT, "msisdn\n4.477E+11\n").await;
    assert_error(&ruined, 400, "no row");
    assert_eq!(rejections(&ruined.1), [(2, "scientific_notation")]);
    let misspelt = call(&server, &format!("{PUT}?colum=1"), &good).await;
    assert_error(&misspelt, 400, "?column=");
    let form = head(PUT, &[("Content-Type", "multipart/form-data; boundary=b")]);
    assert_error(
        &parsed(&http::exchange(server.admin, form).await),
        415,
        "-T",
    );

    // Cut off at the end of a line, where the rows so far would make a good list.
    let chunk = format!("{:x}\r\n{good}\r\n", good.len());
    let chunked = head(PUT, &[("Transfer-Encoding", "chunked")]) + &chunk;
    let sized = head(PUT, &[("Content-Length", "9000000")]) + &good;
    for request in [&chunked, &sized] {
        http::Connection::open(server.admin)
            .await
            .send(request)
            .await;
    }
    let stalled = http::exchange(server.admin, &sized).await;
    assert_error(&parsed(&stalled), 408, "limits.idle_time");
    assert_eq!(succeed(&server, GET, "").await["addresses"], 3);

    let whole = http::exchange(server.admin, chunked + "0\r\n\r\n").await;
    assert_eq!(counts(&parsed(&whole).1), [19_000, 0, 0]);
}

#[tokio::test]
async fn only_four_uploads_run_at_a_time_and_a_crash_leaves_the_old_list() {
    let mut server = Setup::new().start().await;
    succeed(&server, PUT, file_of(0..3)).await;
    let request = head(
        PUT,
        &[("Content-Length", "9000000"), ("Expect", "100-continue")],
    );
    let mut held = Vec::new();
    for _ in 0..4 {
        let mut connection = http::Connection::open(server.admin).await;
        connection.send(&request).await;
        assert_eq!(connection.answer().await.status, 100);
        connection.send(file_of(0..100)).await;
        held.push(connection);
    }
    let fifth = http::exchange(server.admin, &request).await;
    assert_error(&parsed(&fifth), 503, "4 uploads");
    assert!(fifth.headers.contains_key("retry-after"));
    held.pop();
    let is_taken = async || call(&server, PUT, file_of(0..4)).await.0 == 200;
    until("the place is free again", is_taken).await;

    server.kill_and_restart().await;
    assert_eq!(succeed(&server, GET, "").await["addresses"], 4);
}

#[tokio::test]
async fn duplicates_are_found_across_a_file_that_is_sorted_on_disk() {
    let server = Setup::new().start().await;
    let file = file_of(100_000..300_000) + &file_of(0..150_000);
    let answer = succeed(&server, PUT, file).await;
    assert_eq!(counts(&answer), [300_000, 50_000, 0]);
    let first = json!({ "line": 300_001, "first_line": 1 });
    assert_eq!(answer["duplicate_rows"][0], first);
    assert_eq!(succeed(&server, GET, "").await["addresses"], 300_000);
}

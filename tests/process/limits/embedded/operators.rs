//! The admin API, at each limit and one past it.

use mmsc_loadtest::Account;

use super::padded;
use crate::{
    harness::{ADMIN_TOKEN, Setup, http},
    support::*,
};

#[tokio::test]
async fn each_limit_of_a_call() {
    let server = Setup::new().set("limits.list_addresses", 5).start().await;
    let id = server
        .accept(&message_to(1).earliest_delivery(seconds(3600)))
        .await;
    let lists = format!("/vasps/{}/lists", Account::default().id);
    let (row, list) = ("+447700900001\n", format!("{lists}/all"));
    #[rustfmt::skip]
    let cases: [(_, &dyn Fn(usize) -> [String; 2], _, _, _); 5] = [
        ("PUT", &|size| [format!("/messages/{id}/pace"), padded("5", size, "")], 65_535, 413, "shorter than 65536"),
        ("GET", &|count| [format!("/audit?limit={count}"), String::new()], 1000, 400, "1 to 1000"),
        ("PUT", &|size| [format!("{lists}/{}", "x".repeat(size)), row.into()], 64, 400, "up to 64"),
        ("PUT", &|count| [list.clone(), row.repeat(count)], 10, 413, "10 rows"),
        ("PUT", &|size| [list.clone(), format!("msisdn,name\n{}", padded("+447700900001,x", size, "x\n"))], 128 << 10, 400, "line 2 is longer"),
    ];
    for (method, call_of, limit, status, cause) in cases {
        let [path, body] = call_of(limit);
        api_ok(&server, method, &path, body).await;
        let [path, body] = call_of(limit + 1);
        let answer = api(&server, method, &path, body).await;
        assert_eq!(answer.status, status, "{cause}");
        assert_contains(&http::text(&answer), cause);
    }
}

#[tokio::test]
async fn two_backups_run_at_a_time() {
    let server = Setup::new().start().await;
    // More than the sockets' buffers take, so that a backup which is not read goes on.
    for seed in 0..4 {
        let request = message_to(1).parts([picture(seed, 4 << 20)]);
        server
            .accept(&request.earliest_delivery(seconds(3600)))
            .await;
    }
    let authorization = format!("Bearer {ADMIN_TOKEN}");
    let head = http::head("GET /api/v1/backup", &[("Authorization", &authorization)]);
    let mut unread = Vec::new();
    for _ in 0..2 {
        let mut connection = http::Connection::open(server.admin).await;
        connection.send(&head).await;
        assert_eq!(connection.answer_head().await.status, 200);
        unread.push(connection);
    }
    let third = http::exchange(server.admin, head).await;
    assert_eq!(third.status, 503);
    assert_contains(&http::text(&third), "2 backups");
}

//! Who may call what, and the audit log.

use mmsc_loadtest::{Account, Outgoing, Submit};
use mmsc_proto::MessageId;
use serde_json::json;

use super::{client::*, *};
use crate::{harness::Setup, support::*};

const READER: &str = "reader-token-for-tests";
/// All that a VASP may call. A route that is opened to VASPs must be added here.
const FOR_VASPS: [&str; 17] = [
    "GET /openapi.json",
    "GET /whoami",
    "GET /vasps",
    "GET /messages",
    "GET /messages/{id}",
    "GET /messages/{id}/recipients",
    "GET /messages/{id}/recipients.csv",
    "GET /messages/{id}/recipients/{address}",
    "GET /messages/{id}/content",
    "GET /messages/{id}/parts/{index}",
    "POST /messages/{id}/pause",
    "POST /messages/{id}/resume",
    "POST /messages/{id}/cancel",
    "GET /vasps/{id}/lists",
    "GET /vasps/{id}/lists/{name}",
    "PUT /vasps/{id}/lists/{name}",
    "DELETE /vasps/{id}/lists/{name}",
];

fn setup() -> Setup {
    Setup::new().set("admin.read_only_token", format!("'{READER}'"))
}

fn later(indices: Range<usize>) -> Submit {
    campaign(indices).earliest_delivery(seconds(3600))
}

fn as_acme(operator: &Client) -> Client {
    operator.with_password("acme", &Account::default().password)
}

/// What a change at this path would show in. `None` for one that only the audit log shows.
async fn affected(full: &Client, path: &str) -> Option<Value> {
    let number = Number::nth(1);
    let (resource, fields) = match path.split('/').collect::<Vec<_>>()[..] {
        ["messages", id, ..] => (
            format!("messages/{id}"),
            &["paused", "pace", "cancelled"][..],
        ),
        ["links", name, ..] => (format!("links/{name}"), &["state"][..]),
        ["vasps", _, "lists", _] => (path.into(), &["addresses"][..]),
        [.., "opt-outs" | "subscribers"] => (format!("{path}/{number}"), &["error"][..]),
        [.., "opt-outs" | "subscribers", _] => (path.into(), &["error"][..]),
        ["reload"] | ["backup"] | ["abandoned-reports" | "set-aside", ..] => return None,
        _ => panic!("say what {path} changes"),
    };
    let (_, answer) = full.call(&format!("GET {resource}"), "").await;
    // Whether a link is up or idle is nobody's doing.
    let value = |name: &&str| match *name {
        "state" => (answer[name] == "suspended").into(),
        _ => answer[name].clone(),
    };
    Some(fields.iter().map(value).collect())
}

/// Does the opposite of a request, so that the request has something to read or to change.
async fn prepare(server: &Server, method: &str, path: &str, file: &str) {
    let number = Number::nth(1);
    let (start, body) = match (method, path.rsplit('/').next().unwrap()) {
        (_, "resume") if path.starts_with("links/") => {
            (format!("POST {}", path.replace("resume", "suspend")), "")
        }
        (_, "suspend") => (format!("POST {}", path.replace("suspend", "resume")), ""),
        ("DELETE", "pace") => (format!("PUT {path}"), "5"),
        ("PUT", "opt-outs" | "subscribers") => (format!("DELETE {path}/{number}"), ""),
        ("PUT", _) => (format!("DELETE {path}"), ""),
        _ if path.starts_with("subscribers/") => ("PUT subscribers".into(), file),
        _ if path.contains("lists/") || path.contains("opt-outs/") => (format!("PUT {path}"), file),
        _ => return,
    };
    let (status, answer) = call(server, &start, body).await;
    assert!(status < 300 || status == 404, "{start}: {answer}");
}

#[tokio::test]
async fn every_route_admits_only_its_callers_and_answers_as_documented() {
    let server = setup().tables(&other_vasp_table("")).start().await;
    let full = Client::operator(&server).await;
    let (reader, owner) = (full.with_token(READER), as_acme(&full));
    let stranger = full.with_password("other", "other-password");
    let link = full.get("links").await["links"][0]["name"].clone();
    let (number, file) = (
        Number::nth(1).to_string(),
        format!("msisdn,barred\n{},no\n", Number::nth(1)),
    );
    let paths = full.document["paths"].as_object().unwrap();
    let operations = paths.iter().flat_map(|(path, item)| {
        let methods = item.as_object().unwrap().iter();
        methods.map(move |(method, operation)| (method.to_uppercase(), path, operation))
    });
    let mut changes = 0;
    for (method, pattern, operation) in operations {
        let name = format!("{method} {pattern}");
        let mut path = pattern.replace("vasps/{id}", "vasps/acme");
        if path.starts_with("/messages/") {
            path = path.replace("{id}", &server.accept(&later(1..3).subject(&name)).await);
        }
        for (parameter, value) in [
            ("{name}", link.as_str().unwrap()),
            ("{address}", &number),
            ("{number}", &number),
            ("{index}", "0"),
            ("{id}", "none"),
        ] {
            path = path.replace(parameter, value);
        }
        let start = format!("{method} {}", &path[1..]);
        let body = match operation.pointer("/requestBody/content/application~1json") {
            Some(_) => "5",
            None if operation.get("requestBody").is_some() => &file,
            None => "",
        };
        let is_for_vasps = FOR_VASPS.contains(&name.as_str());
        let is_for_reader = method == "GET" && pattern != "/backup";
        let declares = |role: &str| {
            operation["security"]
                .as_array()
                .unwrap()
                .contains(&json!({ role: [] }))
        };
        assert_eq!(
            (declares("vasp"), declares("read_only")),
            (is_for_vasps, is_for_reader),
            "{name}"
        );
        assert_eq!(
            operation.get("x-audit-action").is_none(),
            is_for_reader,
            "{name}"
        );

        let for_stranger = match pattern {
            _ if !is_for_vasps || pattern.starts_with("/vasps/") => Some(403),
            _ => pattern.starts_with("/messages/").then_some(404),
        };
        let path = &path[1..];
        if name == "POST /messages/{id}/resume" {
            owner.call(&start.replace("resume", "pause"), "").await;
        }
        prepare(&server, &method, path, &file).await;
        let state = async || match is_for_reader {
            true => None,
            false => affected(&full, path).await,
        };
        let (before, mut is_changed) = (state().await, false);
        for (client, refusal) in [
            (&full.without_credentials(), Some(401)),
            (&full.with_token("wrong"), Some(401)),
            (&full.with_token(&Account::default().password), Some(401)),
            (&full.with_password("acme", "other-password"), Some(401)),
            (&reader, (!is_for_reader).then_some(403)),
            (&stranger, for_stranger),
            (&owner, (!is_for_vasps).then_some(403)),
            (&full, None),
        ] {
            if is_changed {
                prepare(&server, &method, path, &file).await;
            }
            let (status, answer) = client.call(&start, body).await;
            // A cluster has no backup of its own.
            let may_be_refused = path.contains("/none") || pattern == "/backup";
            let is_right = match refusal {
                Some(expected) => status == expected && answer.as_object().unwrap().len() == 1,
                None => status < 300 || may_be_refused && ![401, 403].contains(&status),
            };
            assert!(is_right, "{start}: {status} {answer}");
            if before.is_some() {
                is_changed = state().await != before;
                assert_eq!(is_changed, refusal.is_none(), "{start}: {status}");
            }
        }
        if !is_for_reader {
            let log = reader.get("audit?limit=8").await;
            let mut entries = log["entries"].as_array().unwrap().clone();
            entries.retain(|entry| entry["action"] == operation["x-audit-action"]);
            let actors = column(&entries[..4], "actor");
            assert_eq!(
                actors,
                ["full", "vasp:acme", "vasp:other", "read_only"],
                "{name}"
            );
            assert_eq!(column(&entries[2..4], "result"), ["refused"; 2], "{name}");
            changes += 1;
        }
        if for_stranger == Some(404) {
            let id = path.split('/').nth(1).unwrap();
            let unknown = start.replace(id, &MessageId::new(1, 1).to_string());
            assert_eq!(
                stranger.call(&start, body).await,
                stranger.call(&unknown, body).await
            );
        }
    }
    assert!(changes > 20);
    assert_eq!(stranger.get("messages").await["messages"], json!([]));
    assert_eq!(
        stranger.get(&format!("messages?recipient={number}")).await["messages"],
        json!([])
    );
    assert_eq!(stranger.call("GET messages?vasp=acme", "").await.0, 403);
    assert_eq!(stranger.call("GET vasps/nobody/lists", "").await.0, 403);
    assert_eq!(
        stranger.get("vasps").await["vasps"],
        json!([{ "id": "other", "short_codes": ["777"] }])
    );
}

#[tokio::test]
async fn what_needs_no_credentials_names_no_vasp_link_or_message() {
    let server = setup().set("admin.metrics_need_token", true).start().await;
    let id = server.accept(&later(0..1)).await;
    for path in ["/", "/console/main.js", "/healthz", "/readyz"] {
        let answer = http::get(server.admin, path, &[]).await;
        let text = http::text(&answer);
        assert_eq!(answer.status, 200, "{path}");
        assert!(
            ["acme", "smsc", &id]
                .iter()
                .all(|name| !text.contains(name)),
            "{text}"
        );
    }
    let vasp = Account::default().authorization();
    for (authorization, expected) in [
        (None, 401),
        (Some(vasp), 401),
        (Some(format!("Bearer {READER}")), 200),
        (Some(format!("Bearer {ADMIN_TOKEN}")), 200),
    ] {
        let headers = Vec::from_iter(authorization.as_deref().map(|it| ("Authorization", it)));
        let answer = http::get(server.admin, "/metrics", &headers).await;
        assert_eq!(answer.status, expected);
        assert_eq!(http::text(&answer).contains("acme"), expected == 200);
    }
}

#[tokio::test]
async fn a_vasp_sees_no_number_behind_a_code_and_no_message_of_a_subscriber() {
    let coded = setup().vasp("coded_addresses = true\nrefuse_plain_numbers = true");
    let server = coded.start().await;
    let full = Client::operator(&server).await;
    let vasp = as_acme(&full);
    let list = put_list(&server, "all", numbers(0..5)).await;
    let id = server
        .accept(&later(0..0).to_list(&list, numbers(0..5)))
        .await;
    let path = format!("messages/{id}/recipients");

    let seen = vasp.pages(&format!("{path}?limit=2"), "recipients").await;
    let code = column(&seen, "address")[3];
    assert_eq!((seen.len(), &seen[3]["link"]), (5, &Value::Null));
    let by_code = format!("messages?recipient={code}");
    for path in [
        format!("{path}?limit=2"),
        format!("{path}.csv"),
        format!("{path}/{code}"),
        by_code.clone(),
    ] {
        let text = http::text(&vasp.send(&format!("GET {path}"), "").await);
        assert!(
            text.contains("scheduled") && !text.contains("7700900"),
            "{text}"
        );
    }
    let cursor = vasp.get(&format!("{path}?limit=2")).await["next"].clone();
    assert_ne!(cursor, full.get(&format!("{path}?limit=2")).await["next"]);
    let for_operator = full.get(&format!("{by_code}&vasp=acme")).await;
    assert_eq!(
        for_operator["messages"][0]["recipient"]["address"],
        Number::nth(3).to_string()
    );
    for start in [
        format!("GET {path}/07700900003"),
        "GET messages?recipient=07700900003".into(),
    ] {
        assert_error(&vasp.call(&start, "").await, 400, "only by their codes");
    }
    let (_, upload) = vasp
        .call(
            "PUT vasps/acme/lists/own",
            &format!("{code}\n07700900003\n"),
        )
        .await;
    assert_eq!(
        (counts(&upload), rejections(&upload)),
        ([1, 0, 1], vec![(2, "plain_number")])
    );

    let to_vasp = Outgoing::new()
        .to(Account::default().short_code)
        .text("Hello");
    let sent = server.network.handsets.send(Number::nth(9), &to_vasp).await;
    sent.unwrap();
    let newest = full.get("messages?recipient=12345").await["messages"][0].clone();
    assert_eq!(newest["sender"], Number::nth(9).to_string());
    let start = format!("GET messages/{}", newest["id"].as_str().unwrap());
    assert_eq!(vasp.call(&start, "").await.0, 404);
    assert_eq!(
        column(&vasp.pages("messages?limit=9", "messages").await, "id"),
        [&id]
    );
}

#[tokio::test]
async fn a_vasp_comes_in_only_as_it_may_at_mm7() {
    let hashed = crate::authentication::hash_password(&[], "hidden\n").unwrap();
    let table = |id, lines: &str| format!("[[vasp]]\nid = '{id}'\n{lines}\n");
    let tables = [
        table("hashed", &hashed),
        table("near", "password = 'hidden'\nallow_from = ['127.0.0.1/32']"),
        table("far", "password = 'hidden'\nallow_from = ['192.0.2.0/24']"),
        table("digest", "password = 'hidden'\nauthentication = ['digest']"),
    ];
    let server = Setup::new().tables(&tables.concat()).start().await;
    let full = Client::operator(&server).await;
    for (id, password, expected) in [
        ("hashed", "hidden", 200),
        ("hashed", "wrong", 401),
        ("near", "hidden", 200),
        ("far", "hidden", 401),
        ("digest", "hidden", 401),
        ("nobody", "hidden", 401),
    ] {
        let (status, answer) = full
            .with_password(id, password)
            .call("GET whoami", "")
            .await;
        assert_eq!(
            (status, answer["vasp"] == id),
            (expected, expected == 200),
            "{id}"
        );
    }
}

#[tokio::test]
async fn the_audit_log_outlasts_a_crash_and_a_vasp_cannot_end_the_operators_pause() {
    let mut server = setup().start().await;
    let full = Client::operator(&server).await;
    let (vasp, id) = (as_acme(&full), server.accept(&later(0..1)).await);
    for (client, action, expected) in [
        (&vasp, "pause", 200),
        (&vasp, "resume", 200),
        (&full, "pause", 200),
        (&vasp, "pause", 200),
        (&vasp, "resume", 403),
    ] {
        let start = format!("POST messages/{id}/{action}");
        assert_eq!(client.call(&start, "").await.0, expected);
    }
    full.call(&format!("PUT messages/{id}/pace"), "7").await;
    let line = "actor=\"vasp:acme\" address=\"127.0.0.1\" action=\"message.resume\"";
    crate::harness::until("it is logged", async || server.log().contains(line)).await;
    server.kill_and_restart().await;

    assert_eq!(server.message(&id).await["paused"], true);
    let entries = full.pages("audit?limit=4", "entries").await;
    assert_eq!(
        column(&entries, "result"),
        ["ok", "refused", "ok", "ok", "ok", "ok"]
    );
    let expected = json!({
        "at": entries[0]["at"], "actor": "full", "address": "127.0.0.1", "action": "message.pace",
        "target": format!("messages/{id}/pace"), "result": "ok", "detail": "7 a second",
    });
    assert_eq!(entries[0], expected);
    assert_contains(entries[1]["detail"].as_str().unwrap(), "only the operator");
}

#[tokio::test]
async fn an_entry_leaves_the_audit_log_after_its_retention() {
    let server = Setup::new().set("retention.audit", "'1s'").start().await;
    let full = Client::operator(&server).await;
    assert_eq!(full.call("PUT opt-outs/07700900001", "").await.0, 200);
    full.get_when("audit", |log| log["entries"] == json!([]))
        .await;
}

#[tokio::test]
async fn a_vasp_makes_only_so_many_lists() {
    let server = Setup::new().set("limits.vasp_lists", 1).start().await;
    let full = Client::operator(&server).await;
    let (vasp, file) = (as_acme(&full), file_of(0..1));
    for _ in 0..2 {
        assert_eq!(vasp.call("PUT vasps/acme/lists/one", &file).await.0, 200);
    }
    let second = "PUT vasps/acme/lists/two";
    assert_error(&vasp.call(second, &file).await, 409, "limits.vasp_lists");
    assert_eq!(full.call(second, &file).await.0, 200);
}

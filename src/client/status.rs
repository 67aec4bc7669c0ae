//! `mmsc status`: is it healthy, where is this campaign, and what became of this number.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use mmsc_proto::MessageId;
use serde_json::{Value, json};

use super::{
    admin::{Admin, encoded},
    message,
    remote::Remote,
    wait::{self, Wait},
};
use crate::{
    exit::Exit,
    output::{Output, Page, count, items, text},
};

/// A search reads a bounded stretch of messages for each page, which may thus be empty.
const MOST_PAGES: usize = 1000;

#[derive(Args)]
pub struct Options {
    /// A MessageID, or a recipient's number or e-mail address [default: the server itself]
    #[arg(value_name = "MESSAGE_OR_ADDRESS")]
    subject: Option<String>,
    /// One recipient of that message
    #[arg(conflicts_with = "wait")]
    address: Option<String>,
    #[command(flatten)]
    wait: Wait,
    /// How many of an address's messages to show, newest first
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=200))]
    limit: u16,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(options: &Options, output: Output) -> Result<Exit> {
    let admin = Admin::new(&options.remote)?;
    let subject = options.subject.as_deref().map(str::trim);
    let id = subject.filter(|text| text.parse::<MessageId>().is_ok());
    match (subject, id, &options.address, options.wait.until) {
        (_, Some(id), _, Some(until)) => {
            let (message, exit) = wait::follow(&admin, id, until).await?;
            output.result(&message, |page| message::describe(page, &message))?;
            Ok(exit)
        }
        (_, None, _, Some(_)) => Err(Exit::Usage.because("--wait needs a MessageID")),
        (_, None, Some(_), _) => Err(Exit::Usage.because(
            "the first of two arguments is a MessageID. Put a number with spaces in quotes",
        )),
        (_, Some(id), Some(address), _) => {
            let path = format!("messages/{id}/recipients/{}", encoded(address));
            let recipient = admin.get(&path).await?;
            output.result(&recipient, |page| {
                page.line(format!("Message {id}"));
                message::describe_recipient(page, &recipient);
            })?;
            Ok(Exit::Done)
        }
        (_, Some(id), None, _) => {
            let message = admin.get(&format!("messages/{id}")).await?;
            output.result(&message, |page| message::describe(page, &message))?;
            Ok(Exit::Done)
        }
        (Some(address), ..) => of_address(&admin, address, options, output).await,
        (None, ..) => of_server(&admin, output).await,
    }
}

async fn of_address(
    admin: &Admin,
    address: &str,
    options: &Options,
    output: Output,
) -> Result<Exit> {
    let limit = usize::from(options.limit);
    let mut search = format!("messages?recipient={}&limit={limit}", encoded(address));
    if let Some(vasp_id) = &options.remote.vasp {
        search.extend(["&vasp=", &encoded(vasp_id)]);
    }
    let (mut messages, mut after) = (Vec::new(), Some(String::new()));
    let mut notice = None;
    for _ in 0..MOST_PAGES {
        let Some(cursor) = after.as_ref().filter(|_| messages.len() < limit) else {
            break;
        };
        let answer = admin.get(&format!("{search}{cursor}")).await?;
        messages.extend_from_slice(items(&answer["messages"]));
        notice = answer["notice"]
            .as_str()
            .map(|notice| format!(". {notice}"));
        after = answer["next"]
            .as_str()
            .map(|next| format!("&after={}", encoded(next)));
    }
    let has_more = after.is_some() || messages.len() > limit;
    messages.truncate(limit);
    if messages.is_empty() {
        let which = if has_more { "recent " } else { "" };
        let notice = notice.unwrap_or_default();
        return Err(Exit::NotFound.because(format!(
            "no {which}message has the ID or the recipient {address}{notice}"
        )));
    }
    output.result(&json!({ "messages": messages, "more": has_more }), |page| {
        for message in &messages {
            let origin = if message["vasp"].is_null() {
                "sender"
            } else {
                "vasp"
            };
            let title = if message["excerpt"].is_null() {
                "subject"
            } else {
                "excerpt"
            };
            let facts = ["id", "accepted_at", "kind", origin, title];
            page.gap();
            page.line(format!(
                "Message {}",
                facts.map(|field| text(&message[field])).join("  ")
            ));
            message::describe_recipient(page, &message["recipient"]);
        }
        if has_more {
            page.gap();
            page.line("There may be older ones: raise --limit.");
        }
    })?;
    Ok(Exit::Done)
}

async fn of_server(admin: &Admin, output: Output) -> Result<Exit> {
    let mut server = admin.get("overview").await?;
    // The overview answers while the store is away, and then says so.
    let lanes = match admin.get("links").await {
        Err(_) if !items(&server["problems"]).is_empty() => Value::Null,
        lanes => lanes?,
    };
    if let Some(fields) = server.as_object_mut() {
        let samples = fields.remove("samples").unwrap_or_default();
        fields.insert("rates".into(), items(&samples).last().cloned().into());
        fields.extend(["links", "callbacks"].map(|name| (name.into(), lanes[name].clone())));
    }
    output.result(&server, |page| describe_server(page, &server))?;
    Ok(Exit::flawed_if(!items(&server["problems"]).is_empty()))
}

fn describe_server(page: &mut Page, server: &Value) {
    let [id, version, mode] = ["server_id", "version", "mode"].map(|field| text(&server[field]));
    let problems = items(&server["problems"]);
    let health = if problems.is_empty() {
        "is healthy"
    } else {
        "needs attention"
    };
    page.line(format!("{id} ({version}, {mode}) {health}"));
    problems
        .iter()
        .for_each(|problem| page.line(format!("  ! {}", text(problem))));

    page.gap();
    if !server["rates"].is_null() {
        let stages = ["accepted", "notified", "retrieved", "reported"];
        let rates = stages.map(|stage| format!("{} {stage}", server["rates"][stage]));
        page.line(format!("Each second: {}", rates.join(", ")));
    }
    let backlog = &server["backlog"];
    page.line(match count(&backlog["tasks"]) {
        0 => "Waiting: nothing".into(),
        tasks => format!(
            "Waiting: {tasks}, the oldest for {}",
            age(&backlog["oldest_seconds"])
        ),
    });

    page.gap();
    let titles = [
        "LINK",
        "KIND",
        "STATE",
        "SENT/S",
        "WAITING",
        "OLDEST",
        "LAST ERROR",
    ];
    let lanes = items(&server["links"])
        .iter()
        .chain(items(&server["callbacks"]));
    let row = |lane: &Value| {
        let cell = |field: &str| text(&lane[field]);
        let (rate, oldest) = (cell("sent_per_second"), age(&lane["oldest_seconds"]));
        [
            cell("name"),
            cell("kind"),
            cell("state"),
            rate,
            cell("waiting"),
            oldest,
            cell("last_error"),
        ]
    };
    page.table(
        "",
        [titles.map(String::from)].into_iter().chain(lanes.map(row)),
    );

    page.gap();
    let titles = ["PROCESS", "ROLES", "READY", "VERSION", "STARTED"];
    let row = |process: &Value| {
        let cell = |field: &str| text(&process[field]);
        let roles: Vec<_> = items(&process["roles"]).iter().map(text).collect();
        let ready = if process["ready"] == true {
            "yes"
        } else {
            "no"
        };
        [
            cell("name"),
            roles.join(","),
            ready.into(),
            cell("version"),
            cell("started_at"),
        ]
    };
    let processes = items(&server["processes"]).iter().map(row);
    page.table("", [titles.map(String::from)].into_iter().chain(processes));
}

fn age(seconds: &Value) -> String {
    humantime::format_duration(Duration::from_secs(count(seconds))).to_string()
}

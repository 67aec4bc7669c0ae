//! `mmsc list`: a VASP's distribution lists.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use clap::Subcommand;
use futures_util::TryStreamExt;
use http_body_util::StreamBody;
use hyper::{Method, body::Frame};
use mmsc_net::NetError;
use serde_json::Value;
use tokio::time::timeout;

use super::{
    admin::{Admin, encoded},
    remote::Remote,
};
use crate::{
    exit::Exit,
    input,
    output::{Output, Page, count, items, text},
    pump,
};

/// The server sorts and stores all of a file before it answers.
const IMPORT_TIME: Duration = Duration::from_secs(3600);

#[derive(Subcommand)]
pub enum Command {
    /// Make or replace a list from a CSV or text file, and print the rows that were rejected
    #[command(after_help = "Examples:
  mmsc list import customers customers.csv
  mmsc list import customers export.csv --vasp acme --column 'Work phone'
  zcat customers.csv.gz | mmsc list import customers -")]
    Import {
        /// The list's name
        name: String,
        /// The file, or - for standard input
        file: PathBuf,
        /// The header, number or letter of the column with the addresses [default: detected]
        #[arg(long)]
        column: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show a VASP's lists
    #[command(after_help = "Examples:\n  mmsc list show --vasp acme")]
    Show(Remote),
}

pub async fn run(command: &Command, output: Output) -> Result<Exit> {
    let (Command::Import { remote, .. } | Command::Show(remote)) = command;
    let admin = Admin::new(remote)?;
    let path = format!("vasps/{}/lists", encoded(&vasp_id(&admin, remote).await?));
    // Also before an import, whose refusal could be lost while the file is being sent.
    let lists = admin.get(&path).await?;
    let Command::Import {
        name, file, column, ..
    } = command
    else {
        let fields = ["name", "addresses", "uploaded_at", "address"];
        let titles = ["LIST", "SIZE", "UPLOADED", "ADDRESS"].map(String::from);
        let rows = items(&lists["lists"])
            .iter()
            .map(|list| fields.map(|field| text(&list[field])));
        output.result(&lists, |page| {
            page.table("", [titles].into_iter().chain(rows))
        })?;
        return Ok(Exit::Done);
    };
    let query = column
        .as_ref()
        .map(|column| format!("?column={}", encoded(column)));
    let path = format!("{path}/{}{}", encoded(name), query.unwrap_or_default());
    let report = upload(&admin, &path, file)
        .await
        .map_err(in_terms_of_flags)?;
    output.result(&report, |page| describe(page, &report))?;
    Ok(Exit::flawed_if(count(&report["rejected"]) > 0))
}

async fn vasp_id(admin: &Admin, remote: &Remote) -> Result<String> {
    if let Some(id) = &remote.vasp {
        return Ok(id.clone());
    }
    let answer = admin.get("vasps").await?;
    let ids: Vec<_> = items(&answer["vasps"])
        .iter()
        .map(|vasp| text(&vasp["id"]))
        .collect();
    match &ids[..] {
        [] => Err(Exit::NotFound.because("the server has no VASP")),
        [only] => Ok(only.clone()),
        _ => Err(Exit::Usage.because(format!("give --vasp, one of {}", ids.join(", ")))),
    }
}

async fn upload(admin: &Admin, path: &str, file: &Path) -> Result<Value> {
    let counter = pump::byte_counter()?;
    let reader = counter.wrap_read(input::open(file)?);
    // An error breaks the request off, so that half a file never passes for the whole.
    let blocks = pump::blocks_of(Box::new(reader)).map_ok(Frame::data);
    let answer = admin.send(Method::PUT, path, StreamBody::new(blocks));
    let answer = timeout(IMPORT_TIME.max(admin.timeout), answer).await;
    counter.finish_and_clear();
    let answer = answer.map_err(|_| admin.failed(NetError::TimedOut))?;
    let body = answer.with_context(|| format!("cannot import {}", input::name(file)))?;
    admin.json(body).await
}

fn in_terms_of_flags(error: anyhow::Error) -> anyhow::Error {
    let cause = format!("{error:#}").replace("?column=", "--column=");
    Exit::of(&error).because(cause)
}

fn describe(page: &mut Page, report: &Value) {
    let [name, address] = ["name", "address"].map(|field| text(&report[field]));
    let [accepted, duplicates, rejected] =
        ["accepted", "duplicates", "rejected"].map(|field| count(&report[field]));
    page.line(format!("List {name} ({address})"));
    page.line(format!(
        "  {accepted} accepted, {duplicates} duplicates, {rejected} rejected"
    ));
    let layout = &report["layout"];
    let header = layout["header"]
        .as_str()
        .map(|header| format!(" ({header})"));
    page.line(format!(
        "  Read from column {}{}, from line {} on",
        layout["columns"]["address"],
        header.unwrap_or_default(),
        layout["first_line"],
    ));
    let rows = items(&report["rejected_rows"]);
    if !rows.is_empty() {
        page.gap();
        let titles = ["LINE", "VALUE", "REJECTED BECAUSE"].map(String::from);
        let row = |row: &Value| ["line", "value", "reason"].map(|field| text(&row[field]));
        page.table("", [titles].into_iter().chain(rows.iter().map(row)));
    }
    if rejected > rows.len() as u64 {
        page.line(format!(
            "and {} more. By reason:",
            rejected - rows.len() as u64
        ));
        let reasons = report["rejected_by_reason"]
            .as_object()
            .into_iter()
            .flatten();
        page.table(
            "  ",
            reasons.map(|(reason, count)| [reason.clone(), text(count)]),
        );
    }
}

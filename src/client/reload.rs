//! `mmsc reload`.

use anyhow::Result;

use super::{admin::Admin, remote::Remote};
use crate::{
    exit::Exit,
    output::{Output, items, text},
};

pub async fn run(remote: &Remote, output: Output) -> Result<Exit> {
    let answer = Admin::new(remote)?.post("reload").await?;
    output.result(&answer, |page| {
        let changed = items(&answer["changed"]);
        page.line(match changed {
            [] => "Reloaded. No key has changed.",
            _ => "Reloaded. These keys have changed:",
        });
        page.table("  ", changed.iter().map(|key| [text(key)]));
        for warning in items(&answer["warnings"]) {
            page.line(format!("warning: {}", text(warning)));
        }
        if !answer["other_processes"].is_null() {
            page.line("The cluster's other processes have been asked to reload too.");
        }
    })?;
    Ok(Exit::Done)
}

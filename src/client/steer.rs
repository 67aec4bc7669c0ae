//! `mmsc pause`, `resume` and `cancel`.

use anyhow::Result;
use clap::Args;

use super::{
    admin::{Admin, encoded},
    message,
    remote::Remote,
};
use crate::{exit::Exit, output::Output};

#[derive(Args)]
pub struct Options {
    /// The MessageID
    message: String,
    #[command(flatten)]
    remote: Remote,
}

/// `action` ends the path of the API.
pub async fn run(action: &str, options: &Options, output: Output) -> Result<Exit> {
    let path = format!("messages/{}/{action}", encoded(&options.message));
    let message = Admin::new(&options.remote)?.post(&path).await?;
    output.result(&message, |page| message::describe(page, &message))?;
    Ok(Exit::Done)
}

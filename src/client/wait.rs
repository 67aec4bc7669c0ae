//! Follows a message, with a progress bar where standard error is a terminal.

use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use mmsc_proto::Status;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::{
    admin::{Admin, encoded},
    message::{IN_PROGRESS, state, statuses},
};
use crate::{exit::Exit, output::count};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct Wait {
    /// Follow the message through the admin API, with a progress bar
    #[arg(
        long = "wait",
        id = "wait",
        value_name = "UNTIL",
        num_args = 0..=1,
        require_equals = true,
        default_missing_value = "finished"
    )]
    pub until: Option<Until>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Until {
    /// Every recipient has a final status
    Finished,
    /// No recipient is still owed its first notification
    Notified,
}

impl Until {
    fn is_reached_by(self, status: Status) -> bool {
        match self {
            Self::Finished => status.is_final(),
            Self::Notified => !matches!(status, Status::Scheduled | Status::Queued),
        }
    }
}

/// The message as it then is. A server that restarts within the time-out is waited for.
pub async fn follow(admin: &Admin, id: &str, until: Until) -> Result<(Value, Exit)> {
    let style = ProgressStyle::with_template("{bar:30} {human_pos}/{human_len}  {wide_msg}")?;
    let bar = ProgressBar::no_length()
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    let (mut pause, mut answered_at) = (FIRST_PAUSE, Instant::now());
    loop {
        match admin.get(&format!("messages/{}", encoded(id))).await {
            Ok(message) => {
                answered_at = Instant::now();
                let reached = statuses(&message).filter(|(status, _)| until.is_reached_by(*status));
                let reached: u64 = reached.map(|(_, count)| count).sum();
                let total = count(&message["recipients"]["total"]);
                if message["total_known"] == true && reached >= total {
                    let exit = Exit::flawed_if(count(&message["funnel"]["failed"]) > 0);
                    return Ok((message, exit));
                }
                show(&bar, &message, reached, total);
            }
            Err(error)
                if Exit::of(&error) == Exit::Unavailable
                    && answered_at.elapsed() < admin.timeout =>
            {
                bar.set_message("the server does not answer");
            }
            Err(error) => return Err(error),
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(2 * pause);
    }
}

fn show(bar: &ProgressBar, message: &Value, reached: u64, total: u64) {
    let (is_first, has_moved) = (bar.length().is_none(), reached > bar.position());
    bar.set_length(total);
    bar.set_position(reached);
    // What was done before the waiting began says nothing of the rate.
    if is_first {
        bar.reset_eta();
    }
    let outlook = match state(message) {
        IN_PROGRESS if has_moved && !is_first => format!("{} left", HumanDuration(bar.eta())),
        state => state.into(),
    };
    let counts = statuses(message).map(|(status, count)| format!("{count} {}", status.name()));
    bar.set_message(format!(
        "{outlook}: {}",
        counts.collect::<Vec<_>>().join(", ")
    ));
}

//! The `mmsc` command: arguments and wiring.

mod arguments;
mod backup;
mod check;
mod client;
mod config_source;
mod decode;
mod demo;
mod exit;
mod hash_password;
mod init;
mod input;
mod logging;
mod new_file;
mod output;
mod pump;
mod reload;
mod serve;
mod server;
mod threads;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use crate::{
    arguments::{Arguments, Command},
    client::{lists, send, status, steer},
    exit::Exit,
    output::Output,
};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    let output = Output { is_json: json };
    let done = |()| Exit::Done;
    let outcome = match command {
        Command::Serve { .. } | Command::Demo { .. } | Command::Completions { .. } if json => {
            Err(Exit::Usage.because("this command has no result for --json; a log has log.format"))
        }
        Command::Init(options) => init::run(&options, output),
        Command::Check { source } => check::run(&source, output).map(done),
        Command::Serve { source, roles } => serve::run(&source, &roles).await.map(done),
        Command::Demo { recipients, exit } => demo::run(recipients as usize, exit).await.map(done),
        Command::Send(options) => send::run(&options, output).await,
        Command::Status(options) => status::run(&options, output).await,
        Command::Pause(options) => steer::run("pause", &options, output).await,
        Command::Resume(options) => steer::run("resume", &options, output).await,
        Command::Cancel(options) => steer::run("cancel", &options, output).await,
        Command::List(command) => lists::run(&command, output).await,
        Command::Reload(remote) => client::reload::run(&remote, output).await,
        Command::Decode(options) => decode::run(&options, output),
        Command::Backup(options) => backup::back_up(&options, output).await,
        Command::Restore(options) => backup::restore(&options, output).await,
        Command::HashPassword(options) => hash_password::run(&options, output).map(done),
        Command::Completions { shell } => completions(shell).map(done),
        Command::ConvertPicture { order } => return mmsc_ingress::convert_picture(&order),
    };
    let exit = outcome.unwrap_or_else(|error| {
        let exit = Exit::of(&error);
        if exit != Exit::PipeClosed {
            output.error(&error);
        }
        exit
    });
    ExitCode::from(exit as u8)
}

fn completions(shell: Shell) -> Result<()> {
    // The generator panics where it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "mmsc", &mut script);
    output::write(&script)
}

//! The `mmsc` command: arguments and wiring.

mod check;
mod config_source;
mod demo;
mod hash_password;
mod logging;
mod reload;
mod serve;
mod server;

use std::{io::Write, process::ExitCode};

use clap::{Parser, Subcommand};

use crate::{config_source::ConfigSource, server::Role};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// An MMS Relay/Server for bulk campaigns
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server until SIGTERM or Ctrl-C
    Serve {
        #[command(flatten)]
        source: ConfigSource,
        /// The stages to run in this process [default: all]
        #[arg(long = "role", value_name = "ROLES", value_delimiter = ',')]
        roles: Vec<Role>,
    },
    /// Check a configuration without starting anything
    Check {
        #[command(flatten)]
        source: ConfigSource,
    },
    /// Run the real server with a simulated network, and send a campaign through it
    Demo {
        /// The size of the campaign
        #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
        recipients: u32,
        /// End after the campaign, with a failing status if a recipient is unaccounted for
        #[arg(long)]
        exit: bool,
    },
    /// Read a password from the terminal or standard input, and print its hashes for a [[vasp]]
    HashPassword(hash_password::Options),
    /// What the server runs to adapt a picture
    #[command(hide = true)]
    ConvertPicture { order: String },
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve { source, roles } => serve::run(&source, &roles).await,
        Command::Check { source } => check::run(&source),
        Command::Demo { recipients, exit } => demo::run(recipients as usize, exit).await,
        Command::HashPassword(options) => hash_password::run(&options),
        Command::ConvertPicture { order } => return mmsc_ingress::convert_picture(&order),
    };
    outcome.map_or_else(
        |error| {
            let _ = writeln!(std::io::stderr(), "mmsc: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

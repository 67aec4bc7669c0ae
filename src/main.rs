//! The `mmsc` command: arguments and wiring.

mod demo;
mod hash_password;
mod server;

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Result, bail};
use clap::{Args, Parser, Subcommand};
use mmsc_config::{Config, Environment, LogFormat, LogLevel};
use tracing::Level;

use crate::server::{Role, Server, StopSignals};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DEFAULT_CONFIG: &str = "mmsc.toml";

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

#[derive(Args)]
struct ConfigSource {
    /// The configuration file [default: mmsc.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve { source, roles } => serve(&source, &roles).await,
        Command::Check { source } => check(&source),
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

async fn serve(source: &ConfigSource, roles: &[Role]) -> Result<()> {
    let config = source.load()?;
    let roles = if roles.is_empty() { &Role::ALL } else { roles };
    if config.cluster.is_none() && !Role::ALL.iter().all(|role| roles.contains(role)) {
        bail!(
            "the embedded store belongs to one process, which must have all roles: leave out --role, or add [cluster]"
        );
    }
    start_logging(config.log.level, config.log.format);
    config
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let mut signals = StopSignals::listen()?;
    let server = Server::start(config, roles).await?;
    signals.next().await;
    server.stop().await
}

fn check(source: &ConfigSource) -> Result<()> {
    let config = source.load()?;
    mmsc_store::Store::check(&config)?;
    mmsc_dispatcher::check(&config)?;
    server::check_certificates(&config)?;
    let mut out = std::io::stdout();
    config
        .warnings
        .iter()
        .try_for_each(|warning| writeln!(out, "warning: {warning}"))?;
    let name = source
        .path()
        .map_or("the default configuration".into(), Path::to_string_lossy);
    Ok(writeln!(out, "{name} is valid")?)
}

impl ConfigSource {
    fn path(&self) -> Option<&Path> {
        self.config
            .as_deref()
            .or(Some(Path::new(DEFAULT_CONFIG)).filter(|path| path.exists()))
    }

    fn load(&self) -> Result<Config> {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let environment: Environment = std::env::vars_os().filter_map(text).collect();
        Ok(match self.path() {
            Some(path) => Config::from_file(path, &environment)?,
            None => Config::from_text("the configuration", "", &environment)?,
        })
    }
}

fn start_logging(level: LogLevel, format: LogFormat) {
    use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Libraries' debug lines may show URLs and headers, which hold secrets.
    let ours = Targets::new()
        .with_target("mmsc", level)
        .with_default(level.min(Level::WARN));
    // A log that cannot be written, as on a full disk, must not stop the server.
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(ours);
    match format {
        LogFormat::Text => registry.with(lines).init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true)).init(),
    }
}

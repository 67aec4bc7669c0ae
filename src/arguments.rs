//! The commands, and the examples in their help.

use clap::{Parser, Subcommand};
use clap_complete::Shell;

use crate::{
    backup::{BackupOptions, RestoreOptions},
    client::{lists, remote::Remote, send, status, steer},
    config_source::ConfigSource,
    decode, hash_password, init,
    server::Role,
};

/// An MMS Relay/Server for bulk campaigns
#[derive(Parser)]
#[command(name = "mmsc", version)]
#[command(after_help = "Examples:
  mmsc demo
  mmsc init && mmsc serve
  mmsc send --to +447700900123 --text Hello picture.jpg
  mmsc status +447700900123

Exit status:
  0  done                            4  the server refused
  1  failed here, as on a bad file   5  no such message, address or VASP
  2  wrong arguments                 6  done, with something to look at
  3  the server is away or busy")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result, or the error, as JSON
    #[arg(long, global = true, help_heading = "Output")]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a commented configuration with fresh secrets
    #[command(after_help = "Examples:
  mmsc init
  mmsc init --config /etc/mmsc/mmsc.toml --country-code 44 --smsc smsc.example.net:2775")]
    Init(init::Options),
    /// Check a configuration without starting anything
    #[command(after_help = "Examples:
  mmsc check
  mmsc check --config /etc/mmsc/mmsc.toml --json")]
    Check {
        #[command(flatten)]
        source: ConfigSource,
    },
    /// Run the server until SIGTERM or Ctrl-C
    #[command(after_help = "Examples:
  mmsc serve
  mmsc serve --config cluster.toml --role router,dispatcher")]
    Serve {
        #[command(flatten)]
        source: ConfigSource,
        /// The stages to run in this process [default: all]
        #[arg(long = "role", value_name = "ROLES", value_delimiter = ',')]
        roles: Vec<Role>,
    },
    /// Run the real server with a simulated network, and send a campaign through it
    #[command(after_help = "Examples:
  mmsc demo
  mmsc demo --recipients 100000 --exit")]
    Demo {
        /// The size of the campaign
        #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
        recipients: u32,
        /// End after the campaign, with a failing status if a recipient is unaccounted for
        #[arg(long)]
        exit: bool,
    },
    /// Submit files and text over MM7, to this or any other MMSC
    #[command(after_help = "Examples:
  mmsc send --to +447700900123,+447700900124 --text Hello picture.jpg
  mmsc send --list customers --subject Sale --wait offer.gif offer.txt
  mmsc send --url https://mmsc.example.net/mm7 --vasp acme --password-file acme.txt \\
    --digest --schema REL-5-MM7-1-3 --from 12345 --to +447700900123 picture.jpg")]
    Send(Box<send::Options>),
    /// Show the server's health, a message's progress, or what a number was sent
    #[command(after_help = "Examples:
  mmsc status
  mmsc status MESSAGE_ID --wait
  mmsc status +447700900123
  mmsc status MESSAGE_ID +447700900123 --json")]
    Status(status::Options),
    /// Hold back a message's notifications
    #[command(after_help = "Examples:\n  mmsc pause MESSAGE_ID")]
    Pause(steer::Options),
    /// Let a paused message go on
    #[command(after_help = "Examples:\n  mmsc resume MESSAGE_ID")]
    Resume(steer::Options),
    /// Cancel a message for whoever does not have it yet. This cannot be undone
    #[command(after_help = "Examples:
  mmsc cancel MESSAGE_ID
  mmsc cancel MESSAGE_ID --admin-url https://mmsc.example.net:9090 --token-file token.txt")]
    Cancel(steer::Options),
    /// Import and show distribution lists
    #[command(subcommand, visible_alias = "lists")]
    #[command(after_help = "Examples:
  mmsc list import customers customers.csv
  mmsc list show")]
    List(lists::Command),
    /// Have the running server read its configuration again
    #[command(after_help = "Examples:\n  mmsc reload --config /etc/mmsc/mmsc.toml")]
    Reload(Remote),
    /// Print an MM1 PDU, a WAP push, an MM7 message or an MM4 mail readably
    #[command(after_help = "Examples:
  mmsc decode request.txt
  mmsc decode message.mms --extract parts
  echo 8c 83 98 54 31 00 8d 92 95 81 | mmsc decode")]
    Decode(decode::Options),
    /// Save all the data of an embedded server, while it runs
    #[command(after_help = "Examples:
  mmsc backup monday.backup
  mmsc backup - | gzip > monday.backup.gz
  mmsc backup --stopped monday.backup")]
    Backup(BackupOptions),
    /// Make a data folder from a backup
    #[command(after_help = "Examples:
  mmsc restore monday.backup
  zcat monday.backup.gz | mmsc restore - --data-dir /var/lib/mmsc
  mmsc restore --check monday.backup")]
    Restore(RestoreOptions),
    /// Read a password from the terminal or standard input, and print its hashes for a [[vasp]]
    #[command(after_help = "Examples:
  mmsc hash-password
  mmsc hash-password --digest acme < password.txt")]
    HashPassword(hash_password::Options),
    /// Print a shell's completion script
    #[command(after_help = "Examples:
  mmsc completions bash > /etc/bash_completion.d/mmsc
  mmsc completions fish > ~/.config/fish/completions/mmsc.fish")]
    Completions {
        /// The shell
        shell: Shell,
    },
    /// What the server runs to adapt a picture
    #[command(hide = true)]
    ConvertPicture { order: String },
}

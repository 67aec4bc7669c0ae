//! `mmsc backup` and `mmsc restore`.

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper::Method;
use jiff::Timestamp;
use mmsc_config::Config;
use mmsc_store::{BackupSummary, NO_BACKUP_OF_A_CLUSTER, Store, verify_backup};
use serde_json::json;
use tokio::time::timeout;

use crate::{
    client::{admin::Admin, remote::Remote},
    config_source::ConfigSource,
    exit::Exit,
    input,
    new_file::NewFile,
    output::{self, Output},
    pump::{self, Pumped},
};

#[derive(Args)]
pub struct BackupOptions {
    /// The file to write, which must not exist, or - for standard output
    file: PathBuf,
    /// Read the data folder of a server that is not running
    #[arg(long, conflicts_with = "admin_url")]
    stopped: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub struct RestoreOptions {
    /// The backup, or - for standard input
    file: PathBuf,
    /// The folder to fill, which must be empty or absent [default: server.data_dir]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// Only check that the backup is whole
    #[arg(long, conflicts_with = "data_dir")]
    check: bool,
    #[command(flatten)]
    source: ConfigSource,
}

pub async fn back_up(options: &BackupOptions, output: Output) -> Result<Exit> {
    let is_piped = input::is_standard(&options.file);
    if is_piped && io::stdout().is_terminal() {
        return Err(Exit::Usage.because("a backup is not for the terminal: give a file"));
    }
    let mut file = (!is_piped)
        .then(|| NewFile::create(&options.file))
        .transpose()?;
    let mut write = |bytes: &[u8]| match &mut file {
        Some(file) => file.write_all(bytes).context("cannot write the backup"),
        None => output::write(bytes),
    };
    let summary = match options.stopped {
        true => of_folder(&options.remote.source.load()?, &mut write).await?,
        false => of_server(&Admin::new(&options.remote)?, &mut write).await?,
    };
    let done = match file {
        Some(file) => file
            .keep()
            .map(|()| format!("Wrote {}", options.file.display()))?,
        None => "Wrote the backup".into(),
    };
    let text = report(&summary, &done, output);
    match is_piped {
        true => drop(io::stderr().write_all(text.as_bytes())),
        false => output::write(text.as_bytes())?,
    }
    Ok(Exit::flawed_if(summary.damaged_parts > 0))
}

async fn of_server(admin: &Admin, write: impl FnMut(&[u8]) -> Result<()>) -> Result<BackupSummary> {
    let body = admin.open(Method::GET, "backup").await?.into_data_stream();
    let broken = |cause: &dyn std::fmt::Display| {
        Exit::Unavailable.because(format!(
            "the backup broke off, see the server's log: {cause}"
        ))
    };
    let blocks = stream::unfold(body, async |mut body| {
        let block = match timeout(admin.timeout, body.next()).await {
            Ok(block) => block?.map_err(|error| broken(&error)),
            Err(late) => Err(broken(&late)),
        };
        Some((block, body))
    });
    // What is kept has been read as a restore would read it.
    pump::through(blocks, write, verify_backup).await
}

async fn of_folder(
    config: &Config,
    write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<BackupSummary> {
    ensure!(config.cluster.is_none(), NO_BACKUP_OF_A_CLUSTER);
    let folder = &config.server.data_dir;
    ensure!(
        folder.join("format").exists(),
        "{} is not a data folder",
        folder.display()
    );
    let store = Store::open(config).await?;
    let blocks = stream::iter(store.backup().await?.map(|block| Ok(block?)));
    let summary = pump::through(blocks, write, verify_backup).await;
    store.close().await;
    summary
}

pub async fn restore(options: &RestoreOptions, output: Output) -> Result<Exit> {
    let folder = match &options.data_dir {
        None if !options.check => {
            let config = options.source.load()?;
            ensure!(config.cluster.is_none(), NO_BACKUP_OF_A_CLUSTER);
            Some(config.server.data_dir)
        }
        folder => folder.clone(),
    };
    let name = input::name(&options.file);
    let done = match &folder {
        Some(folder) => format!("Restored {name} into {}", folder.display()),
        None => format!("{name} is whole"),
    };
    let blocks = pump::blocks_of(input::open(&options.file)?).map(|block| Ok(block?));
    let read = move |input: Pumped| match folder {
        Some(folder) => mmsc_store::restore(input, &folder),
        None => verify_backup(input),
    };
    let summary = pump::through(blocks, |_| Ok(()), read)
        .await
        .context(name)?;
    output::write(report(&summary, &done, output).as_bytes())?;
    Ok(Exit::flawed_if(summary.damaged_parts > 0))
}

fn report(summary: &BackupSummary, done: &str, output: Output) -> String {
    let BackupSummary {
        messages,
        rows,
        parts,
        damaged_parts,
        has_secret,
        size_bytes,
        ..
    } = *summary;
    let taken_at = summary
        .taken_at
        .try_into()
        .ok()
        .and_then(|at| Timestamp::from_second(at).ok());
    let taken_at = taken_at.unwrap_or_default().to_string();
    let result = json!({
        "taken_at": taken_at,
        "messages": messages,
        "rows": rows,
        "parts": parts,
        "damaged_parts": damaged_parts,
        "has_secret": has_secret,
        "size_bytes": size_bytes,
    });
    output.render(&result, |page| {
        let size = ByteSize(size_bytes);
        page.line(format!(
            "{done}: {size}, as of {taken_at}. Messages: {messages}, parts: {parts}"
        ));
        if !has_secret {
            page.line("It does not hold server.secret, without which handsets' URLs stop working.");
        }
        if damaged_parts > 0 {
            page.line(format!(
                "Parts that were damaged on the server's disk, and are left out: {damaged_parts}"
            ));
        }
    })
}

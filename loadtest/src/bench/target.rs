//! The MMSC under test: one that is already running, or `mmsc` started afresh.

use std::{
    fs,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::{Options, process::Process};
use crate::{Network, free_address};

/// How long the links get to bind before the clock starts. A sendsms link never does.
const BIND_TIME: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Target {
    pub mm7_url: String,
    pub mm1_url: Option<String>,
    pub pid: Option<u32>,
    /// In this order, so that the process ends before its folder goes.
    started: Option<(Process, TempDir)>,
}

impl Target {
    pub async fn prepare(options: &Options, network: &Network, name: &str) -> Result<Self> {
        let target = match &options.server {
            Some(binary) => Self::start(binary, options, network, name).await?,
            None => Self {
                mm7_url: options
                    .mm7_url
                    .clone()
                    .context("give --server or --mm7-url")?,
                mm1_url: options.mm1_url.clone(),
                pid: options.pid,
                started: None,
            },
        };
        let started = Instant::now();
        while network.smsc.counts().binds < options.binds.get().into()
            && started.elapsed() < BIND_TIME
        {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(target)
    }

    /// Fails if a server that was started here has died.
    pub fn check_running(&mut self) -> Result<()> {
        let started = self.started.as_mut();
        started.map_or(Ok(()), |(process, _)| process.check_running())
    }

    /// The network keeps running meanwhile, so that the server can drain and unbind.
    pub async fn stop(self) -> Result<()> {
        Ok(tokio::task::spawn_blocking(move || drop(self.started)).await?)
    }

    async fn start(
        binary: &Path,
        options: &Options,
        network: &Network,
        name: &str,
    ) -> Result<Self> {
        let work_dir = std::path::absolute(&options.work_dir)?;
        fs::create_dir_all(&work_dir)
            .with_context(|| format!("cannot create {}", work_dir.display()))?;
        let folder = TempDir::with_prefix_in(format!("{name}-"), &work_dir)?;
        let (mm7, mm1, admin) = (free_address()?, free_address()?, free_address()?);
        let link_keys = format!("binds = {}\nwindow = {}\n", options.binds, options.window);
        let config = format!(
            "[server]\ndata_dir = {:?}\n\n\
             [listen]\nmm7 = \"{mm7}\"\nmm1 = \"{mm1}\"\nadmin = \"{admin}\"\n\n\
             [mm1]\npublic_url = \"http://{mm1}\"\ntrusted_gateways = [\"127.0.0.0/8\"]\n\n{}",
            folder.path().join("data"),
            network.config_tables_with("", &link_keys)
        );
        let config_path = folder.path().join("mmsc.toml");
        fs::write(&config_path, config)?;

        let mut command = Command::new(binary);
        command.args(["serve", "--config"]).arg(config_path);
        let mut process = Process::start(&mut command, &work_dir.join(format!("{name}.log")))?;
        process.wait_for_port(mm7).await?;
        process.wait_for_port(mm1).await?;
        Ok(Self {
            mm7_url: format!("http://{mm7}/mm7"),
            mm1_url: Some(format!("http://{mm1}/mms")),
            pid: Some(process.id()),
            started: Some((process, folder)),
        })
    }
}

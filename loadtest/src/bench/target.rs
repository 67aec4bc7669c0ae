//! The MMSC under test: one that is already running, or `mmsc` started afresh.

use std::{
    fs,
    net::SocketAddr,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use hyper::Request;
use tempfile::TempDir;

use super::{Options, process::Process};
use crate::{Network, free_address, fresh_cluster_keys, http::Client};

/// How long the links get to bind before the clock starts. A sendsms link never does.
const BIND_TIME: Duration = Duration::from_secs(5);
const JOIN_TIME: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
const ROLES: [&str; 3] = ["ingress", "router", "dispatcher"];

/// A process whose costs are measured.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub name: &'static str,
    pub pid: u32,
    /// Its admin listener, when it is part of a cluster.
    pub admin: Option<SocketAddr>,
}

/// A page of Prometheus metrics.
pub(super) struct Metrics(String);

impl Metrics {
    pub async fn read(admin: SocketAddr) -> Result<Self> {
        let request = Request::get(format!("http://{admin}/metrics")).body(Bytes::new())?;
        let answer = Client::new(0, JOIN_TIME).send(request).await?;
        Ok(Self(String::from_utf8_lossy(&answer.body).into_owned()))
    }

    /// Of all series of the metric.
    pub fn sum(&self, name: &str) -> f64 {
        let series = self
            .0
            .lines()
            .filter(|line| line.split(['{', ' ']).next() == Some(name));
        series
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
            .sum()
    }
}

pub(super) struct Target {
    pub mm7_url: String,
    pub mm1_url: Option<String>,
    pub members: Vec<Member>,
    /// In this order, so that the processes end before their folder goes.
    started: Option<(Vec<Process>, TempDir)>,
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
                members: options
                    .pid
                    .into_iter()
                    .map(|pid| Member {
                        name: "server",
                        pid,
                        admin: None,
                    })
                    .collect(),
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
        self.started
            .iter_mut()
            .flat_map(|(processes, _)| processes)
            .try_for_each(Process::check_running)
    }

    /// The network keeps running meanwhile, so that the server can drain and unbind.
    pub async fn stop(self) -> Result<()> {
        Ok(tokio::task::spawn_blocking(move || drop(self.started)).await?)
    }

    async fn start(
        binary: &Path,
        options: &Options,
        network: &Network,
        benchmark: &str,
    ) -> Result<Self> {
        let work_dir = std::path::absolute(&options.work_dir)?;
        fs::create_dir_all(&work_dir)
            .with_context(|| format!("cannot create {}", work_dir.display()))?;
        let folder = TempDir::with_prefix_in(format!("{benchmark}-"), &work_dir)?;
        let (mm7, mm1) = (free_address()?, free_address()?);
        let mut keys = vec![
            ("listen.mm7", format!("\"{mm7}\"")),
            ("listen.mm1", format!("\"{mm1}\"")),
            ("mm1.trusted_gateways", "[\"127.0.0.0/8\"]".into()),
        ];
        if options.cluster {
            keys.extend(fresh_cluster_keys()?);
        } else {
            keys.push((
                "server.data_dir",
                format!("{:?}", folder.path().join("data")),
            ));
        }
        let keys: String = keys
            .iter()
            .map(|(key, value)| format!("{key} = {value}\n"))
            .collect();
        let link_keys = format!("binds = {}\nwindow = {}\n", options.binds, options.window);
        let config_path = folder.path().join("mmsc.toml");
        fs::write(
            &config_path,
            keys + &network.config_tables_with("", &link_keys),
        )?;

        let (mut processes, mut members) = (Vec::new(), Vec::new());
        for name in if options.cluster {
            &ROLES[..]
        } else {
            &["server"]
        } {
            let admin = free_address()?;
            let mut command = Command::new(binary);
            command
                .args(["serve", "--config"])
                .arg(&config_path)
                .env("MMSC_LISTEN__ADMIN", admin.to_string());
            if options.cluster {
                command.args(["--role", name]);
            }
            let mut process = Process::start(
                &mut command,
                &work_dir.join(format!("{benchmark}-{name}.log")),
            )?;
            process.wait_for_port(admin).await?;
            members.push(Member {
                name,
                pid: process.id(),
                admin: options.cluster.then_some(admin),
            });
            processes.push(process);
        }
        for admin in members
            .iter()
            .filter(|member| member.name != "ingress")
            .filter_map(|member| member.admin)
        {
            wait_for_shards(admin).await?;
        }
        Ok(Self {
            mm7_url: format!("http://{mm7}/mm7"),
            mm1_url: Some(format!("http://{mm1}/mms")),
            members,
            started: Some((processes, folder)),
        })
    }
}

async fn wait_for_shards(admin: SocketAddr) -> Result<()> {
    let started = Instant::now();
    while Metrics::read(admin).await?.sum("mmsc_queue_shards") == 0.0 {
        ensure!(
            started.elapsed() < JOIN_TIME,
            "the process at {admin} gets no partition from Kafka"
        );
        tokio::time::sleep(10 * POLL_INTERVAL).await;
    }
    Ok(())
}

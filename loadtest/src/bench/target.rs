//! The MMSC under test: one that is already running, or `mmsc` started afresh.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use tokio_rustls::TlsConnector;

use super::{
    Options,
    options::Benchmark,
    process::{Process, Usage},
    storage::{Storage, Stored},
    tls::Certificate,
};
use crate::{LinkKind, Network, cluster::Cluster, listener::HeldPorts, operator::Operator};

/// How long the links get to bind before the clock starts.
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

pub(super) struct Target {
    pub members: Vec<Member>,
    /// Where a peer writes to, if the benchmark has one that does.
    pub smtp: Option<SocketAddr>,
    /// For the listener that the benchmark submits to, if that has TLS.
    pub tls: Option<TlsConnector>,
    mm7_url: Option<String>,
    mm1_url: Option<String>,
    /// Of the process that is the ingress.
    operator: Option<Operator>,
    own: Option<OwnServer>,
}

/// In this order, so that the processes end before their folder goes.
struct OwnServer {
    processes: Vec<Process>,
    launches: Vec<Launch>,
    storage: Storage,
    _folder: TempDir,
    _ports: HeldPorts,
}

/// How one process is started.
struct Launch {
    name: &'static str,
    command: Command,
    admin: SocketAddr,
    log: PathBuf,
}

impl Target {
    pub async fn prepare(
        options: &Options,
        benchmark: &Benchmark,
        network: &Network,
        peer_tables: &str,
    ) -> Result<Self> {
        let mut target = match &options.server {
            Some(binary) => Self::configure(binary, options, benchmark, network, peer_tables)?,
            None => Self::running(options),
        };
        if target.own.is_some() {
            target.start().await?;
        }
        let consumers = target
            .members
            .iter()
            .filter(|member| member.name != "ingress");
        for admin in consumers.filter_map(|member| member.admin) {
            wait_for_shards(admin).await?;
        }
        let started = Instant::now();
        while options.link == LinkKind::Smpp
            && network.smsc.counts().binds < options.binds.get().into()
            && started.elapsed() < BIND_TIME
        {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(target)
    }

    pub fn mm7_url(&self) -> Result<&str> {
        self.mm7_url
            .as_deref()
            .context("give --server or --mm7-url")
    }

    pub fn mm1_url(&self) -> Result<&str> {
        self.mm1_url
            .as_deref()
            .context("give --server or --mm1-url")
    }

    pub fn operator(&self) -> Result<&Operator> {
        let operator = self.operator.as_ref();
        operator.context("a list needs --server or --admin-address; fan-out --no-list does without")
    }

    pub async fn stored(&self) -> Result<Stored> {
        let own = self.own.as_ref().context("give --server")?;
        own.storage.measure().await
    }

    /// Of the present processes, since each began.
    pub fn cpu(&self) -> Result<Duration> {
        let cpu = |member: &Member| Ok(Usage::of(member.pid)?.cpu);
        self.members.iter().map(cpu).sum()
    }

    /// Starts the processes together, and returns when each says that it is ready.
    pub async fn start(&mut self) -> Result<()> {
        let own = self.own.as_mut().context("give --server")?;
        let is_cluster = own.launches.len() > 1;
        for launch in &mut own.launches {
            let process = Process::start(&mut launch.command, &launch.log)?;
            self.members.push(Member {
                name: launch.name,
                pid: process.id(),
                admin: is_cluster.then_some(launch.admin),
            });
            own.processes.push(process);
        }
        for (process, launch) in own.processes.iter_mut().zip(&own.launches) {
            let operator = Operator::new(launch.admin, "");
            process
                .wait_until("ready", async || operator.is_ready().await)
                .await?;
        }
        Ok(())
    }

    /// Ends the processes as a crash would.
    pub fn kill(&mut self) -> Result<()> {
        let own = self.own.as_mut().context("give --server")?;
        self.members.clear();
        own.processes.drain(..).try_for_each(Process::kill)
    }

    /// Kills one member, and returns when its successor says that it is ready.
    pub async fn kill_and_start(&mut self, position: usize) -> Result<()> {
        let own = self.own.as_mut().context("give --server")?;
        own.processes.remove(position).kill()?;
        let launch = &mut own.launches[position];
        let mut process = Process::start(&mut launch.command, &launch.log)?;
        let operator = Operator::new(launch.admin, "");
        process
            .wait_until("ready", async || operator.is_ready().await)
            .await?;
        self.members[position].pid = process.id();
        own.processes.insert(position, process);
        Ok(())
    }

    /// Fails if a server that was started here has died.
    pub fn check_running(&mut self) -> Result<()> {
        self.own
            .iter_mut()
            .flat_map(|own| &mut own.processes)
            .try_for_each(Process::check_running)
    }

    /// The network keeps running meanwhile, so that the server can drain and unbind.
    pub async fn stop(self) -> Result<()> {
        Ok(tokio::task::spawn_blocking(move || drop(self.own)).await?)
    }

    fn running(options: &Options) -> Self {
        let member = |pid| Member {
            name: "server",
            pid,
            admin: None,
        };
        let operator = |address| Operator::new(address, &options.admin_token);
        Self {
            members: options.pid.into_iter().map(member).collect(),
            smtp: None,
            tls: None,
            mm7_url: options.mm7_url.clone(),
            mm1_url: options.mm1_url.clone(),
            operator: options.admin_address.map(operator),
            own: None,
        }
    }

    fn configure(
        binary: &Path,
        options: &Options,
        benchmark: &Benchmark,
        network: &Network,
        peer_tables: &str,
    ) -> Result<Self> {
        let work_dir = std::path::absolute(&options.work_dir)?;
        fs::create_dir_all(&work_dir)
            .with_context(|| format!("cannot create {}", work_dir.display()))?;
        let prefix = benchmark.name();
        let folder = TempDir::with_prefix_in(format!("{prefix}-"), &work_dir)?;
        let mut ports = HeldPorts::default();
        let (mm7, mm1) = (ports.add()?, ports.add()?);
        let mut keys = vec![
            ("listen.mm7", format!("\"{mm7}\"")),
            ("listen.mm1", format!("\"{mm1}\"")),
            ("mm1.trusted_gateways", "[\"127.0.0.0/8\"]".into()),
            ("admin.token", format!("{:?}", options.admin_token)),
        ];
        let smtp = benchmark
            .listens_to_peer()
            .then(|| ports.add())
            .transpose()?;
        keys.extend(smtp.map(|address| ("listen.smtp", format!("\"{address}\""))));
        let certificate = benchmark
            .uses_tls()
            .then(|| Certificate::write_into(folder.path()))
            .transpose()?;
        if let Some(Certificate { file, key_file, .. }) = &certificate {
            let table =
                format!("{{ certificate_file = {file:?}, private_key_file = {key_file:?} }}");
            keys.push(match benchmark {
                Benchmark::Handset(_) => ("tls.mm1", table),
                _ => ("tls.mm7", table),
            });
        }
        let (names, storage) = if options.cluster {
            let cluster = Cluster::fresh()?;
            keys.extend(cluster.keys());
            let (url, schema) = (cluster.postgres, cluster.name);
            (&ROLES[..], Storage::Postgres { url, schema })
        } else {
            let data_dir = folder.path().join("data");
            keys.push(("server.data_dir", format!("{data_dir:?}")));
            (&["server"][..], Storage::Folder(data_dir))
        };
        let keys: String = keys
            .iter()
            .map(|(key, value)| format!("{key} = {value}\n"))
            .collect();
        let (link_keys, tables) = benchmark.configuration();
        let link_keys = options.link_keys() + &link_keys;
        let config_path = folder.path().join("mmsc.toml");
        let config = keys + &network.config_tables_with("", &link_keys) + &tables + peer_tables;
        fs::write(&config_path, config)?;

        let mut launches = Vec::new();
        for name in names {
            let (admin, mut command) = (ports.add()?, Command::new(binary));
            if let Some(cores) = &options.server_cores {
                command = Command::new("taskset");
                command.args(["--cpu-list", cores]).arg(binary);
            }
            command
                .args(["serve", "--config"])
                .arg(&config_path)
                .env("MMSC_LISTEN__ADMIN", admin.to_string());
            if options.cluster {
                command.args(["--role", name]);
            }
            let log = work_dir.join(format!("{prefix}-{name}.log"));
            fs::write(&log, "").with_context(|| format!("cannot create {}", log.display()))?;
            launches.push(Launch {
                name,
                command,
                admin,
                log,
            });
        }
        let operator = |launch: &Launch| Operator::new(launch.admin, &options.admin_token);
        Ok(Self {
            members: Vec::new(),
            smtp,
            tls: certificate.map(|certificate| certificate.connector),
            mm7_url: Some(format!("http://{mm7}/mm7")),
            mm1_url: Some(format!("http://{mm1}/mms")),
            operator: launches.first().map(operator),
            own: Some(OwnServer {
                processes: Vec::new(),
                launches,
                storage,
                _folder: folder,
                _ports: ports,
            }),
        })
    }
}

async fn wait_for_shards(admin: SocketAddr) -> Result<()> {
    let (operator, started) = (Operator::new(admin, ""), Instant::now());
    while operator.metrics().await?.sum("mmsc_queue_shards") == 0.0 {
        ensure!(
            started.elapsed() < JOIN_TIME,
            "the process at {admin} gets no partition from Kafka"
        );
        tokio::time::sleep(10 * POLL_INTERVAL).await;
    }
    Ok(())
}

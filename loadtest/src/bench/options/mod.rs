//! The command line.

mod benchmark;

use std::{
    net::SocketAddr,
    num::{NonZeroU16, NonZeroU32, NonZeroUsize},
    path::PathBuf,
};

use anyhow::{Result, ensure};
use clap::{Parser, value_parser};

pub(super) use self::benchmark::{Benchmark, Handover, Load, Overload, Scaling, Soak, Urgent};
use crate::{Account, LinkKind, Login, Settings, network::ANY_PORT};

/// Benchmarks an MMSC against a simulated network, and audits every recipient.
///
/// Either give --server, and it is started with default settings and a fresh data
/// folder, or give the addresses of a running MMSC that has no earlier run waiting.
#[derive(Debug, Parser)]
#[command(name = "mmsc-loadtest", version)]
pub struct Options {
    #[command(subcommand)]
    pub(super) benchmark: Benchmark,
    /// The mmsc binary to start
    #[arg(long, global = true, conflicts_with_all = ["mm7_url", "mm1_url", "admin_address", "pid"])]
    pub(super) server: Option<PathBuf>,
    /// Start one process per role, on the services that scripts/cluster.sh exports
    #[arg(long, global = true, requires = "server")]
    pub(super) cluster: bool,
    /// Keep the server to these cores, as taskset lists them. It sizes its threads by their number
    #[arg(long, global = true, requires = "server")]
    pub(super) server_cores: Option<String>,
    /// Holds the server's data folder during the run, and its log afterwards
    #[arg(long, global = true, default_value = "target/loadtest")]
    pub(super) work_dir: PathBuf,
    /// Where a running MMSC takes submits
    #[arg(long, global = true)]
    pub(super) mm7_url: Option<String>,
    /// Where a running MMSC takes handsets' posts (cycle and handset)
    #[arg(long, global = true)]
    pub(super) mm1_url: Option<String>,
    /// The admin listener of a running mmsc (fan-out, text and control)
    #[arg(long, global = true)]
    pub(super) admin_address: Option<SocketAddr>,
    #[arg(long, global = true, default_value = "change-me")]
    pub(super) admin_token: String,
    /// The process of a running MMSC, for its CPU, memory and writes
    #[arg(long, global = true)]
    pub(super) pid: Option<u32>,
    /// The simulated SMSC's address [default: 127.0.0.1:2775, or a free port with --server]
    #[arg(long, global = true)]
    smsc_listen: Option<SocketAddr>,
    /// The simulated sendsms gateway's address [default: 127.0.0.1:13013 for a running MMSC with --link sendsms, or a free port]
    #[arg(long, global = true)]
    sendsms_listen: Option<SocketAddr>,
    /// The VASP's address for reports [default: 127.0.0.1:9000, or a free port with --server]
    #[arg(long, global = true)]
    callback_listen: Option<SocketAddr>,
    #[arg(long, global = true, default_value = "acme")]
    vasp_id: String,
    #[arg(long, global = true, default_value = "secret")]
    vasp_password: String,
    #[arg(long, global = true, default_value = "12345")]
    short_code: String,
    /// What the MMSC logs in with at the SMSC or the sendsms gateway
    #[arg(long, global = true, default_value = "mmsc")]
    system_id: String,
    #[arg(long, global = true, default_value = "secret")]
    link_password: String,
    /// How the MMSC sends its notifications
    #[arg(long, global = true, default_value = "smpp")]
    pub(super) link: LinkKind,
    /// Connections to the sendsms gateway, of a started server
    #[arg(long, global = true, default_value = "8")]
    sendsms_connections: NonZeroU16,
    /// SMPP binds, of a started server and of the fan-out floor
    #[arg(long, global = true, default_value = "2")]
    pub(super) binds: NonZeroU16,
    /// Unanswered submit_sm per bind, likewise
    #[arg(long, global = true, default_value = "64")]
    pub(super) window: NonZeroU16,
    /// The size of the JPEG
    #[arg(long, global = true, default_value = "30", value_parser = value_parser!(u16).range(30..))]
    pub(super) picture_kb: u16,
    /// Recipients in each request of cycle, adaptation and fan-out --no-list
    #[arg(long, global = true, default_value = "100000")]
    pub(super) per_request: NonZeroUsize,
    /// Seconds without progress after which the outstanding recipients are lost
    #[arg(long, global = true, default_value = "60")]
    pub(super) patience_seconds: NonZeroU32,
    /// The generator's threads [default: half the cores]
    #[arg(long, global = true)]
    threads: Option<NonZeroUsize>,
    /// Leave out the floor, as when profiling
    #[arg(long, global = true)]
    pub(super) no_floor: bool,
}

impl Options {
    pub fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        self.threads.map_or((cores / 2).max(1), NonZeroUsize::get)
    }

    /// Refuses what the parser cannot: flags that do not go with the benchmark.
    pub(super) fn check(&self) -> Result<()> {
        let (benchmark, is_own) = (&self.benchmark, self.server.is_some());
        let name = benchmark.name();
        ensure!(
            is_own || self.mm7_url.is_some() || self.mm1_url.is_some(),
            "give --server, or the --mm7-url of a running MMSC"
        );
        ensure!(
            is_own || !benchmark.needs_own_server(),
            "{name} configures or restarts the server, and so needs --server"
        );
        ensure!(
            is_own || !benchmark.uses_tls(),
            "--tls makes the server's certificate, and so needs --server"
        );
        ensure!(
            self.link == LinkKind::Smpp || !benchmark.needs_smpp(),
            "{name} needs --link smpp"
        );
        ensure!(
            !matches!(benchmark, Benchmark::Handset(load) if load.base64),
            "a handset's PDU is binary, so handset takes no --base64"
        );
        Ok(())
    }

    /// What a started server's link has beyond the defaults.
    pub(super) fn link_keys(&self) -> String {
        match self.link {
            LinkKind::Smpp => format!("binds = {}\nwindow = {}\n", self.binds, self.window),
            LinkKind::Sendsms => format!("connections = {}\n", self.sendsms_connections),
        }
    }

    pub(super) fn account(&self) -> Account {
        Account {
            id: self.vasp_id.clone(),
            password: self.vasp_password.clone(),
            short_code: self.short_code.clone(),
        }
    }

    /// A network that only counts notifications.
    pub(super) fn settings(&self) -> Settings {
        // A running server has been told its peers' ports beforehand.
        let usual = |port| match self.server {
            Some(_) => ANY_PORT,
            None => SocketAddr::new(ANY_PORT.ip(), port),
        };
        Settings {
            smsc_address: self.smsc_listen.unwrap_or(usual(2775)),
            sendsms_address: self.sendsms_listen.unwrap_or(match self.link {
                LinkKind::Smpp => ANY_PORT,
                LinkKind::Sendsms => usual(13013),
            }),
            callback_address: self.callback_listen.unwrap_or(usual(9000)),
            link: self.link,
            login: Login {
                system_id: self.system_id.clone(),
                password: self.link_password.clone(),
            },
            account: self.account(),
            record: false,
            notifications_only: true,
            ..Settings::default()
        }
    }
}

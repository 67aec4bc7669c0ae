//! The command line.

use std::{
    net::SocketAddr,
    num::{NonZeroU16, NonZeroU32, NonZeroUsize},
    path::PathBuf,
    time::Duration,
};

use clap::{Args, Parser, Subcommand, builder::RangedI64ValueParser, value_parser};

use super::{campaigns, scaling, urgent};
use crate::{Account, Login, Number, Settings, network::ANY_PORT};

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
    /// Keep the server to these cores, as taskset lists them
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
    /// The simulated sendsms gateway's address [default: a free port]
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
    /// SMPP binds, of a started server and of the fan-out floor
    #[arg(long, global = true, default_value = "2")]
    pub(super) binds: NonZeroU16,
    /// Unanswered submit_sm per bind, likewise
    #[arg(long, global = true, default_value = "64")]
    pub(super) window: NonZeroU16,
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

#[derive(Debug, Subcommand)]
pub(super) enum Benchmark {
    /// One recipient per request, always the same picture; until accepted and notified
    Submit(Load),
    /// As submit, with a different picture in each request
    Unique(Load),
    /// As unique, from handset to handset; its floor is unique
    Handset(Load),
    /// One campaign to an uploaded list, until all recipients are notified
    FanOut {
        #[arg(long, default_value = "1000000", value_parser = recipients())]
        recipients: u32,
        /// Name the recipients in requests of 100,000, for an MMSC without lists
        #[arg(long)]
        no_list: bool,
    },
    /// As fan-out, with one text that is submitted over MMAP
    Text {
        #[arg(long, default_value = "1000000", value_parser = recipients())]
        recipients: u32,
    },
    /// One campaign, until all recipients are notified, retrieved, acknowledged and reported
    Cycle {
        #[arg(long, default_value = "200000", value_parser = recipients())]
        recipients: u32,
        /// The handsets' connections
        #[arg(long, default_value = "64")]
        connections: NonZeroU16,
    },
    /// As cycle, to three classes of handset that each need another picture
    Adaptation {
        #[arg(long, default_value = "100000", value_parser = recipients())]
        recipients: u32,
        /// The handsets' connections
        #[arg(long, default_value = "64")]
        connections: NonZeroU16,
    },
    /// One campaign to another carrier, until its SMTP server has every recipient
    Peer(Handover),
    /// Single messages from another VASP while a campaign waits on a slow link
    Urgent(Urgent),
    /// Campaigns that wait for the SMSC: memory, disk, and the restart after a kill
    Backlog {
        /// Of all campaigns together
        #[arg(long, default_value = "10000000", value_parser = recipients())]
        recipients: u32,
        #[arg(long, default_value = "10")]
        campaigns: NonZeroU16,
    },
    /// Pause, resume and cancel of a campaign that goes out at full speed
    Control {
        #[arg(long, default_value = "10000000", value_parser = recipients())]
        recipients: u32,
    },
    /// The work of submit at a multiple of the capacity: the excess is to be refused
    Overload(Overload),
    /// The cost of a request with ten and a hundred times the recipients, parts or bytes
    Scaling(Scaling),
    /// Mixed traffic and a kill each round; memory, disk and open files must stay level
    Soak(Soak),
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Overload {
    /// How long the capacity is measured, and then how long it is exceeded
    #[arg(long, default_value = "15")]
    pub seconds: NonZeroU32,
    /// The multiple of the capacity
    #[arg(long, default_value = "3")]
    pub times: NonZeroU16,
    /// Those that measure the capacity, each with one request after another
    #[arg(long, default_value = "256")]
    pub capacity_connections: NonZeroU16,
    /// The most that the overload opens
    #[arg(long, default_value = "8000")]
    pub connections: NonZeroU16,
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Scaling {
    /// How many sizes of each request, each ten times the last
    #[arg(long, default_value = "3", value_parser = value_parser!(u32).range(1..=3))]
    pub sizes: u32,
    /// How long each is repeated. Linux counts CPU in steps of 10 ms
    #[arg(long, default_value = "1000")]
    pub millis: u32,
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Soak {
    #[arg(long, default_value = "30")]
    pub rounds: NonZeroU16,
    #[arg(long, default_value = "60", value_parser = value_parser!(u16).range(2..=120))]
    round_seconds: u16,
    /// Requests a second, beside four campaigns a round
    #[arg(long, default_value = "50")]
    pub rate: NonZeroU16,
    /// Let one process live throughout, which shows leaks that kills hide
    #[arg(long)]
    pub no_kills: bool,
}

impl Soak {
    pub fn round(&self) -> Duration {
        Duration::from_secs(self.round_seconds.into())
    }

    pub fn requests(&self) -> usize {
        let factors = [self.rounds.get(), self.round_seconds, self.rate.get()];
        factors.into_iter().map(usize::from).product()
    }
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Load {
    /// How long to submit; nginx as the floor takes as long, up to 10
    #[arg(long, default_value = "20")]
    pub seconds: NonZeroU32,
    #[arg(long, default_value = "64")]
    pub connections: NonZeroU16,
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Urgent {
    /// The campaign's recipients
    #[arg(long, default_value = "5000000", value_parser = recipients())]
    pub waiting: u32,
    /// The link's limit, in SMS a second
    #[arg(long, default_value = "2000")]
    pub link_rate: NonZeroU32,
    /// Single messages a second
    #[arg(long, default_value = "50")]
    pub rate: NonZeroU16,
    /// How long they are sent
    #[arg(long, default_value = "20")]
    pub seconds: NonZeroU16,
}

#[derive(Clone, Copy, Debug, Args)]
pub(super) struct Handover {
    #[arg(long, default_value = "100000", value_parser = recipients())]
    pub recipients: u32,
    /// Recipients in one transaction
    #[arg(long, default_value = "100", value_parser = value_parser!(u16).range(1..=256))]
    pub per_transaction: u16,
    /// SMTP connections, of the server and of the floor
    #[arg(long, default_value = "4")]
    pub connections: NonZeroU16,
}

/// As many as the plan has scattered numbers.
fn recipients() -> RangedI64ValueParser<u32> {
    value_parser!(u32).range(1..=Number::COUNT as i64 / 10)
}

impl Benchmark {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Submit(_) => "submit",
            Self::Unique(_) => "unique",
            Self::Handset(_) => "handset",
            Self::FanOut { .. } => "fan-out",
            Self::Text { .. } => "text",
            Self::Cycle { .. } => "cycle",
            Self::Adaptation { .. } => "adaptation",
            Self::Peer(_) => "peer",
            Self::Urgent(_) => "urgent",
            Self::Backlog { .. } => "backlog",
            Self::Control { .. } => "control",
            Self::Overload(_) => "overload",
            Self::Scaling(_) => "scaling",
            Self::Soak(_) => "soak",
        }
    }

    /// The share of its floor that it is to reach.
    pub fn target_percent(&self) -> Option<f64> {
        match self {
            Self::Submit(_) => Some(40.0),
            Self::FanOut { .. } | Self::Text { .. } | Self::Peer(_) => Some(50.0),
            Self::Handset(_) => Some(80.0),
            _ => None,
        }
    }

    pub fn needs_own_server(&self) -> bool {
        matches!(
            self,
            Self::Adaptation { .. } | Self::Peer(_) | Self::Urgent(_) | Self::Backlog { .. }
        ) || self.listens_to_peer()
    }

    pub fn listens_to_peer(&self) -> bool {
        matches!(self, Self::Scaling(_) | Self::Soak(_))
    }

    /// What it adds to the defaults: keys of the link, and whole tables.
    pub fn configuration(&self) -> (String, String) {
        match self {
            Self::Urgent(plan) => (format!("rate = {}\n", plan.link_rate), urgent::vasp_table()),
            Self::Adaptation { .. } => (String::new(), campaigns::handset_class_tables()),
            Self::Scaling(_) => (String::new(), scaling::KEYS.into()),
            _ => Default::default(),
        }
    }
}

impl Options {
    pub fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        self.threads.map_or((cores / 2).max(1), NonZeroUsize::get)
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
            sendsms_address: self.sendsms_listen.unwrap_or(ANY_PORT),
            callback_address: self.callback_listen.unwrap_or(usual(9000)),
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

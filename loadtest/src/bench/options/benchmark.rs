//! The benchmarks by name, each with its sizes.

use std::{
    num::{NonZeroU16, NonZeroU32},
    time::Duration,
};

use clap::{Args, Subcommand, builder::RangedI64ValueParser, value_parser};

use crate::{
    Number,
    bench::{campaigns, scaling, urgent},
    vasp::mime::Encoding,
};

#[derive(Debug, Subcommand)]
pub enum Benchmark {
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
        /// Name the recipients in the requests, for an MMSC without lists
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
pub struct Overload {
    /// How long the capacity is measured, and then how long it is exceeded
    #[arg(long, default_value = "30")]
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
pub struct Scaling {
    /// How many sizes of each request, each ten times the last
    #[arg(long, default_value = "3", value_parser = value_parser!(u32).range(1..=3))]
    pub sizes: u32,
    /// How long each is repeated. Linux counts CPU in steps of 10 ms
    #[arg(long, default_value = "1000")]
    pub millis: u32,
}

#[derive(Clone, Copy, Debug, Args)]
pub struct Soak {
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
pub struct Load {
    /// How long to submit; nginx as the floor takes as long, up to 10
    #[arg(long, default_value = "20")]
    pub seconds: NonZeroU32,
    #[arg(long, default_value = "64")]
    pub connections: NonZeroU16,
    /// Send this many a second on a fixed schedule, and time each from when it was due
    #[arg(long)]
    pub rate: Option<NonZeroU32>,
    /// Messages that are submitted and notified before the clock starts
    #[arg(long, default_value = "0", value_parser = value_parser!(u32).range(..=100_000_000))]
    pub stored: u32,
    /// Send the parts in base64
    #[arg(long)]
    pub base64: bool,
    /// Submit over TLS, to the started server and to nginx
    #[arg(long)]
    pub tls: bool,
}

impl Load {
    pub fn encoding(&self) -> Encoding {
        match self.base64 {
            true => Encoding::Base64,
            false => Encoding::Binary,
        }
    }
}

#[derive(Clone, Copy, Debug, Args)]
pub struct Urgent {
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
pub struct Handover {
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

    pub fn load(&self) -> Option<&Load> {
        match self {
            Self::Submit(load) | Self::Unique(load) | Self::Handset(load) => Some(load),
            _ => None,
        }
    }

    pub fn uses_tls(&self) -> bool {
        self.load().is_some_and(|load| load.tls)
    }

    /// It sends texts, or it stops or watches the SMSC.
    pub fn needs_smpp(&self) -> bool {
        matches!(
            self,
            Self::Text { .. }
                | Self::Urgent(_)
                | Self::Backlog { .. }
                | Self::Control { .. }
                | Self::Soak(_)
        )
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

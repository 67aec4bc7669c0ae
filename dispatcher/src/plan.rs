//! The senders that a configuration calls for.

use std::{num::NonZeroU32, time::Duration};

use mmsc_config::{Config, LinkKind};
use mmsc_net::Porting;
use mmsc_proto::{Lane as LaneName, TokenKey};

use crate::{
    DispatcherError,
    charging::{self, ChargingSender},
    http::{HttpSender, Sendsms},
    meters::LaneMeters,
    screening::Directory,
    smpp::SmppSender,
    smtp::SmtpSender,
};

/// What waits for an application's Bind goes this soon after it.
const LONGEST_WAIT_FOR_A_SESSION: Duration = Duration::from_secs(1);

pub struct Plan {
    pub lanes: Vec<PlannedLane>,
    pub directory: Option<Directory>,
    pub porting: Porting,
}

pub struct PlannedLane {
    pub name: LaneName,
    pub rate: Option<NonZeroU32>,
    pub longest_pause: Duration,
    pub meters: LaneMeters,
    pub sender: Sender,
}

pub enum Sender {
    Smpp(Box<SmppSender>),
    Http(Box<HttpSender>),
    Smtp(Box<SmtpSender>),
    Charging(ChargingSender),
}

/// Does all that can fail, and opens no connection.
pub fn plan(config: &Config, token_key: &TokenKey) -> Result<Plan, DispatcherError> {
    let mut lanes = Vec::new();
    for link in &config.links {
        let sender = match &link.kind {
            LinkKind::Smpp(smpp) => {
                Sender::Smpp(SmppSender::new(config, link, smpp, token_key)?.into())
            }
            LinkKind::Sendsms(sendsms) => {
                Sender::Http(Sendsms::sender(config, link, sendsms, token_key)?.into())
            }
            LinkKind::Smtp(smtp) => {
                Sender::Smtp(SmtpSender::new(config, link, smtp, token_key)?.into())
            }
        };
        lanes.push(PlannedLane {
            name: LaneName::link(&link.name),
            rate: link.rate,
            longest_pause: link.max_reconnect_delay.duration(),
            meters: LaneMeters::link(link),
            sender,
        });
    }
    for vasp in config.vasps.values() {
        let Some(sender) = HttpSender::to_vasp(config, vasp, token_key)? else {
            continue;
        };
        let mut longest_pause = config.reports.max_reconnect_delay.duration();
        if vasp.callback_url.is_none() && vasp.mmap_url().is_none() {
            longest_pause = longest_pause.min(LONGEST_WAIT_FOR_A_SESSION);
        }
        lanes.push(PlannedLane {
            name: LaneName::callback(&vasp.id),
            rate: None,
            longest_pause,
            meters: LaneMeters::callback(&vasp.id),
            sender: Sender::Http(sender.into()),
        });
    }
    if let Some(table) = &config.charging {
        lanes.push(PlannedLane {
            name: LaneName::charging(),
            rate: None,
            longest_pause: charging::LONGEST_PAUSE,
            meters: LaneMeters::charging(),
            sender: Sender::Charging(ChargingSender::new(config, table)?),
        });
    }
    let lookup = config.subscribers.lookup.as_ref();
    Ok(Plan {
        lanes,
        directory: lookup.map(Directory::new).transpose()?,
        porting: Porting::new(config).map_err(|error| DispatcherError::Setting {
            lane: "porting".into(),
            cause: error.to_string(),
        })?,
    })
}

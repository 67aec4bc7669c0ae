//! Puts the steps of screening together for one configuration.

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_net::Porting;
use tokio::sync::mpsc;

use super::{Directory, LookupSender, MailboxSender, Onward, PortingSender, Screener};
use crate::{
    crew::{Base, Crew},
    lanes::Lanes,
    meters::LaneMeters,
    work::Work,
};

pub struct Screening {
    pub crew: Crew,
    inbox: mpsc::UnboundedSender<Arc<Work>>,
    config: Arc<Config>,
    /// These two have caches, which a reload keeps where it can.
    directory: Option<Arc<Directory>>,
    porting: Porting,
}

impl Screening {
    /// Dismisses `earlier`.
    pub fn new(
        base: &Base,
        lanes: &Arc<Lanes>,
        (directory, mut porting): (Option<Directory>, Porting),
        earlier: Option<Self>,
    ) -> Self {
        let (config, mut directory) = (base.config.get(), directory.map(Arc::new));
        if let Some(earlier) = earlier {
            earlier.crew.dismiss();
            if !config.differs(&earlier.config, &["subscribers", "lookup"]) {
                directory = earlier.directory;
            }
            if !config.differs(&earlier.config, &["porting"]) {
                porting = earlier.porting;
            }
        }
        let mut crew = Crew::default();
        let shutdown = crew.shutdown.clone();
        let mut onward = Onward {
            lanes: lanes.clone(),
            mailbox: None,
            porting: None,
            config: config.clone(),
        };
        if config.mmbox.stores_incoming() {
            let lane = crew.add_waiting_room(base, LaneMeters::screening("mmbox"));
            let sender = MailboxSender {
                config: config.clone(),
                store: base.store.clone(),
                onward: onward.clone(),
            };
            crew.add_sender(sender.run(lane.clone(), shutdown.clone()));
            onward.mailbox = Some(lane);
        }
        if let Some(table) = &config.porting {
            let lane = crew.add_waiting_room(base, LaneMeters::screening("porting"));
            let sender = PortingSender::new(config.clone(), porting.clone(), onward.clone());
            let sender = Arc::new(sender);
            for _ in 0..table.queries.get() {
                crew.add_sender(sender.clone().run(lane.clone(), shutdown.clone()));
            }
            onward.porting = Some(lane);
        }
        let service = directory.clone().zip(config.subscribers.lookup.as_ref());
        let lookup = service.map(|(directory, table)| {
            let lookup = LookupSender {
                config: config.clone(),
                directory,
                express: crew.add_waiting_room(base, LaneMeters::screening("express_lookup")),
                bulk: crew.add_waiting_room(base, LaneMeters::screening("bulk_lookup")),
                onward: onward.clone(),
            };
            for lane in [&lookup.express, &lookup.bulk].repeat(table.connections.get()) {
                crew.add_sender(lookup.clone().run(lane.clone(), shutdown.clone()));
            }
            lookup
        });
        let screener = Screener {
            config: config.clone(),
            state: base.store.state.clone(),
            bulletin: base.bulletin.clone(),
            lookup,
            onward,
        };
        let (inbox, works) = mpsc::unbounded_channel();
        crew.add_sender(screener.run(works, shutdown));
        Self {
            crew,
            inbox,
            config,
            directory,
            porting,
        }
    }

    pub fn take(&self, work: Arc<Work>) {
        // The screener listens until the drain, which comes after the last of these.
        let _ = self.inbox.send(work);
    }
}

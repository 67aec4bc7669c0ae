//! Asks ENUM which link each number belongs on.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use mmsc_config::{Config, Link, PortingFailure};
use mmsc_net::Porting;
use mmsc_proto::{LaneKind, Verdict};
use tokio::time::Instant;

use super::Onward;
use crate::{
    lane::Lane,
    meters::PortingMeters,
    shutdown::Shutdown,
    work::{Ruling, Ticket},
};

pub struct PortingSender {
    config: Arc<Config>,
    porting: Porting,
    onward: Onward,
    meters: PortingMeters,
    is_failing: AtomicBool,
}

/// Ends a task that came on another link than `link`, so that the router moves it there.
pub(super) fn reroute(ticket: &mut Ticket, link: &Link) -> Option<Ruling> {
    ticket.is_routed = true;
    if matches!(&ticket.work.lane().kind, Some(LaneKind::Link(name)) if *name == link.name) {
        return None;
    }
    // MM4 carries no SMS. The SMSC finds the number's network itself.
    if ticket.work.job.sms.is_some() && link.smtp().is_some() {
        return None;
    }
    ticket.remark = Some(link.name.as_str().into());
    Some(Verdict::Rerouted.into())
}

impl PortingSender {
    pub fn new(config: Arc<Config>, porting: Porting, onward: Onward) -> Self {
        Self {
            config,
            porting,
            onward,
            meters: PortingMeters::new(),
            is_failing: false.into(),
        }
    }

    /// Makes one query at a time for the lane, until the drain.
    pub async fn run(self: Arc<Self>, lane: Arc<Lane>, shutdown: Shutdown) {
        while let Some(tickets) = shutdown.drain.run_until_cancelled(lane.gather(1)).await {
            for mut ticket in tickets {
                let ruling = shutdown
                    .drain
                    .run_until_cancelled(self.decide(&mut ticket))
                    .await;
                self.onward.admit(vec![(
                    ticket,
                    ruling.unwrap_or(Some(Verdict::Unsent.into())),
                )]);
            }
            // An answer from the cache never waits, and the links need a turn.
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn decide(&self, ticket: &mut Ticket) -> Option<Ruling> {
        let (address, asked_at) = (ticket.task().recipient.clone()?, Instant::now());
        let found = self.porting.ask(&self.config, &address).await;
        self.meters.duration.record(asked_at.elapsed());
        let was_failing = self.is_failing.swap(found.is_err(), Ordering::Relaxed);
        match found {
            Ok(link) => reroute(ticket, link?),
            Err(error) => {
                self.meters.failures.increment(1);
                if !was_failing {
                    tracing::warn!(%error, "ENUM does not answer");
                }
                let rule = self.config.porting.as_ref()?.on_failure;
                (rule == PortingFailure::Retry).then_some(Ruling::LOOKUP_FAILED)
            }
        }
    }
}

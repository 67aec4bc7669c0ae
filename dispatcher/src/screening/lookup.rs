//! Asks the operator's HTTP service for the facts that the imported table lacks.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use hyper::Method;
use mmsc_config::{Config, Lookup, LookupFailure, LookupScope};
use mmsc_net::HttpPeer;
use mmsc_proto::{Priority, Verdict, hash::HashMap};
use quick_cache::sync::Cache;
use tokio::time::Instant;

use super::{
    Onward, answer,
    rules::{self, Conditions, Facts},
};
use crate::{
    DispatcherError,
    lane::Lane,
    meters::LookupMeters,
    shutdown::Shutdown,
    work::{Ruling, Ticket, Work},
};

/// An answer may have this for each number of a full request, and for one more.
const ANSWER_BYTES_PER_NUMBER: usize = 4096;

/// The service, and what it said lately.
pub struct Directory {
    peer: HttpPeer,
    /// Also holds the numbers that it does not know. The time is when an entry stops counting.
    cache: Cache<u64, (Facts, Instant)>,
    meters: LookupMeters,
    is_failing: AtomicBool,
}

#[derive(Clone)]
pub struct LookupSender {
    pub config: Arc<Config>,
    pub directory: Arc<Directory>,
    /// Each has connections of its own, so that a campaign cannot occupy them all.
    pub express: Arc<Lane>,
    pub bulk: Arc<Lane>,
    pub onward: Onward,
}

impl Directory {
    pub fn new(lookup: &Lookup) -> Result<Self, DispatcherError> {
        let peer = HttpPeer::new(&lookup.url, &lookup.access, lookup.timeout.duration());
        Ok(Self {
            peer: peer.map_err(|error| DispatcherError::Setting {
                lane: "subscribers.lookup".into(),
                cause: error.to_string(),
            })?,
            cache: Cache::new(lookup.cache_size),
            meters: LookupMeters::new(),
            is_failing: false.into(),
        })
    }

    fn recall(&self, number: u64) -> Option<Facts> {
        let (facts, until) = self.cache.get(&number)?;
        (Instant::now() < until).then(|| {
            self.meters.cache_hits.increment(1);
            facts
        })
    }

    /// `None` when the look-up failed. A number that the service does not know is left out.
    async fn ask(
        &self,
        config: &Config,
        lookup: &Lookup,
        numbers: &[u64],
    ) -> Option<HashMap<u64, Facts>> {
        let asked_at = Instant::now();
        let question = answer::write_question(numbers).into();
        let most_bytes = lookup
            .batch_size
            .get()
            .saturating_add(1)
            .saturating_mul(ANSWER_BYTES_PER_NUMBER);
        let reply = self
            .peer
            .send(Method::POST, Some("application/json"), question, most_bytes)
            .await;
        self.meters.duration.record(asked_at.elapsed());
        self.meters.numbers.increment(numbers.len() as u64);
        let found = match reply {
            Ok(reply) if reply.status.is_success() => {
                answer::read_answer(&reply.body, &config.numbering)
                    .map_err(|error| error.to_string())
            }
            Ok(reply) => Err(format!("HTTP {}", reply.status)),
            Err(error) => Err(error.to_string()),
        };
        let was_failing = self.is_failing.swap(found.is_err(), Ordering::Relaxed);
        match &found {
            Ok(found) => {
                if was_failing {
                    tracing::info!("subscribers are looked up again");
                }
                let until = asked_at + lookup.cache_time.duration();
                for number in numbers.iter().filter(|_| lookup.cache_size > 0) {
                    let facts = found.get(number).copied().unwrap_or_default();
                    self.cache.insert(*number, (facts, until));
                }
            }
            Err(cause) => {
                if !was_failing {
                    tracing::warn!(cause, "cannot look subscribers up");
                }
                self.meters.failures.increment(1);
            }
        }
        found.ok()
    }
}

impl LookupSender {
    pub fn serves(&self, conditions: Conditions) -> bool {
        let lookup = self.config.subscribers.lookup.as_ref();
        lookup.is_some_and(|lookup| lookup.messages == LookupScope::All || !conditions.is_empty())
    }

    /// Adds what the cache has to the ticket's facts, and says whether the service is needed.
    pub fn must_ask(&self, ticket: &mut Ticket, conditions: Conditions) -> bool {
        let Some(number) = ticket.number().filter(|_| conditions.is_open(ticket.facts)) else {
            return false;
        };
        let recalled = self.directory.recall(number);
        ticket.facts = rules::merge(ticket.facts, recalled.unwrap_or_default());
        recalled.is_none()
    }

    pub fn lane_for(&self, work: &Work) -> &Lane {
        if work.priority() == Priority::High || work.is_small() {
            &self.express
        } else {
            &self.bulk
        }
    }

    /// Makes one request at a time for the lane, until the drain.
    pub async fn run(self, lane: Arc<Lane>, shutdown: Shutdown) {
        let (config, unknown) = (&self.config, self.config.subscribers.unknown);
        let Some(lookup) = &config.subscribers.lookup else {
            return;
        };
        while let Some(tickets) = shutdown
            .drain
            .run_until_cancelled(lane.gather(lookup.batch_size.get()))
            .await
        {
            let mut numbers: Vec<u64> = tickets.iter().filter_map(Ticket::number).collect();
            numbers.sort_unstable();
            numbers.dedup();
            let ask = self.directory.ask(config, lookup, &numbers);
            let found = match (
                shutdown.drain.run_until_cancelled(ask).await,
                lookup.on_failure,
            ) {
                (Some(Some(found)), _) => Ok(found),
                (Some(None), LookupFailure::Unknown) => Ok(HashMap::default()),
                (Some(None), LookupFailure::Retry) => Err(Ruling::LOOKUP_FAILED),
                (None, _) => Err(Verdict::Unsent.into()),
            };
            let decide = |mut ticket: Ticket| {
                let ruling = match &found {
                    Ok(found) => {
                        let looked_up = ticket.number().and_then(|number| found.get(&number));
                        ticket.facts =
                            rules::merge(ticket.facts, looked_up.copied().unwrap_or_default());
                        Conditions::of(&ticket.work).ruling(ticket.facts, unknown)
                    }
                    Err(ruling) => Some(*ruling),
                };
                (ticket, ruling)
            };
            self.onward.admit(tickets.into_iter().map(decide).collect());
        }
    }
}

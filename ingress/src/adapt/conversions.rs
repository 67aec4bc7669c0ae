//! Converts each part once for each target, a few at a time.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use mmsc_config::{Config, Resolution};
use mmsc_proto::Part;
use mmsc_wire::smil::Change;
use tokio::sync::Semaphore;

use super::{
    Busy,
    child::Failure,
    media,
    once::{Once, Value},
    picture::{self, Formats},
    plan::Convert,
};
use crate::metrics::adaptation::count_conversion;

/// Past this many, running or waiting, a handset that needs another is told to try again.
const PENDING_CONVERSIONS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Tool {
    /// Into any of these.
    Picture(Formats),
    /// An index into the configured ones.
    Converter(usize),
}

/// All that the result depends on, but for the part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Target {
    pub tool: Tool,
    pub resolution: Resolution,
    pub most_bytes: usize,
}

/// A failure is remembered too, or a campaign would try again for every handset.
impl Value for Option<Change> {
    fn size_bytes(&self) -> usize {
        match self {
            Some(Change::Replaced { body, .. }) => body.len(),
            _ => 0,
        }
    }
}

pub(super) struct Conversions {
    config: Arc<Config>,
    by_hash: Arc<Once<(Bytes, Target), Option<Change>>>,
    turns: Arc<Semaphore>,
}

impl Conversions {
    pub(super) fn new(config: &Arc<Config>) -> Self {
        let settings = &config.adaptation;
        let turns = settings.concurrency.get().min(PENDING_CONVERSIONS);
        Self {
            config: config.clone(),
            by_hash: Once::new(settings.cache_size.bytes(), PENDING_CONVERSIONS),
            turns: Arc::new(Semaphore::new(turns)),
        }
    }
}

impl Convert for Conversions {
    async fn convert(
        &self,
        part: &Part,
        body: &Bytes,
        mut target: Target,
    ) -> Result<Option<Change>, Busy> {
        target.most_bytes = target
            .most_bytes
            .min(self.config.limits.content_size.bytes());
        // A copy, since the hash is a slice that would keep its whole record alive.
        let key = (Bytes::copy_from_slice(&part.hash), target);
        let make = |_| {
            let (config, turns, body) = (self.config.clone(), self.turns.clone(), body.clone());
            async move {
                let _turn = turns.acquire().await;
                run(&config, body, target).await
            }
        };
        self.by_hash.get(key, make).await
    }
}

async fn run(config: &Config, body: Bytes, target: Target) -> Result<Option<Change>, Busy> {
    let (settings, size_bytes, began) = (&config.adaptation, body.len(), Instant::now());
    let (kind, converted) = match target.tool {
        Tool::Picture(formats) => {
            let converted = picture::convert(body, formats, target, settings).await;
            ("picture", converted)
        }
        Tool::Converter(index) => {
            let converter = &settings.converters[index];
            let converted = media::convert(body, converter, target, settings).await;
            ("media", converted)
        }
    };
    let result = match &converted {
        Ok(_) => "converted",
        Err(error @ Failure::Interrupted(_)) => {
            tracing::warn!(kind, %error, "a conversion must be tried again");
            return Err(Busy("a conversion could not run"));
        }
        Err(error) => {
            tracing::warn!(kind, size_bytes, %error, "a part cannot be adapted");
            "failed"
        }
    };
    count_conversion(kind, result, began.elapsed());
    Ok(converted.ok())
}

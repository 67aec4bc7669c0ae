//! Reads the configuration again, on SIGHUP, for the API, or because another process has.
//!
//! Each stage first builds all that it needs, and only when all have succeeded is anything swapped.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use mmsc_admin::{AdminListener, ReloadOrder, Reloaded, audit_signal};
use mmsc_config::{Config, Live, Swap};
use mmsc_control::notices;
use mmsc_dispatcher::DispatcherReloader;
use mmsc_ingress::Ingress;
use mmsc_proto::{NoticeKind, random, unix_millis, unix_seconds};
use mmsc_store::{State, Store};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::{Notify, mpsc},
};

use crate::{config_source::ConfigSource, logging, server::check_certificates};

const NOTICE_INTERVAL: Duration = Duration::from_millis(500);
const RELOADS: &str = "mmsc_config_reloads_total";
const LAST_SUCCESSFUL: &str = "mmsc_config_last_reload_successful";
const LAST_SUCCESS_AT: &str = "mmsc_config_last_reload_success_timestamp_seconds";
const DURATION: &str = "mmsc_config_reload_duration_seconds";

/// Where the configuration came from, and the signal to read it again.
pub struct Origin {
    source: ConfigSource,
    had_file: bool,
    hangups: Signal,
}

/// The parts of a process that hold something of its configuration.
pub struct Stages {
    pub store: Store,
    pub ingress: Option<Ingress>,
    pub dispatcher: Option<DispatcherReloader>,
    pub router: Option<Live<Config>>,
    pub admin: AdminListener,
}

pub struct Reloader {
    config: Arc<Config>,
    /// `None` in the demo.
    origin: Option<Origin>,
    stages: Arc<Stages>,
    /// By which this process knows its own notices.
    mark: u64,
}

impl Origin {
    /// From now on SIGHUP does not end the process.
    pub fn new(source: &ConfigSource) -> Result<Self> {
        Ok(Self {
            hangups: signal(SignalKind::hangup())?,
            had_file: source.path().is_some(),
            source: source.clone(),
        })
    }
}

impl Reloader {
    pub fn new(config: Arc<Config>, origin: Option<Origin>, stages: Stages) -> Self {
        describe_counter!(RELOADS, "Reloads of the configuration by what came of them");
        describe_gauge!(
            LAST_SUCCESSFUL,
            "0 while the last reload stands refused, and otherwise 1"
        );
        describe_gauge!(
            LAST_SUCCESS_AT,
            "When the configuration in use was last read"
        );
        describe_histogram!(DURATION, "Time to read, check and apply the configuration");
        for result in ["applied", "unchanged", "refused"] {
            counter!(RELOADS, "result" => result).increment(0);
        }
        drop(histogram!(DURATION));
        note_success();
        Self {
            config,
            origin,
            stages: Arc::new(stages),
            mark: random(),
        }
    }

    /// Does one reload at a time. It never returns.
    pub async fn run(mut self, mut orders: mpsc::Receiver<ReloadOrder>) {
        let (state, mark, asked) = (self.stages.store.state.clone(), self.mark, Notify::new());
        let is_clustered = self.config.cluster.is_some();
        let reloads = async {
            loop {
                tokio::select! {
                    Some(order) = orders.recv() => drop(order.send(self.reload_all().await)),
                    () = hangup(&mut self.origin) => {
                        let result = self.reload("signal").await.map(drop);
                        // A store that is away must not hold up the next reload.
                        let (state, config) = (state.clone(), self.config.clone());
                        tokio::spawn(async move {
                            audit_signal(&state, &config, "reload", result).await
                        });
                    }
                    () = asked.notified() => drop(self.reload("cluster").await),
                }
            }
        };
        tokio::select! {
            () = reloads => {}
            () = follow_notices(&state, mark, &asked), if is_clustered => {}
        }
    }

    /// The others are asked even if nothing has changed here, since their files are their own.
    async fn reload_all(&mut self) -> Result<Reloaded, String> {
        let changed = self.reload("api").await?;
        let mut announcement = None;
        if self.config.cluster.is_some() {
            let written = notices::announce_reload(&self.stages.store.state, self.mark).await;
            announcement = Some(written.map_err(|error| error.to_string()));
        }
        Ok(Reloaded {
            changed,
            warnings: self.config.warnings.clone(),
            announcement,
        })
    }

    /// Returns the keys that have changed.
    async fn reload(&mut self, asked_by: &'static str) -> Result<Vec<String>, String> {
        let started = Instant::now();
        let outcome = self.apply().await.map_err(|error| format!("{error:#}"));
        let result = match &outcome {
            Ok(changed) if changed.is_empty() => {
                tracing::info!(asked_by, "the configuration is unchanged");
                "unchanged"
            }
            Ok(changed) => {
                tracing::info!(asked_by, changed = changed.join(", "), "reloaded");
                self.config
                    .warnings
                    .iter()
                    .for_each(|warning| tracing::warn!("{warning}"));
                "applied"
            }
            Err(cause) => {
                tracing::error!(
                    asked_by,
                    cause,
                    "the reload is refused, and nothing has changed"
                );
                "refused"
            }
        };
        match outcome {
            Ok(_) => note_success(),
            Err(_) => gauge!(LAST_SUCCESSFUL).set(0),
        }
        histogram!(DURATION).record(started.elapsed());
        counter!(RELOADS, "result" => result).increment(1);
        outcome
    }

    async fn apply(&mut self) -> Result<Vec<String>> {
        let Some(origin) = &self.origin else {
            bail!("this server has no configuration file");
        };
        // The defaults would take its place.
        ensure!(
            !origin.had_file || origin.source.path().is_some(),
            "the configuration file is gone"
        );
        let (source, earlier) = (origin.source.clone(), self.config.clone());
        let stages = self.stages.clone();
        let prepare = move || {
            let mut config = source.load()?;
            let fixed = config.fixed_changes_from(&earlier).join(", ");
            ensure!(
                fixed.is_empty(),
                "{fixed} cannot change while the server runs: restart it, or undo that"
            );
            // It has the ports that the system chose.
            config.listen = earlier.listen.clone();
            let (changed, config) = (config.changes_from(&earlier), Arc::new(config));
            let swaps = (!changed.is_empty()).then(|| stages.prepare(&config));
            Ok((changed, swaps.transpose()?.map(|swaps| (config, swaps))))
        };
        let (changed, prepared) = tokio::task::spawn_blocking(prepare).await??;
        if let Some((config, swaps)) = prepared {
            swaps.into_iter().for_each(|swap| swap());
            self.stages.store.set_limits(&config.limits);
            logging::set_level(config.log.level);
            self.config = config;
        }
        Ok(changed)
    }
}

impl Stages {
    /// Against the flow of work, so that what a stage lets in finds the next one ready for it.
    fn prepare(&self, config: &Arc<Config>) -> Result<Vec<Swap>> {
        // As at the start, whatever this process's roles.
        check_certificates(config)?;
        let mut swaps = Vec::new();
        if let Some(dispatcher) = &self.dispatcher {
            swaps.push(dispatcher.prepare(config)?);
        }
        swaps.extend(
            self.router
                .iter()
                .map(|router| router.swap_for(config.clone())),
        );
        if let Some(ingress) = &self.ingress {
            swaps.push(ingress.prepare(config)?);
        }
        swaps.push(self.admin.prepare(config)?);
        Ok(swaps)
    }
}

fn note_success() {
    gauge!(LAST_SUCCESSFUL).set(1);
    gauge!(LAST_SUCCESS_AT).set(unix_seconds() as f64);
}

async fn hangup(origin: &mut Option<Origin>) {
    match origin {
        Some(origin) => drop(origin.hangups.recv().await),
        None => std::future::pending().await,
    }
}

/// Tells `asked` of the other processes' notices. It never returns.
async fn follow_notices(state: &State, mark: u64, asked: &Notify) {
    // The reader looks back a little, so a process that has just started may reload needlessly.
    let mut reader = notices::Reader::new(unix_millis());
    let is_call = |(_, notice): &(u64, NoticeKind)| matches!(notice, NoticeKind::Reload(reload) if reload.origin != mark);
    loop {
        // After an error the next read begins at the same place.
        if reader
            .read(state)
            .await
            .is_ok_and(|news| news.iter().any(is_call))
        {
            asked.notify_one();
        }
        tokio::time::sleep(NOTICE_INTERVAL).await;
    }
}

//! submit, unique and handset: one recipient per request, as fast as the server answers or at a given rate.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::HumanCount;

use super::{
    Bench,
    blaster::Blaster,
    connection::Client,
    figures::{Meter, per_second, print, spread},
    options::Load,
    schedule::{Excess, Schedule},
    template::Template,
};
use crate::http;

/// Past the numbers of the run that is measured.
const FIRST_STORED_INDEX: usize = 300_000_000;

impl Bench<'_> {
    pub(super) async fn submits(&self, load: &Load, unique: bool) -> Result<f64> {
        self.submit_by(&self.vasp_client(load, unique).await?, load)
            .await
    }

    pub(super) async fn handset(&self, load: &Load) -> Result<f64> {
        let url = http::endpoint(self.target.mm1_url()?, "/mms")?;
        let template = Template::send(&url, self.parts)?;
        let client = Client::new(&url, self.target.tls.clone(), template).await?;
        self.submit_by(&client, load).await
    }

    pub(super) async fn vasp_client(&self, load: &Load, unique: bool) -> Result<Client> {
        let url = http::endpoint(self.target.mm7_url()?, "/mm7")?;
        let account = self.options.account();
        let template = Template::submit(&url, &account, self.parts, load.encoding(), unique)?;
        Client::new(&url, self.target.tls.clone(), template).await
    }

    async fn submit_by(&self, client: &Client, load: &Load) -> Result<f64> {
        let (ledger, patience) = (&self.network.ledger, self.patience);
        let (connections, seconds) = (load.connections.get().into(), load.seconds.get());
        let blaster = Blaster {
            client,
            ledger,
            connections,
            patience,
        };
        if load.stored > 0 {
            self.fill_store(&blaster, load.stored as usize).await?;
        }
        let Some(rate) = load.rate else {
            return self
                .blast(&blaster, Duration::from_secs(seconds.into()))
                .await;
        };
        self.keep_to(&Schedule {
            client,
            ledger,
            rate: rate.get().into(),
            seconds,
            connections,
            excess: Excess::SentLate,
            patience,
        })
        .await
    }

    /// Nobody fetches these messages, so they stay.
    async fn fill_store(&self, blaster: &Blaster<'_>, messages: usize) -> Result<()> {
        let started = Instant::now();
        let tally = blaster
            .run_through(FIRST_STORED_INDEX..FIRST_STORED_INDEX + messages)
            .await?;
        self.network.settle(self.patience).await?;
        let count = HumanCount(tally.answer_times.len() as u64);
        print(
            "stored first",
            format!("{count} messages in {:.2?}", started.elapsed()),
        );
        Ok(())
    }

    async fn keep_to(&self, schedule: &Schedule<'_>) -> Result<f64> {
        print("due", per_second(schedule.rate));
        let meter = Meter::start(&self.target.members).await?;
        let mut answers = schedule.run().await?;
        let accepted = answers.accepted.len() as u64;
        ensure!(accepted > 0, "the server accepted nothing");
        self.network.settle(self.patience).await?;
        let rate = meter.finish(accepted, "message").await?;
        answers.print();
        Ok(rate)
    }

    /// The clock runs until the last accepted message is notified, so a backlog earns nothing.
    async fn blast(&self, blaster: &Blaster<'_>, duration: Duration) -> Result<f64> {
        let meter = Meter::start(&self.target.members).await?;
        let mut tally = blaster.run_for(duration).await?;
        let submitting = meter.started.elapsed();
        let accepted = tally.answer_times.len() as u64;
        ensure!(accepted > 0, "the server accepted nothing");
        self.network.settle(self.patience).await?;
        let draining = meter.started.elapsed() - submitting;

        let rate = meter.finish(accepted, "message").await?;
        let accepting = per_second(accepted as f64 / submitting.as_secs_f64());
        print(
            "accepted",
            format!("{accepting}, all notified {draining:.2?} after the last"),
        );
        print("answer time", spread(&mut tally.answer_times));
        print("retried (busy)", HumanCount(tally.busy));
        Ok(rate)
    }
}

//! submit, unique and handset: one recipient per request, as fast as the server answers.

use std::time::Duration;

use anyhow::{Result, ensure};
use hyper::Uri;
use indicatif::HumanCount;

use super::{
    Bench,
    blaster::{Blaster, resolve},
    figures::{Meter, per_second, print, spread},
    options::Load,
    template::Template,
};
use crate::http;

impl Bench<'_> {
    pub(super) async fn submits(&self, load: &Load, unique: bool) -> Result<f64> {
        let url = http::endpoint(self.target.mm7_url()?, "/mm7")?;
        let template = Template::submit(&url, &self.options.account(), self.parts, unique)?;
        self.blast(load, &url, template).await
    }

    pub(super) async fn handset(&self, load: &Load) -> Result<f64> {
        let url = http::endpoint(self.target.mm1_url()?, "/mms")?;
        self.blast(load, &url, Template::send(&url, self.parts)?)
            .await
    }

    /// The clock runs until the last accepted message is notified, so a backlog earns nothing.
    async fn blast(&self, load: &Load, url: &Uri, template: Template) -> Result<f64> {
        let blaster = Blaster {
            address: resolve(url).await?,
            template,
            ledger: self.network.ledger.clone(),
            connections: load.connections.get().into(),
            duration: Duration::from_secs(load.seconds.get().into()),
            patience: self.patience,
        };
        let meter = Meter::start(&self.target.members).await?;
        let mut tally = blaster.run().await?;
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

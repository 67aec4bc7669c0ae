//! backlog: what it costs to hold campaigns while the SMSC is down, and to come back from a crash.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::{DecimalBytes, HumanCount};

use super::{
    Bench,
    figures::{Meter, print, print_against},
    process::Usage,
};
use crate::Number;

const MEMORY_TARGET_BYTES: u64 = 256_000_000;
const DISK_TARGET_BYTES: f64 = 200.0;
const READY_TARGET: Duration = Duration::from_secs(5);

impl Bench<'_> {
    pub(super) async fn backlog(&mut self, recipients: usize, campaigns: usize) -> Result<()> {
        ensure!(
            campaigns <= recipients,
            "there are more campaigns than recipients"
        );
        self.network.smsc.stop().await?;
        let mut requests = Vec::new();
        for campaign in 0..campaigns {
            // The campaigns' numbers interleave, as those of different VASPs' customers would.
            let member = |row| Number::scattered(row * campaigns + campaign);
            let rows = (recipients - campaign).div_ceil(campaigns);
            requests.push(
                self.prepare(&format!("backlog-{campaign}"), rows, member)
                    .await?,
            );
        }
        let list_bytes = self.target.stored().await?.total_bytes();

        let (started, mut ids) = (Instant::now(), Vec::new());
        for request in &requests {
            ids.push(self.launch(request).await?);
        }
        let mut waiting = 0;
        for id in &ids {
            waiting += self.wait_until_expanded(id).await?.queued;
        }
        ensure!(waiting == recipients as u64, "only {waiting} are waiting");
        let (count, time) = (HumanCount(waiting), started.elapsed());
        print("expanded", format!("{count} recipients in {time:.2?}"));
        self.print_memory("")?;
        let stored_bytes = self.target.stored().await?.total_bytes();
        let [each, lists] = [stored_bytes, list_bytes].map(|bytes| bytes as f64 / waiting as f64);
        let figure = format!(
            "{}: {each:.1} B each, {lists:.1} B of that before the submits",
            DecimalBytes(stored_bytes)
        );
        print_against("disk", figure, "under 200 B", each < DISK_TARGET_BYTES);

        self.target.kill()?;
        self.network.smsc.restart().await?;
        let started = Instant::now();
        self.target.start().await?;
        let time = started.elapsed();
        let figure = format!("{time:.2?} after a kill and a start");
        print_against("ready", figure, "5 s", time <= READY_TARGET);
        self.wait_for_notifications(1).await?;
        print("first SMS", format!("by {:.2?}", started.elapsed()));

        let (meter, before) = (Meter::start(&self.target.members).await?, self.notified());
        self.network.settle(self.patience).await?;
        meter.finish((waiting - before).max(1), "recipient").await?;
        self.print_memory(", from the start until all were notified")
    }

    fn print_memory(&self, period: &str) -> Result<()> {
        for member in &self.target.members {
            let peak_bytes = Usage::of(member.pid)?.peak_resident_bytes;
            let figure = format!("{} at its peak{period}", DecimalBytes(peak_bytes));
            let (name, is_met) = (
                format!("{} RSS", member.name),
                peak_bytes < MEMORY_TARGET_BYTES,
            );
            print_against(&name, figure, "under 256 MB", is_met);
        }
        Ok(())
    }
}

//! overload: the work of submit at a multiple of the server's capacity, on a fixed schedule.
//!
//! A request that finds every connection waiting is never sent: the server has then buffered, not refused.

use anyhow::{Result, ensure};
use indicatif::{DecimalBytes, HumanCount};

use super::{
    Bench,
    figures::{Meter, per_second, print, print_against},
    options::{Load, Overload},
    process::Usage,
    schedule::{Excess, Schedule},
};

const KEPT_PERCENT: f64 = 80.0;
const ANSWERED_PERCENT: f64 = 95.0;
const RESIDENT_BYTES: u64 = 512_000_000;

impl Bench<'_> {
    pub(super) async fn overload(&self, plan: &Overload) -> Result<()> {
        let load = Load {
            seconds: plan.seconds,
            connections: plan.capacity_connections,
            rate: None,
            stored: 0,
            base64: false,
            tls: false,
        };
        let capacity = self.submits(&load, false).await?;
        let rate = capacity * f64::from(plan.times.get());
        println!();
        print(
            "due",
            format!("{} ({} times that)", per_second(rate), plan.times),
        );

        let schedule = Schedule {
            client: &self.vasp_client(&load, false).await?,
            ledger: &self.network.ledger,
            rate,
            seconds: plan.seconds.get(),
            connections: plan.connections.get().into(),
            excess: Excess::NeverSent,
            patience: self.patience,
        };
        let meter = Meter::start(&self.target.members).await?;
        let mut answers = schedule.run().await?;
        let (accepted, refused) = (answers.accepted.len(), answers.refused.len());
        ensure!(accepted > 0, "the server accepted nothing");
        self.network.settle(self.patience).await?;
        meter.finish(accepted as u64, "message").await?;
        // While the last answers come, nothing more is offered.
        let kept = answers.accepted_in_time as f64 / f64::from(plan.seconds.get());
        let kept = 100.0 * kept / capacity;

        let answered = 100.0 * (accepted + refused) as f64 / schedule.requests() as f64;
        let connections = HumanCount(answers.idle.len() as u64);
        let figure = format!("{answered:.1}% of what was due, on {connections} connections");
        print_against("answered", figure, "95%", answered >= ANSWERED_PERCENT);
        answers.print();
        let figure = format!("{kept:.1}% of the capacity");
        print_against("throughput", figure, "80%", kept >= KEPT_PERCENT);
        for member in &self.target.members {
            let peak = Usage::of(member.pid)?.peak_resident_bytes;
            let name = format!("{} RSS", member.name);
            print_against(&name, DecimalBytes(peak), "512 MB", peak <= RESIDENT_BYTES);
        }
        Ok(())
    }
}

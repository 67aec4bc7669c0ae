//! urgent: how long another VASP's single messages wait behind a campaign on a slow link.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::HumanCount;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, sleep_until},
};

use super::{
    Bench, SAMPLE_INTERVAL,
    figures::{per_second, percentile, print, print_against, spread},
    options::Urgent,
};
use crate::{Account, Number, SmscAnswer, Submit};

const TARGET: Duration = Duration::from_millis(100);

fn account() -> Account {
    Account {
        id: "urgent".into(),
        password: "urgent-secret".into(),
        short_code: "99911".into(),
    }
}

pub(super) fn vasp_table() -> String {
    let Account {
        id,
        password,
        short_code,
    } = account();
    format!("[[vasp]]\nid = {id:?}\npassword = {password:?}\nshort_codes = [{short_code:?}]\n")
}

impl Bench<'_> {
    pub(super) async fn urgent(&self, plan: &Urgent) -> Result<()> {
        let waiting = plan.waiting as usize;
        let campaign = self.prepare("urgent", waiting, Number::nth).await?;
        let id = self.launch(&campaign).await?;
        self.wait_until_expanded(&id).await?;
        // By then the link has spent whatever it may send in a burst.
        self.wait_for_notifications(plan.link_rate.get().into())
            .await?;

        let (before, started) = (self.notified(), Instant::now());
        let (mut answer_times, mut waits) = self.send_singles(plan, waiting).await?;
        let rate = (self.notified() - before) as f64 / started.elapsed().as_secs_f64();
        let left = self.audit_queue(&id, waits.len() as u64).await?;
        ensure!(left > 0, "the campaign ended too soon: raise --waiting");

        let (rate, left) = (per_second(rate), HumanCount(left));
        print(
            "link",
            format!("{rate}, with {left} still waiting at the end"),
        );
        print("single messages", HumanCount(waits.len() as u64));
        print("answer time", spread(&mut answer_times));
        let figure = spread(&mut waits);
        let is_met = percentile(&waits, 99) < TARGET;
        print_against("until notified", figure, "p99 under 100 ms", is_met);
        self.network.ledger.release((0..waiting).map(Number::nth));
        self.network.ledger.audit()?;
        Ok(())
    }

    /// Gives the times until each was answered, and until it was notified. Both count from when
    /// it was due, and none waits for another, so that a stall shows in all that it holds up.
    async fn send_singles(
        &self,
        plan: &Urgent,
        first: usize,
    ) -> Result<(Vec<Duration>, Vec<Duration>)> {
        let count = u32::from(plan.rate.get()) * u32::from(plan.seconds.get());
        let arrivals: Arc<[OnceLock<Instant>]> = (0..count).map(|_| OnceLock::new()).collect();
        let noted = arrivals.clone();
        self.network.smsc.answer_with(move |sms| {
            let serial = sms
                .destination
                .index()
                .and_then(|index| index.checked_sub(first));
            if let Some(arrival) = serial.and_then(|serial| noted.get(serial)) {
                arrival.get_or_init(Instant::now);
            }
            SmscAnswer::Accept
        });

        let vasp = self
            .vasp()?
            .with_account(account())
            .retrying_for(self.patience);
        let (started, mut requests) = (Instant::now(), JoinSet::new());
        let due = |serial| started + Duration::from_secs(1) * serial / u32::from(plan.rate.get());
        let template: Arc<[_]> = self.parts.into();
        for serial in 0..count {
            let (vasp, due) = (vasp.clone(), due(serial));
            let submit = Submit::new().to(Number::nth(first + serial as usize));
            let submit = submit.parts(template.clone());
            sleep_until(due).await;
            requests.spawn(async move {
                vasp.submit(&submit).await?.accepted()?;
                anyhow::Ok(due.elapsed())
            });
        }
        let answer_times = requests
            .join_all()
            .await
            .into_iter()
            .collect::<Result<_>>()?;

        let deadline = Instant::now() + self.patience;
        let mut waits = Vec::new();
        for (serial, arrival) in (0..).zip(arrivals.iter()) {
            while arrival.get().is_none() && Instant::now() < deadline {
                sleep(SAMPLE_INTERVAL).await;
            }
            let number = Number::nth(first + serial as usize);
            let arrival = arrival
                .get()
                .with_context(|| format!("{number} was never notified"))?;
            waits.push(*arrival - due(serial));
        }
        Ok((answer_times, waits))
    }
}

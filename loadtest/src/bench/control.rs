//! control: how soon a pause and a cancel stop a campaign that goes out at full speed.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use tokio::time::sleep;

use super::{
    Bench,
    figures::{per_second, print, print_against},
};
use crate::Number;

const ANSWER_TARGET: Duration = Duration::from_millis(50);
const STOP_TARGET: Duration = Duration::from_secs(1);
/// A link that has been silent for this long has stopped.
const QUIET_TIME: Duration = Duration::from_secs(3);
const WATCH_INTERVAL: Duration = Duration::from_millis(1);

impl Bench<'_> {
    pub(super) async fn control(&self, recipients: usize) -> Result<()> {
        let (operator, vasp) = (self.target.operator()?, self.vasp()?);
        let campaign = self.prepare("control", recipients, Number::nth).await?;
        let stretch = (recipients as u64).div_ceil(10);

        let id = self.launch(&campaign).await?;
        self.let_run(stretch).await?;
        self.stop_by("pause", operator.steer(&id, "pause")).await?;
        let left = self.audit_queue(&id, 0).await?;
        ensure!(left > stretch, "the pause left only {left} recipients");

        operator.steer(&id, "resume").await?;
        self.let_run(stretch).await?;
        let asked = Instant::now();
        let (answered, has_answer) = tokio::sync::oneshot::channel();
        let cancel = async {
            let answer = vasp.cancel(&id).await?;
            ensure!(answer.is_accepted(), "the cancel got {:?}", answer.http);
            // The other end goes only when the run has failed.
            let _ = answered.send(());
            Ok(())
        };
        let all_cancelled = async {
            has_answer.await?;
            let progress = self.wait_for(&id, |progress| progress.is_finished).await?;
            anyhow::Ok((progress, asked.elapsed()))
        };
        let ((), (progress, time)) =
            tokio::try_join!(self.stop_by("cancel", cancel), all_cancelled)?;
        let cancelled = HumanCount(progress.cancelled);
        print("all cancelled", format!("{cancelled} after {time:.2?}"));
        // No handset has retrieved, so even those that were notified are cancelled.
        ensure!(
            progress.cancelled == recipients as u64,
            "the server counts {cancelled} of {recipients} as cancelled"
        );
        let ledger = &self.network.ledger;
        ledger.cancel((0..recipients).map(Number::nth));
        sleep(STOP_TARGET).await;
        ledger.audit()?;
        Ok(())
    }

    /// Returns when this many more are notified.
    async fn let_run(&self, more: u64) -> Result<()> {
        let (before, started) = (self.notified(), Instant::now());
        self.wait_for_notifications(before + more).await?;
        let rate = (self.notified() - before) as f64 / started.elapsed().as_secs_f64();
        print("going out", per_second(rate));
        Ok(())
    }

    /// Times the request, and the last SMS after it was sent.
    async fn stop_by(&self, name: &str, request: impl Future<Output = Result<()>>) -> Result<()> {
        let sent = || self.network.smsc.counts().submits;
        let (before, asked) = (sent(), Instant::now());
        let request = async { request.await.map(|()| asked.elapsed()) };
        let watch = async {
            let (mut count, mut last_at) = (before, asked);
            while last_at.elapsed() < QUIET_TIME {
                sleep(WATCH_INTERVAL).await;
                if sent() != count {
                    (count, last_at) = (sent(), Instant::now());
                }
            }
            Ok((count - before, last_at - asked))
        };
        let (answer_time, (more, stop_time)) = tokio::try_join!(request, watch)?;
        let figure = format!("answered in {answer_time:.2?}");
        print_against(name, figure, "50 ms", answer_time <= ANSWER_TARGET);
        let figure = format!("after {stop_time:.2?} and {} more", HumanCount(more));
        print_against("last SMS", figure, "1 s", stop_time <= STOP_TARGET);
        Ok(())
    }
}

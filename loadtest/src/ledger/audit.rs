//! Waiting for the ledger, and its verdict.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use tokio::time::{Instant, sleep};

use super::{AuditError, Fault, Ledger, Stage, State, Totals};
use crate::Number;

/// Waiters poll, so that recording an event wakes nobody.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

impl Ledger {
    pub fn totals(&self) -> Totals {
        let load = |count: &AtomicU64| count.load(SeqCst);
        // Read first: a recipient is counted as arrived before it stops being outstanding.
        let outstanding = self.outstanding.each_ref();
        let outstanding = outstanding.map(|count| count.load(SeqCst).max(0) as u64);
        let deliveries = self.deliveries.lock();
        Totals {
            deliveries: deliveries.delivered,
            outstanding_deliveries: deliveries.outstanding,
            repeated_deliveries: deliveries.repeats,
            outstanding,
            reached: self.reached.each_ref().map(load),
            repeats: self.repeats.each_ref().map(load),
            statuses: self.statuses.each_ref().map(load),
            submitted: load(&self.submitted),
            faults: load(&self.fault_count),
        }
    }

    /// Fails on any fault so far, and on any acknowledged recipient that is still owed a stage.
    pub fn audit(&self) -> Result<Totals, AuditError> {
        self.verdict(&Stage::ALL[1..])
    }

    /// Waits until every recipient that is owed this one stage has reached it.
    /// Fails at once on a fault.
    pub async fn wait_until(&self, stage: Stage, timeout: Duration) -> Result<Totals, AuditError> {
        let deadline = Instant::now() + timeout;
        loop {
            let totals = self.totals();
            if totals.faults > 0 || totals.outstanding(stage) == 0 {
                return self.verdict(&[]);
            }
            if Instant::now() >= deadline {
                return self.verdict(&[stage]);
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Waits until nothing is owed, or nothing has moved for `patience`, and then audits.
    pub async fn settle(&self, patience: Duration) -> Result<Totals, AuditError> {
        let mut progress = (Default::default(), Instant::now());
        loop {
            let totals = self.totals();
            if totals.faults > 0 {
                return self.verdict(&[]);
            }
            if (totals.reached, totals.deliveries) != progress.0 {
                progress = ((totals.reached, totals.deliveries), Instant::now());
            }
            let settled = totals.outstanding[1..].iter().all(|count| *count == 0)
                && totals.outstanding_deliveries == 0;
            if settled || progress.1.elapsed() >= patience {
                return self.audit();
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    fn verdict(&self, due: &[Stage]) -> Result<Totals, AuditError> {
        let mut faults = self.faults.lock().clone();
        if !due.is_empty() {
            faults.extend(self.losses(due));
        }
        // Deliveries have no stage, so only an audit of all stages asks for them.
        if due.len() > 1 {
            faults.extend(self.deliveries.lock().loss());
        }
        let totals = self.totals();
        if faults.is_empty() {
            return Ok(totals);
        }
        let totals = Box::new(totals);
        Err(AuditError { faults, totals })
    }

    /// Judged from each recipient's own state, not from the running counts.
    fn losses(&self, due: &[Stage]) -> impl Iterator<Item = Fault> {
        let mut losses = vec![(0, 0); due.len()];
        for (index, cell) in self.states.iter() {
            let outstanding = State(cell.load(SeqCst)).outstanding();
            if outstanding == 0 {
                continue;
            }
            for (stage, (count, first)) in due.iter().zip(&mut losses) {
                if outstanding & 1 << *stage as u32 != 0 {
                    *first = if *count == 0 { index } else { *first };
                    *count += 1;
                }
            }
        }
        let losses = due.iter().zip(losses).filter(|(_, (count, _))| *count > 0);
        losses.map(|(&stage, (count, first))| Fault::Lost {
            stage,
            count,
            first: Number::nth(first),
        })
    }
}

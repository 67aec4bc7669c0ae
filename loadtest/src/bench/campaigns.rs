//! fan-out, text, cycle and adaptation: one campaign, from its submit to its end.

use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use indicatif::{DecimalBytes, HumanCount};

use super::{
    Bench, SAMPLE_INTERVAL,
    figures::{Meter, print, print_against, spread},
    mmap,
};
use crate::{Behaviour, Number, Stage, Submit, campaign, operator::List};

const LOAD_TIME_PER_MILLION: Duration = Duration::from_secs(5);
/// It nearly fills one SMS, as a push does.
const TEXT: &str = "Your parcel is on its way and will arrive tomorrow between 9 and 12. \
    Track it or choose another day at https://parcels.example.net/t. Reply STOP to opt out.";
/// A User-Agent, and what the picture of 320 by 240 pixels and 30 KB must become for it.
const HANDSET_CLASSES: [(&str, &str); 3] = [
    ("Small/1.0", "max_resolution = '160x120'"),
    ("Frugal/1.0", "max_message_size = '12 KiB'"),
    (
        "Plain/1.0",
        "max_resolution = '128x96'\nmedia_types = ['image/gif', 'text/plain', 'application/smil']",
    ),
];

pub(super) fn handset_class_tables() -> String {
    let table = |(agent, keys)| format!("[[adaptation.handset]]\nuser_agent = '{agent}'\n{keys}\n");
    HANDSET_CLASSES.map(table).concat()
}

impl Bench<'_> {
    pub(super) async fn fan_out(
        &self,
        recipients: usize,
        member: fn(usize) -> Number,
    ) -> Result<f64> {
        let submit = self.prepare("fan-out", recipients, member).await?;
        let send = async {
            let started = Instant::now();
            self.launch(&submit).await?;
            Ok(vec![started.elapsed()])
        };
        self.follow(send, recipients, Stage::Notified).await
    }

    pub(super) async fn text(&self, recipients: usize) -> Result<f64> {
        self.prepare("text", recipients, Number::nth).await?;
        let (url, account) = (self.target.mm7_url()?, self.options.account());
        let application = mmap::Application::new(url, &account, self.patience);
        let submit = mmap::Submit::text("<DestinationList link='text'/>", TEXT);
        let send = async {
            let started = Instant::now();
            application.submit(&submit).await?;
            Ok(vec![started.elapsed()])
        };
        self.follow(send, recipients, Stage::Notified).await
    }

    pub(super) async fn fan_out_in_requests(&self, recipients: usize) -> Result<f64> {
        self.in_requests(recipients, Stage::Notified, |submit| submit)
            .await
    }

    pub(super) async fn cycle(&self, recipients: usize) -> Result<f64> {
        self.let_handsets_retrieve()?;
        self.in_requests(recipients, Stage::Reported, Submit::delivery_report)
            .await
    }

    pub(super) async fn adaptation(&self, recipients: usize) -> Result<()> {
        self.let_handsets_retrieve()?;
        let (handsets, classes) = (&self.network.handsets, HANDSET_CLASSES.len());
        handsets.headers_by(move |number| {
            let (agent, _) = HANDSET_CLASSES[number.digits() as usize % classes];
            vec![("User-Agent", agent.to_owned())]
        });
        let options = |submit: Submit| submit.delivery_report().any_content();
        self.in_requests(recipients, Stage::Reported, options)
            .await?;

        let sent_bytes = self.parts.iter().map(|part| part.bytes.len() as u64).sum();
        let mean_bytes = handsets.retrieved_bytes() / recipients as u64;
        let (mean, sent) = (DecimalBytes(mean_bytes), DecimalBytes(sent_bytes));
        print(
            "retrieved",
            format!("{mean} on average, of {sent} submitted"),
        );
        let metrics = self.target.operator()?.metrics().await?;
        let count = metrics.sum("mmsc_adaptations_total");
        ensure!(count > 0.0, "the server adapted nothing");
        let target = format!("at most {classes}");
        print_against("adaptations", count, &target, count <= classes as f64);
        Ok(())
    }

    /// Uploads a list, and gives the request for it. The ledger is told now, off the clock.
    pub(super) async fn prepare(
        &self,
        name: &str,
        rows: usize,
        member: impl Fn(usize) -> Number,
    ) -> Result<Submit> {
        let (operator, account) = (self.target.operator()?, self.options.account());
        let list = List::shuffled(rows, &member);
        let started = Instant::now();
        let address = operator.put_list(&account.id, name, list).await?;
        let load_time = started.elapsed();
        let allowed = LOAD_TIME_PER_MILLION.mul_f64((rows as f64 / 1e6).max(1.0));
        let figure = format!("{} rows in {load_time:.2?}", HumanCount(rows as u64));
        print_against("list", figure, "5 s a million", load_time <= allowed);

        let submit = campaign::request(self.parts).to(address);
        let (ledger, members) = (&self.network.ledger, (0..rows).map(&member));
        ledger.submit(members.clone(), &submit.expectation());
        ledger.acknowledge(members, None);
        Ok(submit)
    }

    /// Gives the MessageID.
    pub(super) async fn launch(&self, submit: &Submit) -> Result<String> {
        let vasp = self.vasp()?.retrying_for(self.patience);
        vasp.submit(submit).await?.accepted()
    }

    fn let_handsets_retrieve(&self) -> Result<()> {
        let handsets = &self.network.handsets;
        handsets.behave_by(|_| Behaviour::Retrieve);
        handsets.set_mm1_url(self.target.mm1_url()?)
    }

    async fn in_requests(
        &self,
        recipients: usize,
        last: Stage,
        options: fn(Submit) -> Submit,
    ) -> Result<f64> {
        let (vasp, ledger) = (self.vasp()?, &self.network.ledger);
        let per_request = self.options.per_request.get();
        let send = campaign::send(&vasp, ledger, self.parts, recipients, per_request, options);
        self.follow(send, recipients, last).await
    }

    /// Times a campaign until every recipient is at the last stage. `send` gives its answer times.
    async fn follow(
        &self,
        send: impl Future<Output = Result<Vec<Duration>>>,
        recipients: usize,
        last: Stage,
    ) -> Result<f64> {
        let meter = Meter::start(&self.target.members).await?;
        let campaign = async {
            let answer_times = send.await?;
            self.network.settle(self.patience).await?;
            anyhow::Ok(answer_times)
        };
        let mut marks = [(50, None), (99, None)];
        let mut answer_times = tokio::select! {
            answer_times = campaign => answer_times?,
            never = self.mark_progress(&meter, last, recipients, &mut marks) => match never {},
        };
        let elapsed = meter.started.elapsed();

        let rate = meter.finish(recipients as u64, "recipient").await?;
        let marks = marks.map(|(percent, at)| format!("p{percent} {:.2?}", at.unwrap_or(elapsed)));
        print(&format!("until {last}"), marks.join(", "));
        print("answer time", spread(&mut answer_times));
        Ok(rate)
    }

    /// Notes when each percentage of the recipients has reached the stage.
    async fn mark_progress(
        &self,
        meter: &Meter,
        stage: Stage,
        recipients: usize,
        marks: &mut [(u64, Option<Duration>)],
    ) -> Infallible {
        loop {
            let reached = self.network.ledger.totals().reached(stage);
            for (percent, at) in &mut *marks {
                if reached * 100 >= *percent * recipients as u64 {
                    at.get_or_insert_with(|| meter.started.elapsed());
                }
            }
            tokio::time::sleep(SAMPLE_INTERVAL).await;
        }
    }
}

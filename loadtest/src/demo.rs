//! A campaign against a real server, with everything else simulated.

use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use crate::{
    Account, Behaviour, Network, Number, Part, Settings, Stage, Submit, campaign, http,
    picture_message,
};

/// How long the campaign may stand still before it has failed.
const PATIENCE: Duration = Duration::from_secs(30);
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
const OWN_PICTURE_RECIPIENT: usize = 123;

pub struct Demo {
    network: Network,
}

impl Demo {
    pub async fn start() -> Result<Self> {
        let settings = Settings {
            record: false,
            ..Settings::default()
        };
        let network = Network::start(settings).await?;
        Ok(Self { network })
    }

    /// The `[[vasp]]`, `[[link]]` and `[[route]]` tables for the server.
    pub fn config_tables(&self) -> String {
        self.network.config_tables()
    }

    /// Sends the campaign and prints the ledger. Fails if one recipient is unaccounted for.
    pub async fn run(&self, mm7_url: &str, mm1_url: &str, recipients: usize) -> Result<()> {
        let network = &self.network;
        let vasp = network.connect(mm7_url, mm1_url)?;
        let parts = picture_message()?;
        let count = HumanCount(recipients as u64);
        println!("Sending a picture campaign to {count} simulated handsets.");
        network.handsets.behave_by(realistic_behaviour);

        let style = "{bar:30} {percent:>3}%  {msg}";
        let bar =
            ProgressBar::new(recipients as u64).with_style(ProgressStyle::with_template(style)?);
        let started = Instant::now();
        let campaign = async {
            let reports = |submit: Submit| submit.delivery_report().read_report();
            campaign::send(&vasp, &network.ledger, &parts, recipients, reports).await?;
            network.settle(PATIENCE).await
        };
        let outcome = tokio::select! {
            outcome = campaign => outcome,
            never = self.show_progress(&bar) => match never {},
        };
        bar.finish_and_clear();
        network.handsets.behave_by(|_| Behaviour::default());

        println!("\n{}\n", network.ledger.totals());
        outcome?;
        let seconds = started.elapsed().as_secs_f64();
        println!("All {count} recipients are accounted for, after {seconds:.1} s.");
        println!(
            "Some handsets reject the message, forbid its report or never say that it was read."
        );
        Ok(())
    }

    /// A shell command that submits `picture.jpg` from the current folder.
    pub fn curl_line(&self, mm7_url: &str) -> String {
        let url = http::endpoint(mm7_url, "/mm7");
        let url = url.map_or_else(|_| mm7_url.to_owned(), |url| url.to_string());
        let account = Account::default();
        let envelope = Submit::new()
            .transaction_id("NOW")
            .to(Number::nth(OWN_PICTURE_RECIPIENT))
            .delivery_report()
            .parts([Part::new("image/jpeg", "picture.jpg", "")])
            .envelope(&account);
        // With one TransactionID, a second try would be taken for a retry and not be delivered.
        let envelope = envelope.replace("NOW", "'\"$(date +%s)\"'");
        format!(
            "echo '{envelope}' | curl -u {}:{} -H 'Content-Type: multipart/related' \
             -F 'envelope=<-;type=text/xml' \
             -F 'picture=@picture.jpg;type=image/jpeg;headers=\"Content-ID: <picture.jpg>\"' {url}",
            account.id, account.password
        )
    }

    /// Prints a line for each later notification, retrieval and report, for ever.
    pub async fn narrate(&self) {
        let mut lines = self.network.narrator.listen();
        while let Some(line) = lines.recv().await {
            println!("{line}");
        }
    }

    async fn show_progress(&self, bar: &ProgressBar) -> std::convert::Infallible {
        loop {
            let totals = self.network.ledger.totals();
            let stages = [Stage::Notified, Stage::Retrieved, Stage::Reported];
            let counts =
                stages.map(|stage| format!("{} {stage}", HumanCount(totals.reached(stage))));
            bar.set_message(counts.join(", "));
            let acknowledged = totals.reached(Stage::Acknowledged);
            bar.set_position(acknowledged.saturating_sub(totals.outstanding(Stage::Reported)));
            tokio::time::sleep(REDRAW_INTERVAL).await;
        }
    }
}

/// Only behaviours that come to an end without waiting for one of the server's timers.
fn realistic_behaviour(number: Number) -> Behaviour {
    // 37 shares no factor with 100, so each hundred neighbours get the whole mix, shuffled.
    match number.digits() % 100 * 37 % 100 {
        0..45 => Behaviour::RetrieveAndRead,
        45..75 => Behaviour::Retrieve,
        75..90 => Behaviour::DeferThenFetch,
        90..94 => Behaviour::FetchTwice,
        94..97 => Behaviour::Reject,
        97..99 => Behaviour::ForbidReport,
        _ => Behaviour::Unrecognised,
    }
}

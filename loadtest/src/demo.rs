//! A campaign against a real server, with everything else simulated.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use crate::{
    Account, Behaviour, CallbackAnswer, Delivery, HttpMock, HttpRequest, MailPeer, MockAnswer,
    Network, Number, Part, PeerSettings, Settings, Stage, Submit, campaign, http,
    operator::{List, Operator},
    picture_message,
    vasp::xml,
};

pub const ADMIN_TOKEN: &str = "demo";
pub const READ_ONLY_TOKEN: &str = "demo-read-only";
/// How long the campaign may stand still before it has failed.
const PATIENCE: Duration = Duration::from_secs(30);
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
const OWN_PICTURE_RECIPIENT: usize = 123;
/// One recipient in so many belongs to another carrier.
const PEER_SHARE: usize = 10;

/// Where the server listens.
pub struct Endpoints {
    pub mm7_url: String,
    pub mm1_url: String,
    pub admin: SocketAddr,
    pub smtp: Option<SocketAddr>,
}

/// For each text, how often it came and who wrote it first.
type Replies = Arc<Mutex<BTreeMap<String, (u64, String)>>>;

pub struct Demo {
    network: Network,
    peer: MailPeer,
    /// Takes the VASP's MMAP receipts, which its MM7 callback cannot read.
    application: HttpMock,
}

impl Demo {
    pub async fn start() -> Result<Self> {
        let settings = Settings {
            record: false,
            ..Settings::default()
        };
        let network = Network::start(settings).await?;
        let settings = PeerSettings {
            record: false,
            ..PeerSettings::default()
        };
        let peer = MailPeer::start(settings).await?;
        let narrator = network.narrator.clone();
        let application = HttpMock::start(move |request| {
            narrator.say(|| describe_receipt(request));
            MockAnswer::status(200)
        });
        Ok(Self {
            network,
            peer,
            application: application.await?,
        })
    }

    /// The `[[vasp]]`, `[[link]]` and `[[route]]` tables for the server.
    pub fn config_tables(&self) -> String {
        let vasp_keys = format!("mmap.url = '{}'", self.application.url("/mmap"));
        self.network.config_tables_with(&vasp_keys, "")
            + &self.peer.config_tables(MailPeer::PREFIX, "")
    }

    /// Sends the campaign and prints the ledger. Fails if one recipient is unaccounted for.
    pub async fn run(&self, server: &Endpoints, recipients: usize) -> Result<()> {
        ensure!(
            recipients <= Number::COUNT / 2,
            "the simulated network has only {} numbers of its own",
            Number::COUNT / 2
        );
        let network = &self.network;
        let vasp = network.connect(&server.mm7_url, &server.mm1_url)?;
        self.peer.connect(&network.ledger, server.smtp);
        let count = HumanCount(recipients as u64);
        let operator = Operator::new(server.admin, ADMIN_TOKEN);
        let list = List::shuffled(recipients, member);
        let list = operator
            .put_list(&Account::default().id, "summer", list)
            .await?;
        println!("Sending a picture campaign to {list}, a list of {count} simulated handsets.");
        let elsewhere = HumanCount((recipients / PEER_SHARE) as u64);
        println!("{elsewhere} of them belong to another carrier, which is reached over MM4.");
        let submit = campaign::request(&picture_message()?)
            .to_list(&list, (0..recipients).map(member))
            .delivery_report()
            .read_report()
            .reply_charging(None, None);
        network.handsets.behave_by(realistic_behaviour);
        let replies = self.collect_replies();

        let style = "{bar:30} {percent:>3}%  {msg}";
        let bar =
            ProgressBar::new(recipients as u64).with_style(ProgressStyle::with_template(style)?);
        let started = Instant::now();
        let campaign = async {
            vasp.retrying_for(PATIENCE)
                .submit(&submit)
                .await?
                .accepted()?;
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
        print_replies(&replies);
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

    /// Prints a line for each later notification, retrieval, report and reply, for ever.
    pub async fn narrate(&self) {
        let mut lines = self.network.narrator.listen();
        while let Some(line) = lines.recv().await {
            println!("{line}");
        }
    }

    fn collect_replies(&self) -> Replies {
        let replies = Replies::default();
        let collected = replies.clone();
        self.network
            .callback
            .answer_deliveries_with(move |reply: &Delivery| {
                let mut collected = collected.lock();
                let entry = collected.entry(reply.description());
                entry.or_insert_with(|| (0, reply.sender.clone())).0 += 1;
                CallbackAnswer::Accept
            });
        replies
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

fn member(position: usize) -> Number {
    match position % PEER_SHARE == PEER_SHARE - 1 {
        true => MailPeer::number(position / PEER_SHARE),
        false => Number::nth(position),
    }
}

fn describe_receipt(request: &HttpRequest) -> String {
    let body = String::from_utf8_lossy(&request.body);
    let [number, kind, reference, state] = [
        xml::text(&body, "Source"),
        xml::attribute(&body, "DeliveryInformation", "InfoType"),
        xml::text(&body, "MessageRef"),
        xml::attribute(&body, "MessageState", "value"),
    ]
    .map(Option::unwrap_or_default);
    format!("{number}  {kind} for {reference}: {state}")
}

fn print_replies(replies: &Replies) {
    let replies = replies.lock();
    if replies.is_empty() {
        return;
    }
    println!("The VASP offered to pay for replies, and got these. STOP is also an opt-out.");
    for (text, (count, first)) in replies.iter() {
        let count = HumanCount(*count).to_string();
        println!("{count:>8}  {text}, first from {first}");
    }
    println!();
}

/// Only behaviours that come to an end without waiting for one of the server's timers.
pub(crate) fn realistic_behaviour(number: Number) -> Behaviour {
    // 37 shares no factor with 100, so each hundred neighbours get the whole mix, shuffled.
    match number.digits() % 100 * 37 % 100 {
        0..3 => Behaviour::Reply("YES, a table for two"),
        3..5 => Behaviour::Reply("Is there parking?"),
        5 => Behaviour::Reply("STOP"),
        6..45 => Behaviour::RetrieveAndRead,
        45..75 => Behaviour::Retrieve,
        75..90 => Behaviour::DeferThenFetch,
        90..94 => Behaviour::FetchTwice,
        94..97 => Behaviour::Reject,
        97..99 => Behaviour::ForbidReport,
        _ => Behaviour::Unrecognised,
    }
}

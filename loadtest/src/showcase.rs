//! What keeps the demo's console busy: two more VASPs, on a simulated network of their own.
//!
//! Being apart, their traffic is neither narrated nor in the ledger of the demo's campaign.

use std::time::{Duration, Instant};

use anyhow::Result;
use jpeg_encoder::{ColorType, Encoder};
use mmsc_proto::Priority;

use crate::{
    Account, Behaviour, Login, Network, Number, Part, Settings, Submit, Vasp,
    demo::{ADMIN_TOKEN, Endpoints, realistic_behaviour},
    operator::{List, Operator},
    picture_message,
};

const PREFIX: &str = "+9998";
const FIRST_NUMBER: usize = 800_000_000;
const PASSENGERS: usize = 36_000;
const MEMBERS: usize = 2_400;
const PACE: u32 = 20;
/// As long as the campaign to the passengers takes.
const DURATION: Duration = Duration::from_secs(PASSENGERS as u64 / PACE as u64);
/// Time to set a campaign's pace before it starts.
const HEAD_START: Duration = Duration::from_secs(3);
const PICTURE_SIZE: (u16, u16) = (480, 360);

const TWO_SLIDES: &str = concat!(
    r#"<smil><body><par dur="6s"><img src="islands.jpg"/><text src="sailings.txt"/></par>"#,
    r#"<par dur="4s"><text src="booking.txt"/></par></body></smil>"#,
);

pub struct Showcase {
    network: Network,
}

impl Showcase {
    pub async fn start() -> Result<Self> {
        let settings = Settings {
            record: false,
            account: ferries(),
            ..Settings::default()
        };
        let network = Network::start(settings).await?;
        network.ledger.ignore((0..PASSENGERS).map(subscriber));
        network.handsets.behave_by(behaviour);
        Ok(Self { network })
    }

    /// The `[[vasp]]`, `[[link]]` and `[[route]]` tables for the server.
    pub fn config_tables(&self) -> String {
        let vasps = [ferries(), parcels()].map(|account| {
            format!(
                "[[vasp]]\nid = {:?}\npassword = {:?}\nshort_codes = [{:?}]\ncallback_url = {:?}\n",
                account.id,
                account.password,
                account.short_code,
                self.network.callback.url()
            )
        });
        let login = Login::default();
        format!(
            "{}[[link]]\nname = 'smsc-islands'\nkind = 'smpp'\naddress = '{}'\nsystem_id = {:?}\n\
             password = {:?}\nrate = 200\n[[route]]\nprefix = '{PREFIX}'\nlink = 'smsc-islands'\n",
            vasps.concat(),
            self.network.smsc.address(),
            login.system_id,
            login.password,
        )
    }

    /// Submits a campaign that waits for tomorrow and one that goes slowly.
    pub async fn open(&self, server: &Endpoints) -> Result<()> {
        let vasp = self.connect(server)?;
        let operator = Operator::new(server.admin, ADMIN_TOKEN);
        let list = async |name, rows| {
            let list = List::shuffled(rows, subscriber);
            operator.put_list(&ferries().id, name, list).await
        };

        let tomorrow = request("Members sail first", picture_message()?)
            .to(list("members", MEMBERS).await?)
            .earliest_delivery(Duration::from_secs(20 * 3600));
        vasp.submit(&tomorrow).await?.accepted()?;

        let sailings = "Three new island routes open in May, with sailings every hour.";
        let booking = "Book at https://example.com/islands or reply STOP to opt out.";
        let parts = vec![
            Part::new("application/smil", "show.smil", TWO_SLIDES),
            Part::new("image/jpeg", "islands.jpg", islands()?),
            Part::text("sailings.txt", sailings),
            Part::text("booking.txt", booking),
        ];
        let slow = request("New island routes", parts)
            .to(list("passengers", PASSENGERS).await?)
            .read_report()
            .earliest_delivery(HEAD_START);
        let id = vasp.submit(&slow).await?.accepted()?;
        operator.set_pace(&id, PACE).await
    }

    /// Sends single messages in waves, for as long as the slow campaign lasts.
    pub async fn trickle(&self, server: &Endpoints) -> Result<()> {
        let vasp = self.connect(server)?.with_account(parcels());
        let (started, mut serial) = (Instant::now(), 0);
        while started.elapsed() < DURATION {
            serial += 1;
            let text = Part::text("parcel.txt", "Your parcel arrives today, before 6 pm.");
            let submit = request(&format!("Parcel {serial} is on its way"), vec![text])
                .to(subscriber(serial % PASSENGERS))
                .priority(Priority::High);
            vasp.submit(&submit).await?.accepted()?;
            let per_second = 4.0 + 3.0 * (started.elapsed().as_secs_f64() / 12.0).sin();
            tokio::time::sleep(Duration::from_secs_f64(1.0 / per_second)).await;
        }
        Ok(())
    }

    fn connect(&self, server: &Endpoints) -> Result<Vasp> {
        let vasp = self.network.connect(&server.mm7_url, &server.mm1_url)?;
        Ok(vasp.retrying_for(Duration::from_secs(30)))
    }
}

fn ferries() -> Account {
    account("ferries", "60600")
}

fn parcels() -> Account {
    account("parcels", "70700")
}

fn account(id: &str, short_code: &str) -> Account {
    Account {
        id: id.to_owned(),
        short_code: short_code.to_owned(),
        ..Account::default()
    }
}

fn subscriber(position: usize) -> Number {
    Number::nth(FIRST_NUMBER + position)
}

fn request(subject: &str, parts: Vec<Part>) -> Submit {
    let submit = Submit::new().subject(subject).parts(parts);
    submit.any_content().delivery_report()
}

/// Unlike those of the demo's campaign, some of these handsets are switched off.
fn behaviour(number: Number) -> Behaviour {
    match number.digits() % 19 {
        0 => Behaviour::Ignore,
        1 => Behaviour::Defer,
        _ => realistic_behaviour(number),
    }
}

fn islands() -> Result<Vec<u8>> {
    let (width, height) = PICTURE_SIZE;
    let points = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
    let colours = points.flat_map(|(x, y)| islands_colour(x.into(), y.into()));
    let pixels: Vec<_> = colours.map(|channel| channel as u8).collect();
    let mut jpeg = Vec::new();
    Encoder::new(&mut jpeg, 88).encode(&pixels, width, height, ColorType::Rgb)?;
    Ok(jpeg)
}

fn islands_colour(x: f32, y: f32) -> [f32; 3] {
    let horizon = 235.0;
    // The sea mirrors what is above it.
    if y > horizon {
        let above = islands_colour(x + 5.0 * (y * 0.7).sin(), 2.0 * horizon - y);
        return [above[0] * 0.4, 55.0 + above[1] * 0.4, 90.0 + above[2] * 0.4];
    }
    let height = horizon - y;
    let hill = |middle: f32, breadth: f32, top: f32| {
        height < top * (-((x - middle) / breadth).powi(2)).exp() + 3.0 * (x / 13.0).sin() - 4.0
    };
    if hill(70.0, 95.0, 115.0) || hill(455.0, 60.0, 60.0) {
        [28.0, 84.0, 92.0]
    } else if hill(205.0, 80.0, 72.0) {
        [86.0, 132.0, 156.0]
    } else if (x - 335.0).hypot(y - 150.0) < 34.0 {
        [255.0, 244.0, 205.0]
    } else {
        let low = y / horizon;
        [84.0 + 171.0 * low, 158.0 + 52.0 * low, 228.0 - 62.0 * low]
    }
}

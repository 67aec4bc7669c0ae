//! What a seed decides before its run: the deployment, the settings and which faults there are.

use std::sync::Arc;

use fastrand::Rng;
use mmsc_config::{Config, Environment};

use crate::{facts::Fault, process::Role};

/// Times in a run count from this Unix time.
pub const START_MILLIS: u64 = 1_800_000_000_000;
pub const SUBMITS_END_MILLIS: u64 = 9_000;

pub const SECRET: &str = "the same in every process";
pub const FIRST_NUMBER: u64 = 447_700_900_000;
/// From here on numbers are routed to a link that is never up.
pub const FIRST_UNREACHED_NUMBER: u64 = FIRST_NUMBER + 900;
/// It sends the campaigns, and its callback may be down for as long as there are faults.
pub const BULK_VASP: &str = "bulk";
/// It sends only small messages.
pub const BYSTANDER_VASP: &str = "bystander";

#[derive(Debug)]
pub struct Plan {
    pub roles: Vec<Role>,
    pub partitions: usize,
    /// Few kinds at a time reach states that all at once would drown.
    pub faults: Vec<Fault>,
    /// A factor on the chance of each.
    pub harshness: u32,
    pub faults_end_millis: u64,
    pub small_messages: usize,
    pub campaign_size: Option<usize>,
    pub is_bulk_callback_down: bool,
    pub credit: usize,
    rate: Option<u32>,
    has_receipts: bool,
}

impl Plan {
    pub fn draw(dice: &mut Rng) -> Self {
        let mut roles = vec![Role::All];
        if dice.u8(..5) > 0 {
            roles = vec![Role::Ingress; 2];
            roles.extend(vec![Role::Router; dice.usize(2..=3)]);
            roles.extend(vec![Role::Dispatcher; dice.usize(1..=2)]);
        }
        let faults = match dice.u8(..10) {
            0 => Vec::new(),
            1 => vec![Fault::Crash],
            2 | 3 => Fault::ALL.into(),
            4..=6 => (0..3)
                .filter_map(|_| dice.choice(Fault::ALL).copied())
                .collect(),
            _ => Fault::ALL.iter().copied().filter(|_| dice.bool()).collect(),
        };
        let has_campaign = dice.u8(..if faults.is_empty() { 2 } else { 6 }) == 0;
        let credits = if has_campaign { [48, 300] } else { [2, 8] };
        Self {
            partitions: if roles.len() == 1 { 1 } else { 4 },
            roles,
            harshness: dice.u32(1..=if faults.len() <= 3 { 12 } else { 3 }),
            faults,
            faults_end_millis: dice.u64(10_000..26_000),
            small_messages: dice.usize(3..=7),
            campaign_size: has_campaign.then(|| dice.usize(257..=530)),
            is_bulk_callback_down: dice.u8(..3) == 0,
            credit: credits[dice.usize(..2)],
            rate: dice.bool().then_some(50),
            has_receipts: !has_campaign && dice.u8(..3) == 0,
        }
    }

    pub fn is_calm(&self) -> bool {
        self.faults.is_empty()
    }

    pub fn is_embedded(&self) -> bool {
        self.roles == [Role::All]
    }

    /// Times are as short as they can be, since every simulated second has its polling.
    pub fn config(&self) -> Arc<Config> {
        let (credit, has_receipts) = (self.credit, self.has_receipts);
        let rate = (self.rate).map_or(String::new(), |rate| format!("rate = {rate}"));
        let mut text = format!(
            "server = {{ secret = '{SECRET}', country_code = '44', drain_time = '2s' }}
            mm1 = {{ public_url = 'http://m.example.net', acknowledge_grace = '3s' }}
            reports = {{ timeout = '1s', max_reconnect_delay = '1s' }}
            retention = {{ finished = '6s', content_period = '3s' }}
            charging = {{ topic = 'charging', kafka = 'kafka.example.net' }}
            route = [{{ prefix = '+44', link = 'live' }}, {{ prefix = '+4477009009', link = 'dead' }}]
            [delivery]
            default_expiry = '8s'
            notification_intervals = ['5s']
            credit = {credit}
            job_deadline = '2s'
            max_backoff = '2s'
            [[link]]
            name = 'dead'
            kind = 'smpp'
            address = 'dead.example.net:2775'
            [[link]]
            name = 'live'
            kind = 'smpp'
            address = 'smsc.example.net:2775'
            timeout = '1s'
            max_reconnect_delay = '1s'
            receipts = {has_receipts}
            {rate}\n"
        );
        for vasp in [BULK_VASP, BYSTANDER_VASP] {
            text += &format!(
                "[[vasp]]\nid = '{vasp}'\npassword = '{SECRET}'\ncallback_url = 'http://{vasp}.example.com/'\n"
            );
        }
        if !self.is_embedded() {
            text += "[cluster]\nkafka = 'kafka.example.net'\npostgres = 'postgres://postgres.example.net'\n\
                     content = 's3://content'\n";
        }
        Arc::new(Config::from_text("simulation", &text, &Environment::new()).unwrap())
    }
}

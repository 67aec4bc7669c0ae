//! An ENUM server on loopback, which answers NAPTR queries over UDP.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use mmsc_loadtest::Number;
use tokio::{net::UdpSocket, task::JoinSet};

pub const SUFFIX: &str = "enum.example";
const HEADER_BYTES: usize = 12;
const NAPTR: u16 = 35;
const SOA: u16 = 6;
const TTL_SECONDS: u32 = 600;

pub enum Entry {
    /// The order, the service and the rewriting rule of each record.
    Rules(Vec<(u16, &'static str, String)>),
    Unknown,
    Failure,
    Silence,
}

impl Entry {
    pub fn at(domain: &str) -> Self {
        Self::Rules(vec![(10, "E2U+mms:mailto", rule_for(domain))])
    }
}

pub fn rule_for(domain: &str) -> String {
    format!(r"!^(.*)$!mailto:\1/TYPE=PLMN@{domain}!")
}

pub struct Dns {
    pub address: SocketAddr,
    asked: Arc<Mutex<Vec<usize>>>,
    _task: JoinSet<()>,
}

impl Dns {
    /// `zone` is given the index of a number.
    pub async fn start(zone: impl Fn(usize) -> Entry + Send + 'static) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let (address, asked) = (
            socket.local_addr().unwrap(),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let (mut task, noted) = (JoinSet::new(), asked.clone());
        task.spawn(async move {
            let mut query = [0; 1500];
            while let Ok((_, client)) = socket.recv_from(&mut query).await {
                let (index, end) = read_question(&query);
                noted.lock().unwrap().push(index);
                if let Some(answer) = answer(&query[..end], zone(index)) {
                    socket.send_to(&answer, client).await.unwrap();
                }
            }
        });
        Self {
            address,
            asked,
            _task: task,
        }
    }

    pub fn queries_about(&self, index: usize) -> usize {
        let asked = self.asked.lock().unwrap();
        asked.iter().filter(|other| **other == index).count()
    }
}

/// The index of the number, and where the question ends.
fn read_question(query: &[u8]) -> (usize, usize) {
    let (mut labels, mut at) = (Vec::new(), HEADER_BYTES);
    while query[at] > 0 {
        let end = at + 1 + usize::from(query[at]);
        labels.push(str::from_utf8(&query[at + 1..end]).unwrap());
        at = end;
    }
    assert_eq!(query[at + 1..at + 3], NAPTR.to_be_bytes());
    let name = labels.join(".");
    let digits = name.strip_suffix(SUFFIX).unwrap().rsplit('.');
    let number = Number::parse(digits.collect::<String>()).unwrap();
    (number.index().unwrap(), at + 5)
}

fn answer(question: &[u8], entry: Entry) -> Option<Vec<u8>> {
    let naptr = |(order, service, rule): &(u16, &str, String)| {
        let mut data = [order.to_be_bytes(), [0, 1]].concat();
        for text in ["u", service, rule, ""] {
            data.push(text.len() as u8);
            data.extend(text.bytes());
        }
        record(NAPTR, &data)
    };
    // Without a SOA, that a name is unknown may not be cached.
    let soa = || {
        record(
            SOA,
            &[&[0, 0][..], &TTL_SECONDS.to_be_bytes().repeat(5)].concat(),
        )
    };
    let (code, answers, authorities): (u8, Vec<_>, _) = match entry {
        Entry::Rules(rules) => (0, rules.iter().map(naptr).collect(), vec![]),
        Entry::Unknown => (3, vec![], vec![soa()]),
        Entry::Failure => (2, vec![], vec![]),
        Entry::Silence => return None,
    };
    let counts = [
        0,
        1,
        0,
        answers.len() as u8,
        0,
        authorities.len() as u8,
        0,
        0,
    ];
    let head = [
        &question[..2],
        &[0x85, 0x80 | code],
        &counts,
        &question[HEADER_BYTES..],
    ];
    Some([head.concat(), answers.concat(), authorities.concat()].concat())
}

/// Its name is that of the question.
fn record(kind: u16, data: &[u8]) -> Vec<u8> {
    let (kind, ttl) = (kind.to_be_bytes(), TTL_SECONDS.to_be_bytes());
    let length = (data.len() as u16).to_be_bytes();
    [
        &[0xc0, HEADER_BYTES as u8][..],
        &kind,
        &[0, 1],
        &ttl,
        &length,
        data,
    ]
    .concat()
}

//! What a message and a recipient cost in allocations and stored rows, on the embedded store.
//!
//! These counts do not depend on the machine, so they keep what the benchmarks gained. The stages
//! run in this process, whose allocator counts, between a VASP and an SMSC that allocate nothing.
//! Nothing is sent until the last thing is answered, and tokio's clock stands still, so a slow
//! machine groups the work as a fast one does. There is one test, since a second would be counted too.

#![allow(clippy::unwrap_used)]

use std::{
    alloc::System,
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    ops::Range,
    sync::Arc,
    time::Duration,
};

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use mmsc_config::{Config, Environment};
use mmsc_dispatcher::Dispatcher;
use mmsc_ingress::{Ingress, Listeners, SmtpListeners};
use mmsc_loadtest::{Part, Settings, Submit, picture_message};
use mmsc_router::Router;
use mmsc_store::Store;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use tokio_util::sync::CancellationToken;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));
const SUBMIT_SM: u8 = 4;

const CONFIG: &str = r#"
[[vasp]]
id = "acme"
password = "secret"
short_codes = ["12345"]

[[route]]
prefix = "+"
link = "smsc"

[[link]]
name = "smsc"
kind = "smpp"
system_id = "mmsc"
password = "secret"
binds = 1
window = 1
"#;

/// Returns where MM7 is served.
async fn start_stages(config: Arc<Config>) -> SocketAddr {
    let store = Store::open(&config).await.unwrap();
    let listen = async || tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let listeners = Listeners {
        mm7: listen().await,
        mm1: listen().await,
        smtp: SmtpListeners {
            plain: None,
            implicit_tls: None,
        },
    };
    let (address, never) = (listeners.mm7.local_addr().unwrap(), CancellationToken::new);
    tokio::spawn(Ingress::new(listeners, &config, &store, never()).unwrap().1);
    let dispatcher = Dispatcher::new(config.clone(), store.clone()).unwrap();
    tokio::spawn(dispatcher.run(never()));
    tokio::spawn(Router::new(config, store).unwrap().run(never()));
    address
}

struct Peers {
    vasp: TcpStream,
    smsc: TcpStream,
    metrics: PrometheusHandle,
}

/// For one recipient.
#[derive(Debug)]
struct Cost {
    allocations: f64,
    rows: f64,
}

impl Peers {
    fn submit(&mut self, request: &[u8]) {
        self.vasp.write_all(request).unwrap();
        let (mut answer, mut length) = ([0; 4096], 0);
        while !answer[..length].trim_ascii_end().ends_with(b"Envelope>") {
            let more = self.vasp.read(&mut answer[length..]).unwrap();
            assert!(more > 0, "the answer is cut short");
            length += more;
        }
        assert!(str::from_utf8(&answer).unwrap().contains(">1000<"));
    }

    /// Agrees to everything, up to and including one SMS.
    fn take_sms(&mut self) {
        let mut pdu = [0; 512];
        while pdu[7] != SUBMIT_SM {
            self.smsc.read_exact(&mut pdu[..16]).unwrap();
            let length = u32::from_be_bytes(*pdu.first_chunk().unwrap()) as usize;
            self.smsc.read_exact(&mut pdu[16..length]).unwrap();
            // All but `enquire_link` are answered with a name.
            let answer_length = if length > 16 { 18 } else { 16 };
            pdu[..5].copy_from_slice(&[0, 0, 0, answer_length, 0x80]);
            pdu[16..18].copy_from_slice(b"1\0");
            self.smsc.write_all(&pdu[..answer_length.into()]).unwrap();
        }
    }

    fn rows_written(&self) -> f64 {
        let (page, name) = (self.metrics.render(), "mmsc_store_rows_written_total ");
        let value = page.lines().find_map(|line| line.strip_prefix(name));
        value.unwrap().parse().unwrap()
    }

    /// The router's timers follow the real clock and add to a round, so the cheapest one counts.
    fn cost(&mut self, requests: &[Vec<u8>], per_round: usize, recipients_each: usize) -> Cost {
        let (rows_before, mut least) = (self.rows_written(), usize::MAX);
        for round in requests.chunks(per_round) {
            let region = Region::new(ALLOCATOR);
            for request in round {
                self.submit(request);
                (0..recipients_each).for_each(|_| self.take_sms());
            }
            least = least.min(region.change().allocations + region.change().reallocations);
        }
        Cost {
            allocations: least as f64 / (per_round * recipients_each) as f64,
            rows: (self.rows_written() - rows_before) / (requests.len() * recipients_each) as f64,
        }
    }
}

fn request(recipients: Range<usize>, parts: &Arc<[Part]>) -> Vec<u8> {
    let submit = Submit::new().to_range(recipients).parts(parts.clone());
    let body = submit.encode(&Settings::default().account);
    let head = format!(
        "POST /mm7 HTTP/1.1\r\nHost: mmsc.example\r\nAuthorization: Basic YWNtZTpzZWNyZXQ=\r\n\
         Content-Type: {}\r\nContent-Length: {}\r\n\r\n",
        Submit::CONTENT_TYPE,
        body.len()
    );
    [head.as_bytes(), &body].concat()
}

fn measure(mut peers: Peers) -> [Cost; 2] {
    for stream in [&peers.vasp, &peers.smsc] {
        stream.set_read_timeout(PATIENCE).unwrap();
        stream.set_nodelay(true).unwrap();
    }
    let parts = picture_message().unwrap().into();
    let requests = |count: usize, recipients: usize| -> Vec<_> {
        let nth = |index| request(index * recipients..(index + 1) * recipients, &parts);
        (0..count).map(nth).collect()
    };
    [
        peers.cost(&requests(200, 1), 10, 1),
        peers.cost(&requests(3, 4096), 1, 4096),
    ]
}

#[tokio::test(start_paused = true)]
async fn a_message_and_a_recipient_cost_no_more_than_they_must() {
    let folder = tempfile::tempdir().unwrap();
    let smsc = TcpListener::bind("127.0.0.1:0").unwrap();
    let (data_dir, address) = (folder.path(), smsc.local_addr().unwrap());
    let text = format!("server.data_dir = {data_dir:?}{CONFIG}address = '{address}'");
    let config = Config::from_text("costs", &text, &Environment::new()).unwrap();
    let metrics = PrometheusBuilder::new().install_recorder().unwrap();
    let mm7 = start_stages(config.into()).await;
    // While a blocking task runs, a paused clock does not jump to the next timer.
    let costs = tokio::task::spawn_blocking(move || {
        measure(Peers {
            vasp: TcpStream::connect(mm7).unwrap(),
            smsc: smsc.accept().unwrap().0,
            metrics,
        })
    });

    let [message, recipient] = costs.await.unwrap();
    println!("a message: {message:?}; a recipient of a campaign: {recipient:?}");
    assert!((50.0..260.0).contains(&message.allocations));
    assert!((5.0..9.0).contains(&message.rows));
    assert!(recipient.allocations < 3.6);
    assert!((0.01..0.15).contains(&recipient.rows));
}

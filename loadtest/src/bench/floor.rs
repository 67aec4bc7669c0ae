//! What this machine manages, in this run, when the server does next to nothing.

use std::{
    fs,
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    path::Path,
    process::Command,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use mmsc_proto::{Address, Headers, MessageId, TokenKey};
use mmsc_wire::push;
use tempfile::TempDir;
use tokio::task::JoinSet;

use super::{
    Options, blaster::Blaster, connection::Client, options::Load, process::Process,
    template::Template, tls::Certificate,
};
use crate::{
    Expectation, Ledger, Login, Network, Number, Part, Settings, http,
    listener::HeldPorts,
    network::ANY_PORT,
    smsc::pdu::{self, Pdu},
};

const LONGEST_HTTP_FLOOR: Duration = Duration::from_secs(10);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// Debian's place for it, which is not on an ordinary user's path.
const NGINX: &str = "/usr/sbin/nginx";

/// Requests a second that nginx reads and drops.
pub(super) async fn http(
    options: &Options,
    load: &Load,
    parts: &[Part],
    unique: bool,
) -> Result<f64> {
    let folder = TempDir::with_prefix("mmsc-floor-")?;
    let mut ports = HeldPorts::default();
    let address = ports.add()?;
    let connections = usize::from(load.connections.get());
    let certificate = load
        .tls
        .then(|| Certificate::write_into(folder.path()))
        .transpose()?;
    fs::write(
        folder.path().join("nginx.conf"),
        nginx_config(address, connections, certificate.as_ref()),
    )?;
    let mut command = Command::new(if Path::new(NGINX).exists() {
        NGINX
    } else {
        "nginx"
    });
    command.arg("-p").arg(folder.path());
    command.args(["-c", "nginx.conf", "-e", "stderr"]);
    let nginx = Process::start(&mut command, &folder.path().join("nginx.log"));
    let mut nginx = nginx.context("the floor needs nginx; install it or give --no-floor")?;
    nginx.wait_for_port(address).await?;

    let url = http::endpoint(&format!("http://{address}"), "/mm7")?;
    let template = Template::submit(&url, &options.account(), parts, load.encoding(), unique)?;
    let tls = certificate.map(|certificate| certificate.connector);
    let blaster = Blaster {
        client: &Client::new(&url, tls, template).await?,
        ledger: &Arc::new(Ledger::new(true)),
        connections,
        patience: ANSWER_TIMEOUT,
    };
    let duration = Duration::from_secs(load.seconds.get().into()).min(LONGEST_HTTP_FLOOR);
    let started = Instant::now();
    let tally = blaster.run_for(duration).await?;
    Ok(tally.answer_times.len() as f64 / started.elapsed().as_secs_f64())
}

fn nginx_config(address: SocketAddr, connections: usize, tls: Option<&Certificate>) -> String {
    let tls = tls.map_or_else(String::new, |Certificate { file, key_file, .. }| {
        format!(
            "ssl; ssl_protocols TLSv1.3; ssl_certificate {file:?}; ssl_certificate_key {key_file:?}"
        )
    });
    let temporary_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .join(" ");
    format!(
        "daemon off; worker_processes auto; pid nginx.pid;
         events {{ worker_connections {}; }}
         http {{
           access_log off; client_max_body_size 0; keepalive_requests 1000000000; {temporary_paths}
           server {{
             listen {address} reuseport {tls};
             location / {{ return 200 '<StatusCode>1000</StatusCode>'; }}
           }}
         }}",
        2 * connections + 64
    )
}

/// submit_sm a second that the simulated SMSC takes from loops with nothing else to do.
pub(super) async fn smpp(options: &Options, count: usize) -> Result<f64> {
    let settings = Settings {
        smsc_address: ANY_PORT,
        sendsms_address: ANY_PORT,
        callback_address: ANY_PORT,
        ..options.settings()
    };
    let login = settings.login.clone();
    let network = Network::start(settings).await?;
    let (binds, window) = (options.binds.get().into(), options.window.get().into());
    let user_data = notification();
    let count_per_bind = count.div_ceil(binds);
    let mut writers = JoinSet::new();
    let started = Instant::now();
    for bind in 0..binds {
        // Six-digit indices, so that every PDU has one length.
        let numbers =
            (0..window).map(|slot| Number::nth(100_000 + (bind * window + slot) % 900_000));
        network
            .ledger
            .submit(numbers.clone(), &Expectation::default());
        let mut submits = Vec::new();
        for (sequence, number) in (2..).zip(numbers) {
            pdu::write_submit(&mut submits, sequence, number, &user_data);
        }
        let (address, login) = (network.smsc.address(), login.clone());
        writers
            .spawn_blocking(move || keep_full(address, &login, &submits, window, count_per_bind));
    }
    while let Some(written) = writers.join_next().await {
        written??;
    }
    let elapsed = started.elapsed();
    network.ledger.audit()?;
    Ok((count_per_bind * binds) as f64 / elapsed.as_secs_f64())
}

/// The user data of a typical notification.
fn notification() -> Vec<u8> {
    let headers = Headers {
        sender: Some(Address::short_code("12345")),
        expires_at: 86_400,
        ..Headers::default()
    };
    let token = TokenKey::from_secret(b"floor").sign(MessageId::default().batch(0).recipient(0));
    let mut user_data = Vec::new();
    let notification = push::Notification::new(&headers, 30_000, "http://127.0.0.1:40000", 0);
    notification.write_segment(0, &token, &mut user_data);
    user_data
}

/// Sends `count` PDUs out of `submits`, which is one window, as many in a write as are free.
fn keep_full(
    address: SocketAddr,
    login: &Login,
    submits: &[u8],
    window: usize,
    count: usize,
) -> Result<()> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
    let mut answers = Answers {
        input: vec![0; pdu::MAX_PDU_BYTES],
        filled_bytes: 0,
    };
    let mut bind = Vec::new();
    pdu::write_bind(
        &mut bind,
        pdu::BIND_TRANSCEIVER,
        &login.system_id,
        &login.password,
    );
    stream.write_all(&bind)?;
    while answers.read(&mut stream)? == 0 {}

    let submit_bytes = submits.len() / window;
    let (mut sent, mut answered) = (0, 0);
    while answered < count {
        let free = (window - (sent - answered)).min(count - sent);
        stream.write_all(&submits[..free * submit_bytes])?;
        sent += free;
        answered += answers.read(&mut stream)?;
    }
    Ok(())
}

struct Answers {
    input: Vec<u8>,
    filled_bytes: usize,
}

impl Answers {
    /// How many answers one read completes.
    fn read(&mut self, stream: &mut TcpStream) -> Result<usize> {
        let read_bytes = stream.read(&mut self.input[self.filled_bytes..])?;
        ensure!(read_bytes > 0, "the SMSC closed the connection");
        self.filled_bytes += read_bytes;
        let (mut used_bytes, mut answers) = (0, 0);
        while let Some(pdu) = Pdu::frame(&self.input[used_bytes..self.filled_bytes])? {
            ensure!(pdu.status == pdu::OK, "the SMSC answered {:#x}", pdu.status);
            used_bytes += pdu.bytes.len();
            answers += 1;
        }
        self.input.copy_within(used_bytes..self.filled_bytes, 0);
        self.filled_bytes -= used_bytes;
        Ok(answers)
    }
}

//! One `mmsc serve` with its ports, over any number of restarts.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    process::ExitStatus,
};

use mmsc_loadtest::HttpAnswer;
use rustix::process::Signal;
use serde_json::Value;
use tokio::net::{TcpSocket, TcpStream};

use super::{ADMIN_TOKEN, Process, found, http, mmsc, until};

pub struct Node {
    /// The last may be running.
    runs: Vec<Process>,
    pub mm7: SocketAddr,
    pub mm1: SocketAddr,
    pub admin: SocketAddr,
    config_path: PathBuf,
    /// With roles it is one of several, whose shared configuration names other ports than its own.
    roles: Option<&'static str>,
    held_ports: Vec<TcpSocket>,
}

/// Bound but not listening: the server can take the port, and the system gives it to nobody else.
pub fn hold_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    socket
}

impl Node {
    pub fn new(config_path: PathBuf, roles: Option<&'static str>) -> Self {
        let ports = [(); 3].map(|()| hold_port());
        let [mm7, mm1, admin] = ports.each_ref().map(|port| port.local_addr().unwrap());
        Self {
            runs: Vec::new(),
            mm7,
            mm1,
            admin,
            config_path,
            roles,
            held_ports: ports.into(),
        }
    }

    /// Keeps a further port of its configuration from others while it is down.
    pub fn keep_port(&mut self, port: TcpSocket) {
        self.held_ports.push(port);
    }

    /// Starts the process, or starts it again, without waiting.
    pub fn spawn(&mut self) {
        let mut command = mmsc();
        command.arg("serve").arg("--config").arg(&self.config_path);
        // Huge pages would make its memory grow by tens of megabytes at random.
        command.env("MIMALLOC_ALLOW_THP", "0");
        if let Some(roles) = self.roles {
            command.args(["--role", roles]);
            for (name, address) in [("MM7", self.mm7), ("MM1", self.mm1), ("ADMIN", self.admin)] {
                command.env(format!("MMSC_LISTEN__{name}"), address.to_string());
            }
        }
        self.runs.push(Process::spawn(command));
    }

    pub async fn wait_until_ready(&mut self) {
        until("the server is ready", async || {
            assert!(self.process().is_running(), "the server did not start");
            self.is_ready().await
        })
        .await;
    }

    /// How many shards of `events` or of `jobs` a cluster gives to this process.
    pub async fn shards(&self, queue: &str) -> usize {
        let label = format!("queue={queue:?}");
        self.metric("mmsc_queue_shards", &[&label]).await as usize
    }

    /// SIGKILL.
    pub async fn kill(&mut self) {
        self.process().signal(Signal::KILL);
        self.process().wait().await;
    }

    /// SIGTERM.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.process().signal(Signal::TERM);
        self.process().wait().await
    }

    /// The latest run.
    pub fn process(&mut self) -> &mut Process {
        self.runs.last_mut().expect("the server was never started")
    }

    /// Of all runs.
    pub fn log(&self) -> String {
        self.runs.iter().map(Process::log).collect()
    }

    /// The log lags behind the server, so a line is waited for.
    pub async fn wait_for_line(&self, words: &[&str]) {
        let has_all = |line: &str| words.iter().all(|word| line.contains(word));
        let is_logged = async || self.log().lines().any(has_all);
        until(&format!("the log has {words:?}"), is_logged).await;
    }

    pub fn mm7_url(&self) -> String {
        format!("http://{}/mm7", self.mm7)
    }

    pub async fn is_ready(&self) -> bool {
        TcpStream::connect(self.admin).await.is_ok() && self.admin("/readyz").await.status == 200
    }

    /// A GET with the operator's token.
    pub async fn admin(&self, path: &str) -> HttpAnswer {
        let authorization = format!("Bearer {ADMIN_TOKEN}");
        http::get(self.admin, path, &[("Authorization", &authorization)]).await
    }

    /// What the admin API says about a message.
    pub async fn message(&self, id: &str) -> Value {
        let path = format!("/api/v1/messages/{id}");
        let read = async || Some(self.admin(&path).await).filter(|answer| answer.status != 503);
        let answer = found("the store answers", read).await;
        assert_eq!(answer.status, 200, "{answer:?}");
        serde_json::from_slice(&answer.body).unwrap()
    }

    /// How many recipients of a message have the status.
    pub async fn count(&self, id: &str, status: &str) -> u64 {
        let count = self.message(id).await["recipients"][status].as_u64();
        count.unwrap_or_else(|| panic!("{status} is not a status"))
    }

    pub async fn wait_for_count(&self, id: &str, status: &str, count: u64) {
        let what = format!("{count} recipients of {id} are {status}");
        until(&what, async || self.count(id, status).await == count).await;
    }

    /// The sum of the metric's series that have all of `labels`, each written as `name="value"`.
    pub async fn metric(&self, name: &str, labels: &[&str]) -> f64 {
        let page = http::text(&self.admin("/metrics").await);
        page.lines()
            .filter(|line| line.split(['{', ' ']).next() == Some(name))
            .filter(|line| labels.iter().all(|label| line.contains(label)))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }
}

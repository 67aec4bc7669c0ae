//! A server with its folder, its ports and its network, over any number of restarts.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    process::ExitStatus,
};

use mmsc_loadtest::{HttpAnswer, Network, Stage, Submit, Totals, Vasp};
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::{TcpSocket, TcpStream};

use super::{ADMIN_TOKEN, PATIENCE, Process, Setup, http, mmsc, until};

pub struct Server {
    /// The last may be running. First, so that it ends before its folder is removed.
    runs: Vec<Process>,
    pub network: Network,
    /// Submits with the network's account, and enters recipients in its ledger.
    pub vasp: Vasp,
    pub mm7: SocketAddr,
    pub mm1: SocketAddr,
    pub admin: SocketAddr,
    folder: TempDir,
    _ports: [TcpSocket; 3],
}

/// Bound but not listening: the server can take the port, and the system gives it to nobody else.
fn hold_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    socket
}

impl Server {
    pub(super) async fn prepare(setup: Setup) -> Self {
        let network = Network::start(setup.settings.clone()).await.unwrap();
        let folder = TempDir::with_prefix("mmsc-test-").unwrap();
        let ports = std::array::from_fn(|_| hold_port());
        let [mm7, mm1, admin] = ports.each_ref().map(|port| port.local_addr().unwrap());
        let config = setup.into_config(&network, folder.path(), [mm7, mm1, admin]);
        let vasp = network.connect(&format!("http://{mm7}/mm7"), &format!("http://{mm1}/mms"));
        let server = Self {
            runs: Vec::new(),
            vasp: vasp.unwrap(),
            network,
            mm7,
            mm1,
            admin,
            folder,
            _ports: ports,
        };
        std::fs::write(server.config_path(), config).unwrap();
        server
    }

    /// Starts the process, or starts it again, and returns when it is ready.
    pub async fn start(&mut self) {
        self.spawn();
        until("the server is ready", async || {
            assert!(self.process().is_running(), "the server did not start");
            self.is_ready().await
        })
        .await;
    }

    /// As [`Self::start`], without waiting.
    pub fn spawn(&mut self) {
        let mut command = mmsc();
        command.arg("serve").arg("--config").arg(self.config_path());
        self.runs.push(Process::spawn(command));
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

    pub async fn kill_and_restart(&mut self) {
        self.kill().await;
        self.start().await;
    }

    /// The latest run.
    pub fn process(&mut self) -> &mut Process {
        self.runs.last_mut().expect("the server was never started")
    }

    /// Of all runs.
    pub fn log(&self) -> String {
        self.runs.iter().map(Process::log).collect()
    }

    /// Holds the configuration and, for the embedded store, `data`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config_path(&self) -> PathBuf {
        self.folder().join("mmsc.toml")
    }

    pub fn mm7_url(&self) -> String {
        format!("http://{}/mm7", self.mm7)
    }

    /// Submits, expects success, and returns the MessageID.
    pub async fn accept(&self, submit: &Submit) -> String {
        self.vasp.submit(submit).await.unwrap().accepted().unwrap()
    }

    /// Waits until every recipient that is owed the stage has reached it.
    pub async fn reach(&self, stage: Stage) -> Totals {
        let reached = self.network.ledger.wait_until(stage, PATIENCE).await;
        reached.unwrap()
    }

    /// Waits until the ledger is owed nothing, and audits it.
    pub async fn settle(&self) -> Totals {
        self.network.settle(PATIENCE).await.unwrap()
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
        let answer = self.admin(&format!("/api/v1/messages/{id}")).await;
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

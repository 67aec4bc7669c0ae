//! A real Prometheus that scrapes some processes and has the alert rules.

use std::{fs, net::SocketAddr, process::Command, time::UNIX_EPOCH};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::{TcpSocket, TcpStream};

use super::chart_path;
use crate::harness::{Node, Process, hold_port, until};

pub const JOB: &str = "mmsc";

pub struct Prometheus {
    /// First, so that it ends before its folder is removed.
    process: Process,
    address: SocketAddr,
    targets: usize,
    _port: TcpSocket,
    _folder: TempDir,
}

impl Prometheus {
    /// Returns when it has scraped every node.
    pub async fn start(nodes: &[&Node]) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), hold_port());
        let address = port.local_addr().unwrap();
        let targets: Vec<_> = nodes.iter().map(|node| node.admin.to_string()).collect();
        // JSON is YAML.
        let config = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [chart_path("rules/alerts.yaml")],
            "scrape_configs": [{"job_name": JOB, "static_configs": [{"targets": targets}]}],
        });
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        let mut command = Command::new("prometheus");
        command.current_dir(folder.path()).env_clear().args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            &format!("--web.listen-address={address}"),
        ]);
        command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        let mut prometheus = Self {
            process: Process::spawn(command),
            address,
            targets: nodes.len(),
            _port: port,
            _folder: folder,
        };
        until("Prometheus is ready", async || {
            assert!(prometheus.process.is_running(), "Prometheus did not start");
            TcpStream::connect(address).await.is_ok() && prometheus.get("/-/ready").await.0
        })
        .await;
        prometheus.wait_for_scrape().await;
        prometheus
    }

    /// Returns when a scrape of every node has begun after now, and has succeeded.
    pub async fn wait_for_scrape(&self) {
        let now = UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        let fresh = format!("timestamp(up) > {now} and up == 1");
        let has_all = async || self.query(&fresh).await.len() == self.targets;
        until("Prometheus has scraped every process", has_all).await;
    }

    /// The value of each series now. The query must be valid.
    pub async fn query(&self, query: &str) -> Vec<f64> {
        let escaped: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let data = self.api(&format!("query?query={escaped}"), query).await;
        let value = |series: &Value| series["value"][1].as_str().unwrap().parse().unwrap();
        data["result"]
            .as_array()
            .unwrap()
            .iter()
            .map(value)
            .collect()
    }

    /// The alert rules, each with its `name`, `query`, `health` and `state`.
    pub async fn rules(&self) -> Vec<Value> {
        let data = self.api("rules", "the rules").await;
        let groups = data["groups"].as_array().unwrap().iter();
        groups
            .flat_map(|group| group["rules"].as_array().unwrap().clone())
            .collect()
    }

    async fn api(&self, path: &str, what: &str) -> Value {
        let (is_ok, body) = self.get(&format!("/api/v1/{path}")).await;
        assert!(is_ok, "{what}: {body}");
        serde_json::from_str::<Value>(&body).unwrap()["data"].take()
    }

    /// In HTTP/1.0, whose answers are not chunked.
    async fn get(&self, target: &str) -> (bool, String) {
        let mut connection = crate::harness::http::Connection::open(self.address).await;
        connection
            .send(format!("GET {target} HTTP/1.0\r\n\r\n"))
            .await;
        let is_ok = connection.answer_head().await.status == 200;
        (is_ok, String::from_utf8(connection.closed().await).unwrap())
    }
}

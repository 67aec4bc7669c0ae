//! A process with all roles, its folder and its network.

use std::{
    ops::{Deref, DerefMut},
    path::{Path, PathBuf},
    time::Duration,
};

use mmsc_loadtest::{Network, Stage, Submit, Totals, Vasp};
use mmsc_proto::Shard;
use tempfile::TempDir;

use super::{Node, PATIENCE, Setup, Store, until};

const CONFIG_NAME: &str = "mmsc.toml";

pub struct Server {
    /// First, so that it ends before its folder is removed.
    node: Node,
    pub network: Network,
    /// Submits with the network's account, and enters recipients in its ledger.
    pub vasp: Vasp,
    pub store: Store,
    folder: TempDir,
}

impl Deref for Server {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl DerefMut for Server {
    fn deref_mut(&mut self) -> &mut Node {
        &mut self.node
    }
}

impl Server {
    pub(super) async fn prepare(setup: Setup) -> Self {
        let network = Network::start(setup.settings.clone()).await.unwrap();
        let folder = TempDir::with_prefix("mmsc-test-").unwrap();
        let node = Node::new(folder.path().join(CONFIG_NAME), None);
        let store = setup.store.unwrap_or_else(Store::from_environment);
        let config = setup.into_config(&network, store.keys(folder.path()), &node);
        let vasp = network.connect(&node.mm7_url(), &format!("http://{}/mms", node.mm1));
        let server = Self {
            node,
            network,
            vasp: vasp.unwrap(),
            store,
            folder,
        };
        std::fs::write(server.config_path(), config).unwrap();
        server
    }

    /// Starts the process, or starts it again, and returns when it is ready and has all the work.
    pub async fn start(&mut self) {
        self.spawn();
        self.wait_until_ready().await;
        if self.store == Store::Cluster {
            for queue in ["events", "jobs"] {
                let has_all = async || self.shards(queue).await == Shard::COUNT;
                until(&format!("the server has all shards of {queue}"), has_all).await;
            }
        }
    }

    pub async fn kill_and_restart(&mut self) {
        self.kill().await;
        self.start().await;
    }

    /// Holds the configuration and, for the embedded store, `data`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config_path(&self) -> PathBuf {
        self.folder().join(CONFIG_NAME)
    }

    /// Submits, expects success, and returns the MessageID.
    pub async fn accept(&self, submit: &Submit) -> String {
        // On a busy machine a service may time out, and a temporary error is then the right answer.
        let patience = match self.store {
            Store::Embedded => Duration::ZERO,
            Store::Cluster => PATIENCE,
        };
        let vasp = self.vasp.clone().retrying_for(patience);
        vasp.submit(submit).await.unwrap().accepted().unwrap()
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
}

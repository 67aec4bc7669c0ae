//! Processes of one role each, with a load balancer in front of the ingresses.

use std::{fs, net::SocketAddr};

use mmsc_proto::Shard;
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use crate::harness::{Node, Server, Setup, Store, until};

pub fn on_cluster() -> Setup {
    Setup::new().store(Store::Cluster)
}

pub struct Deployment {
    pub ingresses: Vec<Node>,
    pub routers: Vec<Node>,
    pub dispatchers: Vec<Node>,
    _balancers: JoinSet<()>,
    /// Never started: it has the network and the configuration, and its ports are the balancer's.
    pub front: Server,
}

impl Deployment {
    /// Starts `copies` of each role at once, and returns when they have shared out the work.
    pub async fn start(setup: Setup, copies: usize) -> Self {
        let front = setup.prepare().await;
        let config = fs::read_to_string(front.config_path()).unwrap();
        let config = format!("mm1.public_url = 'http://{}'\n{config}", front.mm1);
        fs::write(front.config_path(), config).unwrap();
        let [mut ingresses, mut routers, mut dispatchers] = ["ingress", "router", "dispatcher"]
            .map(|role| (0..copies).map(|_| spawn(&front, role)).collect::<Vec<_>>());

        let mut balancers = JoinSet::new();
        let ports: [fn(&Node) -> SocketAddr; 2] = [|node| node.mm7, |node| node.mm1];
        for port in ports {
            let listener = TcpListener::bind(port(&front)).await.unwrap();
            balancers.spawn(balance(listener, ingresses.iter().map(port).collect()));
        }
        for ingress in &mut ingresses {
            ingress.wait_until_ready().await;
        }
        share_out(&mut routers, "events").await;
        share_out(&mut dispatchers, "jobs").await;
        Self {
            ingresses,
            routers,
            dispatchers,
            _balancers: balancers,
            front,
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.ingresses
            .iter()
            .chain(&self.routers)
            .chain(&self.dispatchers)
    }
}

/// Another process with the server's configuration.
pub fn spawn(server: &Server, role: &'static str) -> Node {
    let mut node = Node::new(server.config_path(), Some(role));
    node.spawn();
    node
}

/// Waits until each has some shards of the queue, and together they have all.
pub async fn share_out(nodes: &mut [Node], queue: &str) {
    for node in &mut *nodes {
        node.wait_until_ready().await;
    }
    until(&format!("{} share the {queue}", nodes.len()), async || {
        let mut shares = Vec::new();
        for node in &*nodes {
            shares.push(node.shards(queue).await);
        }
        !shares.contains(&0) && shares.iter().sum::<usize>() == Shard::COUNT
    })
    .await;
}

pub async fn sum(nodes: impl IntoIterator<Item = &Node>, metric: &str, labels: &[&str]) -> f64 {
    let mut sum = 0.0;
    for node in nodes {
        sum += node.metric(metric, labels).await;
    }
    sum
}

/// Gives connections to the targets in turn, and passes over those that are down.
async fn balance(listener: TcpListener, mut targets: Vec<SocketAddr>) {
    let mut connections = JoinSet::new();
    loop {
        let (mut client, _) = listener.accept().await.unwrap();
        targets.rotate_left(1);
        let targets = targets.clone();
        connections.spawn(async move {
            if let Ok(mut server) = TcpStream::connect(&targets[..]).await {
                let _ = (client.set_nodelay(true), server.set_nodelay(true));
                let _ = copy_bidirectional(&mut client, &mut server).await;
            }
        });
    }
}

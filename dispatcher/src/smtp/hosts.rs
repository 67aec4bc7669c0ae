//! A link's mail servers: the first that works is used, and one that failed is left alone for a while.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::connection::{Connection, Opening};

pub struct Hosts {
    addresses: Vec<String>,
    /// For each address, until when it is tried last.
    shunned_until: Mutex<Vec<Instant>>,
    shunning_time: Duration,
    opening: Opening,
}

impl Hosts {
    pub fn new(addresses: Vec<String>, shunning_time: Duration, opening: Opening) -> Self {
        Self {
            shunned_until: Mutex::new(vec![Instant::now(); addresses.len()]),
            addresses,
            shunning_time,
            opening,
        }
    }

    /// The connection, and the position of its host.
    pub async fn connect(&self) -> Result<(Connection, usize), String> {
        let mut order: Vec<usize> = (0..self.addresses.len()).collect();
        let (shunned_until, now) = (self.shunned_until.lock().clone(), Instant::now());
        order.sort_by_key(|host| shunned_until[*host].max(now));
        let mut causes = Vec::new();
        for host in order {
            match Connection::open(&self.addresses[host], &self.opening).await {
                Ok(connection) => {
                    if !causes.is_empty() {
                        tracing::warn!(
                            cause = causes.join("; "),
                            address = self.addresses[host],
                            "using another mail server"
                        );
                    }
                    return Ok((connection, host));
                }
                Err(cause) => {
                    self.shun(host);
                    causes.push(cause);
                }
            }
        }
        Err(causes.join("; "))
    }

    pub fn shun(&self, host: usize) {
        self.shunned_until.lock()[host] = Instant::now() + self.shunning_time;
    }
}

//! `mmsc serve`: the server, until it is told to stop.

use anyhow::{Result, bail};

use crate::{
    config_source::ConfigSource,
    logging,
    reload::Origin,
    server::{Role, Server, StopSignals},
};

pub async fn run(source: &ConfigSource, roles: &[Role]) -> Result<()> {
    let origin = Origin::new(source)?;
    let config = source.load()?;
    let roles = if roles.is_empty() { &Role::ALL } else { roles };
    if config.cluster.is_none() && !Role::ALL.iter().all(|role| roles.contains(role)) {
        bail!(
            "the embedded store belongs to one process, which must have all roles: leave out --role, or add [cluster]"
        );
    }
    logging::start(config.log.level, config.log.format);
    config
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let mut signals = StopSignals::listen()?;
    let server = Server::start(config, roles, Some(origin)).await?;
    signals.next().await;
    server.stop().await
}

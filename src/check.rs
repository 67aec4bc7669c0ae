//! `mmsc check`: all that can be known of a configuration without starting anything.

use std::{io::Write, path::Path};

use anyhow::Result;

use crate::{config_source::ConfigSource, server};

pub fn run(source: &ConfigSource) -> Result<()> {
    let config = source.load()?;
    mmsc_store::Store::check(&config)?;
    mmsc_dispatcher::check(&config)?;
    server::check_certificates(&config)?;
    let mut out = std::io::stdout();
    config
        .warnings
        .iter()
        .try_for_each(|warning| writeln!(out, "warning: {warning}"))?;
    let name = source
        .path()
        .map_or("the default configuration".into(), Path::to_string_lossy);
    Ok(writeln!(out, "{name} is valid")?)
}

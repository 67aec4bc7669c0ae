//! `mmsc check`: all that can be known of a configuration without starting anything.

use std::path::Path;

use anyhow::Result;
use serde_json::json;

use crate::{config_source::ConfigSource, output::Output, server};

pub fn run(source: &ConfigSource, output: Output) -> Result<()> {
    let config = source.load()?;
    mmsc_store::Store::check(&config)?;
    mmsc_dispatcher::check(&config)?;
    server::check_certificates(&config)?;
    let name = source
        .path()
        .map_or("the default configuration".into(), Path::to_string_lossy);
    let file = source.path().map(Path::to_string_lossy);
    let result = json!({ "file": file, "valid": true, "warnings": config.warnings });
    output.result(&result, |page| {
        for warning in &config.warnings {
            page.line(format!("warning: {warning}"));
        }
        page.line(format!("{name} is valid"));
    })
}

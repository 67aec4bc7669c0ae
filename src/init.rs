//! `mmsc init`: a first configuration, with secrets of its own.

use std::{io::Write, path::PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use data_encoding::HEXLOWER;
use mmsc_config::{Config, Environment};
use serde_json::{Value, json};

use crate::{config_source::DEFAULT_CONFIG, exit::Exit, new_file::NewFile, output::Output};

const TEMPLATE: &str = include_str!("init.toml");

#[derive(Args)]
pub struct Options {
    /// The file to write. It must not exist
    #[arg(long, value_name = "FILE", env = "MMSC_CONFIG", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    /// The server's domain
    #[arg(long, default_value = "mms.example.net")]
    domain: String,
    /// The country whose numbers are routed, and may be written in national form [default: all]
    #[arg(long, value_name = "CODE", value_parser = clap::value_parser!(u16).range(1..=999))]
    country_code: Option<u16>,
    /// The ID of the first content provider
    #[arg(long, value_name = "ID", default_value = "acme")]
    vasp: String,
    /// The SMSC's SMPP listener
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:2775")]
    smsc: String,
}

pub fn run(options: &Options, output: Output) -> Result<Exit> {
    let text = configuration(options)?;
    Config::from_text("", &text, &Environment::new())
        .map_err(|error| Exit::Usage.because(error.message))?;
    let name = options.config.display().to_string();
    let mut file = NewFile::create(&options.config)?;
    file.write_all(text.as_bytes())
        .with_context(|| format!("cannot write {name}"))?;
    file.keep()?;

    let flag = match name.as_str() {
        DEFAULT_CONFIG => String::new(),
        name => format!(" --config {name}"),
    };
    let number = match options.country_code {
        None | Some(44) => "+447700900123",
        Some(_) => "NUMBER",
    };
    output.result(&json!({ "file": name, "vasp": options.vasp }), |page| {
        page.line(format!(
            "Wrote {name}, with new secrets that only you can read."
        ));
        page.line("Enter your SMSC's account under [[link]], and then:");
        page.gap();
        page.line(format!("  mmsc serve{flag}"));
        page.line(format!("  mmsc send{flag} --to {number} --text Hello"));
        page.line(format!("  mmsc status{flag}"));
    })?;
    Ok(Exit::Done)
}

fn configuration(options: &Options) -> Result<String> {
    // TOML reads a string of JSON as it is.
    let quoted = |text: &str| Value::from(text).to_string();
    let code = options.country_code.map(|code| code.to_string());
    let country_code = match &code {
        Some(code) => format!("country_code = {}", quoted(code)),
        None => "# country_code = \"44\"".into(),
    };
    let values = [
        ("{domain}", quoted(&options.domain)),
        ("{country_code}", country_code),
        ("{token}", quoted(&random_hex::<24>()?)),
        ("{read_only_token}", quoted(&random_hex::<24>()?)),
        ("{vasp}", quoted(&options.vasp)),
        ("{password}", quoted(&random_hex::<16>()?)),
        ("{smsc}", quoted(&options.smsc)),
        (
            "{prefix}",
            quoted(&format!("+{}", code.unwrap_or_default())),
        ),
    ];
    let fill = |line: &str| match values.iter().find(|(mark, _)| line.ends_with(mark)) {
        Some((mark, value)) => line.replace(mark, value) + "\n",
        None => format!("{line}\n"),
    };
    Ok(TEMPLATE.lines().map(fill).collect())
}

pub fn random_hex<const BYTES: usize>() -> Result<String> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot get random bytes: {error}"))?;
    Ok(HEXLOWER.encode(&bytes))
}

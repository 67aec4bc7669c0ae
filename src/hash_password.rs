//! `mmsc hash-password`: the lines of a `[[vasp]]` table that stand for a password.

use std::io::{IsTerminal, Read, stdin};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use mmsc_config::{Authentication, PasswordHash};
use mmsc_net::digest::Algorithm;
use serde_json::Value;

use crate::output::Output;

const LONGEST_INPUT_BYTES: u64 = 4096;

#[derive(Args)]
pub struct Options {
    /// Also print the hashes with which this VASP can use HTTP Digest
    #[arg(long, value_name = "VASP_ID")]
    digest: Option<String>,
    /// The configuration's authentication.realm
    #[arg(long, requires = "digest", default_value_t = Authentication::default().realm)]
    realm: String,
}

pub fn run(options: &Options, output: Output) -> Result<()> {
    let password = read_password()?;
    ensure!(!password.is_empty(), "the password is empty");
    let mut salt = [0; 16];
    getrandom::fill(&mut salt).map_err(|error| anyhow!("cannot make a salt: {error}"))?;
    let hash = PasswordHash::new(&password, &salt).map_err(anyhow::Error::msg)?;
    let mut hashes = vec![("password_hash".to_owned(), hash.expose().to_string())];
    if let Some(vasp_id) = &options.digest {
        for (key, algorithm) in [("sha256", Algorithm::Sha256), ("md5", Algorithm::Md5)] {
            let hash = algorithm.user_hash(vasp_id, &options.realm, &password);
            hashes.push((format!("digest_{key}"), hash));
        }
    }
    output.result(&Value::from_iter(hashes.clone()), |page| {
        for (key, hash) in hashes {
            page.line(format!("{key} = \"{hash}\""));
        }
    })
}

/// Never from an argument, which other users and the shell's history would see.
fn read_password() -> Result<String> {
    if stdin().is_terminal() {
        let password = rpassword::prompt_password("Password: ")?;
        let again = rpassword::prompt_password("Again: ")?;
        ensure!(password == again, "the two passwords differ");
        return Ok(password);
    }
    let mut bytes = Vec::new();
    let length = stdin().take(LONGEST_INPUT_BYTES).read_to_end(&mut bytes)?;
    let is_whole = (length as u64) < LONGEST_INPUT_BYTES;
    ensure!(is_whole, "a password has under {LONGEST_INPUT_BYTES} bytes");
    mmsc_config::decode_password(&bytes).context("cannot use standard input")
}

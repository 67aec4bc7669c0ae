//! Where a command finds its configuration.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use anyhow::Result;
use clap::Args;
use mmsc_config::{Config, Environment};

pub const DEFAULT_CONFIG: &str = "mmsc.toml";

static FROM_ENVIRONMENT: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let path = std::env::var_os("MMSC_CONFIG");
    path.filter(|path| !path.is_empty()).map(PathBuf::from)
});

#[derive(Args, Clone)]
pub struct ConfigSource {
    /// The configuration file [default: MMSC_CONFIG, then mmsc.toml if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigSource {
    /// On the command line.
    pub fn is_named(&self) -> bool {
        self.config.is_some()
    }

    pub fn path(&self) -> Option<&Path> {
        self.config
            .as_deref()
            .or(FROM_ENVIRONMENT.as_deref())
            .or(Some(Path::new(DEFAULT_CONFIG)).filter(|path| path.exists()))
    }

    pub fn load(&self) -> Result<Config> {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let environment: Environment = std::env::vars_os().filter_map(text).collect();
        Ok(match self.path() {
            Some(path) => Config::from_file(path, &environment)?,
            None => Config::from_text("the configuration", "", &environment)?,
        })
    }
}

//! The log on standard error.

use std::sync::OnceLock;

use mmsc_config::{LogFormat, LogLevel};
use tracing::Level;
use tracing_subscriber::{
    Registry, filter::Targets, layer::SubscriberExt, reload, util::SubscriberInitExt,
};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

pub fn start(level: LogLevel, format: LogFormat) {
    let (filter, handle) = reload::Layer::new(targets(level));
    FILTER.get_or_init(|| handle);
    // A log that cannot be written, as on a full disk, must not stop the server.
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(filter);
    match format {
        LogFormat::Text => registry.with(lines).init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true)).init(),
    }
}

pub fn set_level(level: LogLevel) {
    if let Some(filter) = FILTER.get() {
        // It fails only once the log is gone.
        let _ = filter.reload(targets(level));
    }
}

fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Libraries' debug lines may show URLs and headers, which hold secrets.
    Targets::new()
        .with_target("mmsc", level)
        .with_default(level.min(Level::WARN))
}

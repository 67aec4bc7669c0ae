use std::{error::Error, path::PathBuf};

/// None of these repeats a URL or a header, which may hold secrets.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    #[error("cannot use the certificates in {}: {cause}", path.display())]
    Certificates { path: PathBuf, cause: String },
    #[error("cannot use the system's certificates, and no CA file is set: {0}")]
    SystemRoots(String),
    #[error("{0}")]
    Setting(String),
    /// Nothing of the request has left.
    #[error("cannot connect: {0}")]
    Unreachable(String),
    #[error("{0}")]
    Broken(String),
    #[error("no answer in time")]
    TimedOut,
    #[error("the answer is longer than {most_bytes} bytes")]
    TooLong { most_bytes: usize },
}

/// The HTTP libraries keep what is useful in their errors' sources.
pub(crate) fn describe(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| (*error).source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}

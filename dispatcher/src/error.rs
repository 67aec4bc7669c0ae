use std::path::PathBuf;

use mmsc_store::StoreError;

/// Why a dispatcher cannot start. `lane` is such as "link `smsc`" or "VASP `acme`".
#[derive(Debug, thiserror::Error)]
pub enum DispatcherError {
    #[error("{lane}: cannot use the certificates in {}: {cause}", path.display())]
    CaFile {
        lane: String,
        path: PathBuf,
        cause: String,
    },
    #[error("{lane}: cannot use the system's certificates, and no CA file is set: {cause}")]
    SystemRoots { lane: String, cause: String },
    #[error("{lane}: {cause}")]
    Setting { lane: String, cause: String },
    #[error("cannot subscribe to jobs: {0}")]
    Subscribe(StoreError),
}

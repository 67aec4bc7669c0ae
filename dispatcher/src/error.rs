use mmsc_store::StoreError;

/// Why a dispatcher cannot start. `lane` is such as "link `smsc`" or "VASP `acme`".
#[derive(Debug, thiserror::Error)]
pub enum DispatcherError {
    #[error("{lane}: {cause}")]
    Setting { lane: String, cause: String },
    #[error("cannot subscribe to jobs: {0}")]
    Subscribe(StoreError),
}

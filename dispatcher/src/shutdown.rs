use tokio_util::sync::CancellationToken;

/// The two steps of stopping.
#[derive(Clone, Default)]
pub struct Shutdown {
    /// Begin nothing new, and end once what is in flight is answered.
    pub drain: CancellationToken,
    /// Wait no longer: hand back what is in flight and end.
    pub give_up: CancellationToken,
}

use parking_lot::RwLock;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

/// Tells a listener, if there is one, what happens in the network.
#[derive(Default)]
pub(crate) struct Narrator(RwLock<Option<UnboundedSender<String>>>);

impl Narrator {
    pub fn listen(&self) -> UnboundedReceiver<String> {
        let (sender, receiver) = unbounded_channel();
        *self.0.write() = Some(sender);
        receiver
    }

    pub fn say(&self, line: impl FnOnce() -> String) {
        if let Some(listener) = &*self.0.read() {
            // A listener that has gone misses nothing.
            let _ = listener.send(line());
        }
    }
}

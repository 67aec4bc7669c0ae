//! The simulated VASP: a client that submits, and a server that takes reports and messages.

mod callback;
mod client;
pub(crate) mod mime;
mod replace;
mod requests;
mod submit;
#[cfg(test)]
mod tests;
pub(crate) mod xml;

pub use callback::{Callback, CallbackAnswer};
pub use client::{Account, SubmitAnswer, Vasp};
pub(crate) use mime::read_mail;
pub use replace::Replace;
pub use requests::{Delivery, Report};
pub use submit::{Field, Submit};

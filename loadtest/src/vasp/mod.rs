//! The simulated VASP: a client that submits, and a server that takes reports.

mod callback;
mod client;
mod submit;
#[cfg(test)]
mod tests;
mod xml;

pub use callback::{Callback, CallbackAnswer, Report};
pub use client::{Account, SubmitAnswer, Vasp};
pub use submit::{Field, Submit};

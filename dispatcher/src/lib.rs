//! Links to SMSCs, gateways and callbacks. Internal to `mmsc`: no stable API.
//!
//! Jobs go from the store's queue into one lane for each link and callback, and one for charging.
//! Notifications are screened on the way. Connections take tasks from their lane when they can
//! send them, and every task ends in exactly one outcome.

mod backoff;
mod bulletin;
mod charging;
mod crew;
mod dispatcher;
mod error;
mod http;
mod lane;
mod lanes;
mod lineup;
mod meters;
mod outcomes;
mod plan;
mod screening;
mod shutdown;
mod smpp;
mod sms;
mod smtp;
mod stored;
mod wait;
mod work;

pub use dispatcher::{Dispatcher, DispatcherReloader, check};
pub use error::DispatcherError;

#[cfg(test)]
mod tests;

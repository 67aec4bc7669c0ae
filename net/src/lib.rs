//! TLS, HTTP Digest and the HTTP client, for every stage. Internal to `mmsc`: no stable API.

mod client;
pub mod digest;
mod error;
mod tls;

pub use client::{HttpClient, HttpConnection, HttpPeer, Received, Reply};
pub use error::NetError;
pub use tls::crypto_provider;

//! TLS, HTTP Digest, listeners' limits and the HTTP client. Internal to `mmsc`: no stable API.

mod client;
pub mod digest;
mod error;
pub mod passwords;
mod porting;
mod proxy;
pub mod server;
#[cfg(feature = "simulation")]
pub mod simulated;
mod tls;

pub use client::{HttpClient, HttpConnection, HttpPeer, Received, Reply};
pub use error::NetError;
pub use porting::Porting;
pub use proxy::Balancers;
pub use tls::{
    ClientIdentity, ClientProof, MailTls, NoLongerAdmitted, Stream, TlsAcceptor, check_access,
    crypto_provider,
};

//! Codecs with no I/O and no clock. Internal to `mmsc`: no stable API.
//!
//! Each protocol maps to and from the model in `mmsc-proto`, never to another protocol.

pub mod attachment;
pub mod mail;
pub mod mime;
pub mod mm1;
pub mod mm3;
pub mod mm4;
pub mod mm7;
pub mod mmap;
pub mod outline;
pub mod push;
pub mod sheet;
pub mod smil;
pub mod smpp;
pub mod sms;
pub mod smtp;
pub mod uaprof;

mod chunks;
mod xml;

pub use chunks::Chunks;

/// Gives the code that a VASP sees in place of an address, or `None` to let it see the address.
pub type Coder<'a> = &'a dyn Fn(&mmsc_proto::Address) -> Option<String>;

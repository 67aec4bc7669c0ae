//! The world outside the server. It speaks the real protocols over streams in memory.

mod callback;
mod charging;
mod handsets;
mod http;
mod mm7;
mod senders;
mod smsc;

use std::io;

use tokio::io::{DuplexStream, duplex};

pub use self::{handsets::Handsets, senders::start_senders};
use crate::{
    facts::Fault,
    plan::BULK_VASP,
    scheduler,
    world::{have_faults_ended, one_in, strikes, world},
};

/// More than is ever in flight, so that no write waits.
const BUFFER_BYTES: usize = 1 << 20;

/// Takes the server's connections.
pub fn connect(address: &str) -> io::Result<DuplexStream> {
    let (near, far) = duplex(BUFFER_BYTES);
    let is_down = world().plan.is_bulk_callback_down && !have_faults_ended();
    let caller = scheduler::running().unwrap();
    match address.split('.').next() {
        _ if caller.died_at().is_some() => return Err(io::ErrorKind::ConnectionAborted.into()),
        Some("dead") => return Err(io::ErrorKind::ConnectionRefused.into()),
        Some(BULK_VASP) if is_down => return Err(io::ErrorKind::ConnectionRefused.into()),
        Some("smsc") => drop(scheduler::spawn(None, smsc::serve(far, caller))),
        Some("charging") => drop(scheduler::spawn(None, charging::serve(far, caller))),
        _ => drop(scheduler::spawn(None, callback::serve(far, caller))),
    }
    Ok(near)
}

/// How a peer treats one request.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    Prompt,
    Late { millis: u64 },
    Twice,
    Silent,
    Failing,
    HangingUp,
}

impl Manner {
    fn draw(odds: u32) -> Self {
        let strikes = |fault, millis| strikes(fault, odds, None, millis);
        let late = strikes(Fault::LateAnswer, 4_000).map(|millis| Self::Late { millis });
        late.or_else(|| strikes(Fault::DoubleAnswer, 0).map(|_| Self::Twice))
            .or_else(|| strikes(Fault::NoAnswer, 0).map(|_| Self::Silent))
            .or_else(|| strikes(Fault::TemporaryError, 0).map(|_| Self::Failing))
            .or_else(|| strikes(Fault::HangUp, 0).map(|_| Self::HangingUp))
            .unwrap_or(Self::Prompt)
    }

    /// Whether the peer acts on the request. One that gives no answer may have done so or not.
    fn takes(self) -> bool {
        match self {
            Self::Prompt | Self::Late { .. } | Self::Twice => true,
            Self::Silent | Self::HangingUp => one_in(2),
            Self::Failing => false,
        }
    }

    fn delay_millis(self) -> u64 {
        match self {
            Self::Late { millis } => millis,
            _ => 5,
        }
    }
}

/// What follows `start`, up to `end`.
fn between<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

//! A bound TCP connection, on which reading goes on while writing is blocked.

use std::io;

#[cfg(feature = "simulation")]
use mmsc_net::simulated::TcpStream;
use mmsc_wire::smpp::BadLength;
use rusmpp::{CommandId, CommandStatus, Pdu};
use tokio::io::AsyncReadExt;
#[cfg(not(feature = "simulation"))]
use tokio::net::TcpStream;

use super::{
    frame::{self, Frame},
    status,
};

const READ_BYTES: usize = 16 << 10;

/// Why a bind failed or ended.
#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the peer closed the connection")]
    Closed,
    #[error(transparent)]
    BadLength(#[from] BadLength),
    #[error("the peer refused the bind with {}", status::describe(*.0))]
    BindRefused(CommandStatus),
    #[error("the peer unbound")]
    Unbound,
    #[error("the peer says that we are not bound")]
    NotBound,
    #[error("the peer has gone silent")]
    Silent,
    #[error("the peer does not read")]
    NotReading,
    #[error("the drain time is over")]
    GaveUp,
}

pub struct Socket {
    stream: TcpStream,
    /// Read and not yet handled.
    pub input: Vec<u8>,
    /// Not yet written.
    pub output: Vec<u8>,
    written_bytes: u64,
    sequence: u32,
}

impl Socket {
    pub async fn bind(address: &str, request: &Pdu) -> Result<Self, SessionError> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut socket = Self {
            stream,
            input: Vec::new(),
            output: Vec::new(),
            written_bytes: 0,
            sequence: 0,
        };
        socket.request(request.clone());
        match socket.answer_to(request.command_id()).await? {
            CommandStatus::EsmeRok => Ok(socket),
            status => Err(SessionError::BindRefused(status)),
        }
    }

    pub async fn unbind(&mut self) -> Result<(), SessionError> {
        self.request(Pdu::Unbind);
        self.answer_to(CommandId::Unbind).await.map(drop)
    }

    /// Waits for the answer to the only open request, and leaves what follows it in `input`.
    async fn answer_to(&mut self, request: CommandId) -> Result<CommandStatus, SessionError> {
        loop {
            self.write()?;
            let mut rest = &self.input[..];
            let Some(Frame {
                command,
                status,
                sequence,
                ..
            }) = frame::read(&mut rest)?
            else {
                self.transfer().await?;
                continue;
            };
            self.input.drain(..self.input.len() - rest.len());
            match command {
                _ if command == request.matching_response() => return Ok(status),
                CommandId::GenericNack if status == CommandStatus::EsmeRok => {
                    return Ok(CommandStatus::EsmeRunknownerr);
                }
                CommandId::GenericNack => return Ok(status),
                // Some SMSCs answer every kind of bind with the same response.
                _ if command.is_response() && sequence == self.sequence => return Ok(status),
                CommandId::EnquireLink if self.output.is_empty() => {
                    self.answer(CommandStatus::EsmeRok, sequence, Pdu::EnquireLinkResp);
                }
                _ => {}
            }
        }
    }

    pub fn next_sequence(&mut self) -> u32 {
        self.sequence = frame::sequence_after(self.sequence);
        self.sequence
    }

    pub fn request(&mut self, pdu: Pdu) {
        frame::write(
            CommandStatus::EsmeRok,
            self.next_sequence(),
            pdu,
            &mut self.output,
        );
    }

    pub fn answer(&mut self, status: CommandStatus, sequence: u32, pdu: Pdu) {
        frame::write(status, sequence, pdu, &mut self.output);
    }

    /// The place in the stream of the next byte added to `output`.
    pub fn position(&self) -> u64 {
        self.written_bytes + self.output.len() as u64
    }

    pub fn has_written(&self, position: u64) -> bool {
        position < self.written_bytes
    }

    /// Writes as much as goes without waiting.
    pub fn write(&mut self) -> Result<(), SessionError> {
        while !self.output.is_empty() {
            match self.stream.try_write(&self.output) {
                Ok(0) => return Err(SessionError::Closed),
                Ok(bytes) => {
                    self.output.drain(..bytes);
                    self.written_bytes += bytes as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Waits until something was read or more can be written. Dropping the future loses nothing.
    pub async fn transfer(&mut self) -> Result<(), SessionError> {
        self.input.reserve(READ_BYTES);
        let (mut reader, writer) = self.stream.split();
        tokio::select! {
            biased;
            read = reader.read_buf(&mut self.input) => match read? {
                0 => Err(SessionError::Closed),
                _ => Ok(()),
            },
            ready = writer.writable(), if !self.output.is_empty() => Ok(ready?),
        }
    }
}

//! An SMSC that does only what a test tells it to.

use bytes::BytesMut;
use rusmpp::{Command, CommandId, CommandStatus, Pdu, decode::DecodeWithLength, pdus::SubmitSm};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use super::{FIRST_NUMBER, soon};

pub const OK: CommandStatus = CommandStatus::EsmeRok;

pub struct Smsc(TcpListener);

pub struct Bind(pub TcpStream);

pub struct Submit {
    pub sequence: u32,
    pub slot: u32,
    pub pdu: SubmitSm,
}

impl Smsc {
    pub async fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").await.unwrap())
    }

    pub fn link(&self, keys: &str) -> String {
        let address = self.0.local_addr().unwrap();
        format!(
            "\n[[link]]\nname = 'sms'\nkind = 'smpp'\naddress = '{address}'\nsystem_id = 'mmsc'\npassword = 'secret'\n{keys}\n"
        )
    }

    pub async fn connection(&self) -> Bind {
        let (stream, _) = soon(self.0.accept()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Bind(stream)
    }

    pub async fn bind(&self) -> Bind {
        let mut bind = self.connection().await;
        let request = bind.expect(CommandId::BindTransceiver).await;
        bind.send(
            CommandId::BindTransceiverResp,
            OK,
            request.sequence_number,
            b"smsc\0",
        )
        .await;
        bind
    }
}

pub fn pdu(command: CommandId, status: CommandStatus, sequence: u32, body: &[u8]) -> Vec<u8> {
    let header = [
        16 + body.len() as u32,
        command.into(),
        status.into(),
        sequence,
    ];
    [header.map(u32::to_be_bytes).as_flattened(), body].concat()
}

impl Bind {
    /// `None` when the connection has ended.
    pub async fn read(&mut self) -> Option<Command> {
        let length = soon(self.0.read_u32()).await.ok()? as usize - 4;
        let mut bytes = BytesMut::zeroed(length);
        soon(self.0.read_exact(&mut bytes)).await.ok()?;
        let (command, read) = Command::decode(&mut bytes, length).unwrap();
        assert_eq!(read, length);
        Some(command)
    }

    pub async fn expect(&mut self, id: CommandId) -> Command {
        let command = self.read().await.expect("the connection ended");
        assert_eq!(command.id(), id);
        command
    }

    pub async fn try_submit(&mut self) -> Option<Submit> {
        let command = self.read().await?;
        let Some(Pdu::SubmitSm(pdu)) = command.pdu().cloned() else {
            panic!("{command:?}")
        };
        let slot = pdu.destination_addr.as_str().parse::<u64>().unwrap() - FIRST_NUMBER;
        Some(Submit {
            sequence: command.sequence_number,
            slot: slot as u32,
            pdu,
        })
    }

    pub async fn submit(&mut self) -> Submit {
        self.try_submit().await.expect("the connection ended")
    }

    pub async fn submits(&mut self, count: usize) -> Vec<Submit> {
        let mut submits = Vec::new();
        for _ in 0..count {
            submits.push(self.submit().await);
        }
        submits
    }

    pub async fn send(
        &mut self,
        command: CommandId,
        status: CommandStatus,
        sequence: u32,
        body: &[u8],
    ) {
        self.0
            .write_all(&pdu(command, status, sequence, body))
            .await
            .unwrap();
    }

    pub async fn answer(&mut self, submit: &Submit, status: CommandStatus) {
        self.send(CommandId::SubmitSmResp, status, submit.sequence, b"")
            .await;
    }

    /// Accepts the next submits one by one, and returns their slots.
    pub async fn accept(&mut self, count: usize) -> Vec<u32> {
        let mut slots = Vec::new();
        for _ in 0..count {
            let submit = self.submit().await;
            self.answer(&submit, OK).await;
            slots.push(submit.slot);
        }
        slots
    }

    /// Checks that the dispatcher has handled all that was sent and has nothing more to say.
    pub async fn expect_nothing(&mut self) {
        for sequence in [900, 901] {
            self.send(CommandId::EnquireLink, OK, sequence, b"").await;
            assert_eq!(
                self.expect(CommandId::EnquireLinkResp)
                    .await
                    .sequence_number,
                sequence
            );
        }
    }
}

//! One SMPP connection.

use std::{
    io,
    sync::{Arc, atomic::Ordering::SeqCst},
};

use bytes::Bytes;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc::{UnboundedReceiver, unbounded_channel},
    time::{Instant, sleep_until},
};

use super::{
    Script, Shared, Sms, SmscAnswer,
    pdu::{self, Pdu},
};
use crate::Fault;

/// Room for the longest PDU after any unfinished one.
const INPUT_BYTES: usize = 2 * pdu::MAX_PDU_BYTES;

struct Session {
    shared: Arc<Shared>,
    stream: TcpStream,
    output: Vec<u8>,
    /// The command that bound it.
    bind: Option<u32>,
    /// Deliveries, and receipts for what transmitters submitted.
    receipts: Option<UnboundedReceiver<Vec<u8>>>,
    /// The session's number and then a serial, so that binds share no counter.
    last_message_id: u64,
    closing: bool,
}

pub(super) async fn run(stream: TcpStream, shared: Arc<Shared>) {
    let mut session = Session {
        last_message_id: (shared.sessions.fetch_add(1, SeqCst) + 1) << 32,
        shared,
        stream,
        output: Vec::new(),
        bind: None,
        receipts: None,
        closing: false,
    };
    // Tests kill the client, so a broken connection is no news.
    let _ = session.serve().await;
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.bind.is_some() {
            self.shared.binds.fetch_sub(1, SeqCst);
        }
    }
}

impl Session {
    async fn serve(&mut self) -> io::Result<()> {
        let mut input = Vec::with_capacity(INPUT_BYTES);
        while !self.closing {
            let read = self.stream.read_buf(&mut input);
            let read_bytes = match &mut self.receipts {
                None => read.await?,
                Some(receipts) => tokio::select! {
                    read_bytes = read => read_bytes?,
                    Some(receipt) = receipts.recv() => {
                        self.stream.write_all(&receipt).await?;
                        continue;
                    }
                },
            };
            if read_bytes == 0 {
                break;
            }
            let used_bytes = self.answer_all(&input).await?;
            input.drain(..used_bytes);
            self.flush().await?;
            self.shared.radio.wait_for_room().await;
        }
        Ok(())
    }

    /// Answers the whole PDUs in `input`, and returns their length.
    async fn answer_all(&mut self, input: &[u8]) -> io::Result<usize> {
        let script = self.shared.script.read().clone();
        let (mut rest, mut submits) = (input, 0);
        while !self.closing {
            let pdu = match Pdu::frame(rest) {
                Ok(Some(pdu)) => pdu,
                Ok(None) => break,
                Err(error) => {
                    self.shared
                        .radio
                        .fault(Fault::Unreadable(error.to_string()));
                    self.write(pdu::GENERIC_NACK, pdu::INVALID_LENGTH, 0);
                    self.closing = true;
                    break;
                }
            };
            rest = &rest[pdu.bytes.len()..];
            if pdu.command != pdu::SUBMIT_SM {
                self.answer_control(pdu);
                continue;
            }
            if let Some(interval) = script.interval {
                let turn = self.shared.take_turn(interval);
                if turn > Instant::now() {
                    self.shared.submits.fetch_add(submits, SeqCst);
                    submits = 0;
                    self.flush().await?;
                    sleep_until(turn).await;
                }
            }
            submits += 1;
            self.answer_submit(pdu, &script);
        }
        self.shared.submits.fetch_add(submits, SeqCst);
        Ok(input.len() - rest.len())
    }

    fn answer_control(&mut self, pdu: Pdu) {
        const RECEIPT_ANSWER: u32 = pdu::DELIVER_SM | pdu::RESPONSE;
        const DATA_ANSWER: u32 = pdu::DATA_SM | pdu::RESPONSE;
        if matches!(pdu.command, RECEIPT_ANSWER | DATA_ANSWER)
            && let Some(waiting) = self.shared.deliveries.lock().remove(&pdu.sequence)
        {
            // The test may have given up.
            let _ = waiting.send(pdu.status);
        }
        match pdu.command {
            pdu::QUERY_SM | pdu::CANCEL_SM | pdu::REPLACE_SM if self.shared.recorded.is_some() => {
                let answer = self.shared.memory.lock().answer(pdu);
                let (status, body) = answer.unwrap_or((pdu::INVALID_LENGTH, Vec::new()));
                self.respond(pdu, status, &[&body]);
            }
            pdu::BIND_RECEIVER | pdu::BIND_TRANSMITTER | pdu::BIND_TRANSCEIVER => self.bind(pdu),
            pdu::ENQUIRE_LINK => {
                self.shared.enquire_links.fetch_add(1, SeqCst);
                self.respond(pdu, pdu::OK, &[]);
            }
            pdu::UNBIND => {
                self.shared.unbinds.fetch_add(1, SeqCst);
                self.respond(pdu, pdu::OK, &[]);
                self.closing = true;
            }
            RECEIPT_ANSWER if pdu.status == pdu::OK => {
                self.shared.receipts_answered.fetch_add(1, SeqCst);
            }
            command if command & pdu::RESPONSE != 0 => {}
            _ => self.write(pdu::GENERIC_NACK, pdu::INVALID_COMMAND, pdu.sequence),
        }
    }

    fn bind(&mut self, pdu: Pdu) {
        let login = &self.shared.login;
        let refusal = match pdu.credentials() {
            _ if self.bind.is_some() => return self.respond(pdu, pdu::ALREADY_BOUND, &[]),
            None => pdu::INVALID_LENGTH,
            Some((id, _)) if id != login.system_id.as_bytes() => pdu::INVALID_SYSTEM_ID,
            Some((_, password)) if password != login.password.as_bytes() => pdu::INVALID_PASSWORD,
            Some(_) => {
                // A benchmark's sink delivers nothing, and is spared the channel.
                let delivers =
                    pdu.command == pdu::BIND_TRANSCEIVER && self.shared.recorded.is_some();
                if pdu.command == pdu::BIND_RECEIVER || delivers {
                    let (sender, receiver) = unbounded_channel();
                    self.shared.receivers.lock().push(sender);
                    self.receipts = Some(receiver);
                }
                self.bind = Some(pdu.command);
                self.shared.binds.fetch_add(1, SeqCst);
                return self.respond(pdu, pdu::OK, &[b"simulator\0"]);
            }
        };
        self.respond(pdu, refusal, &[]);
        self.closing = true;
    }

    fn answer_submit(&mut self, pdu: Pdu, script: &Script) {
        if matches!(self.bind, None | Some(pdu::BIND_RECEIVER)) {
            return self.respond(pdu, pdu::WRONG_BIND_STATE, &[]);
        }
        if let Some(recorded) = &self.shared.recorded {
            recorded.lock().push(Bytes::copy_from_slice(pdu.bytes));
        }
        let Some(sms) = Sms::read(pdu.bytes) else {
            let fault = Fault::Unreadable(format!("the submit_sm {:02x?}", pdu.body));
            self.shared.radio.fault(fault);
            return self.respond(pdu, pdu::INVALID_LENGTH, &[]);
        };
        let hook = script.hook.as_ref();
        let answer = hook.map_or(SmscAnswer::Accept, |hook| hook(&sms));
        let (stat, before_response) = match answer {
            SmscAnswer::Hold => (None, false),
            SmscAnswer::Accept => (sms.wants_receipt().then_some("DELIVRD"), false),
            SmscAnswer::Status(status) => return self.respond(pdu, status, &[]),
            SmscAnswer::Silence => return,
            SmscAnswer::Receipt {
                stat,
                before_response,
            } => (Some(stat), before_response),
        };
        let id = self.next_message_id();
        let state = match answer {
            SmscAnswer::Hold => "ENROUTE",
            _ => stat.unwrap_or("DELIVRD"),
        };
        if self.shared.recorded.is_some() {
            self.shared.memory.lock().add(&id, &sms, state);
        }
        if let Some(stat) = stat.filter(|_| before_response) {
            self.send_receipt(&sms, &id, stat);
        }
        self.respond(pdu, pdu::OK, &[&id, b"\0"]);
        if let Some(stat) = stat.filter(|_| !before_response) {
            self.send_receipt(&sms, &id, stat);
        }
        let radio = &self.shared.radio;
        match state {
            "DELIVRD" if sms.may_be_push() => radio.deliver(sms.destination, sms.user_data),
            "DELIVRD" => {
                radio.deliver_text(sms.destination, sms.user_data, sms.has_user_data_header())
            }
            _ => {}
        }
    }

    fn next_message_id(&mut self) -> [u8; 12] {
        self.last_message_id += 1;
        std::array::from_fn(|position| {
            let digit = self.last_message_id >> (44 - 4 * position) & 0xf;
            b"0123456789abcdef"[digit as usize]
        })
    }

    /// A transmitter's receipt is lost if no receiver is bound.
    fn send_receipt(&mut self, sms: &Sms, id: &[u8], stat: &str) {
        let sequence = self.last_message_id as u32;
        if self.bind == Some(pdu::BIND_TRANSCEIVER) {
            return pdu::write_receipt(&mut self.output, sequence, sms, id, stat);
        }
        let mut receipt = Vec::new();
        pdu::write_receipt(&mut receipt, sequence, sms, id, stat);
        self.shared.send_to_receiver(0, receipt);
    }

    fn respond(&mut self, request: Pdu, status: u32, body: &[&[u8]]) {
        let command = request.command | pdu::RESPONSE;
        pdu::write(&mut self.output, command, status, request.sequence, body);
    }

    fn write(&mut self, command: u32, status: u32, sequence: u32) {
        pdu::write(&mut self.output, command, status, sequence, &[]);
    }

    async fn flush(&mut self) -> io::Result<()> {
        self.stream.write_all(&self.output).await?;
        self.output.clear();
        Ok(())
    }
}

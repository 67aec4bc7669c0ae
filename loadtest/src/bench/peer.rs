//! peer: one campaign to another carrier, and its floor.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use mmsc_proto::{Address, BATCH_SIZE, Content, Headers, Message, MessageId, TokenKey};
use mmsc_wire::mail::{Mailbox, NumberStyle, Peer, Service, TicketKey};
use tokio::task::JoinSet;

use super::options::Handover;
use crate::{Expectation, Ledger, MailPeer, Part, PeerSettings, campaign::SUBJECT};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// The commands of a transaction, and how many replies they have.
type Commands = (String, usize);

pub(super) async fn start_sink(ledger: &Arc<Ledger>) -> Result<MailPeer> {
    let settings = PeerSettings {
        record: false,
        counts_only: true,
        ..PeerSettings::default()
    };
    let sink = MailPeer::start(settings).await?;
    sink.connect(ledger, None);
    Ok(sink)
}

pub(super) fn link_tables(sink: &MailPeer, plan: &Handover) -> String {
    let keys = format!(
        "ack_request = false\nconnections = {}\nrecipients_per_transaction = {}",
        plan.connections, plan.per_transaction
    );
    sink.config_tables(MailPeer::PREFIX, &keys)
}

/// Recipients a second that the sink takes from loops with nothing else to do.
pub(super) async fn floor(plan: &Handover, parts: &[Part]) -> Result<f64> {
    let ledger = Arc::new(Ledger::new(true));
    let numbers = (0..plan.recipients as usize).map(MailPeer::number);
    ledger.submit(numbers.clone(), &Expectation::default());
    ledger.acknowledge(numbers, None);
    let sink = start_sink(&ledger).await?;
    let ready_made = Arc::new(write_transactions(plan, parts)?);

    let (address, connections) = (sink.address(), plan.connections.get().into());
    let mut writers = JoinSet::new();
    let started = Instant::now();
    for first in 0..connections {
        let ready_made = ready_made.clone();
        writers.spawn_blocking(move || {
            let (commands, text) = &*ready_made;
            send(
                address,
                commands.iter().skip(first).step_by(connections),
                text,
            )
        });
    }
    while let Some(written) = writers.join_next().await {
        written??;
    }
    let elapsed = started.elapsed();
    ledger.audit()?;
    Ok(f64::from(plan.recipients) / elapsed.as_secs_f64())
}

/// As the server writes them, and so never across two batches. One text serves for all.
fn write_transactions(plan: &Handover, parts: &[Part]) -> Result<(Vec<Commands>, Vec<u8>)> {
    let peer = Peer {
        service: Service::Mm4 {
            version: "6.10.0".into(),
            asks_answers: false,
            always_asks_reports: false,
        },
        system: Mailbox::parse("system-user@localhost").context("no mailbox")?,
        domain: Some(MailPeer::DOMAIN.into()),
        numbers: NumberStyle::E164,
        type_suffix: true,
        key: TicketKey::new(&TokenKey::from_secret(b"floor"), "partner"),
    };
    let (parts, bodies): (_, Vec<_>) = parts.iter().map(Part::to_model).unzip();
    let message = Message {
        headers: Some(Headers {
            sender: Some(Address::short_code("12345")),
            subject: Some(SUBJECT.into()),
            ..Headers::default()
        }),
        content: Some(Content {
            parts,
            ..Content::default()
        }),
        ..Message::default()
    };
    let transfer = peer.transfer(&message, &bodies)?;
    let recipient = |position: usize| {
        let address = Address::number(MailPeer::number(position).digits());
        peer.recipient((position % BATCH_SIZE) as u32, &address)
    };
    let recipients: Vec<_> = (0..plan.recipients as usize)
        .filter_map(recipient)
        .collect();
    let (batch, mut commands, mut text) = (MessageId::default().batch(0), Vec::new(), Vec::new());
    let batches = recipients.chunks(BATCH_SIZE);
    for group in batches.flat_map(|batch| batch.chunks(plan.per_transaction.into())) {
        if text.is_empty() {
            text = [
                &transfer.head(batch, group)[..],
                transfer.shared(),
                b".\r\n",
            ]
            .concat();
        }
        let envelope = transfer.envelope(batch, group);
        let (sender, size_bytes, more) = (&peer.system, text.len(), envelope.dsn_parameters());
        let mut lines = format!("MAIL FROM:<{sender}> SIZE={size_bytes}{more}\r\n");
        for mailbox in &envelope.recipients {
            lines += &format!("RCPT TO:<{mailbox}>");
            envelope.write_dsn_parameters_of(mailbox, &mut lines);
            lines += "\r\n";
        }
        commands.push((lines + "DATA\r\n", group.len() + 2));
    }
    Ok((commands, text))
}

fn send<'a>(
    address: SocketAddr,
    transactions: impl Iterator<Item = &'a Commands>,
    text: &[u8],
) -> Result<()> {
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
    let (mut input, mut line) = (BufReader::new(&stream), String::new());
    let mut exchange = |bytes: &[u8], mut replies: usize| {
        (&stream).write_all(bytes)?;
        while replies > 0 {
            line.clear();
            input.read_line(&mut line)?;
            ensure!(line.starts_with(['2', '3']), "the peer answered {line:?}");
            replies -= usize::from(line.as_bytes().get(3) != Some(&b'-'));
        }
        Ok(())
    };
    exchange(b"", 1)?;
    exchange(b"EHLO localhost\r\n", 1)?;
    for (commands, replies) in transactions {
        exchange(commands.as_bytes(), *replies)?;
        exchange(text, 1)?;
    }
    Ok(())
}

//! An SMSC. It shares no SMPP code with the server.

use bytes::{Buf, Bytes};
use mmsc_wire::{
    mm1::{self, MessageType},
    push,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::mpsc::{UnboundedSender, unbounded_channel},
};

use super::Manner;
use crate::{
    facts::{Fact, Shown, Who},
    process::Process,
    world::{one_in, pass, pick, roll, tell, world},
};

const SUBMIT_SM: u32 = 4;
const DELIVER_SM: u32 = 5;
const RESPONSE: u32 = 1 << 31;
const SYSTEM_ERROR: u32 = 0x08;
const INVALID_DESTINATION: u32 = 0x0b;
const THROTTLED: u32 = 0x58;
const RECEIPT: u8 = 0x04;

struct Submit {
    number: u64,
    wants_receipt: bool,
    pdu: mm1::Pdu,
}

pub async fn serve(stream: DuplexStream, dispatcher: Process) {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let (out, mut unwritten) = unbounded_channel::<Vec<u8>>();
    let write = async {
        while let Some(pdu) = unwritten.recv().await {
            let _ = writer.write_all(&pdu).await;
        }
    };
    let read = async {
        while let Ok(length) = reader.read_u32().await {
            let mut bytes = vec![0; length as usize - 4];
            reader.read_exact(&mut bytes).await.unwrap();
            let mut body = &bytes[..];
            let (command, _, sequence) = (body.get_u32(), body.get_u32(), body.get_u32());
            if command == SUBMIT_SM {
                let manner = Manner::draw(if world().plan.campaign_size.is_some() {
                    600
                } else {
                    60
                });
                take(read_submit(body), sequence, manner, dispatcher, out.clone());
                if manner == Manner::HangingUp {
                    return;
                }
            } else if command & RESPONSE == 0 {
                let _ = out.send(pdu(command | RESPONSE, 0, sequence, b"\0"));
            }
        }
    };
    tokio::select! {
        () = write => {}
        () = read => {}
    }
}

fn take(
    submit: Submit,
    sequence: u32,
    manner: Manner,
    dispatcher: Process,
    out: UnboundedSender<Vec<u8>>,
) {
    let (world, number) = (world(), submit.number);
    let token = submit
        .pdu
        .cancel_id()
        .or(submit.pdu.transaction_id())
        .unwrap();
    let key = world.token_key.verify(token.as_bytes()).unwrap();
    let who = Who {
        message: key.batch_key().message_id(),
        number,
    };
    let is_unreachable = number % 16 == 13;
    if submit.pdu.message_type == MessageType::CancelReq {
        tell(Fact::Recalled(who));
    } else {
        tell(Fact::Pushed {
            dispatcher,
            who,
            token: Shown(key),
        });
        if is_unreachable {
            tell(Fact::Refused(who));
        } else if manner.takes() {
            world.handsets.notify(who, token);
        }
    }
    dispatcher.tempt_fate(600);

    let status = match manner {
        Manner::Silent | Manner::HangingUp => return,
        Manner::Failing => pick(&[SYSTEM_ERROR, THROTTLED]).unwrap(),
        _ if is_unreachable && !submit.wants_receipt => INVALID_DESTINATION,
        _ => 0,
    };
    let id = format!("x{:x}", roll(..));
    let answer = pdu(
        SUBMIT_SM | RESPONSE,
        status,
        sequence,
        format!("{id}\0").as_bytes(),
    );
    let mut pdus = vec![(manner.delay_millis(), answer)];
    if status == 0 && submit.wants_receipt && !one_in(8) {
        let state = if is_unreachable { "UNDELIV" } else { "DELIVRD" };
        pdus.push((
            roll(..50),
            receipt(number, &format!("id:{id} stat:{state}")),
        ));
    }
    for (millis, pdu) in pdus {
        let out = out.clone();
        tokio::spawn(async move {
            pass(millis).await;
            let _ = out.send(pdu.repeat(1 + usize::from(manner == Manner::Twice)));
        });
    }
}

fn read_submit(mut body: &[u8]) -> Submit {
    let mut text_after = |skipped: usize| {
        let length = body[skipped..].iter().position(|byte| *byte == 0).unwrap();
        &body.split_off(..=skipped + length).unwrap()[skipped..skipped + length]
    };
    // The service type, the source, the destination, the time of delivery and the validity.
    let [_, _, destination, _, _] = [0, 2, 2, 3, 0].map(&mut text_after);
    let (wants_receipt, user_data) = (body[0] != 0, &body[5..][..body[4].into()]);
    let segment = push::read_segment(user_data).unwrap();
    Submit {
        number: str::from_utf8(destination).unwrap().parse().unwrap(),
        wants_receipt,
        pdu: mm1::decode(Bytes::copy_from_slice(
            push::read_push(segment.payload).unwrap(),
        ))
        .unwrap(),
    }
}

fn receipt(number: u64, text: &str) -> Vec<u8> {
    let addresses = format!("\0\x01\x01{number}\0\0\0\0");
    let fields = [RECEIPT, 0, 0, 0, 0, 0, 0, 0, 0, text.len() as u8];
    pdu(
        DELIVER_SM,
        0,
        1,
        &[addresses.as_bytes(), &fields, text.as_bytes()].concat(),
    )
}

fn pdu(command: u32, status: u32, sequence: u32, body: &[u8]) -> Vec<u8> {
    let header = [16 + body.len() as u32, command, status, sequence];
    [header.map(u32::to_be_bytes).as_flattened(), body].concat()
}

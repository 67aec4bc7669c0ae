//! The sink of charging records. It confirms a write with one byte.

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use super::{Manner, between};
use crate::{
    facts::{Digest, Fact, Who},
    process::Process,
    world::{pass, tell},
};

pub async fn serve(mut stream: DuplexStream, dispatcher: Process) {
    let (mut lines, manner) = (String::new(), Manner::draw(60));
    stream.read_to_string(&mut lines).await.unwrap();
    let is_taken = manner.takes();
    for line in lines.lines() {
        let field = |name| between(line, name, '"').unwrap();
        tell(Fact::Charged {
            who: Who {
                message: field(r#""message_id":""#).parse().unwrap(),
                number: field(r#""recipient":""#).parse().unwrap(),
            },
            status: field(r#""status":""#),
            record: Digest::of(line),
            is_taken,
        });
    }
    dispatcher.tempt_fate(120);
    pass(manner.delay_millis()).await;
    if matches!(manner, Manner::Prompt | Manner::Late { .. } | Manner::Twice) {
        let _ = stream.write_u8(0).await;
    }
}

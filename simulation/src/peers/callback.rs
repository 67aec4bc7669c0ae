//! The VASPs' end of delivery reports.

use tokio::io::{AsyncWriteExt, DuplexStream};

use super::{Manner, http, mm7::element};
use crate::{
    facts::{Fact, Who},
    process::Process,
    world::{pass, pick, tell},
};

pub async fn serve(mut stream: DuplexStream, dispatcher: Process) {
    while let Some((_, body)) = http::read(&mut stream).await {
        let (xml, manner) = (String::from_utf8(body).unwrap(), Manner::draw(60));
        let text = |name| element(&xml, name).unwrap();
        tell(Fact::Reported {
            who: Who {
                message: text("MessageID").parse().unwrap(),
                number: text("Number").parse().unwrap(),
            },
            transaction_id: text("TransactionID"),
            status: text("MMStatus"),
            is_taken: manner.takes(),
        });
        dispatcher.tempt_fate(120);
        pass(manner.delay_millis()).await;
        let status = match manner {
            Manner::Silent => continue,
            Manner::HangingUp => return,
            Manner::Failing => pick(&[429, 500, 503]).unwrap(),
            _ => 200,
        };
        let answer = format!("HTTP/1.1 {status} Whatever\r\nContent-Length: 0\r\n\r\n");
        let times = 1 + usize::from(manner == Manner::Twice);
        let _ = stream.write_all(answer.repeat(times).as_bytes()).await;
    }
}

//! What a client sends, and the same bytes as a server's replies.
//!
//! How they are split must make no difference. `smtp-proto` reads the commands, as in the server.

#![no_main]

use mmsc_fuzz::{limit, pieces, resolve};
use mmsc_wire::{
    mail::Mailbox,
    smtp::{Data, Lines, Reply, ReplyError, ReplyReader},
};
use smtp_proto::{EhloResponse, Request};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let longest_bytes = limit(input, 200, 8192);
    let events = converse([input], longest_bytes);
    assert_eq!(events, converse(pieces(input), longest_bytes));

    // Nothing but CRLF.CRLF may end a message, or another server would see other messages in it.
    let mut stream = b"DATA\r\n".to_vec();
    stream.extend_from_slice(input);
    let end = stream.windows(5).position(|five| five == b"\r\n.\r\n");
    stream.truncate(end.map_or(stream.len(), |end| end + 5));
    let events = converse(pieces(&stream), longest_bytes);
    assert_eq!(events.len(), 1 + usize::from(end.is_some()));

    let read = replies([input]);
    assert_eq!(read, replies(pieces(input)));
    for reply in read.iter().flatten() {
        assert!(!reply.to_string().contains(char::is_control));
        let _ = EhloResponse::<String>::parse(&mut reply.lines.iter());
    }
});

/// Each command and each message, or `None` for one with a line that is too long.
fn converse<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    longest_bytes: usize,
) -> Vec<Option<Vec<u8>>> {
    let (mut lines, mut events) = (Lines::default(), Vec::new());
    let (mut data, mut event) = (None::<Data>, Some(Vec::new()));
    for input in pieces {
        lines.room(input.len()).extend_from_slice(input);
        while let Some(piece) = lines.take(longest_bytes) {
            event.take_if(|_| piece.is_too_long);
            let (text, is_last) = match data.as_mut().map(|data| data.text_of(&piece.bytes)) {
                Some(text) => (text.unwrap_or_default(), text.is_none()),
                None => (&piece.bytes[..], piece.bytes.ends_with(b"\n")),
            };
            if let Some(event) = &mut event {
                event.extend_from_slice(text);
            }
            if is_last {
                let is_command = data.take().is_none();
                if is_command && event.as_deref().is_some_and(obey) {
                    data = Some(Data::default());
                }
                events.push(event.replace(Vec::new()));
            }
        }
    }
    events
}

/// Whether a message follows the command.
fn obey(line: &[u8]) -> bool {
    let address = match Request::parse(&mut line.iter()) {
        Ok(Request::Mail { from }) => from.address,
        Ok(Request::Rcpt { to }) => to.address,
        other => return matches!(other, Ok(Request::Data)),
    };
    resolve(&address);
    if let Some(mailbox) = Mailbox::parse(&address) {
        let is_safe = |byte| matches!(byte, b' '..=b'~') && !b"<>".contains(&byte);
        assert!(mailbox.as_str().bytes().all(is_safe));
    }
    false
}

fn replies<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<Result<Reply, ReplyError>> {
    let (mut reader, mut replies) = (ReplyReader::default(), Vec::new());
    for mut piece in pieces {
        while let Some(reply) = reader.read(&mut piece).transpose() {
            let has_failed = reply.is_err();
            replies.push(reply);
            if has_failed {
                return replies;
            }
        }
    }
    replies
}

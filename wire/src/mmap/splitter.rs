//! Finds the tags in XML that arrives in pieces. It looks at each byte once, and checks nothing.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Start,
    Empty,
    End,
    /// A run of text, or as much of it as has come.
    Text,
    CharacterData,
    /// A comment or a processing instruction.
    Aside,
    /// The start of a DTD.
    Declaration,
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Between,
    InTag {
        quote: Option<u8>,
    },
    Until(&'static [u8], Token),
}

/// An opening, what closes it, and the token that the two make.
const ENCLOSED: [(&[u8], &[u8], Token); 3] = [
    (b"<!--", b"-->", Token::Aside),
    (b"<?", b"?>", Token::Aside),
    (b"<![CDATA[", b"]]>", Token::CharacterData),
];

#[derive(Debug, Default)]
pub(super) struct Splitter {
    state: State,
    /// Where the token that is being read begins.
    start: usize,
    /// How far it has been searched for its end.
    scanned: usize,
}

impl Splitter {
    /// The next whole token in `bytes`, which may only have grown since the last call.
    pub fn next(&mut self, bytes: &[u8]) -> Option<(Token, Range<usize>)> {
        loop {
            let (token, end) = match self.state {
                State::Between => match self.open(&bytes[self.start..])? {
                    Some((token, length)) => (token, self.start + length),
                    None => continue,
                },
                State::InTag { quote } => self.close_tag(bytes, quote)?,
                State::Until(closing, token) => {
                    let Some(at) = memchr::memmem::find(&bytes[self.scanned..], closing) else {
                        self.scanned = self.scanned.max(bytes.len().saturating_sub(closing.len()));
                        return None;
                    };
                    (token, self.scanned + at + closing.len())
                }
            };
            let range = self.start..end;
            (self.state, self.start, self.scanned) = (State::Between, end, end);
            return Some((token, range));
        }
    }

    /// The first `count` bytes, all of whole tokens, have been taken away.
    pub fn shift(&mut self, count: usize) {
        self.start -= count;
        self.scanned -= count;
    }

    /// Gives the token and its length if that is known at once, and else enters its state.
    fn open(&mut self, rest: &[u8]) -> Option<Option<(Token, usize)>> {
        if *rest.first()? != b'<' {
            return Some(Some((
                Token::Text,
                memchr::memchr(b'<', rest).unwrap_or(rest.len()),
            )));
        }
        for (opening, closing, token) in ENCLOSED {
            if rest.starts_with(opening) {
                (self.state, self.scanned) =
                    (State::Until(closing, token), self.start + opening.len());
                return Some(None);
            }
            if opening.starts_with(rest) {
                return None;
            }
        }
        if rest.starts_with(b"<!") {
            return Some(Some((Token::Declaration, 2)));
        }
        (self.state, self.scanned) = (State::InTag { quote: None }, self.start + 1);
        Some(None)
    }

    fn close_tag(&mut self, bytes: &[u8], mut quote: Option<u8>) -> Option<(Token, usize)> {
        for (at, byte) in bytes.iter().enumerate().skip(self.scanned) {
            match (quote, *byte) {
                (Some(open), byte) if open == byte => quote = None,
                (None, byte @ (b'"' | b'\'')) => quote = Some(byte),
                (None, b'>') if bytes[self.start + 1] == b'/' => return Some((Token::End, at + 1)),
                (None, b'>') if bytes[at - 1] == b'/' => return Some((Token::Empty, at + 1)),
                (None, b'>') => return Some((Token::Start, at + 1)),
                _ => {}
            }
        }
        (self.state, self.scanned) = (State::InTag { quote }, bytes.len());
        None
    }
}

/// The name in a tag, without its prefix and in lower case.
pub(super) fn key(tag: &[u8]) -> Vec<u8> {
    let name = tag.strip_prefix(b"</").unwrap_or(&tag[1..]);
    let mut words = name.split(|byte| byte.is_ascii_whitespace() || matches!(byte, b'>' | b'/'));
    let mut pieces = words
        .next()
        .unwrap_or_default()
        .rsplit(|byte| *byte == b':');
    pieces.next().unwrap_or_default().to_ascii_lowercase()
}

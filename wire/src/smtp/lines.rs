//! What a client sends.

use bytes::BytesMut;

/// Input that has been read and not yet taken.
#[derive(Default)]
pub struct Lines {
    input: BytesMut,
    /// So much of the input is known to hold no line feed.
    searched_bytes: usize,
}

/// A line with its ending, or a piece of one that is too long.
pub struct Piece {
    pub bytes: BytesMut,
    pub is_too_long: bool,
}

impl Lines {
    /// To append input to.
    pub fn room(&mut self, wanted_bytes: usize) -> &mut BytesMut {
        self.input.reserve(wanted_bytes);
        &mut self.input
    }

    /// `None` until more input has come.
    pub fn take(&mut self, longest_line_bytes: usize) -> Option<Piece> {
        let line_feed = memchr::memchr(b'\n', &self.input[self.searched_bytes..]);
        let length = line_feed.map_or(self.input.len(), |at| self.searched_bytes + at + 1);
        let is_too_long = length > longest_line_bytes;
        let end = match line_feed {
            Some(_) => length,
            // Three bytes stay behind, so that the CRLF of a long line is not split.
            None if is_too_long => length.saturating_sub(3),
            None => {
                self.searched_bytes = length;
                return None;
            }
        };
        self.searched_bytes = 0;
        let bytes = self.input.split_to(end);
        Some(Piece { bytes, is_too_long })
    }
}

/// The lines after DATA, which CRLF.CRLF ends and nothing else does.
pub struct Data {
    follows_crlf: bool,
}

impl Default for Data {
    fn default() -> Self {
        Self { follows_crlf: true }
    }
}

impl Data {
    /// What the next piece adds to the message, or `None` if it ends it.
    pub fn text_of<'a>(&mut self, piece: &'a [u8]) -> Option<&'a [u8]> {
        let follows_crlf = std::mem::replace(&mut self.follows_crlf, piece.ends_with(b"\r\n"));
        match piece {
            b".\r\n" if follows_crlf => None,
            [b'.', rest @ ..] if follows_crlf => Some(rest),
            // Clients that send bare line feeds double the dots after those too.
            [b'.', b'.', ..] => Some(&piece[1..]),
            line => Some(line),
        }
    }
}

//! Finds delimiter lines in a stream. One pass serves every level of nesting.

use std::sync::LazyLock;

use memchr::{memchr, memmem::Finder};

/// The longest line of RFC 5322. A longer one is content, whatever it starts with.
const MAX_LINE_BYTES: usize = 1000;

static DASHES: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(b"\n--"));

/// A multipart whose closing delimiter has not come yet.
pub(super) struct Level {
    /// Empty until the first delimiter when the Content-Type did not give it.
    pub boundary: Vec<u8>,
    pub has_parts: bool,
    /// Its index in `Body::multiparts`.
    pub multipart: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Delimiter {
    pub level: usize,
    pub closing: bool,
    /// The whole line, with its ending.
    pub length_bytes: usize,
    pub ends_in_crlf: bool,
}

#[derive(Default)]
pub(super) struct Scanner {
    /// Outermost first.
    pub levels: Vec<Level>,
    /// False while the current line may yet be a delimiter.
    inside_content_line: bool,
    /// The start of such a line, where it came in earlier chunks.
    line: Vec<u8>,
}

impl Scanner {
    pub fn start_line(&mut self) {
        self.inside_content_line = false;
        self.line.clear();
    }

    /// Returns the first delimiter that ends in `bytes`, and the offset just past it.
    pub fn find(&mut self, bytes: &[u8]) -> Option<(Delimiter, usize)> {
        let mut rest = bytes;
        loop {
            if self.inside_content_line {
                let line_feed = DASHES.find(rest).or_else(|| {
                    // The chunk may end between the line feed and the second dash.
                    let tail = rest.len().saturating_sub(2);
                    Some(tail + rest[tail..].iter().rposition(|byte| *byte == b'\n')?)
                })?;
                rest = &rest[line_feed + 1..];
                self.start_line();
            }
            let room = MAX_LINE_BYTES - self.line.len();
            let Some(line_feed) = memchr(b'\n', &rest[..rest.len().min(room)]) else {
                if rest.len() < room {
                    self.line.extend_from_slice(rest);
                    return None;
                }
                self.inside_content_line = true;
                continue;
            };
            let line = &rest[..=line_feed];
            let delimiter = if self.line.is_empty() {
                recognise(&mut self.levels, line)
            } else {
                self.line.extend_from_slice(line);
                recognise(&mut self.levels, &self.line)
            };
            if let Some(delimiter) = delimiter {
                self.start_line();
                return Some((delimiter, bytes.len() - rest.len() + line.len()));
            }
            rest = &rest[line_feed..];
            self.inside_content_line = true;
        }
    }

    /// The last line of a body needs no line ending.
    pub fn find_at_end(&mut self) -> Option<Delimiter> {
        if self.inside_content_line {
            return None;
        }
        recognise(&mut self.levels, &self.line)
    }
}

/// Tells whether a whole line is a delimiter, and of which open multipart.
pub(super) fn recognise(levels: &mut [Level], line: &[u8]) -> Option<Delimiter> {
    let text = line.strip_prefix(b"--")?;
    let is_text = |byte: &u8| *byte != 0 && !byte.is_ascii_whitespace();
    let text = &text[..=text.iter().rposition(is_text)?];
    let delimiter = |level, closing| Delimiter {
        level,
        closing,
        length_bytes: line.len(),
        ends_in_crlf: line.ends_with(b"\r\n"),
    };
    for (index, level) in levels.iter().enumerate().rev() {
        match text.strip_prefix(level.boundary.as_slice()) {
            _ if level.boundary.is_empty() => {}
            Some(b"") => return Some(delimiter(index, false)),
            Some(b"--") => return Some(delimiter(index, true)),
            _ => {}
        }
    }
    let innermost = levels
        .last_mut()
        .filter(|level| level.boundary.is_empty())?;
    innermost.boundary = text.to_vec();
    Some(delimiter(levels.len() - 1, false))
}

//! What a server answers.

use std::{fmt, mem};

const LONGEST_REPLY_BYTES: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: u16,
    /// With the codes, as they came.
    pub lines: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyError {
    #[error("a reply is longer than {LONGEST_REPLY_BYTES} bytes")]
    TooLong,
    #[error("the server does not speak SMTP")]
    NotSmtp,
}

#[derive(Default)]
pub struct ReplyReader {
    lines: Vec<u8>,
    line_start: usize,
}

impl ReplyReader {
    /// Takes one reply off `input`, or all of `input` if the reply goes on beyond it.
    pub fn read(&mut self, input: &mut &[u8]) -> Result<Option<Reply>, ReplyError> {
        while !input.is_empty() {
            let end = memchr::memchr(b'\n', input).map_or(input.len(), |at| at + 1);
            if self.lines.len() + end > LONGEST_REPLY_BYTES {
                return Err(ReplyError::TooLong);
            }
            self.lines.extend_from_slice(&input[..end]);
            *input = &input[end..];
            let line = &self.lines[self.line_start..];
            if !line.ends_with(b"\n") {
                break;
            }
            let code = line
                .get(..3)
                .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
            let Some(code @ 200..600) = code else {
                return Err(ReplyError::NotSmtp);
            };
            if line.get(3) != Some(&b'-') {
                let lines = mem::take(self).lines;
                return Ok(Some(Reply { code, lines }));
            }
            self.line_start = self.lines.len();
        }
        Ok(None)
    }
}

impl Reply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.code)
    }
}

/// One line of printable text. It may name a recipient, so it is not for the log.
impl fmt::Display for Reply {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.code)?;
        for line in String::from_utf8_lossy(&self.lines).lines() {
            let text = line.get(4..).unwrap_or_default().trim();
            write!(formatter, " {}", text.replace(char::is_control, " "))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_lines_of_a_reply_together_have_16_kibibytes() {
        let read = |size_bytes: usize| {
            let text = format!("250-a\r\n250 {}\r\n", "x".repeat(size_bytes - 13));
            let reply = ReplyReader::default().read(&mut text.as_bytes());
            reply.map(|reply| reply.unwrap().code)
        };
        assert_eq!(read(16_384), Ok(250));
        assert_eq!(read(16_385), Err(ReplyError::TooLong));
    }
}

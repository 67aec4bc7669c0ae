/// Offsets count bytes from the start of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("the PDU does not begin with X-Mms-Message-Type")]
    NoMessageType,
    #[error("X-Mms-Message-Type {0:#04x} is not known")]
    UnknownMessageType(u8),
    #[error("the {what} at byte {offset} is cut short")]
    Truncated { what: &'static str, offset: usize },
    #[error("the {what} at byte {offset} has more than 32 bits")]
    Overflow { what: &'static str, offset: usize },
    #[error("the {what} at byte {offset} has no valid value")]
    BadValue { what: &'static str, offset: usize },
    #[error("the PDU has more than {limit} {what} at byte {offset}")]
    Limit {
        what: &'static str,
        limit: usize,
        offset: usize,
    },
}
